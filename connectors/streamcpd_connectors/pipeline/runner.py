"""One monitor a key: the step between any source and any sink."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from streamcpd import ChangeEvent, Monitor
from streamcpd._internals import (
    DEFAULT_MAX_KEYS,
    SHORT_LIST,
    FleetCore,
    TooManyKeys,
    Tracker,
    VectorDistance,
    Watched,
    find_distance,
    labels_of,
)
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.feeding import Outcome, feed_batch, feed_points
from streamcpd_connectors.pipeline.preparation import Preparation, Progress, Stored, split_offsets
from streamcpd_connectors.pipeline.tracking import offsets_in, track_batch, track_points
from streamcpd_connectors.pipeline.wall_clock import local_times, with_epoch_times
from streamcpd_connectors.records.sample import Shape

__all__ = ["DEFAULT_MAX_KEYS", "KeyedRunner", "Observer", "Series", "Settings", "TooManyKeys"]

Settings = Mapping[str, Any]


class Observer(Protocol):
    """One that looks at only a few series also has ``wants(key)``, which spares the others."""

    def observe(self, key: str, points: Batch, events: list[ChangeEvent], monitor: Monitor) -> None:
        """Take note of points that the key's monitor has just seen, and of their events."""


@dataclass(slots=True)
class Series(Watched):
    """``last_seen`` is on the source's own clock.

    ``shape`` is for a source whose samples can be of any kind to hold them to the first.
    """

    period: int | datetime.timedelta | str | None = None
    numeric: bool = True
    progress: Progress | None = None
    own_offsets: bool = False
    shape: Shape = None

    @classmethod
    def of(cls, monitor: Monitor) -> "Series":
        settings = monitor.settings
        numeric = isinstance(find_distance(settings["distance"]), VectorDistance)
        return cls(monitor, period=settings["period"], numeric=numeric)

    @property
    def timed(self) -> bool:
        """Whether its season follows the wall clock."""
        return isinstance(self.period, datetime.timedelta | str)

    def stored(self) -> Stored | None:
        counters = self.progress.counters if self.progress else None
        return Stored(counters, self.own_offsets) if counters or self.own_offsets else None


