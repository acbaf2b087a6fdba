"""Saves a partition's time stage in the changelog: a checkpoint, and the calls made since.

Held points and open buckets can be far larger than what arrives between two commits. So a commit
saves only what arrived, and a new checkpoint is made once those entries have paid for it. Each is
named by its commit's ``end``, and counts only if the journal has reached that end.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec

from streamcpd_connectors.kafka.store import Store
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample, Time
from streamcpd_connectors.records.settings import RecordSettings

PREFIX = b"timeline/"

_ENTRY_OVERHEAD = 200  # What Kafka adds to a record, in bytes, so that tiny entries pay too.
# Samples that were taken, seconds that passed idle, or a key that was forgotten.
_Call = list[tuple[str, Time, Any, list[str]]] | float | str


class _Entry(msgspec.Struct):
    """Either a ``checkpoint``, or ``calls``. They are replayed with the settings that they had."""

    lateness_ms: int
    max_keys: float
    checkpoint: bytes = b""
    calls: list[_Call] = []


class TimelineLog:
    """A ``Timeline`` that goes on from where the commit with this ``end`` left it."""

    def __init__(self, timeline: Timeline, store: Store, end: int) -> None:
        self._timeline = timeline
        self._store = store
        self._calls: list[Any] = []  # No later stage changes a sample, so they can wait.
        self._outdated: list[bytes] = []
        self._credit = 0
        entries = _entries_needed(store, end)
        self._names = list(entries)
        if entries:
            timeline.load(_replayed(list(entries.values()), timeline.settings).to_bytes())

    @property
    def waits(self) -> bool:
        return self._timeline.waits

    def take(self, samples: Sequence[Sample]) -> list[Sample]:
        if samples:
            self._calls.append(samples)
        return self._timeline.take(samples)

    def idle(self, seconds: float) -> list[Sample]:
        self._calls.append(float(seconds))
        return self._timeline.idle(seconds)

    def forget(self, key: str) -> None:
        self._calls.append(key)
        self._timeline.forget(key)

    def take_left_out(self) -> Counter[str]:
        return self._timeline.take_left_out()

    def write(self, end: int) -> None:
        """Call it before the journal's entry for the same commit is written."""
        if not self._calls:
            return
        timeline = self._timeline
        name = b"%b%d" % (PREFIX, end)
        entry = _Entry(timeline.settings.lateness_ms, timeline.max_keys)
        if self._credit >= 0:
            entry.checkpoint = timeline.to_bytes()
            self._credit = -2 * (self._store.write(name, entry) + _ENTRY_OVERHEAD)
            self._outdated += self._names
            self._names = []
        else:
            entry.calls = self._calls
            self._credit += self._store.write(name, entry) + _ENTRY_OVERHEAD
        self._names.append(name)
        self._calls = []

    def tidy(self) -> None:
        """Call it after the journal's entry: what a new checkpoint covers can then go."""
        for name in self._outdated:
            self._store.delete(name)
        self._outdated = []


def leftovers(store: Store, end: int, settings: RecordSettings) -> list[Sample]:
    """The points that an earlier run held, for one that has no time stage.

    Delete the names under ``PREFIX`` after the journal has these.
    """
    entries = _entries_needed(store, end)
    return _replayed(list(entries.values()), settings).finish() if entries else []


def _entries_needed(store: Store, end: int) -> dict[bytes, _Entry]:
    """From the latest checkpoint on. The others are deleted."""
    needed: dict[bytes, _Entry] = {}
    has_checkpoint = False
    for name in sorted(store.names(PREFIX), key=_end_of, reverse=True):
        if has_checkpoint or _end_of(name) > end:
            store.delete(name)
        else:
            needed[name] = store.load(name, _Entry)
            has_checkpoint = bool(needed[name].checkpoint)
    return dict(reversed(needed.items()))


def _end_of(name: bytes) -> int:
    return int(name.removeprefix(PREFIX))


def _replayed(entries: list[_Entry], settings: RecordSettings) -> Timeline:
    """A run's first entry is a checkpoint, so all of these have the same settings."""
    first = entries[0]
    settings = replace(settings, lateness=f"{first.lateness_ms}ms")
    timeline = Timeline(settings, Notices(), first.max_keys)
    if not first.checkpoint:
        raise ValueError("the held points are damaged (their checkpoint is missing)")
    timeline.load(first.checkpoint)
    for call in (call for entry in entries for call in entry.calls):
        if isinstance(call, str):
            timeline.forget(call)
        elif isinstance(call, float):
            timeline.idle(call)
        else:
            with suppress(Rejection):
                timeline.take(call)
    return timeline
