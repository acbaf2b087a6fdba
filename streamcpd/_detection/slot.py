"""The quick way in for one observation, or a few: straight into rows that the kernels read."""

import math
import struct
from array import array
from functools import cache
from typing import Any

import numpy as np

from streamcpd._detection.judge import judge
from streamcpd._detection.state import Stream
from streamcpd._events import ChangeEvent
from streamcpd._input.features import Features
from streamcpd._input.frames import as_rows
from streamcpd._kernels.jit import called_directly
from streamcpd._kernels.stream import advance

_NUMBERS = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.bool_])
_ONLY_FLOATS = frozenset([float])
_FEW_KEYS = 64  # A first dict of no more is known to fit, without the full checks.


class RowSlot:
    """Takes the plain forms of an observation with the known features. Others take the slow way."""

    __slots__ = (
        "_feed",
        "_gap",
        "_key_set",
        "_keys",
        "_left_out",
        "_may_be_empty",
        "_pack",
        "_row_address",
        "address",
        "advance",
        "is_single",
        "row",
    )

    def __init__(self, stream: Stream, example: Any) -> None:
        names, missing = stream.features.names, stream.settings.missing
        cells = array("d", [0.0]) * len(names)
        self.row: Any = memoryview(cells)  # Quicker to write to than the array itself.
        self._row_address, self.is_single = cells.buffer_info()[0], len(names) == 1
        self._feed, self.advance = stream.feed, called_directly(advance)
        self.address = self._feed.address
        self._offer_row()
        own = {str(key): key for key in example} if type(example) is dict else {}
        self._keys = [own.get(name, name) for name in names]
        self._key_set = set(self._keys)
        self._left_out = stream.left_out.difference(names)
        self._pack = _packer(len(names))
        self._gap, self._may_be_empty = 0.0 if missing == "zero" else math.nan, missing != "skip"

    def fill(self, x: Any) -> bool:
        kind = type(x)
        if kind is dict:
            values = list(map(x.get, self._keys))
            if x.keys() != self._key_set and not self._has_nothing_new(x):
                return False
        elif kind is list or kind is tuple:
            values = x
        elif kind is np.ndarray and x.ndim == 1 and x.dtype.kind in "biuf":
            values = x.tolist()
        else:
            values = [x]
        if len(values) != len(self.row):
            return False
        try:
            total = sum(values, 0.0)
            if type(total) is float and total - total == 0.0:
                self._pack(self.row, 0, *values)
                return True
        except (TypeError, ValueError, OverflowError, struct.error):
            pass
        return self._fill_with_gaps(values)

    def gather(self, xs: list[Any] | dict[Any, list[Any]]) -> "array[float] | None":
        """The observations' rows, end to end, or None unless the slot takes every one of them."""
        if self.is_single:
            column = xs if isinstance(xs, list) else xs.get(self._keys[0]) if len(xs) == 1 else None
            if column and are_finite_floats(column):
                return array("d", column)
        rows = array("d")
        for x in as_rows(xs):
            if not self.fill(x):
                return None
            rows += self.row.obj
        return rows

    def take(self, stream: Stream, rows: "array[float]", times: Any) -> list[ChangeEvent]:
        """Add the rows that were gathered to the stream."""
        (address, length), width = rows.buffer_info(), len(self.row)
        events, start, count = [], 0, length // width
        try:
            while start < count:
                self._feed.offer_at(address + start * width * rows.itemsize, count - start, width)
                taken = self.advance(self.address)
                stop = start + taken if taken else count
                stream.timeline.add_run(stop - start, None if times is None else times[start:stop])
                if taken:
                    events += judge(stream)
                start = stop
        finally:
            self._offer_row()
        return events

    def _offer_row(self) -> None:
        self._feed.offer_at(self._row_address, 1, len(self.row))

    def _has_nothing_new(self, x: dict[Any, Any]) -> bool:
        others = x.keys() - self._key_set
        return all(key in self._left_out and type(x[key]) is str for key in others)

    def _fill_with_gaps(self, values: Any) -> bool:
        is_empty = True
        for f, value in enumerate(values):
            kind = type(value)
            if value is not None and (kind not in _NUMBERS or (kind is int and abs(value) > 2**63)):
                return False
            is_gap = value is None or not math.isfinite(value)
            self.row[f] = self._gap if is_gap else float(value)
            is_empty &= is_gap
        return self._may_be_empty or not is_empty


def are_finite_floats(xs: Any) -> bool:
    return type(xs) is list and _ONLY_FLOATS.issuperset(map(type, xs)) and math.isfinite(sum(xs))


@cache
def _packer(width: int) -> Any:
    return struct.Struct(f"{width}d").pack_into


def open_slot(stream: Stream, x: Any) -> RowSlot | None:
    """Return a slot for observations like x, if the stream's settings and state allow one."""
    if stream.objects or stream.season or stream.settings.distance == "hellinger":
        return None
    if not stream.features.names:
        fields = x if type(x) is dict else {"value": x}
        if not 0 < len(fields) <= _FEW_KEYS or not all(
            type(name) is str and type(value) is float and math.isfinite(value)
            for name, value in fields.items()
        ):
            return None
        stream.require_room(len(fields))
        stream.adopt(Features(tuple(fields), by_key=fields is x))
    return RowSlot(stream, x)
