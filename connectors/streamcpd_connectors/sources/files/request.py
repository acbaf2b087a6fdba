"""What the user asked to read."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from streamcpd_connectors.records.dates import DAY_FIRST, MONTH_FIRST
from streamcpd_connectors.records.formats import DOCUMENT_FORMATS
from streamcpd_connectors.records.settings import RecordSettings

STDIN = "-"

# What the distance compares: numeric columns, numeric and text columns, or one column's cells.
Shape = Literal["numbers", "records", "tokens", "graphs"]
_SHAPES: dict[str | None, Shape] = {
    "hamming": "records",
    "gower": "records",
    "jaccard": "tokens",
    "frobenius": "graphs",
    "deltacon": "graphs",
    "netsimile": "graphs",
}


@dataclass(frozen=True)
class Request:
    """A path and the flags that say how to read it. Whatever is left unset is worked out.

    ``columns``, ``exclude`` and ``key`` are as typed, since a column's name may hold a comma.
    ``local_times`` asks for the offsets from UTC that the times are written with.
    ``left_out`` is where the reader counts the points that the time stage leaves out, by reason.
    """

    path: str
    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    time: str | None = None
    key: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    distance: str | None = None
    local_times: bool = False
    records: RecordSettings = field(default_factory=RecordSettings)
    max_keys: float = math.inf
    left_out: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        for name in ("decimal", "dates", "sheet"):
            if getattr(self, name) and self.records.format not in DOCUMENT_FORMATS:
                raise ValueError(f"--{name} is for tables, not --format {self.records.format}")
        if self.records.every and self.shape != "numbers":
            raise ValueError(f"--every makes numbers, which --distance {self.distance} is not for")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.dates not in (None, DAY_FIRST, MONTH_FIRST):
            raise ValueError(f"--dates must be {DAY_FIRST} or {MONTH_FIRST}, not {self.dates!r}")

    @property
    def shape(self) -> Shape:
        return _SHAPES.get(self.distance, "numbers")

    @property
    def whole_cells(self) -> bool:
        """Whether a cell is one observation, so that a list in it must stay in one piece."""
        return self.shape in ("tokens", "graphs")
