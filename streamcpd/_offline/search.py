"""Find and describe the changes of one series. ``segment`` checks the settings, and calls this."""

import itertools
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcpd._description.bisect import Split, bisect
from streamcpd._description.explain import explain_features
from streamcpd._description.fields import explain_objects
from streamcpd._distances import DistanceArgument
from streamcpd._events import ChangeEvent
from streamcpd._input.timeline import as_given
from streamcpd._kernels.window import LOCATION, ROBUST
from streamcpd._offline.cycles import stretch_length
from streamcpd._offline.plain_steps import plain_steps
from streamcpd._offline.progress import Report
from streamcpd._offline.proposals import beyond_the_habit, cautious_proposals, hidden_steps
from streamcpd._offline.scan import PaperTest
from streamcpd._offline.seasons import Season
from streamcpd._offline.series import Series
from streamcpd._offline.shapes import FILTERS, shape_splits
from streamcpd._offline.short_regimes import without_short_regimes
from streamcpd._offline.spikes import tamed, without_spikes
from streamcpd._offline.steps import StepSearch
from streamcpd._offline.trends import trend_breaks
from streamcpd._offline.wobbles import without_wobbles
from streamcpd._stretches.change import describe_change, level_change
from streamcpd._stretches.summary import FEWEST_IN_A_REGIME, Summariser

_SAME_CHANGE = 2  # Stretches. Splits that are placed nearer are the two ends of one passage.
_LEVELS_SHARE = 0.2  # Of alpha, with a stretch. The shapes have the rest.


@dataclass(frozen=True)
class Search:
    """The checked settings of ``segment`` that say how to look."""

    alpha: float
    min_size: int
    statistic: str
    distance: DistanceArgument
    guarded: bool
    has_habit: bool
    seed: int
    paper_test: PaperTest | None
    stretch: int | str | None
    report: Report

    def changes(self, series: Series, season: Season | None) -> list[ChangeEvent]:
        searched = series if season is None else replace(series, values=season.adjusted)
        if self.stretch is not None:
            return self._among_stretches(series, searched, season)
        if self.paper_test is not None:
            splits = self._paper_splits(searched, self.paper_test)
        else:
            splits = self._default_splits(searched)
        if season is not None:
            with warnings.catch_warnings(action="ignore"):  # Of features that are missing there.
                splits = season.without_echoes(splits)
        edges = [0, *(split.position for split in splits), len(series)]
        events = []
        for start, split, stop in zip(edges, splits, edges[2:], strict=False):
            t = split.position - start
            if series.values is not None:
                values = _around(series, season, start, split.position, stop)
                found = explain_features(values, t, series.names)
            else:
                assert series.matrix is not None
                matrix = series.matrix[start:stop, start:stop]
                found = explain_objects(series.given[start:stop], matrix, t, series.object_distance)
            events.append(_event(series, found, split.position, split.log_p))
        return events

    def _default_splits(self, series: Series) -> list[Split]:
        search = StepSearch(
            series, self.alpha, self.min_size, self.statistic, self.guarded, self.report
        )
        events = cautious_proposals(search, self.distance, self.seed)
        proposed = sorted({event.index for event in events})
        if series.matrix is not None or series.values is None or series.transform > ROBUST:
            return search.run(proposed)
        if self.has_habit and self.statistic != "s2":
            plain = plain_steps(series.values, self.min_size, self.alpha)
            search.fixed = beyond_the_habit(events, plain, self.min_size)
        splits = search.run(proposed)
        if series.is_scaled and self.guarded and self.statistic != "s2":
            calm = without_spikes(series.values, self.min_size)
            splits = hidden_steps(search, splits, calm)
            breaks = trend_breaks(tamed(calm), splits, self.min_size, self.alpha, search.fixed)
            splits = splits if breaks is None else breaks
        splits = without_short_regimes(series, splits, self.min_size)
        return without_wobbles(series, splits) if self.has_habit else splits

    def _paper_splits(self, series: Series, test: PaperTest) -> list[Split]:
        def find(start: int, stop: int) -> Split | None:
            self.report("bisecting", start / len(series))
            splits, curve, log_p = test.run(series.window(start, stop, self.report)[0])
            t = int(splits[curve.argmax()])
            is_too_near = min(t, stop - start - t) < self.min_size
            if not curve.any() or log_p > math.log(self.alpha) or is_too_near:
                return None
            return Split(start + t, log_p, LOCATION)

        return bisect(len(series), self.min_size, find)

    def _among_stretches(
        self, series: Series, searched: Series, season: Season | None
    ) -> list[ChangeEvent]:
        assert searched.values is not None
        length = self.stretch if isinstance(self.stretch, int) else stretch_length(searched.values)
        summariser = Summariser(length, len(searched.values), FILTERS)
        fewest = max(math.ceil(self.min_size / length), FEWEST_IN_A_REGIME)
        starts = summariser.starts(len(series))
        if len(starts) < 2 * fewest:
            needed = summariser.span + (2 * fewest - 1) * length
            warnings.warn(
                f"{len(series):,} points are too few for stretches of {length:,}, which need "
                f"{needed:,}: only levels and spreads were compared",
                stacklevel=5,
            )
            return replace(self, stretch=None).changes(series, season)
        self.report("summarising", 0.0)
        shapes, levels = summariser.summarise(searched.values, starts)
        of_shape = shape_splits(shapes, self.alpha * (1 - _LEVELS_SHARE), fewest, self.report)
        of_level = self._level_splits(searched, levels, of_shape, fewest)
        splits = sorted(of_shape + of_level)
        nears = [int(starts[each.position]) + (summariser.span - length) // 2 for each in splits]
        events: list[ChangeEvent] = []
        start = 0
        for split, (near, stop) in zip(
            splits, itertools.pairwise([*nears, len(series)]), strict=True
        ):
            values = _around(series, season, start, near, stop)
            if split in of_shape:
                change = describe_change(values, near - start, summariser, series.names)
            elif (moved := level_change(values, near - start, length, series.names)) is not None:
                change = moved
            else:
                continue
            if events and change.position < _SAME_CHANGE * length:
                continue
            start += change.position
            events.append(_event(series, change, start, split.log_p))
        return events

    def _level_splits(
        self, series: Series, levels: np.ndarray, of_shape: list[Split], fewest: int
    ) -> list[Split]:
        """The filters are blind to the level, so within each shape it is searched as a series."""
        splits = []
        edges = [0, *(split.position for split in of_shape), len(levels)]
        for start, stop in itertools.pairwise(edges):
            if stop - start >= 2 * fewest:
                alpha = self.alpha * _LEVELS_SHARE * (stop - start) / len(levels)
                search = replace(self, alpha=alpha, min_size=fewest, statistic="s1")
                found = search._default_splits(series.of(levels[start:stop].T.copy()))
                splits += [split._replace(position=start + split.position) for split in found]
        return splits


def _around(series: Series, season: Season | None, start: int, at: int, stop: int) -> np.ndarray:
    """The two regimes of a change. With a season, both as in the time of the shorter one.

    So an outage at noon falls from what noon usually brings, and rises to that again.
    """
    assert series.values is not None
    if season is None:
        return series.values[:, start:stop]
    shorter = slice(start, at) if at - start < stop - at else slice(at, stop)
    return season.as_during(slice(start, stop), shorter)


def _event(series: Series, found: Any, position: int, log_p: float) -> ChangeEvent:
    index = int(series.indices[position])
    time = None if series.times is None else as_given(series.times[index])
    return found.as_event(index, index, time, time, log_p)
