"""An Avro schema, checked so that the work of reading a record is bounded by the record's size."""

import datetime as dt
from collections.abc import Callable, Iterable
from typing import IO, Any

import fastavro
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from streamcpd_connectors.records.fields import decimal_value
from streamcpd_connectors.records.rejection import Rejection

# A null or an empty record takes no bytes, so a short record could hold any number of them.
MAX_FREE_VALUES = 64
MAX_SCHEMA_DEPTH = 64

_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECONDS = {"millis": 1000, "micros": 1, "nanos": 0.001}
_OURS = "streamcpd-"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"


def _time_reader(microseconds: float, suffix: str) -> Callable[..., str | None]:
    def read(ticks: int, *_: Any) -> str | None:
        try:
            return (_EPOCH + dt.timedelta(microseconds=ticks * microseconds)).isoformat() + suffix
        except OverflowError:  # Databases write "infinity" as a time beyond any calendar.
            return "infinity"

    return read


def _read_decimal(data: bytes, schema: dict[str, Any], *_: Any) -> float:
    return decimal_value(data, int(schema.get("scale", 0)))


def _read_variable_decimal(record: dict[str, Any], *_: Any) -> float:
    return decimal_value(record["value"], record["scale"])


# Logical types are read as JSON would hold them: times as text, and decimals as floats.
_READERS: dict[tuple[str, str], Callable[..., Any]] = {
    ("bytes", "decimal"): _read_decimal,
    ("fixed", "decimal"): _read_decimal,
    ("record", _VARIABLE_DECIMAL): _read_variable_decimal,
    ("int", "date"): _time_reader(86_400e6, ""),
    **{("long", f"timestamp-{u}"): _time_reader(n, "Z") for u, n in _MICROSECONDS.items()},
    **{("long", f"local-timestamp-{u}"): _time_reader(n, "") for u, n in _MICROSECONDS.items()},
}
LOGICAL_READERS.update({f"{kind}-{_OURS}{name}": read for (kind, name), read in _READERS.items()})


class Schema:
    """The last of ``documents``, which may use the types that the others define."""

    def __init__(self, documents: Iterable[Any]) -> None:
        self._named: dict[str, Any] = {}
        self._costs: dict[str, tuple[bool, int] | None] = {}
        self._recursive = False
        try:
            for document in documents:
                self._parsed = fastavro.parse_schema(_without_defaults(document), self._named)
            self._cost(self._parsed, 0)
        except Rejection:
            raise
        except Exception as error:  # fastavro raises whatever a malformed schema runs into.
            raise Rejection("unknown_schema", f"not an Avro schema: {error!r:.200}") from None
        # A wrapper that is marked as parsed keeps fastavro from parsing again for each record.
        self._wrapped = {
            "type": "record",
            "name": "streamcpd_value",
            "fields": [{"name": "value", "type": self._parsed}],
            "__fastavro_parsed": True,
            "__named_schemas": self._named,
        }

    def read(self, stream: IO[bytes]) -> Any:
        # The compiled reader would overflow its stack on a long chain; the Python one raises.
        reader: Any = _read_py.schemaless_reader if self._recursive else fastavro.schemaless_reader
        try:
            return reader(stream, self._wrapped)["value"]
        except RecursionError:
            raise Rejection("too_deep", "the value is nested too deeply to read") from None
        except Exception as error:  # Likewise for bytes that do not fit the schema.
            detail = f"the value does not fit its Avro schema: {error!r:.200}"
            raise Rejection("wrong_format", detail) from None

    def _cost(self, schema: Any, depth: int) -> tuple[bool, int]:
        """Whether a value takes any bytes, and how many values in it take none."""
        if depth > MAX_SCHEMA_DEPTH:
            raise Rejection("too_deep", f"the schema is over {MAX_SCHEMA_DEPTH} levels deep")
        if isinstance(schema, list):
            for branch in schema:
                self._cost(branch, depth + 1)
            return True, 0
        kind = schema if isinstance(schema, str) else schema["type"]
        if isinstance(schema, dict):
            _use_own_reader(schema)
        if kind in ("record", "error") or kind in self._named:
            return self._named_cost(kind if kind in self._named else schema["name"], schema, depth)
        if kind == "array" and not self._cost(schema["items"], depth + 1)[0]:
            raise Rejection("too_large", "the schema has an array whose items take no bytes")
        if kind == "map":
            self._cost(schema["values"], depth + 1)
        free = kind == "null" or (kind == "fixed" and schema["size"] <= 0)
        return not free, int(free)

    def _named_cost(self, name: str, schema: Any, depth: int) -> tuple[bool, int]:
        if name in self._costs:
            cost = self._costs[name]
            self._recursive |= cost is None
            return cost or (True, 0)
        definition = (
            schema if isinstance(schema, dict) and "fields" in schema else self._named[name]
        )
        if "fields" not in definition:  # an enum or a fixed
            return self._cost(definition, depth + 1)
        self._costs[name] = None
        _use_own_reader(self._named[name])
        costs = [self._cost(field["type"], depth + 1) for field in definition["fields"]]
        sized = any(takes_bytes for takes_bytes, _ in costs)
        free = sum(count for _, count in costs) + (not sized)
        if free > MAX_FREE_VALUES:
            detail = f"the schema has over {MAX_FREE_VALUES} values that take no bytes"
            raise Rejection("too_large", detail)
        cost = self._costs[name] = sized, free
        return cost


def _without_defaults(schema: Any) -> Any:
    """Reading by the writer's schema needs none, and Java lets invalid ones be registered."""
    if type(schema) is list:
        return list(map(_without_defaults, schema))
    if type(schema) is not dict:
        return schema
    return {name: _without_defaults(part) for name, part in schema.items() if name != "default"}


def _use_own_reader(schema: dict[str, Any]) -> None:
    """Any other logical type is read as the plain type beneath it."""
    name = str(schema.pop("logicalType", "")).removeprefix(_OURS)
    if schema.get("name") == _VARIABLE_DECIMAL:
        name = _VARIABLE_DECIMAL
    if (schema["type"], name) in _READERS:
        schema["logicalType"] = _OURS + name
