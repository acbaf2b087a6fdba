"""Records that hold one number each, sorted by series all at once instead of one by one."""

from collections.abc import Iterator
from itertools import count, filterfalse

import numpy as np

from streamcpd_connectors.kafka.changelog import Batch
from streamcpd_connectors.records.decoder import Numbers


class NumberColumns:
    """The points of several polls, in order of arrival, until ``take`` sorts them."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}  # Series are numbered as they first appear.
        self._polls: list[tuple[np.ndarray, ...]] = []

    def others(self, keys: list[str]) -> list[str]:
        """Those of the keys that have no point here yet, once each."""
        return list(dict.fromkeys(filterfalse(self._codes.__contains__, keys)))

    def add(self, numbers: Numbers, others: list[str], offsets: np.ndarray, clock: int) -> int:
        """Return the clock after these records: the latest time stamp so far."""
        self._codes.update(zip(others, count(len(self._codes))))
        codes = np.fromiter(map(self._codes.__getitem__, numbers.keys), np.int32, len(offsets))
        clocks = np.maximum.accumulate(numbers.stamps_ms).clip(clock)
        self._polls.append((codes, clocks, offsets, numbers.stamps_ms / 1000, numbers.points))
        return int(clocks[-1])

    def take(self) -> Iterator[tuple[str, Batch]]:
        """Hand over each series' points."""
        if not self._polls:
            return
        codes, clocks, *columns = map(np.concatenate, zip(*self._polls, strict=True))
        keys, self._codes, self._polls = self._codes, {}, []
        order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))
        offsets, times, points = (column[order].tolist() for column in columns)
        start, last_seen = 0, clocks[order[ends - 1]].tolist()
        for key, end, seen in zip(keys, ends.tolist(), last_seen, strict=True):
            yield key, Batch(offsets[start:end], times[start:end], points[start:end], seen)
            start = end
