"""One commit's entry in the journal, in today's format and in the earlier ones.

Each point that a partition takes has a *position*, and positions only rise. Before format 3 it
was the offset of the point's record, and the count goes on from there.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from streamcpd_connectors.kafka.clock import Clock
from streamcpd_connectors.kafka.gate import Note
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.records.sample import Time, shape_of


class Reached(NamedTuple):
    """How far a partition has come: its position, and its offsets in the two topics it may read."""

    position: int = 0
    offset: int = 0
    inbox_offset: int = 0

    def covers(self, other: "Reached") -> bool:
        return all(own >= theirs for own, theirs in zip(self, other, strict=True))


class Standing(msgspec.Struct):
    """All that a partition knows besides its series. Each entry holds it whole."""

    offset: int
    clock: Clock
    inbox: bytes = b""
    inbox_offset: int = 0


class _OldBatch(msgspec.Struct, array_like=True, gc=False):
    """Consecutive points of one series. ``texts`` are the fields that began it as text."""

    offsets: list[int] = []
    times: list[Time] = []
    points: list[Any] = []
    last_seen: int = 0
    texts: list[str] | None = None


class Entry(msgspec.Struct, omit_defaults=True):
    """One commit.

    Attributes
    ----------
    end
        The position after it. Its rows have the positions that lead up to ``end - 1``, which is
        left free, so that a series can end after the last row and before a snapshot.
    ended
        Each series whose monitor ended, after the position of the next row.
    notes
        Those that changed. None is for a series that is gone.
    clock, expired, batches
        Formats 1 and 2 have these in place of the others.
    """

    end: int
    standing: Standing | None = None
    rows: msgspec.Raw = msgspec.Raw()
    ended: list[tuple[int, str]] = []
    notes: dict[str, Note | None] = {}
    clock: int = 0
    expired: dict[str, int] = {}
    batches: msgspec.Raw = msgspec.Raw()

    def __post_init__(self) -> None:
        if self.standing is None:
            self.standing = Standing(self.end, Clock(self.clock))
            self.ended = sorted((offset, key) for key, offset in self.expired.items())
            self.notes = dict.fromkeys(self.expired)
            self.read(0)  # Those formats have no checksum, so damage must show now.

    @property
    def reached(self) -> Reached:
        assert self.standing
        return Reached(self.end, self.standing.offset, self.standing.inbox_offset)

    def read(self, partition: int) -> tuple[Rows, Sequence[int]]:
        """Its rows, and their positions."""
        if not len(self.batches):
            rows = Rows.unpack(self.rows)
            return rows, range(self.end - 1 - len(rows), self.end - 1)
        rows = Rows()
        for key, batch in self._old_batches().items():
            for offset, time, point in zip(batch.offsets, batch.times, batch.points, strict=True):
                rows.append(key, time, point, batch.last_seen, partition, offset)
        rows = rows.take(sorted(range(len(rows)), key=rows.offsets.__getitem__))
        return rows, rows.offsets

    def implied_notes(self, numeric: bool) -> dict[str, Note]:
        """For the earlier formats, which had none: those of the series if they began here."""
        if not len(self.batches):
            return {}
        return {
            key: Note(shape_of(batch.points[0], batch.texts or (), numeric), batch.last_seen)
            for key, batch in self._old_batches().items()
            if batch.points
        }

    def _old_batches(self) -> dict[str, _OldBatch]:
        return msgspec.msgpack.decode(self.batches, type=dict[str, _OldBatch])
