"""The caller's index and time of each point that may still be in the window."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

_NAIVE = np.dtype("datetime64[us]")
_FLOAT = np.dtype(float)
_OBJECT = np.dtype(object)
_ONLY_FLOATS = frozenset([float])


@dataclass(slots=True)
class Timeline:
    """Rings addressed by how many points had been accepted. Each is made when first needed.

    Numbers and plain datetimes are kept in 8 bytes, not as objects: that halves a monitor's size.
    """

    capacity: int
    seen: int = 0
    skipped: int = 0
    accepted: int = 0
    indices: np.ndarray | None = None
    times: np.ndarray | None = None
    utc: bool = False

    def add(self, time: Any) -> None:
        """Accept the next point of the stream."""
        slot = self.accepted % self.capacity
        if self.indices is not None or self.seen != self.accepted:
            self._index_ring()[slot] = self.seen
        times = self.times
        if times is not None and type(time) is float and times.dtype is _FLOAT:
            times[slot] = time  # A topic's times, made quick.
        elif time is not None or times is not None:
            self._set_time(slot, time)
        self.seen += 1
        self.accepted += 1

    def add_run(self, count: int, times: Any) -> None:
        """The same as ``add`` for each of the next few points, and quicker."""
        if not self.accepted and count and type(times) is list and type(times[0]) is float:
            self._time_ring(_FLOAT, False)
        ring, slot = self.times, self.accepted % self.capacity
        if times is None or ring is None:
            is_plain = times is ring
        elif slot + count > self.capacity:
            is_plain = False
        elif type(times) is list:
            is_plain = ring.dtype is _FLOAT and _ONLY_FLOATS.issuperset(map(type, times))
        else:
            is_plain = ring.dtype == times.dtype and not self.utc
        if not is_plain or self.indices is not None or self.seen != self.accepted:
            for time in [None] * count if times is None else times:
                Timeline.add(self, time)
            return
        if ring is not None:
            ring[slot : slot + count] = times
        self.seen = self.accepted = self.accepted + count

    def extend(self, indices: np.ndarray, times: np.ndarray | None) -> None:
        """Accept points with these indices. The caller keeps ``seen`` up to date."""
        count = len(indices)
        kept = min(count, self.capacity)
        has_indices = self.indices is not None or indices[-1] != self.accepted + count - 1
        if not has_indices and times is None and self.times is None:
            self.accepted += count
            return
        slots = np.arange(self.accepted + count - kept, self.accepted + count) % self.capacity
        if has_indices:
            self._index_ring()[slots] = indices[-kept:]
        if times is None:
            if self.times is not None:
                self._time_ring(_OBJECT, False)[slots] = None
        elif times.dtype == _OBJECT:
            for slot, time in zip(slots.tolist(), times[-kept:].tolist(), strict=True):
                self._set_time(slot, time)
        else:
            ring, last = self._time_ring(times.dtype, False), times[-kept:]
            ring[slots] = last if ring.dtype == last.dtype else [as_given(time) for time in last]
        self.accepted += count

    def look_back(self, points: int) -> tuple[int, Any]:
        """Return the index and time of an accepted point: 1 is the newest."""
        ordinal = self.accepted - points
        slot = ordinal % self.capacity
        index = ordinal if self.indices is None else int(self.indices[slot])
        return index, None if self.times is None else self._time_at(slot)

    def _time_at(self, slot: int) -> Any:
        assert self.times is not None
        time = as_given(self.times[slot])
        return time.replace(tzinfo=datetime.UTC) if self.utc else time

    def _set_time(self, slot: int, time: Any) -> None:
        ring = self._time_ring(*_compact_form(time))
        if ring.dtype == _OBJECT:
            ring[slot] = as_given(time)
        else:
            ring[slot] = time.replace(tzinfo=None) if self.utc else time

    def _index_ring(self) -> np.ndarray:
        if self.indices is None:
            ordinals = np.arange(self.accepted - self.capacity, self.accepted)
            self.indices = np.roll(ordinals, self.accepted % self.capacity)
        return self.indices

    def _time_ring(self, dtype: np.dtype, utc: bool) -> np.ndarray:
        """Return a ring that can hold such a time: one of objects, if times are of mixed types."""
        if self.times is None:
            if self.accepted or dtype == _OBJECT:
                self.times = np.full(self.capacity, None)
            else:
                self.times, self.utc = np.zeros(self.capacity, dtype), utc
        elif self.times.dtype != _OBJECT and (dtype != self.times.dtype or utc != self.utc):
            objects = np.fromiter(map(self._time_at, range(self.capacity)), _OBJECT)
            self.times, self.utc = objects, False
        return self.times


def _compact_form(time: Any) -> tuple[np.dtype, bool]:
    if isinstance(time, float):
        return _FLOAT, False
    if type(time) in (int, np.int64) and abs(time) < 2**63:
        return np.dtype(np.int64), False
    if type(time) is datetime.datetime and time.tzinfo in (None, datetime.UTC):
        return _NAIVE, time.tzinfo is not None
    return time.dtype if isinstance(time, np.datetime64) else _OBJECT, False


def as_given(time: Any) -> Any:
    """Turn numpy's scalars into Python's, but for nanosecond times, which have no equal there."""
    if not isinstance(time, np.generic):
        return time
    plain = time.item()
    return time if time.dtype.kind in "mM" and isinstance(plain, int) else plain
