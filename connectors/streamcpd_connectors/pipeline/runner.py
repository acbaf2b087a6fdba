"""One monitor a key: the step between any source and any sink."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from streamcpd import ChangeEvent, Monitor
from streamcpd._internals import SHORT_LIST, VectorDistance, find_distance
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.feeding import Outcome, feed_batch, feed_points
from streamcpd_connectors.pipeline.preparation import Preparation, Progress, Stored, split_offsets
from streamcpd_connectors.pipeline.wall_clock import local_times, with_epoch_times
from streamcpd_connectors.records.sample import Shape

DEFAULT_MAX_KEYS = 100_000

Settings = Mapping[str, Any]


class TooManyKeys(ValueError):
    """A new series would pass the cap on keys."""


class Observer(Protocol):
    """One that looks at only a few series also has ``wants(key)``, which spares the others."""

    def observe(self, key: str, points: Batch, events: list[ChangeEvent], monitor: Monitor) -> None:
        """Take note of points that the key's monitor has just seen, and of their events."""


@dataclass(slots=True)
class Series:
    """``last_seen`` is on the source's own clock.

    ``shape`` is for a source whose samples can be of any kind to hold them to the first.
    """

    monitor: Monitor
    period: int | datetime.timedelta | None
    numeric: bool
    last_seen: int = 0
    progress: Progress | None = None
    own_offsets: bool = False
    shape: Shape = None

    @property
    def timed(self) -> bool:
        return isinstance(self.period, datetime.timedelta)

    def stored(self) -> Stored | None:
        counters = self.progress.counters if self.progress else None
        return Stored(counters, self.own_offsets) if counters or self.own_offsets else None


