"""The flags that say what to read, and the choice of a source for them."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcpd_connectors.cli.options import Flag
from streamcpd_connectors.cli.prometheus import HISTORY_FLAGS, is_url, open_history, refuse_flags
from streamcpd_connectors.cli.record_flags import (
    RECORD_FLAGS,
    REGISTRY_PASSWORD,
    SERIES_FLAGS,
    record_settings,
)
from streamcpd_connectors.terminal import say

if TYPE_CHECKING:
    from streamcpd_connectors.pipeline.batch import Batch
    from streamcpd_connectors.pipeline.preparation import Preparation

LOCATIONS = (
    "CSV, TSV, JSON, JSON Lines, Parquet, Avro or xlsx, gzipped or not; - for standard input; "
    "or a Prometheus server, with --query"
)
Location = Annotated[
    str, typer.Argument(metavar="FILE|URL", help=f"{LOCATIONS}.", show_default=False)
]
SOURCE_FLAGS = {
    **RECORD_FLAGS,
    "time": Flag(str, "COLUMN|none", "found", "Column with each row's time."),
    "key": replace(RECORD_FLAGS["key"], default="none"),
    "encoding": Flag(str, "NAME", "found", "Text encoding, such as cp1250."),
    "decimal": Flag(str, ".|,", "found", "Decimal mark."),
    "dates": Flag(str, "ORDER", "found", "day-first or month-first, for 01/02/2024."),
    "sheet": Flag(str, "NAME", "first table", "Worksheet of an xlsx file."),
    **HISTORY_FLAGS,
}
_TABLE_SETTINGS = ("columns", "exclude", "time", "key", "encoding", "decimal", "dates", "sheet")


def open_source(
    location: str,
    reading: Mapping[str, Any],
    given: Mapping[str, Any],
    local_times: bool = False,
    left_out: Counter[str] | None = None,
) -> Iterable["Batch"]:
    """``reading`` holds the source flags that were given, and ``given`` all the settings."""
    if is_url(location):
        return open_history(location, for_the_query(reading))
    refuse_flags(reading.keys() & HISTORY_FLAGS, "needs a Prometheus URL, like http://HOST:9090")
    from streamcpd_connectors.pipeline.runner import DEFAULT_MAX_KEYS
    from streamcpd_connectors.sources.files import Request, read_batches

    if "schema_registry" in given:
        given = {
            REGISTRY_PASSWORD: os.getenv(f"STREAMCPD_{REGISTRY_PASSWORD.upper()}", ""),
            **given,
        }
    request = Request(
        location,
        distance=given.get("distance"),
        local_times=local_times,
        records=record_settings(given),
        left_out=Counter() if left_out is None else left_out,
        max_keys=given.get("max_keys", DEFAULT_MAX_KEYS),
        **{name: given[name] for name in _TABLE_SETTINGS if name in given},
    )
    return read_batches(request, say)


def for_the_query(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The source flags, less those that apply once the series have been read."""
    return {name: value for name, value in reading.items() if name not in SERIES_FLAGS}


def preparation(given: Mapping[str, Any]) -> "Preparation":
    from streamcpd_connectors.pipeline.preparation import Preparation
    from streamcpd_connectors.records.notices import Notices

    return Preparation(record_settings(given), Notices(say))
