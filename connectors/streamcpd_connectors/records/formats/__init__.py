"""A module a format, named as ``--format`` names it and imported when it is asked for.

A format of metrics has ``read(raw)``, which yields each ``Metric`` in a record's value, or a
``Rejection`` in the place of one that is unusable. It raises one if the whole record is.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from importlib import import_module
from typing import Any

import msgspec

from streamcpd_connectors.records.histograms import Histogram
from streamcpd_connectors.records.rejection import Rejection

DOCUMENT_FORMATS = ("json", "avro")
METRIC_FORMATS = ("telegraf", "influx", "otlp", "prometheus")
WHOLE_POINT_FORMATS = ("otlp", "prometheus")  # Each of their samples is a whole measurement.
NUMBER_FORMATS = ("double", "float", "long")
FORMATS = (*DOCUMENT_FORMATS, *METRIC_FORMATS, *NUMBER_FORMATS)


class RegistryUnavailable(OSError):
    """A registry gave no answer about a schema. The record may be sound, so it must wait."""


class Metric(msgspec.Struct, gc=False):
    """``time`` is in epoch seconds. A format that knows a counter says so in one of two ways:
    its fields are ``cumulative``, or they are the increase over an ``interval`` of seconds.

    OTLP has more. ``levels`` are the fields that count nothing. ``histogram`` is one that is
    cumulative. ``origin`` is an ``origin_note``.
    """

    name: str
    labels: Mapping[str, str]
    fields: dict[str, Any]
    time: float | None = None
    cumulative: bool = False
    interval: float = 0
    levels: Collection[str] = ()
    histogram: Histogram | None = None
    origin: str = ""


def metric_reader(name: str) -> Callable[[bytes], Iterable[Metric | Rejection]]:
    return import_module(f"{__name__}.{name}").read