class KeyedRunner(FleetCore[Series]):
    """A fleet for the commands: its points are prepared first, and its series may differ.

    Parameters
    ----------
    settings
        The arguments of every monitor, or a function from a key to those of its own.
    max_keys
        The most series to admit.
    preparation
        What is done to the points before anything watches them.
    trackers
        Each point is queued in these, whose ``judge`` then gives the notices of incidents.
    watch_of
        Gives the name of a key's watch, which is a label too.
    key_label
        The label that a key counts as if it is a plain name.
    """

    def __init__(
        self,
        settings: Settings | Callable[[str], Settings],
        max_keys: int = DEFAULT_MAX_KEYS,
        preparation: Preparation | None = None,
        trackers: Sequence[Tracker] = (),
        watch_of: Callable[[str], str] | None = None,
        key_label: str = "key",
    ) -> None:
        super().__init__(settings, max_keys, trackers, Series.of)
        self.monitors: dict[str, Monitor] = {}
        self._preparation = preparation or Preparation()
        self._watch_of = watch_of or (lambda _: "")
        self._key_label = key_label
        self._rows = 0  # Fed so far. It gives each row its turn to be judged.

    def unit_of(self, key: str) -> str:
        """The name of the trackers' unit of state that the series belongs to."""
        labels = labels_of(key, self._watch_of(key), self._key_label)
        return self.trackers[0].settings.unit_of(labels)

    def admit(self, key: str) -> Series:
        if not self.room:
            raise TooManyKeys(f"more than {self.max_keys:,} series: raise --max-keys")
        return self.resume(key)

    def resume(
        self, key: str, monitor: Monitor | None = None, stored: Stored | None = None
    ) -> Series:
        """Take in a series that was admitted in an earlier run, whatever the cap is now."""
        monitor = self.monitors[key] = monitor or Monitor(**self.settings_for(key))
        watch = ""
        labels = {}
        if self.trackers:
            watch = self._watch_of(key)
            labels = labels_of(key, watch, self._key_label)
        series = self.take_in(key, monitor, labels, watch)
        if stored:
            series.progress = self._preparation.start(key, None, stored.counters)
            series.own_offsets = stored.own_offsets
        return series

    def forget(self, key: str) -> None:
        super().forget(key)
        del self.monitors[key]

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
        turns = np.arange(self._rows, self._rows + len(batch))
        self._rows += len(batch)
        if others is not None:
            batch = batch[np.array(others, np.intp)]
            turns = turns[others]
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
            if self.trackers and len(points):
                places = np.arange(len(rows) - len(points), len(rows)).clip(freed_at)
                self._track(series, points, turns[np.asarray(rows)[places]])
        return [(key, event) for _, key, event in sorted(raised, key=lambda entry: entry[0])]

    def finish(self, observers: Sequence[Observer] = ()) -> list[tuple[str, ChangeEvent]]:
        """At the end of a source, let the points through that are still held back."""
        raised = []
        for key, series in self.series.items():
            if series.progress and (rest := self._preparation.rest(key, series.progress)):
                raised += [(key, event) for event in self._advance(key, series, rest, observers)]
                self._track(series, rest, np.full(len(rest), self._rows))
        self._preparation.conclude()
        return raised

    def _track(self, series: Series, points: Batch, turns: np.ndarray) -> None:
        of_row = np.zeros(len(points), np.intp)
        track_batch(self.trackers, [series], of_row, points, turns, self._preparation.zone)

    def feed_points(
        self,
        key: str,
        points: list[Any],
        times: list[Any],
        order: Sequence[int] | None = None,
        track_from: int = 0,
    ) -> list[Outcome]:
        """Take an admitted series' samples. A point that is refused does not stop the others.

        A time is in epoch seconds, or is a pair of those and its offset from UTC. ``order`` is each
        point's turn to be judged by the trackers, which pass over the turns before ``track_from``.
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
        if offsets:
            # Points that were held back take the offset of the one that set them free.
            later = offsets[freed_at:] or offsets
            offsets = later[:1] * (len(points) - len(later)) + later
        if (series.own_offsets or self._preparation.zone) and series.timed:
            outcomes = self._feed_local(series, points, times, offsets)
        else:
            outcomes = feed_points(monitor, points, times, series.numeric)
        if self.trackers and points:
            if order is None:
                order = range(self._rows, self._rows + count)
                self._rows += count
            if count != len(points) or freed_at:
                order = [order[max(at, freed_at)] for at in range(count - len(points), count)]
            self._track_points(series, points, times, offsets, order, track_from, outcomes)
        if not outcomes:
            return outcomes
        return [(max(at + count - len(points), freed_at), outcome) for at, outcome in outcomes]

    def _track_points(
        self,
        series: Series,
        points: list[Any],
        times: list[float],
        offsets: list[float] | None,
        order: Sequence[int],
        track_from: int,
        outcomes: list[Outcome],
    ) -> None:
        if zone := self._preparation.zone:
            offsets = offsets_in(zone, times)
        if outcomes or order[0] < track_from:
            refused = {at for at, outcome in outcomes if isinstance(outcome, Exception)}
            kept = [at for at, turn in enumerate(order) if turn >= track_from and at not in refused]
            points = [points[at] for at in kept]
            times = [times[at] for at in kept]
            offsets = offsets and [offsets[at] for at in kept]
            order = [order[at] for at in kept]
        track_points(self.trackers, series, points, times, offsets, order)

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
        fed: list[Series] = []
        of_row = np.full(len(batch), -1)  # Its series' position among those, in the grouped order.
        is_local = batch.utc and (self._preparation.zone or batch.offsets is not None)
        for key, start, end in runs:
            series = self.series.get(key) if key in keys else None
            is_plain = series and series.numeric and not (is_local and series.timed)
            if not (series and is_plain and passes(series.progress, fields)):
                others += rows[start:end]
                continue
            series.last_seen, monitor = now, series.monitor
            points = {n: x[start:end] for n, x in lists.items()} if lists else columns[start:end]
            for event in monitor.update_many(points, None if times is None else times[start:end]):
                row = rows[end - monitor.seen + event.detected_index]
                raised.append((row, key, batch.with_zone(event)))
            if self.trackers:
                of_row[start:end] = len(fed)
                fed.append(series)
        if fed:
            taken = np.flatnonzero(of_row >= 0)
            turns = self._rows + np.array(rows)[taken]
            zone = self._preparation.zone
            track_batch(self.trackers, fed, of_row[taken], grouped[taken], turns, zone)
        return raised, sorted(others)

    def _feed_local(
        self, series: Series, points: list[Any], times: list[float], offsets: list[float] | None
    ) -> list[Outcome]:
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
