"""A partition's saved state: a snapshot of each series, and a journal of the points since.

A snapshot is hundreds of times the size of a point, so a commit writes only one journal entry
with the new points. The entry's size is then spent on snapshots, for the series that have
waited longest, and entries that every snapshot covers are deleted. Traffic is thus about twice
the journal's, and the journal stays about the size of the snapshots.
"""

from bisect import bisect_left
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from streamcpd_connectors.kafka.clock import Clock
from streamcpd_connectors.kafka.faults import Faults
from streamcpd_connectors.kafka.gate import Note, Quirks
from streamcpd_connectors.kafka.journal import Entry, Reached, Standing
from streamcpd_connectors.kafka.receipts import Receipts
from streamcpd_connectors.kafka.rows import Rows, picked
from streamcpd_connectors.kafka.store import Damaged, Store
from streamcpd_connectors.kafka.tunings import Tuning
from streamcpd_connectors.pipeline.preparation import Stored
from streamcpd_connectors.pipeline.watches import Watches
from streamcpd_connectors.records.sample import Shape
from streamcpd_connectors.sinks.metrics.last_change import LastChange

_HEADER, _SERIES, _JOURNAL = b"header", b"series/", b"journal/"
_ENTRY_OVERHEAD = 200  # What Kafka adds to a lone record and its transaction, in bytes.
_REPLAY_BYTES = 16 << 20  # Of rows, gathered before they are fed, so that batches are long.

T = TypeVar("T")


class Tracking(msgspec.Struct):
    """Incidents are tracked from the position ``since``. ``generation`` names their saved units.

    ``watches`` has each watch's name and key patterns, since a watch is a label too.
    """

    settings: dict[str, Any]
    watches: list[tuple[str, list[str]]]
    since: int
    generation: str

    def is_like(self, other: "Tracking") -> bool:
        return (self.settings, self.watches) == (other.settings, other.watches)


class Header(msgspec.Struct):
    """``settings`` say how records become series. Format 1 has the monitors' there too.

    ``run`` is new whenever the partition starts afresh, after which its offsets may come again.
    """

    group: str
    topic: str
    settings: dict[str, str]
    topic_id: str = ""
    tunings: list[Tuning] = []
    tracking: Tracking | None = None
    repartitioned: bool = False
    run: str = ""


class Snapshot(msgspec.Struct, omit_defaults=True):
    """A series after every point before the position ``end``. It may have no monitor yet."""

    end: int
    shape: Shape
    last_seen: int
    monitor: bytes
    last_change: LastChange | None = None
    stored: Stored | None = None
    quirks: Quirks | None = None


class Replay(NamedTuple):
    """Rows to feed under these settings, and the series that end after them."""

    tuning: Tuning
    rows: Rows
    positions: list[int]
    ended: list[str]


