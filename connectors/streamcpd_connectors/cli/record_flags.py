"""The flags that say how records are read, for files and topics alike."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from streamcpd_connectors.cli.options import Flag

if TYPE_CHECKING:
    from streamcpd_connectors.records.settings import RecordSettings

# These apply to a Prometheus query as well.
SERIES_FLAGS = {
    "counters": Flag(list[str], "auto|none|A,B", "auto", "Counters, whose rate is watched."),
    "timezone": Flag(str, "NAME", "as written", "Wall clock for --period, such as Europe/Berlin."),
}
RECORD_FLAGS = {
    "format": Flag(
        str, "NAME", "json", "Or telegraf, influx, otlp, prometheus, avro, double, float or long."
    ),
    "columns": Flag(
        list[str], "A,B", "all with numbers", "Fields to watch, such as cpu,disk.used."
    ),
    "exclude": Flag(list[str], "A,B", "none", "Fields to leave out."),
    "time": Flag(str, "FIELD", "the record's time stamp", "Field that holds the time."),
    "key": Flag(list[str], "A,B", "the record's key", "Fields that together name the series."),
    "lateness": Flag(
        str,
        "DURATION|none",
        "0; none for JSON and tables",
        "Wait this long for late points.",
    ),
    "every": Flag(str, "DURATION", "none", "Records are raw events: watch buckets of this length."),
    **SERIES_FLAGS,
    "schema_registry": Flag(str, "URL", "none", "Where --format avro finds its schemas."),
    "schema_registry_username": Flag(
        str, "NAME", "none", "Its password is STREAMCPD_SCHEMA_REGISTRY_PASSWORD."
    ),
    "schema_registry_cafile": Flag(str, "FILE", "the system's", "Certificates to trust (PEM)."),
    "schema_registry_certfile": Flag(str, "FILE", "none", "Client certificate (PEM)."),
    "schema_registry_keyfile": Flag(str, "FILE", "none", "Its key."),
}
REGISTRY_PASSWORD = "schema_registry_password"
RECORD_SETTINGS = (*RECORD_FLAGS, REGISTRY_PASSWORD)


def record_settings(given: Mapping[str, Any]) -> "RecordSettings":
    """From the record settings among those that were given."""
    from streamcpd_connectors.records.settings import RecordSettings

    return RecordSettings(**{name: given[name] for name in RECORD_SETTINGS if name in given})
