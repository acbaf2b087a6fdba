"""Split a whole series into regimes."""

import datetime
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamcpd._description.filters import Filters
from streamcpd._distances import DistanceArgument, find_distance
from streamcpd._distances.base import VectorDistance
from streamcpd._events import ChangeEvent
from streamcpd._input.arguments import one_of, real_number, whole_number
from streamcpd._input.frames import series_name
from streamcpd._input.long_frames import each_series
from streamcpd._input.order import TimeOrder
from streamcpd._input.timeline import as_given
from streamcpd._kernels.robust import CLIP, level_and_spread
from streamcpd._offline.progress import progress_bar
from streamcpd._offline.scan import PaperTest
from streamcpd._offline.search import Search
from streamcpd._offline.seasons import Season, find_season
from streamcpd._offline.series import Series, read_series
from streamcpd._offline.verdict import SHARES
from streamcpd._results import Regime, Segmentation
from streamcpd._seasons.period import read_period
from streamcpd._stretches.summary import read_stretch

_PAPER_DEFAULTS = (0.1, "analytic", 999)


def segment(
    xs: Any,
    times: Any = None,
    *,
    alpha: float = 0.05,
    min_size: int = 5,
    statistic: str = "both",
    distance: DistanceArgument = "euclidean",
    scale: str | None = "robust",
    dependence: str | None = "auto",
    min_effect: float = 0.0,
    method: str = "auto",
    trim: float = 0.1,
    pvalue: str = "analytic",
    permutations: int = 999,
    seed: int = 0,
    progress: bool | None = None,
    habit: str | None = "auto",
    direction: str = "both",
    min_change: float | str = 0,
    period: int | datetime.timedelta | str | None = None,
    stretch: int | str | None = None,
    key: Any = None,
    time: Any = None,
) -> Segmentation:
    """Find every change in a whole series, by bisection.

    The result is a list of ``ChangeEvent``. Its ``to_frame()`` is a table of them, and its
    ``segments()`` a table of the regimes between them.

    Parameters
    ----------
    xs, times
        As for ``Monitor.update_many``.
    alpha
        The chance of reporting any change in a series that has none.
    min_size, statistic, scale, dependence, min_effect, seed, habit, direction, min_change
        As for ``Monitor``.
    distance
        A name, a function of two observations, or "precomputed" if ``xs`` is a distance matrix.
    method
        "auto" is for real data. "paper" is Nie and Nicolae's procedure: it takes the points as
        independent, tests each part at ``alpha``, and accepts any statistic that ``scan`` does.
    trim, pvalue, permutations
        As for ``scan``. Only with ``method="paper"``.
    progress
        Whether to show a bar. By default, on a terminal when the work takes a while.
    period
        A season to remove: points, a duration (a timedelta, or text such as "1d"), or "auto".
    stretch
        Compare stretches of this many points by their shape. It should hold a whole cycle of the
        series, if that has one. "auto" chooses such a length.
    key
        For a long frame, the column or the list of columns that say which series a row is of.
        Each series is searched alone, and an event's ``index`` counts its own rows.
    time
        The column that holds the times. With ``key`` or ``time``, rows are put in time order.

    Examples
    --------
    >>> import numpy as np
    >>> from streamcpd import segment
    >>> values = np.random.default_rng(0).normal(size=300) + np.repeat([0, 6, 0], 100)
    >>> [event.index for event in segment(values)]
    [100, 200]
    """
    alpha = real_number("alpha", alpha, 1e-300, 1)
    min_size = whole_number("min_size", min_size, 2, 10**9)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    filters = Filters.checked(min_effect, direction, min_change)
    one_of("scale", scale, ["robust", None])
    one_of("dependence", dependence, ["auto", None])
    one_of("habit", habit, ["auto", None])
    test = None
    if one_of("method", method, ["auto", "paper"]) == "paper":
        test = PaperTest(
            "s3" if statistic == "both" else statistic, trim, pvalue, permutations, seed
        )
    elif (trim, pvalue, permutations) != _PAPER_DEFAULTS:
        raise ValueError("trim, pvalue and permutations need method='paper'")
    else:
        one_of("statistic", statistic, list(SHARES))
    period = read_period(period)
    if not (isinstance(stretch, str) and stretch == "auto"):
        stretch = read_stretch(stretch)
    _check_together(period, stretch, distance, statistic, method)
    events: list[ChangeEvent] = []
    regimes: list[Regime] = []
    column = series_name(xs)
    with progress_bar(progress) as report:
        search = Search(
            alpha=alpha,
            min_size=min_size,
            statistic=statistic,
            distance=distance,
            guarded=dependence is not None,
            has_habit=habit is not None,
            seed=seed,
            paper_test=test,
            stretch=stretch,
            report=report,
        )
        for name, own_xs, own_times in each_series(xs, times, key, time):
            series = read_series(own_xs, own_times, distance, scale, report)
            if series.times is not None:
                TimeOrder().check_all(series.times)
            if column and series.names == ("value",):
                series = replace(series, names=(column,))
            season = None
            found = []
            if len(series) >= 2 * min_size:
                season = None if period is None else find_season(series, period)
                found = [*filter(filters.allow, search.changes(series, season))]
            events += [_named(event, name, column) for event in found]
            regimes += _regimes(name, series, season, found)
    return Segmentation(events, regimes, (key, time))


def _check_together(
    period: Any, stretch: Any, distance: DistanceArgument, statistic: str, method: str
) -> None:
    if period is not None and (
        distance == "precomputed" or not isinstance(find_distance(distance), VectorDistance)
    ):
        raise ValueError("period needs numeric observations and a distance between vectors")
    if stretch is not None and (distance, statistic, method) != ("euclidean", "both", "auto"):
        raise ValueError("stretch has a test of its own: leave distance, statistic and method out")


def _named(event: ChangeEvent, key: str | None, column: str | None) -> ChangeEvent:
    """A Series of categories is read as bare values, so its name is put back here."""
    if column and [feature.name for feature in event.features] == ["value"]:
        event = replace(event, features=(replace(event.features[0], name=column),))
    return replace(event, key=key)


def _regimes(
    key: str | None, series: Series, season: Season | None, events: list[ChangeEvent]
) -> Iterator[Regime]:
    edges = [0, *(event.index for event in events), series.seen] if series.seen else []
    for start, end in itertools.pairwise(edges):
        times = [None, None]
        if series.times is not None:
            times = [as_given(series.times[start]), as_given(series.times[end - 1])]
        part = slice(*series.indices.searchsorted([start, end]))
        if series.values is None:
            yield Regime(key, start, end, times[0], times[1], None, math.nan, math.nan)
            continue
        values = series.values[:, part] if season is None else season.as_during(part, part)
        for name, row in zip(series.names, values, strict=True):
            level, spread, _ = level_and_spread(np.ascontiguousarray(row), CLIP)
            yield Regime(key, start, end, times[0], times[1], name, level, spread)
