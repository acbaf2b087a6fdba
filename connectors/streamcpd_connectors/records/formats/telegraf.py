"""Telegraf's JSON: ``{"name", "tags", "fields", "timestamp"}``, or a batch under ``"metrics"``."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from streamcpd_connectors.records.formats import Metric, json
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.times import read_time


class _Written(msgspec.Struct, gc=False):
    """The time is in seconds by default, but Telegraf can be told to write any unit, or text."""

    name: str
    fields: dict[str, Any]
    tags: dict[str, str] | None = None
    timestamp: float | str | None = None


_decode_one = msgspec.json.Decoder(_Written).decode


def read(raw: bytes) -> Iterable[Metric | Rejection]:
    if b'"metrics"' not in raw:
        try:  # One metric a record is Telegraf's default, and needs no document in between.
            return [_metric(_decode_one(raw))]
        except (ValueError, RecursionError):
            pass
    return _metrics(raw)


def _metrics(raw: bytes) -> Iterator[Metric | Rejection]:
    for document in json.read_all(raw):
        batch = document.get("metrics") if type(document) is dict else None
        yield from map(_metric, batch if type(batch) is list else [document])


def _metric(document: Any) -> Metric | Rejection:
    try:
        written = document if type(document) is _Written else msgspec.convert(document, _Written)
        stamp = written.timestamp
        time = None if stamp is None else read_time(stamp, "the timestamp")
    except (msgspec.ValidationError, OverflowError) as error:
        return Rejection("wrong_format", f"not a Telegraf metric: {error}")
    except Rejection as rejection:
        return rejection
    return Metric(written.name, written.tags or {}, written.fields, time)
