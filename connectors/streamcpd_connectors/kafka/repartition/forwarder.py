"""Sends an input partition's points on to the partitions where they belong."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamcpd_connectors.kafka.messages import Message
from streamcpd_connectors.kafka.repartition.parcels import Mark, Parcel, seconds_of
from streamcpd_connectors.kafka.repartition.routes import Routes
from streamcpd_connectors.kafka.rows import Rows, picked
from streamcpd_connectors.records.sample import Sample

HELD_BYTES_A_ROW = 24  # What an inbox keeps of a row, besides its parcel.

# Progress is the lower quartile of the latest points' times, so no single stamp can move it.
_LATEST_POINTS = 2000
_AHEAD_BYTES = 32 << 20  # What all inputs together may have waiting for the slowest.
_QUIET_AFTER_SECONDS = 10  # A topic that has had no points for so long needs no marks.
_MOST_ENDS = 1000


class _Lot(NamedTuple):
    """One commit's points, which may still be waiting in the inboxes."""

    read_at: float
    progress: float
    size: int


class Forwarder:
    """``marks`` are every input's, as this partition's inbox has them."""

    def __init__(
        self,
        number: int,
        count: int,
        run: str,
        routes: Routes,
        marks: Mapping[int, Mark],
    ) -> None:
        self._number = number
        self._count = count
        self._run = run
        self._routes = routes
        self._marks = marks
        self._rows = Rows()
        self._samples: dict[int, int] = {}  # By row, and only those after a record's first.
        self._texts: dict[int, list[str]] = {}
        self._read_at = self._complete_at = 0.0
        self._latest_times = np.empty(0)
        self._ends: deque[tuple[float, int]] = deque()  # When the input ended at which offset.
        self._lots: deque[_Lot] = deque()

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def has_news(self) -> bool:
        """It has points, or those of other inputs may be waiting to hear from it."""
        last_read = max((mark.read_at for mark in self._marks.values()), default=0.0)
        own = self._marks.get(self._number, Mark())
        is_awaited = last_read and own.complete_at < last_read + _QUIET_AFTER_SECONDS
        return bool(self._rows or is_awaited)

    @property
    def is_ahead(self) -> bool:
        """So many of its points wait for slower inputs that it should not be read for now."""
        while self._lots and self._is_passed(self._lots[0]):
            self._lots.popleft()
        return sum(lot.size for lot in self._lots) > _AHEAD_BYTES / max(self._count, 4)

    def take_numbers(self, rows: Rows) -> None:
        self._rows.extend(rows)
        self._read_at = time.time()

    def take(self, samples: Sequence[Sample], origin: tuple[int, int, int]) -> None:
        for place, (key, moment, point, texts) in enumerate(samples):
            if place:
                self._samples[len(self._rows)] = place
            if texts:
                self._texts[len(self._rows)] = list(texts)
            self._rows.append(key, moment, point, *origin)
        self._read_at = time.time()

    def looked(self, asked_at: float, end: int) -> None:
        """The input had no record at the offset ``end`` or beyond when it was asked."""
        if self._ends and (self._ends[-1][1] == end or len(self._ends) >= _MOST_ENDS):
            self._ends.pop()
        self._ends.append((asked_at, end))

    def messages(self, offset: int, topic: str, most_bytes: int) -> list[Message]:
        """Hand over the points so far. ``offset`` is that of the next record to read."""
        if not self.has_news:
            return []
        mark = self._mark(offset)
        targets = self._routes.of(self._rows.keys) % self._count
        messages = [
            Message(topic, None, value, target)
            for target in range(self._count)
            for value in self._parcels(np.flatnonzero(targets == target).tolist(), mark, most_bytes)
        ]
        if self._rows:
            size = sum(len(message.value or b"") for message in messages)
            self._lots.append(
                _Lot(mark.read_at, mark.progress, size + HELD_BYTES_A_ROW * len(self))
            )
        self._rows = Rows()
        self._samples = {}
        self._texts = {}
        return messages

    def _mark(self, offset: int) -> Mark:
        while self._ends and self._ends[0][1] <= offset:
            self._complete_at = self._ends.popleft()[0]
        latest = seconds_of(self._rows[-_LATEST_POINTS:])
        self._latest_times = np.concatenate([self._latest_times, latest])[-_LATEST_POINTS:]
        before = self._marks.get(self._number, Mark())  # It may be from the last owner.
        progress = before.progress
        if len(self._latest_times):
            progress = float(np.quantile(self._latest_times, 0.25, method="lower"))
        read_at = max(self._read_at, before.read_at)
        return Mark(time.time(), read_at, max(self._complete_at, before.complete_at), progress)

    def _parcels(self, rows: list[int], mark: Mark | None, most_bytes: int) -> Iterator[bytes]:
        packed = msgspec.Raw(self._rows.take(rows).pack())
        parcel = Parcel(self._number, self._run, self._read_at, packed, mark=mark)
        if self._samples:
            parcel.samples = [self._samples.get(row, 0) for row in rows]
        if self._texts:
            parcel.texts = {
                at: self._texts[row] for at, row in enumerate(rows) if row in self._texts
            }
        value = parcel.sealed()
        if len(value) <= most_bytes or len(rows) < 2:
            yield value
            return
        pieces = min(math.ceil(1.2 * len(value) / most_bytes), len(rows))
        *first, last = np.array_split(np.arange(len(rows)), pieces)
        for piece in first:
            yield from self._parcels(picked(rows, piece.tolist()), None, most_bytes)
        yield from self._parcels(picked(rows, last.tolist()), mark, most_bytes)

    def _is_passed(self, lot: _Lot) -> bool:
        """The slowest input's lots always are, once its own inbox has read them."""
        own = self._marks.get(self._number, Mark())
        progress = min(lot.progress, own.progress)
        marks = (self._marks.get(number, Mark()) for number in range(self._count))
        return own.read_at >= lot.read_at and all(
            mark.complete_at >= lot.read_at or mark.progress >= progress for mark in marks
        )
