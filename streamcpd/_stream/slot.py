"""The quick way in for one observation, or a few: straight into rows that the kernels read."""

import datetime
import math
import struct
from array import array
from functools import cache
from typing import Any

import numpy as np

from streamcpd._events import ChangeEvent
from streamcpd._input.features import Features
from streamcpd._input.frames import as_rows
from streamcpd._kernels.history import WORD_LENGTH
from streamcpd._kernels.jit import called_directly
from streamcpd._seasons.adjust import adjust
from streamcpd._seasons.period import seconds_of
from streamcpd._seasons.season import Season
from streamcpd._stream.arrays import ROWS, SEASONS_WORD
from streamcpd._stream.loop import advance
from streamcpd._stream.report import report
from streamcpd._stream.restart import switch_season
from streamcpd._stream.state import Stream

_NUMBERS = frozenset([float, int, bool, np.float64, np.float32, np.int64, np.bool_])
_ONLY_FLOATS = frozenset([float])
_FEW_KEYS = 64  # A first dict of no more is known to fit, without the full checks.


class RowSlot:
    """Takes the plain forms of an observation with the known features. Others take the slow way."""

    __slots__ = (
        "_cells",
        "_gap",
        "_key_set",
        "_keys",
        "_left_out",
        "_may_be_empty",
        "_pack",
        "address",
        "adjust",
        "advance",
        "clock",
        "is_single",
        "row",
    )

    def __init__(self, stream: Stream, example: Any) -> None:
        names = stream.features.names
        missing = stream.settings.missing
        is_seasonal = stream.settings.period is not None
        # The row. With a season, then also its clock, the adjusted row and the season's words.
        self._cells = array("d", [0.0]) * (4 * len(names) + 1 if is_seasonal else len(names))
        self.row: Any = memoryview(self._cells)[: len(names)]  # Quicker to write to than the array.
        self.clock: Any = memoryview(self._cells)[len(names) :] if is_seasonal else None
        self.is_single = len(names) == 1
        self.address = stream.arena.address
        self.advance = called_directly(advance)
        self.adjust: Any = called_directly(adjust) if is_seasonal else None
        self._offer_row(stream)
        own = {str(key): key for key in example} if type(example) is dict else {}
        self._keys = [own.get(name, name) for name in names]
        self._key_set = set(self._keys)
        self._left_out = stream.left_out.difference(names)
        self._pack = _packer(len(names))
        self._gap = 0.0 if missing == "zero" else math.nan
        self._may_be_empty = missing != "skip"

    def remove_season(self, stream: Stream, time: Any) -> bool:
        """Adjust the row that has been filled. False, having done nothing, if its time is unfit."""
        season = stream.season
        if season is None or season.is_timed:
            clock = time if type(time) is float and -1e11 < time < 1e11 else seconds_of(time)
            if clock != clock and isinstance(stream.settings.period, datetime.timedelta):
                return False
            self.clock[0] = clock
        if season is None:
            is_timed = clock == clock and not isinstance(stream.settings.period, int)
            season = stream.season = Season(stream.settings.period, len(self.row), is_timed)
            self._offer_row(stream)
        while True:
            if not season.is_timed:
                self.clock[0] = stream.timeline.seen
            if self.adjust(season.arena.address):
                return True
            switch_season(stream, season.attend())
            self._offer_row(stream)

    def report(self, stream: Stream) -> list[ChangeEvent]:
        try:
            return report(stream)
        finally:
            self._offer_row(stream)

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
            rows.frombytes(self.row.cast("B"))
        return rows

    def take(self, stream: Stream, rows: "array[float]", times: Any) -> list[ChangeEvent] | None:
        """Add the rows that were gathered. None, having taken nothing, if a time is unfit."""
        if self.clock is not None:
            return self._take_one_by_one(stream, rows, times)
        address, length = rows.buffer_info()
        width = len(self.row)
        count = length // width
        events = []
        start = 0
        try:
            while start < count:
                first = address + start * width * rows.itemsize
                stream.arena.point_at(ROWS, first, count - start, width)
                taken = self.advance(self.address)
                stop = start + taken if taken else count
                stream.timeline.add_run(stop - start, None if times is None else times[start:stop])
                if taken:
                    events += report(stream)
                start = stop
        finally:
            self._offer_row(stream)
        return events

    def _take_one_by_one(
        self, stream: Stream, rows: "array[float]", times: Any
    ) -> list[ChangeEvent] | None:
        width = len(self.row)
        if times is None:
            times = [None] * (len(rows) // width)
        is_duration = isinstance(stream.settings.period, datetime.timedelta)
        if is_duration and any(math.isnan(seconds_of(time)) for time in times):
            return None
        events = []
        for i, time in enumerate(times):
            self.row[:] = rows[i * width : (i + 1) * width]
            self.remove_season(stream, time)
            stream.timeline.add(time)
            if self.advance(self.address):
                events += self.report(stream)
        return events

    def _offer_row(self, stream: Stream) -> None:
        row = self._cells.buffer_info()[0]
        width = len(self.row)
        if stream.season is None:
            stream.arena.point_at(ROWS, row, 1, width)
            return
        clock = row + width * self._cells.itemsize
        adjusted = clock + self._cells.itemsize
        words = adjusted + width * self._cells.itemsize
        stream.season.offer(row, clock, adjusted, words, 1, width)
        stream.arena.point_at(ROWS, adjusted, 1, width)
        stream.arena.point_at(SEASONS_WORD, words, 1, width, WORD_LENGTH)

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
    if stream.objects or stream.settings.distance == "hellinger":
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
