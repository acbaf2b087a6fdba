"""The row inside Kafka Connect's envelope or Debezium's, with their ways of writing numbers."""

import base64
import datetime as dt
from collections.abc import Sequence
from typing import Any

from streamcpd_connectors.records.fields import MAX_DEPTH, decimal_value, flatten
from streamcpd_connectors.records.formats import json
from streamcpd_connectors.records.names import is_named

NO_ROW = object()  # What a deletion in a change log holds.

_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MONGO_TEXTS = frozenset(["$oid", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"])
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def unwrap(document: Any, named: Sequence[str] = ()) -> Any:
    """The row inside either envelope, or both. Anything else is unchanged.

    Of the envelopes only the ``named`` fields are kept, such as ``source.ts_ms``, or
    ``payload.after.price`` for the row's own.
    """
    if type(document) is not dict or not ("payload" in document or "op" in document):
        return document
    row: Any = document
    schema = None
    envelopes = []
    if _is_connects(row):
        envelopes.append({"payload": row["payload"]})
        schema = row["schema"]
        row = row["payload"]
    if _is_change(row):
        envelopes.append(row)
        if type(row.get("after")) is str:
            row["after"] = _from_mongo(json.read(row["after"].encode(errors="replace")))
        row = NO_ROW if row.get("after") is None else row["after"]
        schema = next((field for field in _fields(schema) if field.get("field") == "after"), None)
    if type(row) is dict and envelopes:
        _read_decimals(row, schema)
    outside = {
        name: item
        for envelope in (envelopes if named else ())
        for name, item in flatten(envelope).items()
        if any(is_named(name, asked) for asked in named if "*" not in asked)
    }
    if type(row) is dict:
        return outside | row if outside else row
    return row if row is NO_ROW else outside or row


def holds_change(document: Any) -> bool:
    """Whether it is one of Debezium's change events."""
    if type(document) is dict and _is_connects(document):
        document = document["payload"]
    return _is_change(document)


def _is_connects(document: dict[str, Any]) -> bool:
    return document.keys() == {"schema", "payload"} and isinstance(document["schema"], dict | None)


def _is_change(row: Any) -> bool:
    if type(row) is not dict or type(row.get("op")) is not str:
        return False
    sides = [row[side] for side in ("before", "after") if side in row]
    evident = len(sides) == 2 or type(row.get("source")) is dict
    return evident and bool(sides) and all(map(_is_row, sides))


def _is_row(side: Any) -> bool:
    if type(side) is str:  # MongoDB's, whose rows have no schema in common
        return side.startswith("{")
    return isinstance(side, dict | None)


def _from_mongo(value: Any, depth: int = 0) -> Any:
    """Extended JSON as plain JSON. A number stays text, so that an id is known for one."""
    if depth > MAX_DEPTH:
        return value
    if type(value) is list:
        return [_from_mongo(item, depth + 1) for item in value]
    if type(value) is not dict or not value:
        return value
    mark = next(iter(value))
    if mark in _MONGO_TEXTS:
        return value[mark]
    if mark == "$date":
        return _date(_from_mongo(value[mark], depth + 1))
    if mark.startswith("$"):  # Bytes, a pattern or the like.
        return mark
    return {name: _from_mongo(item, depth + 1) for name, item in value.items()}


def _date(written: Any) -> Any:
    try:
        return (_EPOCH + dt.timedelta(milliseconds=int(written))).isoformat()
    except (TypeError, ValueError, OverflowError):
        return written  # It is ISO 8601 already, or beyond the calendar.


def _fields(schema: Any) -> list[dict[str, Any]]:
    fields = schema.get("fields") if type(schema) is dict else None
    return [field for field in fields if type(field) is dict] if type(fields) is list else []


def _read_decimals(row: dict[str, Any], schema: Any) -> None:
    """Connect writes a DECIMAL in base64, with its scale in the schema.

    Debezium's VariableScaleDecimal has its own scale, and so is known without a schema.
    """
    for field in _fields(schema):
        if field.get("name") == _CONNECT_DECIMAL and type(field.get("parameters")) is dict:
            name = field.get("field")
            if type(name) is str and name in row:
                row[name] = _decimal(row[name], field["parameters"].get("scale"), row[name])
    for name, item in row.items():
        if type(item) is dict and item.keys() == {"scale", "value"}:
            row[name] = _decimal(item["value"], item["scale"], item)


def _decimal(unscaled: Any, scale: Any, otherwise: Any) -> Any:
    try:
        return decimal_value(base64.b64decode(unscaled, validate=True), int(scale))
    except (TypeError, ValueError, OverflowError):
        return otherwise  # Null, or already a number; any other text is left out as text.
