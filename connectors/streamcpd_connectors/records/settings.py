"""How records are read: the settings that files, topics and queries share."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from streamcpd_connectors.durations import duration_ms
from streamcpd_connectors.records.formats import (
    DOCUMENT_FORMATS,
    FORMATS,
    METRIC_FORMATS,
    WHOLE_POINT_FORMATS,
)
from streamcpd_connectors.records.names import split_names
from streamcpd_connectors.records.times import read_zone

AUTO, NONE = "auto", "none"


@dataclass
class RecordSettings:
    """Each field is the flag of the same name. Lists of names may have commas in them."""

    format: str = "json"
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    key: Sequence[str] = ()
    time: str = ""
    counters: Sequence[str] = (AUTO,)
    timezone: str = ""
    schema_registry: str = field(default="", repr=False)
    schema_registry_username: str = ""
    schema_registry_password: str = field(default="", repr=False)
    schema_registry_cafile: str = ""
    schema_registry_certfile: str = ""
    schema_registry_keyfile: str = ""
    lateness: str = ""
    every: str = ""

    def __post_init__(self) -> None:
        self.format = self.format.strip().lower()
        if self.format not in FORMATS:
            raise ValueError(f"--format must be one of {', '.join(FORMATS)}, not {self.format!r}")
        self.columns, self.exclude = split_names(self.columns), split_names(self.exclude)
        self.key = split_names(self.key)
        self.counters = tuple(
            name.lower() if name.lower() in (AUTO, NONE) else name
            for name in split_names(self.counters) or [AUTO]
        )
        if NONE in self.counters and len(self.counters) > 1:
            raise ValueError("--counters none cannot go with names or auto")
        if self.format not in DOCUMENT_FORMATS and (self.key or self.time):
            flag, own = ("--key", "series' name") if self.key else ("--time", "time")
            raise ValueError(f"{flag} is for json and avro: {self.format} records have their {own}")
        if self.schema_registry and self.format != "avro":
            raise ValueError("--schema-registry needs --format avro")
        if not self.schema_registry:
            for name, value in vars(self).items():
                if value and name.startswith("schema_registry_"):
                    raise ValueError(f"{name.replace('_', '-')} needs --schema-registry URL")
        self.zone: dt.tzinfo | None = read_zone(self.timezone) if self.timezone else None
        self._read_durations()

    def _read_durations(self) -> None:
        lateness = self.lateness.strip().lower()
        self.lateness_ms = 0
        self.every_ms = duration_ms("--every", self.every.strip()) if self.every else 0
        if lateness and lateness != NONE:
            self.lateness_ms = duration_ms("--lateness", self.lateness.strip(), least=0)
        if self.every and lateness == NONE:
            raise ValueError("--every cannot go with --lateness none: a bucket must close")
        if self.every and self.format in WHOLE_POINT_FORMATS:
            raise ValueError(f"--every is for raw events, and {self.format} records are metrics")
        is_asked = bool(lateness or self.every) or self.format in METRIC_FORMATS
        # Whether samples go through the time stage.
        self.orders_points = is_asked and lateness != NONE

    @cached_property
    def counter_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.counters if name not in (AUTO, NONE))

    @cached_property
    def named_fields(self) -> tuple[str, ...]:
        """The fields that must be found even in a record's envelope."""
        return (*self.columns, *self.key, *filter(None, [self.time]))

    def meaning(self) -> dict[str, str]:
        """The settings that decide what a series is, as text."""
        lists = ("columns", "exclude", "key", "counters")
        texts = {name: ",".join(getattr(self, name)) for name in lists}
        every = f"{self.every_ms / 1000:.15g}s" if self.every_ms else ""
        return texts | {"format": self.format, "timezone": self.timezone, "every": every}
