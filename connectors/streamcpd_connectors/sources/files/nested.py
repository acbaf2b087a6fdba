"""Turns typed, possibly nested records (from JSON, Avro or Parquet) into blocks of flat columns."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.records import envelopes, fields
from streamcpd_connectors.sources.files.block import Block, Cells, tidy
from streamcpd_connectors.sources.files.limits import BLOCK_CELLS, MAX_NESTING, check_width
from streamcpd_connectors.sources.files.request import Request

TOO_DEEP = f"values are nested deeper than the limit of {MAX_NESTING} levels"
_BLOCK_RECORDS = 8192


def blocks_of(
    records: Iterable[Any], lines: Iterable[int], unit: str, request: Request
) -> Iterator[Block]:
    """A block ends early if its records are wide, or have few fields in common."""
    named, whole_lists = request.records.named_fields, request.whole_cells
    rows: list[dict[str, Any]] = []
    kept: list[int] = []
    names: set[str] = set()
    most_rows = _BLOCK_RECORDS
    for record, line in zip(records, lines, strict=False):
        if (content := envelopes.unwrap(record, named)) is envelopes.NO_ROW:
            continue
        row = flat(content, whole_lists)
        if not names.issuperset(row):
            names.update(row)
            most_rows = _most_rows(names)
        if rows and len(rows) >= most_rows:
            yield Block(columns_of(rows), kept, unit, typed=True)
            rows, kept, names = [], [], set(row)
            most_rows = _most_rows(names)
        rows.append(row)
        kept.append(line)
    yield Block(columns_of(rows), kept, unit, typed=True)


def flat(record: Any, whole_lists: bool) -> dict[str, Any]:
    """``{"a": {"b": 1}, "c": [2, 3]}`` gives a.b, c.0 and c.1."""
    if type(record) is not dict and (whole_lists or type(record) is not list):
        return {} if record is None else {"value": record}
    return fields.flatten(record, MAX_NESTING, math.inf, whole_lists)


def columns_of(rows: Sequence[dict[str, Any]]) -> dict[str, Cells]:
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(chain.from_iterable(rows)):
        spellings.setdefault(".".join(map(tidy, name.split("."))) or "value", []).append(name)
    check_width(len(spellings))
    columns = {}
    for name, (first, *others) in spellings.items():
        cells = [row.get(first) for row in rows]
        for other in others:
            cells = [row.get(other, cell) for row, cell in zip(rows, cells, strict=True)]
        columns[name] = _cells(cells)
    return columns


def _most_rows(names: set[str]) -> int:
    return min(BLOCK_CELLS // max(len(names), 1), _BLOCK_RECORDS)


def _cells(values: list[Any]) -> Cells:
    types = set(map(type, values))
    try:
        if types == {int}:
            return np.array(values, dtype=np.int64)  # Long identifiers do not survive as floats.
        if types <= {int, float, type(None)}:
            return np.array(values, dtype=float)
    except OverflowError:
        pass
    return [value if isinstance(value, str) else _as_text(value) for value in values]


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return msgspec.json.encode(value, enc_hook=str).decode()
    if isinstance(value, bytes):
        return f"hex:{value.hex()}"
    return "" if value is None else str(value)
