"""Turns blocks of cells into points, and says what it made of the columns."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache, partial
from itertools import chain
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.pipeline.batch import NO_KEY, Batch
from streamcpd_connectors.records.features import TEXT, described_buckets
from streamcpd_connectors.records.keys import key_of_fields
from streamcpd_connectors.records.notices import listed
from streamcpd_connectors.records.numbers import is_missing
from streamcpd_connectors.sources.files import time_choice, times
from streamcpd_connectors.sources.files.block import (
    Block,
    Cells,
    Notes,
    as_text,
    quoted,
    tidy,
)
from streamcpd_connectors.sources.files.layout import Layout
from streamcpd_connectors.sources.files.limits import check_width
from streamcpd_connectors.sources.files.numbers import NumberColumn, evident_mark
from streamcpd_connectors.sources.files.request import Request

BLANK_KEY = "(blank)"
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)


class Converter:
    """``reread`` gives the file's blocks again, for dates that the first block leaves ambiguous."""

    def __init__(
        self, first: Block, request: Request, notes: Notes, reread: Callable[[], Iterable[Block]]
    ) -> None:
        self.first = first
        self.request = request
        self.notes = notes
        self.layout = Layout(first, request)
        self.numbers: dict[str, NumberColumn] = {}
        self.time = self._time_column(reread)
        self.announced = False

    def convert(self, block: Block) -> Batch:
        layout = self.layout
        new = layout.admit(block)
        block = self._without_filler(block)
        if not block.lines:
            return Batch({})
        check_width(len(layout.numeric) + len(layout.textual) + len(layout.left_out))
        blank = np.full(len(block.lines), np.nan)
        columns = {}
        for name in layout.numeric:
            if name not in self.numbers:
                self.numbers[name] = self._number_column(name)
            columns[name], unreadable = self.numbers[name].read(block.columns.get(name, blank))
            self._report(block, name, unreadable, "is not a number; counted as missing")
        for name in layout.textual:
            cells = as_text(block.columns.get(name, blank))
            columns[name] = np.array([None if is_missing(c) else tidy(c) for c in cells], object)
        if new:
            self._announce(new)
        points = self._observations(block, columns) if self.request.whole_cells else columns
        if not points:  # Nothing has shown a value yet, but the rows still take their indices.
            points = [None] * len(blank)
        stamps = offsets = None
        if layout.time and self.time:
            stamps, unreadable = self.time.read(layout.time.cells(block))
            self._report(block, layout.time.name, unreadable, "is not a time; the row has none")
            if self.request.local_times and self.time.utc and isinstance(self.time, times.Dates):
                offsets = self.time.offsets(layout.time.cells(block))
        key = _keys({name: block.columns.get(name, blank) for name in layout.key})
        return Batch(points, stamps, bool(self.time and self.time.utc), key, offsets)

    def check_watched(self) -> None:
        """Refuse a table in which nothing can be watched."""
        layout = self.layout
        if not (layout.numeric or layout.textual or self.request.records.every):
            needed = "lists or text" if self.request.whole_cells else "numbers"
            hint = "; --distance gower watches text" if TEXT in layout.left_out.values() else ""
            found = self._reasons(layout.left_out) or "nothing but the time and the key"
            raise ValueError(f"no column holds {needed}: found {found}{hint}")

    def _without_filler(self, block: Block) -> Block:
        """Drop totals, and rows of bare delimiters where a real row has a time, key or number."""
        layout = self.layout
        anchor = layout.time.name if layout.time else next(iter(layout.key), layout.row_number)
        texts = [cells for cells in block.columns.values() if not isinstance(cells, np.ndarray)]
        anchors = block.columns.get(anchor or "")
        dropped = set()
        if block.delimiter and isinstance(anchors, Sequence) and "" in anchors:
            empty = (row for row, cell in enumerate(anchors) if not cell)
            dropped = {row for row in empty if not any(cells[row].strip() for cells in texts)}
        last = next((row for row in reversed(range(len(block.lines))) if row not in dropped), None)
        if last is not None and texts and _TOTAL.fullmatch(label := texts[0][last]):
            untimed = layout.time and isinstance(anchors, Sequence) and is_missing(anchors[last])
            if untimed or time_choice.holds_numbers(texts[0]) or time_choice.holds_dates(texts[0]):
                self.notes.say(f"note: skipped {block.unit} {block.lines[last]}, {quoted(label)}")
                dropped.add(last)
        if not dropped:
            return block
        return block.take([row for row in range(len(block.lines)) if row not in dropped])

    def _time_column(self, reread: Callable[[], Iterable[Block]]) -> times.TimeColumn | None:
        source = self.layout.time
        if source is None:
            return None
        cells = source.cells(self.first)
        if time_choice.holds_numbers(cells) and (values := time_choice.rough_numbers(cells)).size:
            return times.Numbers(self._number_column(source.name), values, source.name)
        if not time_choice.holds_dates(cells):
            return times.Labels()
        blocks = (as_text(source.cells(block)) for block in chain([self.first], reread()))
        order = self.request.dates or times.date_order(source.name, blocks)
        return times.Dates(order, time_choice.sample(cells))

    def _number_column(self, name: str) -> NumberColumn:
        return NumberColumn(self.request.decimal, partial(self._assume_mark, name))

    @cached_property
    def _mark_elsewhere(self) -> str | None:
        columns = filter(time_choice.holds_numbers, self.first.columns.values())
        return evident_mark(chain.from_iterable(map(time_choice.sample, columns)))

    def _assume_mark(self, name: str, example: str, looks_grouped: bool) -> str:
        """Choose the decimal mark for a column in which every number is like 1,234 or 1.234."""
        shown, other = (",", ".") if "," in example else (".", ",")
        delimiter = self.first.delimiter
        if self._mark_elsewhere:
            return self._mark_elsewhere
        if shown == "." and delimiter in (",", None):
            return "."
        grouped = looks_grouped or (shown == "," and delimiter != ";")
        mark, flag = (other, shown) if grouped else (shown, other)
        if mark == "," or shown == "," or delimiter == ";":
            reading = example.replace(shown, "" if grouped else ".")
            self.notes.say(
                f"note: read {example} in column {quoted(name)} as {reading}; "
                f"if that is wrong, pass --decimal '{flag}'"
            )
        return mark

    def _observations(self, block: Block, columns: dict[str, np.ndarray]) -> list[Any]:
        if len(columns) > 1:
            raise ValueError(f"this distance reads one column: --columns one of {listed(columns)}")
        return [
            point for name, cells in columns.items() for point in self._parsed(block, name, cells)
        ]

    def _parsed(self, block: Block, name: str, cells: np.ndarray) -> Iterator[Any]:
        """A JSON array is a graph or a list of tokens. Other text is tokens between spaces."""
        for row, cell in enumerate(cells):
            try:
                items = None if cell is None else msgspec.json.decode(cell, type=list)
            except (ValueError, RecursionError):
                items = cell.split() if self.request.shape == "tokens" else None
                if items is None:
                    self._report(block, name, [row], "is not a JSON array; counted as missing")
            yield list(map(str, items)) if items and self.request.shape == "tokens" else items

    def _report(self, block: Block, name: str, rows: list[int], fault: str) -> None:
        for row in rows if name in block.columns else ():
            (cell,) = as_text(block.columns[name][row : row + 1])
            self.notes.problem(block.place(row, name), f"{quoted(cell)} {fault}")

    def _announce(self, new: list[str]) -> None:
        layout = self.layout
        units = {name: f" ({column.unit})" for name, column in self.numbers.items() if column.unit}
        watched = [name + units.get(name, "") for name in new if name not in layout.left_out]
        left_out = [name for name in layout.left_out if name in new or not self.announced]
        if self.request.records.every:
            watched = described_buckets(watched, with_count=not self.announced)
        parts = {"also watching" if self.announced else "watching": listed(watched, 20)}
        if not self.announced:
            time = layout.time and " and ".join(filter(None, (layout.time.name, layout.time.clock)))
            parts |= {"time": time or "", "key": listed(layout.key)}
        parts["left out"] = self._reasons(left_out)
        self.notes.say("; ".join(f"{label}: {text}" for label, text in parts.items() if text))
        self.announced = True

    def _reasons(self, names: Iterable[str]) -> str:
        return listed((f"{name} ({self.layout.left_out[name]})" for name in names), 20)


def _keys(columns: dict[str, Cells]) -> str | list[str]:
    if not columns:
        return NO_KEY
    return list(map(partial(_key, tuple(columns)), *map(as_text, columns.values())))


@lru_cache(maxsize=2**17)  # A fleet's keys come round again in every block.
def _key(names: tuple[str, ...], *cells: str) -> str:
    parts = (tidy(cell) or BLANK_KEY for cell in cells)
    return key_of_fields(dict(zip(names, parts, strict=True)))
