"""The series of one partition: from their samples to their monitors, and into the journal."""

import math
from collections.abc import Callable, Collection
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.kafka.changelog import Changelog
from streamcpd_connectors.kafka.clock import DAY_MS
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.gate import Gate
from streamcpd_connectors.kafka.journal import Entry, Standing
from streamcpd_connectors.kafka.messages import iso_time
from streamcpd_connectors.kafka.monitors import Mishaps, Monitors
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.revival import Revival
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Time

_SWEEPS_PER_EXPIRY = 8

Origin = tuple[int, int, int]  # A record's time stamp, partition and offset.
Refuse = Callable[[Rows, int, Rejection], None]


class Watcher:
    """``refuse`` is told of each row that its monitor would not take, and is set by the owner."""

    def __init__(
        self, number: int, config: KafkaConfig, changelog: Changelog, outbox: Outbox
    ) -> None:
        self.gate = Gate(number, config, changelog.tuning, changelog.faults)
        self.monitors = Monitors(config, changelog, self.gate, outbox)
        self.clock = msgspec.structs.replace(changelog.standing.clock)
        self.position = changelog.end + 1  # Of the next row.
        self.refuse: Refuse = outbox.reject_row
        self.gone: list[str] = []  # Series that have been forgotten, until the owner clears it.
        self._changelog = changelog
        self._outbox = outbox
        self._expiry_ms = config.expiry_ms
        self._longest_step = DAY_MS  # That a single stamp may move the clock.
        if config.expiry_ms:
            self._longest_step = min(config.expiry_ms // _SWEEPS_PER_EXPIRY, DAY_MS)
        self._next_sweep = self._sweep_after(self.clock.now)
        self._waiting = Rows()  # Those that no monitor has seen yet.
        self._journal = Rows()
        self._ended: list[tuple[int, str]] = []
        revival = Revival(config, changelog, self.gate, outbox, self.monitors)
        revival.run(number)
        self.restarted = revival.restarted
        for key in revival.lost:
            self.forget(key)
        for key in revival.failed:
            self._end(key)

    @property
    def has_news(self) -> bool:
        """Whether there is something to journal, even if no offset has moved."""
        return bool(self._waiting or self._journal or self._ended or self.gate.changed)

    def take_numbers(self, rows: Rows) -> bool:
        """Take bare numbers all at once, unless one needs care or a sweep falls due among them."""
        stamps = np.array(rows.stamps)
        latest = int(stamps.max())
        if latest >= self._next_sweep or not self.clock.takes_at_once(latest, self._longest_step):
            return False
        if not self.gate.admit_numbers(rows.keys):
            return False
        rows.stamps = np.maximum.accumulate(stamps).clip(self.clock.now).tolist()
        self.clock.now = rows.stamps[-1]
        self.gate.last_seen.update(zip(rows.keys, rows.stamps, strict=True))
        self._waiting.extend(rows)
        return True

    def take(
        self, key: str, time: Time, point: Any, texts: Collection[str], origin: Origin
    ) -> None:
        """May raise a Rejection."""
        gate, now = self.gate, self.clock.now
        try:
            point = gate.check(key, point, texts, now)
        finally:
            if gate.restarts:
                self.watch()
                self._end(gate.restarts.pop())
        stamp, partition, offset = origin
        gate.last_seen[key] = stamp = stamp if stamp > now else now
        self._waiting.append(key, time, point, stamp, partition, offset)

    def tick(self, stamp: int) -> None:
        """Move the clock, after a record that had samples."""
        clock = self.clock
        if stamp == clock.now and not clock.witnesses:
            return
        before = clock.now
        if (wrong := clock.advance(stamp, self._longest_step)) is not None:
            message = f"a record is stamped far ahead ({_shown(wrong)}): expiry does not follow it"
            self._changelog.faults.add("stamp_ahead", message)
        if clock.now >= self._next_sweep:
            for key in self.gate.idle_since(clock.now - (self._expiry_ms or math.inf)):
                self.forget(key)
        if clock.now >= self._next_sweep or clock.now < before:
            self._next_sweep = self._sweep_after(clock.now)

    def forget(self, key: str) -> None:
        self.watch()
        self.gate.forget(key)
        self._end(key)
        self.gone.append(key)

    def watch(self) -> None:
        """Hand each series' waiting points to its monitor."""
        if not self._waiting:
            return
        rows = self._waiting
        self._waiting = Rows()
        for key, error in self._feed(rows).failed.items():
            own = [row for row, each in enumerate(rows.keys) if each == key]
            self._start_afresh(key, error, rows.take(own))

    def write_entry(self, standing: Standing) -> None:
        notes = {key: self.gate.note(key) for key in self.gate.changed}
        rows = msgspec.Raw(self._journal.pack())
        entry = Entry(self.position + 1, standing, rows, self._ended, notes)
        self._changelog.append(entry, self._journal.keys)
        self.position = entry.end + 1
        self._journal = Rows()
        self._ended = []
        self.gate.changed = set()

    def _feed(self, rows: Rows) -> Mishaps:
        """Only what was taken is journaled, so a refusal in replay is news."""
        mishaps = self.monitors.feed(rows, range(self.position, self.position + len(rows)))
        refused, failed = mishaps
        for row in sorted(refused):
            self.refuse(rows, row, Rejection("wrong_shape", str(refused[row])))
        if refused or failed:
            keys = enumerate(rows.keys)
            rows = rows.take([row for row, key in keys if row not in refused and key not in failed])
        self._journal.extend(rows)
        self._outbox.output.observations += len(rows)
        self.position += len(rows)
        for key in failed:
            self._end(key)
        return mishaps

    def _start_afresh(self, key: str, error: Exception, rows: Rows) -> None:
        """Its monitor broke on these rows. A new one takes them singly, to find the culprit."""
        has_culprit = False
        for row in range(len(rows)):
            if self.gate.is_set_aside(key, rows.stamps[row]):
                self.refuse(rows, row, self.gate.aside(key))
                continue
            failure = error if len(rows) == 1 else self._feed(rows[row : row + 1]).failed.get(key)
            if failure:
                has_culprit = True
                self.gate.failed(key, failure, rows.stamps[row])
                self.refuse(rows, row, Rejection("monitor_failed", repr(failure)))
        if not has_culprit:
            self.gate.failed(key, error, rows.stamps[-1])

    def _end(self, key: str) -> None:
        self.monitors.end(key)
        self._outbox.last_changes.pop(key, None)
        self._ended.append((self.position, key))
        self.gate.changed.add(key)

    def _sweep_after(self, now: int) -> float:
        if self._expiry_ms is None:
            return math.inf
        step = self._expiry_ms // _SWEEPS_PER_EXPIRY
        return (now // step + 1) * step


def _shown(stamp: int) -> str | None:
    try:
        return iso_time(stamp / 1000)
    except OverflowError:
        return str(stamp)