class KeyedRunner:
    """Routes each series' points to its own monitor, made on first sight.

    ``settings`` are the arguments of every monitor, or a function from a key to those of its own.
    """

    def __init__(
        self,
        settings: Settings | Callable[[str], Settings],
        max_keys: int = DEFAULT_MAX_KEYS,
        preparation: Preparation | None = None,
    ) -> None:
        if not callable(settings):
            Monitor(**settings)  # Bad settings fail at start, not at the first record.
        self.settings_for = settings if callable(settings) else lambda _: settings
        self.max_keys = max_keys
        self.series: dict[str, Series] = {}
        self.monitors: dict[str, Monitor] = {}
        self._preparation = preparation or Preparation()

    @property
    def room(self) -> int:
        """How many more series may be admitted."""
        return max(self.max_keys - len(self.series), 0)

    def admit(self, key: str) -> Series:
        if not self.room:
            raise TooManyKeys(f"more than {self.max_keys:,} series: raise --max-keys")
        return self.resume(key)

    def resume(
        self, key: str, monitor: Monitor | None = None, stored: Stored | None = None
    ) -> Series:
        """Take in a series that was admitted in an earlier run, whatever the cap is now."""
        monitor = self.monitors[key] = monitor or Monitor(**self.settings_for(key))
        settings = monitor.settings
        numeric = isinstance(find_distance(settings["distance"]), VectorDistance)
        series = self.series[key] = Series(monitor, settings["period"], numeric)
        if stored:
            series.progress = self._preparation.start(key, None, stored.counters)
            series.own_offsets = stored.own_offsets
        return series

    def forget(self, key: str) -> None:
        del self.series[key], self.monitors[key]

    def expire(self, before: float) -> list[str]:
        """Forget the series that were last seen before this time, and return their keys."""
        idle = [key for key, series in self.series.items() if series.last_seen < before]
        for key in idle:
            self.forget(key)
        return idle

    def feed(
        self,
        batch: Batch,
        now: int = 0,
        *,
        observers: Sequence[Observer] = (),
        stride: Callable[[int], int] | None = None,
    ) -> list[tuple[str, ChangeEvent]]:
        """Return each event with its key, in the order of the points that raised them.

        ``stride(seen)`` is the most points that may pass before the observers look again.
        """
        raised, others = self._feed_in_turn(batch, now, observers)
        if others is not None:
            batch = batch[np.array(others, np.intp)]
        for key, points, rows in batch.by_key():
            series = self.series.get(key) or self.admit(key)
            series.last_seen = now
            if series.progress is None:
                series.progress = self._preparation.start(key, points[:1].rows()[0])
            points, freed_at = self._preparation.of_batch(key, series.progress, points)
            for event in self._advance(key, series, points, observers, stride):
                back = series.monitor.seen - event.detected_index
                row = rows[max(len(rows) - back, freed_at)]
                raised.append((row if others is None else others[row], key, event))
        return [(key, event) for _, key, event in sorted(raised, key=lambda entry: entry[0])]

    def finish(self, observers: Sequence[Observer] = ()) -> list[tuple[str, ChangeEvent]]:
        """At the end of a source, let the points through that are still held back."""
        raised = []
        for key, series in self.series.items():
            if series.progress and (rest := self._preparation.rest(key, series.progress)):
                raised += [(key, event) for event in self._advance(key, series, rest, observers)]
        self._preparation.conclude()
        return raised

    def feed_points(self, key: str, points: list[Any], times: list[Any]) -> list[Outcome]:
        """Take an admitted series' samples. A point that is refused does not stop the others.

        A time is in epoch seconds, or is a pair of those and its offset from UTC.
        """
        series, count, offsets = self.series[key], len(points), None
        monitor, progress = series.monitor, series.progress
        if progress is None:
            first = points[0]
            if monitor.seen and type(first) is not dict:
                first = None  # Its monitor has no names for features, so none can be a rate.
            progress = series.progress = self._preparation.start(key, first)
            # A season that was learnt in UTC must stay in UTC.
            series.own_offsets = not monitor.seen and type(times[0]) is tuple
        if tuple in map(type, times):
            times, offsets = split_offsets(times)
        freed_at = 0
        if progress.counters or progress.listening:
            points, times, freed_at = self._preparation.of_points(key, progress, points, times)
        if series.timed and (series.own_offsets or self._preparation.zone):
            outcomes = self._feed_local(series, points, times, offsets or [0], freed_at)
        else:
            outcomes = feed_points(monitor, points, times, series.numeric)
        if not outcomes:
            return outcomes
        return [(max(at + count - len(points), freed_at), outcome) for at, outcome in outcomes]

    def _feed_in_turn(
        self, batch: Batch, now: int, observers: Sequence[Observer]
    ) -> tuple[list[tuple[int, str, ChangeEvent]], list[int] | None]:
        """Where many series have a few points each, a batch for each costs more than watching.

        So those that need nothing but their monitor take their points as short lists. Return their
        events by row, and the rows that are left, or None for all.
        """
        keys = set() if isinstance(batch.key, str) else set(batch.key)
        wishes = [each.wants for each in observers if hasattr(each, "wants")]
        if len(batch) >= SHORT_LIST * len(keys) or len(wishes) < len(observers):
            return [], None
        for wants in wishes:
            keys -= set(filter(wants, keys))
        fields, passes = batch.fields(), self._preparation.passes
        grouped, rows, runs = batch.grouped()
        columns: Any = grouped.columns
        times = grouped.times
        lists = {} if isinstance(columns, list) else {n: x.tolist() for n, x in columns.items()}
        raised, others = [], []
        for key, start, end in runs:
            series = self.series.get(key) if key in keys else None
            is_plain = series and series.numeric and series.period is None
            if not (series and is_plain and passes(series.progress, fields)):
                others += rows[start:end]
                continue
            series.last_seen, monitor = now, series.monitor
            points = {n: x[start:end] for n, x in lists.items()} if lists else columns[start:end]
            for event in monitor.update_many(points, None if times is None else times[start:end]):
                row = rows[end - monitor.seen + event.detected_index]
                raised.append((row, key, batch.with_zone(event)))
        return raised, sorted(others)

    def _feed_local(
        self, series: Series, points: list[Any], times: list[float], offsets: list[float], at: int
    ) -> list[Outcome]:
        # Points that were held back take the offset of the one that set them free.
        later = offsets[at:] or offsets
        offsets = later[:1] * (len(points) - len(later)) + later
        local = local_times(times[: len(points)], self._preparation.zone, offsets)
        return [
            (position, outcome if isinstance(outcome, Exception) else with_epoch_times(outcome))
            for position, outcome in feed_points(series.monitor, points, local)
        ]

    def _advance(
        self,
        key: str,
        series: Series,
        points: Batch,
        observers: Sequence[Observer],
        stride: Callable[[int], int] | None = None,
    ) -> list[ChangeEvent]:
        monitor, zone, raised = series.monitor, self._preparation.zone, []
        done, count = 0, len(points)
        while done < count:
            part = points[done : done + stride(monitor.seen)] if stride else points
            done += len(part)
            times: Any = part.times
            if series.timed and part.utc and (zone or part.offsets is not None):
                seconds, offsets = part.seconds(), part.offsets
                assert seconds is not None
                times = local_times(
                    seconds.tolist(), zone, None if offsets is None else offsets.tolist()
                )
            events = feed_batch(monitor, part, times)
            for observer in observers:
                observer.observe(key, part, events, monitor)
            raised += events
        return raised
