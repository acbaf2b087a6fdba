"""A partition's monitors: feeding them, saving them, and bringing them back."""

from collections.abc import Sequence
from typing import NamedTuple

from streamcpd import Monitor
from streamcpd_connectors.kafka.changelog import Changelog, Replay, Snapshot
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import named
from streamcpd_connectors.kafka.gate import Gate, Note
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.kafka.tunings import NeedsFreshState, Tuning
from streamcpd_connectors.pipeline.runner import KeyedRunner
from streamcpd_connectors.records.sample import shape_of


class Mishaps(NamedTuple):
    """``refused`` has rows that a monitor would not take. ``failed`` has monitors that broke."""

    refused: dict[int, Exception]
    failed: dict[str, Exception]


class Monitors:
    """``restarted`` has the series that new settings have ended, each with the reason."""

    def __init__(
        self, number: int, config: KafkaConfig, changelog: Changelog, gate: Gate, outbox: Outbox
    ) -> None:
        self._number = number
        self._changelog = changelog
        self._gate = gate
        self._outbox = outbox
        self._numeric = config.reading.decoder.numeric
        self._reading = config.reading
        preparation = config.reading.preparation
        self._runner = KeyedRunner(changelog.tuning.settings_for, config.max_keys, preparation)
        self.by_key = self._runner.monitors
        self.restarted: dict[str, str] = {}

    def feed(self, rows: Rows, positions: Sequence[int]) -> Mishaps:
        """Hand each series its points, and publish what they raise."""
        mishaps, runner = Mishaps({}, {}), self._runner
        for key, own_rows, points, times in rows.by_series():
            try:
                if key not in runner.series:
                    runner.resume(key)
                for at, outcome in runner.feed_points(key, points, times):
                    if isinstance(outcome, Exception):
                        mishaps.refused[own_rows[at]] = outcome
                    else:
                        self._outbox.event(outcome, rows, own_rows[at], positions[own_rows[at]])
            except Exception as error:  # A fault of ours. It must not stop the other series.
                mishaps.failed[key] = error
        return mishaps

    def end(self, key: str) -> None:
        if key in self._runner.series:
            self._runner.forget(key)

    def save(self, key: str) -> int:
        """Return the size written."""
        return self._changelog.write_series(key, self._snapshot(key))

    def restore(self) -> list[str]:
        """Return the series that could not be brought back, which the caller must end.

        An event raised here without a receipt is one that an earlier release did not find.
        """
        changelog, lost = self._changelog, []
        for key, note, saved in changelog.series(lambda _: float("inf"), self._numeric):
            if not ((note or saved) and self._resume(key, note, saved)):
                changelog.pass_over(key)
                lost.append(key)
        self._outbox.muted = changelog.has_gaps
        for replay in changelog.journal(self._number):
            lost += self._replay(replay)
        self._outbox.muted = False
        lost += [key for key in self.by_key if key not in self._gate.shapes]
        lost += self._rename()
        for key in self.by_key.keys() - lost:
            if reason := self._retune(key, changelog.tuning):
                self.restarted[key] = reason
        return [*lost, *self.restarted]

    def _snapshot(self, key: str) -> Snapshot | None:
        if (note := self._gate.note(key)) is None:
            return None
        change = self._outbox.last_changes.get(key)
        snapshot = Snapshot(self._changelog.end, note.shape, note.last_seen, b"", change)
        snapshot.quirks = note.quirks
        if series := self._runner.series.get(key):
            try:
                snapshot.monitor = series.monitor.to_bytes()
                snapshot.stored = series.stored()
            except Exception as error:
                message = f"{named(key)} cannot be saved, and will start afresh when it moves"
                self._changelog.faults.add("monitor_failed", f"{message} ({error!r})")
        return snapshot

    def _resume(self, key: str, note: Note | None, saved: Snapshot | None) -> bool:
        """One without a note is there only to be replayed up to its end."""
        if note and not self._gate.resume(key, note):
            return False
        if saved and saved.last_change:
            self._outbox.last_changes[key] = saved.last_change
        if not (saved and saved.monitor):
            return True
        try:
            monitor = Monitor.from_bytes(saved.monitor)
        except Exception as error:  # Not a later release's: its changelog would have stopped us.
            message = f"{named(key)} starts afresh: its snapshot is damaged ({error})"
            self._changelog.faults.add("damaged_state", message)
            return False
        self._runner.resume(key, monitor, saved.stored)
        self._changelog.receipts.drop_events_before(key, monitor.seen)
        if note and self._numeric and type(note.shape) is frozenset:
            self._gate.recount(key, monitor.feature_names)
        return True

    def _rename(self) -> list[str]:
        """Move series to the keys that this release gives them. Return their former keys.

        Of two that now share a key, the one seen last is kept.
        """
        gate, current_key = self._gate, self._reading.current_key
        former = [key for key in self.by_key if key in gate.shapes and current_key(key) != key]
        for key in sorted(former, key=gate.last_seen.__getitem__):
            new_key, note, series = current_key(key), gate.note(key), self._runner.series[key]
            assert note
            if note.last_seen >= gate.last_seen.get(new_key, 0) and gate.resume(new_key, note):
                self._runner.resume(new_key, series.monitor, series.stored())
                self._changelog.write_series(new_key, self._snapshot(new_key))
        return former

    def _replay(self, replay: Replay) -> list[str]:
        rows, gate, output = replay.rows, self._gate, self._outbox.output
        for key, stamp in dict(zip(rows.keys, rows.stamps, strict=True)).items():
            if key in self.by_key:
                self._retune(key, replay.tuning)
            if key not in self.by_key:
                self._runner.resume(key, Monitor(**replay.tuning.settings_for(key)))
            if key in gate.shapes:
                gate.last_seen[key] = max(stamp, gate.last_seen[key])
            elif self._changelog.has_gaps:  # Its note was lost.
                shape = shape_of(rows.points[rows.keys.index(key)], (), self._numeric)
                gate.resume(key, Note(shape, stamp))
        mishaps = self.feed(rows, replay.positions)
        for row, error in mishaps.refused.items():
            output.refused_in_replay += 1
            output.last_refusal = f"offset {rows.offsets[row]}: {error}"
        for key, error in mishaps.failed.items():
            gate.failed(key, error)
            self._changelog.pass_over(key)
        for key in (*replay.ended, *mishaps.failed):
            self.end(key)
        return list(mishaps.failed)

    def _retune(self, key: str, tuning: Tuning) -> str | None:
        """End the series, and say why, if its state cannot be kept."""
        try:
            monitor = tuning.applied_to(key, self.by_key[key])
        except NeedsFreshState as changes:
            self.end(key)
            return str(changes)
        if monitor is not self.by_key[key]:
            series = self._runner.series[key]
            series.monitor = self.by_key[key] = monitor
            series.period = monitor.settings["period"]
        return None
