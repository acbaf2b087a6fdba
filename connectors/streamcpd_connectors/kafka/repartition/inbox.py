"""Merges what the inputs have sent to one partition, so that each route is in time order.

A point waits until no input can still send an earlier one. Either that input has forwarded all
that was produced before the point was read, or it is catching up and has passed the point's time.
The first needs no trust in the producers' clocks, and also covers an input that is idle.

All of that is read from the topic, so a replay lets the same points go in the same order. Waiting
points are not saved: a restore reads their parcels again.
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.kafka.faults import Faults
from streamcpd_connectors.kafka.repartition.forwarder import HELD_BYTES_A_ROW
from streamcpd_connectors.kafka.repartition.parcels import Mark, Parcel, opened, seconds_of
from streamcpd_connectors.kafka.repartition.routes import Routes
from streamcpd_connectors.kafka.rows import Rows, picked
from streamcpd_connectors.kafka.store import Damaged

# Inputs that are ahead pause long before this. Beyond it, the earlier half stops waiting.
MOST_HELD_BYTES = 192 << 20

Released = tuple[Rows, list[Collection[str]]]  # With each row's fields that were text.


class _State(msgspec.Struct):
    """``offset`` follows the last parcel read. ``waiting`` has a bit for each row, by offset.

    ``taken`` has each input's run, and the serial number of its last row.
    """

    topic_id: str = ""
    offset: int = 0
    marks: dict[int, Mark] = {}
    taken: dict[int, tuple[str, int]] = {}
    waiting: dict[int, bytes] = {}


@dataclass(slots=True)
class _Held:
    """A parcel as it was sent, and the ``rows`` of it that wait, with their times and routes."""

    value: bytes
    read_at: float
    count: int
    rows: np.ndarray
    times: np.ndarray
    routes: np.ndarray

    def keep(self, which: np.ndarray) -> None:
        self.rows = self.rows[which]
        self.times = self.times[which]
        self.routes = self.routes[which]

    def bits(self) -> bytes:
        waits = np.zeros(self.count, bool)
        waits[self.rows] = True
        return np.packbits(waits).tobytes()


class Inbox:
    """``next_offset`` is where its reader must be."""

    def __init__(self, count: int, routes: Routes, faults: Faults, saved: bytes) -> None:
        self._count = count
        self._routes = routes
        self._faults = faults
        self._state = msgspec.msgpack.decode(saved, type=_State) if saved else _State()
        self._held: dict[int, _Held] = {}
        self.marks = self._state.marks
        self.is_new = not saved
        self.next_offset = self.oldest_offset

    @property
    def offset(self) -> int:
        return self._state.offset

    @property
    def oldest_offset(self) -> int:
        """Nothing before it will be read again."""
        return min(self._state.waiting, default=self._state.offset)

    @property
    def waiting(self) -> int:
        return sum(len(held.rows) for held in self._held.values())

    @property
    def is_idle(self) -> bool:
        """Nothing waits, and no input is known to have more."""
        marks = self.marks.values()
        return not self._state.waiting and all(mark.complete_at >= mark.read_at for mark in marks)

    def belongs_to(self, topic_id: str) -> bool:
        return not self.is_new and topic_id == self._state.topic_id

    def start_at(self, offset: int, topic_id: str) -> None:
        """Whatever was still to be read before this offset is given up."""
        self._state.topic_id = topic_id
        self._state.offset = self.next_offset = offset
        self._state.waiting.clear()
        self._held.clear()

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def take(self, record: Any) -> Released | None:
        """Return the points that this parcel lets go, in time order."""
        state, offset = self._state, record.offset
        self.next_offset = offset + 1
        if offset < state.offset:
            self._take_again(record)
            return None
        state.offset = offset + 1
        try:
            parcel, rows = opened(record.value)
        except Damaged as damage:
            message = f"offset {offset} of the repartition topic is no parcel of points ({damage})"
            self._faults.add("damaged_state", message)
            return None
        if len(new := self._new_rows(parcel, rows)):
            self._hold(record, parcel, rows, new)
        if parcel.mark:
            self.marks[parcel.source] = parcel.mark
        return self._release()

    def _take_again(self, record: Any) -> None:
        if bits := self._state.waiting.get(record.offset):
            waits = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
            self._hold(record, *opened(record.value), waits)

    def _new_rows(self, parcel: Parcel, rows: Rows) -> np.ndarray:
        """A commit that was cut short may have sent some of them before."""
        run, last = self._state.taken.get(parcel.source, (parcel.run, -1))
        serials = parcel.serials(rows)
        new = np.flatnonzero(serials > (last if run == parcel.run else -1))
        if len(new):
            self._state.taken[parcel.source] = parcel.run, int(serials[-1])
        return new

    def _hold(self, record: Any, parcel: Parcel, rows: Rows, which: np.ndarray) -> None:
        columns = np.arange(len(rows)), seconds_of(rows), self._routes.of(rows.keys)
        held = self._held[record.offset] = _Held(record.value, parcel.read_at, len(rows), *columns)
        held.keep(which)
        self._state.waiting[record.offset] = held.bits()

    def _release(self) -> Released | None:
        held = list(self._held.values())
        limits = self._limits(held)
        if not any(limit > each.times.min() for each, limit in zip(held, limits, strict=True)):
            return None
        times = np.concatenate([each.times for each in held])
        due = times < np.repeat(limits, [len(each.rows) for each in held])
        # A point that is due takes the earlier ones of its route along, whenever those were read.
        names, routes = np.unique(np.concatenate([h.routes for h in held]), return_inverse=True)
        latest_due = np.full(len(names), -math.inf)
        np.maximum.at(latest_due, routes[due], times[due])
        going = times <= latest_due[routes]
        rows, texts = self._take_out(going)
        order = np.argsort(times[going], kind="stable").tolist()
        return rows.take(order), picked(texts, order)

    def _limits(self, held: list[_Held]) -> list[float]:
        """For each parcel, the time before which its points are due."""
        marks = [self.marks.get(number, Mark()) for number in range(self._count)]
        marks.sort(key=lambda mark: mark.complete_at)
        complete = [mark.complete_at for mark in marks]
        passed = (mark.progress if mark.is_behind else -math.inf for mark in marks)
        slowest = list(accumulate(passed, min, initial=math.inf))  # Of the first so many inputs.
        limits = [slowest[bisect_left(complete, each.read_at)] for each in held]
        if (
            sum(len(each.value) + HELD_BYTES_A_ROW * len(each.rows) for each in held)
            > MOST_HELD_BYTES
        ):
            message = "too many points wait for a slow input, so some go on: their order may suffer"
            self._faults.add("out_of_order", message)
            middle = np.median(np.concatenate([each.times for each in held]))
            limits = [max(limit, np.nextafter(middle, math.inf)) for limit in limits]
        return limits

    def _take_out(self, going: np.ndarray) -> Released:
        """``going`` has a truth for each waiting row, parcel after parcel."""
        rows, start = Rows(), 0
        texts: list[Collection[str]] = []
        for offset, held in list(self._held.items()):
            own = going[start : start + len(held.rows)]
            start += len(own)
            if not own.any():
                continue
            parcel, every_row = opened(held.value)
            which = held.rows[own].tolist()
            rows.extend(every_row if len(which) == held.count else every_row.take(which))
            texts += [parcel.texts.get(n, ()) for n in which] if parcel.texts else [()] * len(which)
            held.keep(~own)
            self._state.waiting[offset] = held.bits()
            if own.all():
                del self._held[offset], self._state.waiting[offset]
        return rows, texts
