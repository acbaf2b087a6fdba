"""Brings a partition's series back from its changelog: snapshots first, then the journal."""

import math

import msgspec

from streamcpd import Monitor
from streamcpd_connectors.kafka.changelog import Changelog, Replay, Snapshot
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import named
from streamcpd_connectors.kafka.gate import Gate, Note
from streamcpd_connectors.kafka.incidents import Incidents, drop_other_units, wanted_tracking
from streamcpd_connectors.kafka.monitors import Monitors
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.tunings import NeedsFreshState, Tuning
from streamcpd_connectors.records.sample import shape_of


class Revival:
    """An event raised here without a receipt is one that an earlier release did not find.

    Attributes
    ----------
    lost
        Series that were not brought back. The caller must forget them.
    failed
        Those whose monitors broke in the replay. The caller must end them.
    restarted
        Those among ``lost`` that new settings have ended, each with the reason.
    """

    def __init__(
        self,
        config: KafkaConfig,
        changelog: Changelog,
        gate: Gate,
        outbox: Outbox,
        monitors: Monitors,
    ) -> None:
        self.lost: list[str] = []
        self.failed: list[str] = []
        self.restarted: dict[str, str] = {}
        self._config = config
        self._changelog = changelog
        self._gate = gate
        self._outbox = outbox
        self._monitors = monitors
        self._numeric = config.reading.decoder.numeric
        self._tuned_to: dict[str, Tuning] = {}

    def run(self, partition: int) -> None:
        changelog, monitors = self._changelog, self._monitors
        incidents = self._load_incidents()
        tracked_from = incidents.tracked_from if incidents else lambda _: math.inf
        for key, note, saved in changelog.series(tracked_from, self._numeric):
            if not ((note or saved) and self._resume(key, note, saved)):
                changelog.pass_over(key)
                self.lost.append(key)
        self._outbox.muted = changelog.has_gaps
        for replay in changelog.journal(partition):
            self._replay(replay)
        self._outbox.muted = False
        self.lost += [key for key in monitors.by_key if key not in self._gate.shapes]
        self._rename()
        for key in monitors.by_key.keys() - self.lost:
            if reason := self._retune(key, changelog.tuning):
                self.restarted[key] = reason
        self.lost += self.restarted
        self._change_tracking()

    def _load_incidents(self) -> Incidents | None:
        """The journal is replayed with the settings that it was written with."""
        assert self._changelog.header
        tracking = self._changelog.header.tracking
        drop_other_units(self._changelog, tracking)
        if tracking is None:
            return None
        incidents = Incidents(tracking, self._config, self._changelog)
        incidents.load()
        self._monitors.track_with(incidents)
        self._outbox.keeps_notices = self._config.incidents is not None
        return incidents

    def _change_tracking(self) -> None:
        """Units are saved under the new settings, which count once the header names them."""
        changelog, monitors = self._changelog, self._monitors
        earlier, wanted = monitors.incidents, wanted_tracking(self._config, changelog.end)
        if earlier and wanted and earlier.tracking.is_like(wanted):
            earlier.forget_all_but(monitors.by_key.__contains__)
            monitors.judge()
            return
        if not (earlier or wanted):
            return
        incidents = Incidents(wanted, self._config, changelog) if wanted else None
        if incidents and earlier:
            incidents.take_over(earlier)
            incidents.forget_all_but(monitors.by_key.__contains__)
        elif earlier and (count := len(earlier.tracker.open)):
            message = f"incidents are off now, so {count} that are open get no closing notice"
            self._outbox.output.warnings.append(message)
        monitors.track_with(incidents)
        monitors.judge()
        self._outbox.seal(changelog.reached)
        if incidents and earlier:
            incidents.save_all()
        assert changelog.header
        changelog.write_header(msgspec.structs.replace(changelog.header, tracking=wanted))
        drop_other_units(changelog, wanted)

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
        self._monitors.runner.resume(key, monitor, saved.stored)
        self._changelog.receipts.seen[key] = monitor.seen
        if note and self._numeric and type(note.shape) is frozenset:
            self._gate.recount(key, monitor.feature_names)
        return True

    def _rename(self) -> None:
        """Move series to the keys that this release gives them.

        Of two that now share a key, the one seen last is kept.
        """
        gate, runner = self._gate, self._monitors.runner
        current_key = self._config.reading.current_key
        former = [key for key in runner.series if key in gate.shapes and current_key(key) != key]
        for key in sorted(former, key=gate.last_seen.__getitem__):
            new_key, note, series = current_key(key), gate.note(key), runner.series[key]
            assert note
            if note.last_seen >= gate.last_seen.get(new_key, 0) and gate.resume(new_key, note):
                runner.resume(new_key, series.monitor, series.stored())
                self._changelog.write_series(new_key, self._monitors.snapshot(new_key))
        self.lost += former

    def _replay(self, replay: Replay) -> None:
        rows, gate, monitors = replay.rows, self._gate, self._monitors
        for key, stamp in dict(zip(rows.keys, rows.stamps, strict=True)).items():
            if key in monitors.by_key:
                self._retune(key, replay.tuning)
            if key not in monitors.by_key:
                monitors.runner.resume(key, Monitor(**replay.tuning.settings_for(key)))
                self._tuned_to[key] = replay.tuning
            if key in gate.shapes:
                gate.last_seen[key] = max(stamp, gate.last_seen[key])
            elif self._changelog.has_gaps:  # Its note was lost.
                shape = shape_of(rows.points[rows.keys.index(key)], (), self._numeric)
                gate.resume(key, Note(shape, stamp))
        mishaps, output = monitors.feed(rows, replay.positions), self._outbox.output
        for row, error in mishaps.refused.items():
            output.refused_in_replay += 1
            output.last_refusal = f"offset {rows.offsets[row]}: {error}"
        for key, error in mishaps.failed.items():
            gate.failed(key, error, gate.last_seen.get(key, 0))
            self._changelog.pass_over(key)
            self.failed.append(key)
        for key in (*replay.ended, *mishaps.failed):
            monitors.end(key)

    def _retune(self, key: str, tuning: Tuning) -> str | None:
        """End the series, and say why, if its state cannot be kept."""
        if self._tuned_to.get(key) is tuning:
            return None
        self._tuned_to[key] = tuning
        runner = self._monitors.runner
        series = runner.series[key]
        try:
            monitor = tuning.applied_to(key, series.monitor)
        except NeedsFreshState as changes:
            self._monitors.end(key)
            return str(changes)
        if monitor is not series.monitor:
            runner.resume(key, monitor, series.stored())
        return None
