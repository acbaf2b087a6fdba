"""``streamcpd watch --incidents``: all its runs feed one tracker, since groups span watches."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcpd import ChangeEvent, Incident
from streamcpd._internals import IncidentSettings, Tracker
from streamcpd_connectors.cli.runs import Outputs, Run, changes_summary
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import Observer
from streamcpd_connectors.sinks.clock import Clock
from streamcpd_connectors.sinks.incidents.burden import Burden, burden_lines
from streamcpd_connectors.sinks.incidents.printing import NoticeTable, print_change, print_notice
from streamcpd_connectors.sinks.incidents.warnings import grouping_warnings
from streamcpd_connectors.sinks.span import Span
from streamcpd_connectors.terminal import load_kernels, say

_FACTORS = (1, 0.5, 2)  # Of the chosen sensitivity. Only the first one's notices are printed.
# A file may list one series after another, and a group is judged an instant at a time. So a file
# is held until this many values have come roughly in order of time, or else until it ends.
_VALUES_TO_TRUST_THE_ORDER = 1_000_000
_ROUGHLY = 0.1  # No time has gone back by more than this share of the span so far.


@dataclass
class _Reader:
    """``reached`` is the latest time that it has given, in seconds."""

    run: Run
    batches: Iterator[Batch]
    reached: float = -math.inf


class Backtest:
    """Its ``trackers`` go to the runner of every run. A source that ``is_live`` is never held."""

    def __init__(self, arguments: Mapping[str, Any], is_live: bool) -> None:
        self._settings = IncidentSettings.checked(**arguments)
        self._sensitivities = [factor * self._settings.sensitivity for factor in _FACTORS]
        self.trackers = [
            Tracker(IncidentSettings.checked(**{**arguments, "sensitivity": each}), not is_live)
            for each in self._sensitivities
        ]
        self.trackers[0].on_notice = self._sketch
        self._burdens = [Burden() for _ in _FACTORS]
        self._outputs = Outputs(as_json=False)
        self._table = NoticeTable()
        self._is_live = is_live
        self._values = 0
        self._furthest_back = 0.0
        self._span = Span()
        self._clock = Clock(has_dates=False)
        self._changes = 0

    def run_all(self, runs: Sequence[Run], outputs: Outputs) -> list[str]:
        """Return the names of the watches that failed. One of several does not stop the rest."""
        self._outputs = outputs
        if report := outputs.report:
            report.incidents = 0
            self.trackers[0].on_progress = lambda id_: report.follow(self.trackers[0], id_)
        if outputs.metrics and outputs.metrics.board:
            outputs.metrics.board.trackers = self.trackers[:1]
        readers = [_Reader(run, iter(run.batches)) for run in runs]
        failures = {}
        while readers:
            reader = min(readers, key=lambda each: each.reached)
            if outputs.report and len(runs) > 1:
                outputs.report.watch = reader.run.watches.rest.name
            try:
                batch = next(reader.batches, None)
            except (ValueError, OSError) as error:
                if len(runs) == 1:
                    raise
                failures[reader.run.watches.rest.name] = error
                batch = None
            if batch is None:
                readers.remove(reader)
            self._take(reader, batch, readers)
        for line in self._closing_lines(runs):
            say(line)
        for name, failure in failures.items():
            say(f"{name}: failed: {failure}")
        return list(failures)

    def _take(self, reader: _Reader, batch: Batch | None, unfinished: Sequence[_Reader]) -> None:
        """Feed a batch, or None at a run's end, and judge as far as every run has come."""
        run, report, metrics = reader.run, self._outputs.report, self._outputs.metrics
        if not run.runner.monitors:
            load_kernels(incidents=True)
        observers: list[Observer] = [each for each in (report, metrics) if each]
        watch = run.watches.rest if run.plan else None
        with metrics.feeding(run.runner, watch) if metrics else nullcontext():
            if batch is None:
                self._print_changes(run, run.runner.finish(observers))
            else:
                self._note_times(reader, batch)
                stride = report.stride if report else None
                self._print_changes(run, run.runner.feed(batch, observers=observers, stride=stride))
            if not unfinished:
                self._publish([tracker.flush() for tracker in self.trackers])
            elif run.plan:
                until = min(each.reached for each in unfinished)
                self._publish([tracker.judge(until) for tracker in self.trackers])
            elif not self._must_hold():
                self._publish([tracker.judge() for tracker in self.trackers])

    def _must_hold(self) -> bool:
        compares_series = self._settings.group_by is not None or self._settings.peers
        if self._is_live or not compares_series:
            return False
        first, last = self._span.ends
        is_in_order = self._furthest_back <= _ROUGHLY * max(last - first, 0)
        return self._values < _VALUES_TO_TRUST_THE_ORDER or not is_in_order

    def _note_times(self, reader: _Reader, batch: Batch) -> None:
        self._values += len(batch) * max(len(batch.fields()), 1)
        seconds = batch.seconds()
        if seconds is None or batch.times is None or not np.isfinite(seconds).any():
            return
        seconds = seconds[np.isfinite(seconds)]
        self._clock = Clock.of(batch.times[-1])
        reached = np.maximum(np.maximum.accumulate(seconds), reader.reached)
        self._furthest_back = max(self._furthest_back, float((reached - seconds).max()))
        reader.reached = float(reached[-1])
        self._span.add(seconds)

    def _sketch(self, notice: Incident, _order: int) -> None:
        if report := self._outputs.report:
            report.sketch(self.trackers[0], notice)
        if (metrics := self._outputs.metrics) and metrics.board:
            metrics.board.sketch(self.trackers[0], notice)

    def _print_changes(self, run: Run, events: list[tuple[str, ChangeEvent]]) -> None:
        self._changes += len(events)
        if self._outputs.as_json:
            for key, event in events:
                print_change(key, event, run.watches.of_key(key).name)

    def _publish(self, notices_by_tracker: list[list[Incident]]) -> None:
        for burden, notices in zip(self._burdens, notices_by_tracker, strict=True):
            burden.count(notices)
        notices = notices_by_tracker[0]
        if self._outputs.as_json:
            for notice in notices:
                print_notice(notice)
        else:
            self._table.print(notices)
        if (metrics := self._outputs.metrics) and metrics.board:
            metrics.board.noticed(notices)

    def _closing_lines(self, runs: Sequence[Run]) -> Iterator[str]:
        for warning in grouping_warnings(self.trackers[0], runs[0].key_label):
            yield f"warning: {warning}"
        yield changes_summary(self._changes, [run.runner for run in runs])
        burdens = dict(zip(self._sensitivities, self._burdens, strict=True))
        chosen = self._sensitivities[0]
        yield from burden_lines(burdens, chosen, *self._span.ends, self._clock)
