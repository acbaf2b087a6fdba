"""The index and time of each block's first point, long after it has left the window."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamcpd._input.timeline import Timeline


@dataclass(slots=True)
class MarkedTimeline(Timeline):
    """``marks`` holds an entry a block. Its indices are less ``block - 1`` for each block before,
    so that they count 0, 1, 2, and take no room, unless points were skipped."""

    block: int = 1
    marks: Timeline = field(default_factory=lambda: Timeline(1))

    @classmethod
    def empty(cls, capacity: int, block: int, blocks: int) -> "MarkedTimeline":
        return cls(capacity, block=block, marks=Timeline(int(blocks) + 1))

    def add(self, time: Any) -> None:
        if not self.accepted % self.block:
            self._mark(time)
        Timeline.add(self, time)

    def add_run(self, count: int, times: Any) -> None:
        start = 0
        for first in range(-self.accepted % self.block, count, self.block):
            Timeline.add_run(self, first - start, None if times is None else times[start:first])
            self._mark(None if times is None else times[first])
            start = first
        Timeline.add_run(
            self, count - start, times if times is None or not start else times[start:]
        )

    def extend(self, indices: np.ndarray, times: np.ndarray | None) -> None:
        firsts = slice(-self.accepted % self.block, None, self.block)
        if count := len(indices[firsts]):
            self._catch_up()
            before = np.arange(self.marks.accepted, self.marks.accepted + count)
            marked = None if times is None else times[firsts]
            self.marks.extend(indices[firsts] - (self.block - 1) * before, marked)
        Timeline.extend(self, indices, times)

    def find(self, point: int) -> tuple[int, Any]:
        """The index and time of an accepted point: a recent one, or the first of its block."""
        if self.accepted - point <= self.capacity:
            return self.look_back(self.accepted - point)
        self._catch_up()
        block = point // self.block
        index, time = self.marks.look_back(self.marks.accepted - block)
        return index + (self.block - 1) * block, time

    def begin_marks(self) -> None:
        """For a timeline that had none: the blocks that have begun already stay unmarked."""
        marks = self.marks
        marks.seen = marks.accepted = -(-self.accepted // self.block)
        if self.times is not None:
            marks.times, marks.utc = np.resize(self.times, marks.capacity), self.utc

    def take_over(self, other: "MarkedTimeline") -> None:
        """Go on from a timeline of another capacity, with as many of its entries as fit."""
        for target, source in ((self, other), (self.marks, other.marks)):
            target.seen, target.skipped = source.seen, source.skipped
            target.accepted, target.utc = source.accepted, source.utc
            points = np.arange(source.accepted - target.capacity, source.accepted)
            for name in ("indices", "times"):
                if (ring := getattr(source, name)) is not None:
                    entries = ring[points % len(ring)]
                    setattr(target, name, np.roll(entries, source.accepted % target.capacity))

    def _mark(self, time: Any) -> None:
        """Note the block that the next point begins."""
        self._catch_up()
        self.marks.seen = self.seen - (self.block - 1) * self.marks.accepted
        self.marks.add(time)

    def _catch_up(self) -> None:
        """Points without a time, before any was skipped, are only counted: mark their blocks."""
        begun, marks = -(-self.accepted // self.block), self.marks
        if marks.accepted < begun:
            marks.accepted = max(marks.accepted, begun - marks.capacity)
            marks.extend(np.arange(marks.accepted, begun), None)
