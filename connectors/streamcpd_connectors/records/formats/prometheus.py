"""prometheus-kafka-adapter's JSON: ``{"name", "labels", "value", "timestamp"}``."""

from collections.abc import Iterable
from typing import Any

import msgspec

from streamcpd_connectors.records.formats import Metric, json
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.times import read_time


class _Written(msgspec.Struct, gc=False):
    """The value is text, so that it can be NaN or +Inf. The name is among the labels as well."""

    value: str | float | None
    labels: dict[str, str] = {}
    name: str = ""
    timestamp: str | float | None = None


_decode_one = msgspec.json.Decoder(_Written).decode


def read(raw: bytes) -> Iterable[Metric | Rejection]:
    try:  # The adapter writes one sample a record, which needs no document in between.
        return [_metric(_decode_one(raw))]
    except (ValueError, RecursionError):
        return map(_metric, json.read_all(raw))


def _metric(document: Any) -> Metric | Rejection:
    try:
        written = document if type(document) is _Written else msgspec.convert(document, _Written)
        value = float("nan" if written.value is None else written.value)
        stamp = written.timestamp
        time = None if stamp is None else read_time(stamp, "the timestamp")
    except (ValueError, OverflowError) as error:
        return Rejection("wrong_format", f"not a Prometheus sample: {str(error)[:200]}")
    except Rejection as rejection:
        return rejection
    labelled_name = written.labels.pop("__name__", "")
    return Metric(written.name or labelled_name, written.labels, {"value": value}, time)
