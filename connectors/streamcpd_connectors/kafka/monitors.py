"""A partition's monitors and its tracker of incidents: feeding them, and saving them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from streamcpd import Monitor
from streamcpd_connectors.kafka.changelog import Changelog, Snapshot
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import named
from streamcpd_connectors.kafka.gate import Gate
from streamcpd_connectors.kafka.incidents import Incidents
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.pipeline.runner import KeyedRunner

# A larger unit is not saved early for the sake of one series that has changed.
_SMALL_UNIT = 16


class Mishaps(NamedTuple):
    """``refused`` has rows that a monitor would not take. ``failed`` has monitors that broke."""

    refused: dict[int, Exception]
    failed: dict[str, Exception]


class Monitors:
    def __init__(
        self, config: KafkaConfig, changelog: Changelog, gate: Gate, outbox: Outbox
    ) -> None:
        self._config = config
        self._changelog = changelog
        self._gate = gate
        self._outbox = outbox
        self.incidents: Incidents | None = None
        self.runner = self._new_runner()

    @property
    def by_key(self) -> dict[str, Monitor]:
        return self.runner.monitors

    def track_with(self, incidents: Incidents | None) -> None:
        earlier = self.runner
        self.incidents = incidents
        self.runner = self._new_runner()
        for key, series in earlier.series.items():
            self.runner.resume(key, series.monitor, series.stored())

    def feed(self, rows: Rows, positions: Sequence[int]) -> Mishaps:
        """Hand each series its points, and publish what they raise."""
        mishaps, runner, incidents = Mishaps({}, {}), self.runner, self.incidents
        for key, own, points, times in rows.by_series(positions):
            try:
                if key not in runner.series:
                    runner.resume(key)
                tracked_from = incidents.tracked_from(key) if incidents else 0
                outcomes = runner.feed_points(key, points, times, own, tracked_from)
            except Exception as error:  # A fault of ours. It must not stop the other series.
                mishaps.failed[key] = error
                continue
            for at, outcome in outcomes:
                row = bisect_left(positions, own[at])
                if isinstance(outcome, Exception):
                    mishaps.refused[row] = outcome
                else:
                    self._outbox.event(outcome, rows, row, own[at])
        self.judge()
        return mishaps

    def judge(self) -> None:
        for notice in self.incidents.tracker.judge() if self.incidents else ():
            self._outbox.notice(notice)

    def end(self, key: str) -> None:
        if key in self.runner.series:
            self.runner.forget(key)
        elif self.incidents:
            self.incidents.forget(key, self.incidents.watch_of(key))
        self.judge()

    def save_due(self, changed: list[str], urgent_bytes: float) -> None:
        """Call it after the journal's entry. Series that have ``changed`` go first."""
        if incidents := self.incidents:
            changed = [key for key in changed if len(incidents.fellows(key)) <= _SMALL_UNIT]
        self._changelog.save_series(self._save, changed, urgent_bytes)
        if incidents:
            incidents.tidy()

    def snapshot(self, key: str) -> Snapshot | None:
        if (note := self._gate.note(key)) is None:
            return None
        change = self._outbox.last_changes.get(key)
        snapshot = Snapshot(self._changelog.end, note.shape, note.last_seen, b"", change)
        snapshot.quirks = note.quirks
        if series := self.runner.series.get(key):
            try:
                snapshot.monitor = series.monitor.to_bytes()
                snapshot.stored = series.stored()
            except Exception as error:
                message = f"{named(key)} cannot be saved, and will start afresh when it moves"
                self._changelog.faults.add("monitor_failed", f"{message} ({error!r})")
        return snapshot

    def _save(self, key: str) -> int:
        """A unit costs more than its series, so they are all saved along with it."""
        changelog, incidents = self._changelog, self.incidents
        if incidents is None:
            return changelog.write_series(key, self.snapshot(key))
        size = incidents.save(key)
        for fellow in list(filter(changelog.is_unsaved, incidents.fellows(key))):
            snapshot = self.snapshot(fellow)
            size += changelog.write_series(fellow, snapshot)
            if snapshot is None:
                incidents.leave(fellow)
        return size

    def _new_runner(self) -> KeyedRunner:
        config, incidents = self._config, self.incidents
        usual = self._changelog.tuning.settings_for, config.max_keys, config.reading.preparation
        if incidents is None:
            return KeyedRunner(*usual)
        return KeyedRunner(*usual, [incidents.tracker], incidents.watch_of, config.key_label)