class Changelog:
    """To take it over, call ``load_header``, ``begin``, ``series`` and ``journal`` in turn."""

    def __init__(self, store: Store, faults: Faults) -> None:
        self.store = store
        self.faults = faults
        self.receipts = Receipts(store)
        self.header: Header | None = None
        self.has_gaps = False  # Something that a replay needs to be exact was damaged.
        self.end = 0
        self.start = 0  # No row before this position is left in the journal.
        self._unread: list[Entry] = []
        for name in store.names(_JOURNAL):
            if entry := self.load(name, Entry, "its series go on without its points"):
                self._unread.append(entry)
            else:
                self.has_gaps = True
                store.delete(name)
            if (end := name.removeprefix(_JOURNAL)).isdigit():
                self.end = max(self.end, int(end))
        self._unread.sort(key=lambda entry: entry.end)
        self._entries = deque(entry.reached for entry in self._unread)
        self.standing = (self._unread and self._unread[-1].standing) or Standing(0, Clock())
        self._tunings: list[Tuning] = []
        self._needed_from: dict[str, int] = {}
        self._unsaved: OrderedDict[str, int] = OrderedDict()  # Each with its oldest entry's end.
        self._credit = 0

    @property
    def tuning(self) -> Tuning:
        return self._tunings[-1]

    @property
    def reached(self) -> Reached:
        return Reached(self.end, self.standing.offset, self.standing.inbox_offset)

    def load(self, name: bytes, kind: type[T], outcome: str) -> T | None:
        """``outcome`` tells the user what follows if the record is damaged."""
        try:
            return self.store.load(name, kind)
        except Damaged as damage:
            self.faults.add("damaged_state", f"in the changelog, {damage}: {outcome}")
            return None

    def load_header(self, wanted: Header) -> Header | None:
        """One that is damaged is taken to have been as ``wanted``."""
        if _HEADER not in self.store.names(_HEADER):
            return None
        self.header = self.load(_HEADER, Header, "the settings are taken to be unchanged")
        if self.header is None:
            self.has_gaps = True
            return wanted
        self._tunings = list(self.header.tunings) or [Tuning.from_format_1(self.header.settings)]
        self.end = max(self.end, self._tunings[-1].since)
        return self.header

    def clear(self) -> None:
        """The header goes first and comes back last, so a half-cleared store is never trusted."""
        for name in (_HEADER, *self.store.names()):
            self.store.delete(name)
        self.end = 0
        self.standing = Standing(0, Clock())
        self.header = None
        for each in (self._entries, self._unread, self._tunings):
            each.clear()

    def begin(self, header: Header, watches: Watches) -> None:
        """Bring the header up to date, with the settings that apply from now on."""
        tunings = self._tunings
        while len(tunings) > 1 and self._entries and tunings[1].since < self._entries[0].position:
            del tunings[0]
        earlier = tunings[-1] if tunings else None
        tuning = Tuning.of(watches, self.end, earlier)
        if not (earlier and tuning.same_as(earlier)):
            tunings.append(tuning)
        self.write_header(msgspec.structs.replace(header, tunings=list(tunings)))

    def write_header(self, header: Header) -> None:
        """An earlier release stops at a header in this one's format, before it changes anything."""
        if header != self.header:
            self.header = header
            self.store.write(_HEADER, header)

    def series(
        self, tracked_from: Callable[[str], float], numeric: bool
    ) -> Iterator[tuple[str, Note | None, Snapshot | None]]:
        """Each series' latest note, and the snapshot that its replay starts from, if any.

        ``tracked_from`` gives the position from which incidents need a series' points again. If it
        ended before that, nothing needs its earlier life. One with no note is gone by now.
        """
        notes = self._latest_notes(numeric)
        needed_from = self._needed_from
        for entry in self._unread:
            needed_from |= {key: at for at, key in entry.ended if at < tracked_from(key)}
        for name in self.store.names(_SERIES):
            key = name.removeprefix(_SERIES).decode(errors="replace")
            noted_at, note = notes.pop(key, (-1, None))
            saved = self.load(name, Snapshot, "the series starts afresh")
            if saved is None:
                self.pass_over(key)
                yield key, None, None
                continue
            is_outlived = saved.end <= needed_from.get(key, -1)
            if noted_at <= saved.end and not (is_outlived and noted_at < 0):
                note = Note(saved.shape, saved.last_seen, saved.quirks)
            if is_outlived:
                self._unsaved.setdefault(key, 0)
            else:
                needed_from[key] = saved.end
            yield key, note, None if is_outlived else saved
        yield from ((key, note, None) for key, (_, note) in notes.items() if note)
        if not self.receipts.load(self.load, lambda key: needed_from.get(key, 0)):
            self.has_gaps = True

    def pass_over(self, key: str) -> None:
        """Leave a series out of the replay."""
        self._needed_from[key] = self.end

    def journal(self, partition: int) -> Iterator[Replay]:
        """What came after each series' snapshot, in order."""
        entries = deque(self._unread)
        self._unread = []
        replay, size = Replay(self.tuning, Rows(), [], []), 0
        while entries:
            entry = entries.popleft()
            tuning = self._tuning_of(entry)
            if tuning is not replay.tuning or size > _REPLAY_BYTES:
                yield replay
                replay, size = Replay(tuning, Rows(), [], []), 0
            size += len(entry.rows) + len(entry.batches)
            for rows, positions, ended in self._unseen(entry, partition):
                if replay.ended and rows:
                    yield replay
                    replay = Replay(tuning, Rows(), [], [])
                replay.rows.extend(rows)
                replay.positions.extend(positions)
                replay.ended.extend(ended)
        yield replay
        self._needed_from = {}

    def append(self, entry: Entry, keys: Iterable[str]) -> None:
        """``keys`` are those of its rows."""
        assert entry.standing
        self._credit += self.store.write(b"%b%d" % (_JOURNAL, entry.end), entry) + _ENTRY_OVERHEAD
        self._entries.append(entry.reached)
        self.end = entry.end
        self.standing = entry.standing
        self._mark_unsaved(entry, keys)

    def save_series(
        self, save: Callable[[str], int], urgent: Iterable[str], urgent_bytes: float
    ) -> None:
        """Save urgent series up to a size, and as many more as the journal has paid for.

        ``save`` calls ``write_series`` for the key, and returns the size of all that it wrote.
        """
        for key in urgent:
            if urgent_bytes > 0 and key in self._unsaved:
                urgent_bytes -= save(key)
        while self._unsaved and self._credit > 0:
            self._credit -= save(next(iter(self._unsaved)))
        self._credit = min(self._credit, 0)
        oldest_needed = next(iter(self._unsaved.values()), self.end)
        passed: Reached | None = None
        while self._entries and self._entries[0].position < oldest_needed:
            passed = self._entries.popleft()
            self.store.delete(b"%b%d" % (_JOURNAL, passed.position))
        if passed:
            self.start = passed.position
            self.receipts.discard_up_to(passed)

    def is_unsaved(self, key: str) -> bool:
        return key in self._unsaved

    def write_series(self, key: str, snapshot: Snapshot | None) -> int:
        """None is for a series that is gone. Return the size written."""
        self._unsaved.pop(key, None)
        if snapshot is None:
            self.store.delete(_SERIES + key.encode())
            return 0
        return self.store.write(_SERIES + key.encode(), snapshot)

    def _latest_notes(self, numeric: bool) -> dict[str, tuple[int, Note | None]]:
        """Each with its entry's end, or -1 if any snapshot of this life knows better."""
        notes: dict[str, tuple[int, Note | None]] = {}
        for entry in self._unread:
            notes |= {key: (entry.end, note) for key, note in entry.notes.items()}
            for key, note in entry.implied_notes(numeric).items():
                if key not in notes or notes[key][1] is None:
                    notes[key] = -1, note
        return notes

    def _tuning_of(self, entry: Entry) -> Tuning:
        return next((t for t in reversed(self._tunings) if t.since < entry.end), self._tunings[0])

    def _unseen(self, entry: Entry, partition: int) -> Iterator[tuple[Rows, list[int], list[str]]]:
        """The entry's rows that no snapshot covers, cut wherever a series ends."""
        rows, every_position = entry.read(partition)
        first_needed = self._needed_from.get
        firsts = np.fromiter(map(first_needed, rows.keys, repeat(0)), np.int64, len(rows))
        needed = np.flatnonzero(np.array(every_position) >= firsts).tolist()
        positions = picked(every_position, needed)
        if len(needed) < len(rows):
            rows = rows.take(needed)
        self._mark_unsaved(entry, rows.keys)
        start = 0
        for at, key in entry.ended:
            if at > first_needed(key, 0):
                end = bisect_left(positions, at)
                yield rows[start:end], positions[start:end], [key]
                start = end
        yield rows[start:], positions[start:], []

    def _mark_unsaved(self, entry: Entry, keys: Iterable[str]) -> None:
        unsaved = self._unsaved
        for key in dict.fromkeys([*keys, *entry.notes, *(key for _, key in entry.ended)]):
            if key not in unsaved and self._needed_from.get(key, 0) < entry.end:
                unsaved[key] = entry.end
