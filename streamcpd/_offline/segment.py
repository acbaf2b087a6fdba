"""Split a whole series into regimes."""

import math
from typing import Any

from streamcpd._description.bisect import Split, bisect
from streamcpd._description.explain import explain_features
from streamcpd._description.fields import explain_objects
from streamcpd._description.filters import Filters
from streamcpd._distances import DistanceArgument
from streamcpd._events import ChangeEvent
from streamcpd._input.arguments import one_of, real_number, whole_number
from streamcpd._input.timeline import as_given
from streamcpd._kernels.window import LOCATION, ROBUST
from streamcpd._offline.short_regimes import without_short_regimes
from streamcpd._offline.plain_steps import plain_steps
from streamcpd._offline.progress import Report, progress_bar
from streamcpd._offline.proposals import (
    beyond_the_habit,
    cautious_proposals,
    hidden_steps,
)
from streamcpd._offline.scan import PaperTest
from streamcpd._offline.series import Series, read_series
from streamcpd._offline.steps import StepSearch
from streamcpd._offline.trends import trend_breaks
from streamcpd._offline.spikes import tamed, without_spikes
from streamcpd._offline.verdict import SHARES
from streamcpd._offline.wobbles import without_wobbles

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
) -> list[ChangeEvent]:
    """Find every change in a whole series, by bisection.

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
    with progress_bar(progress) as report:
        series = read_series(xs, times, distance, scale, report)
        if len(series) < 2 * min_size:
            return []
        if test is None:
            search = StepSearch(series, alpha, min_size, statistic, dependence is not None, report)
            splits = _default_splits(search, distance, habit, seed)
        else:
            splits = _paper_splits(series, test, alpha, min_size, report)
    return list(filter(filters.allow, _describe(series, splits)))


def _default_splits(
    search: StepSearch, distance: DistanceArgument, habit: str | None, seed: int
) -> list[Split]:
    series, min_size = search.series, search.min_size
    events = cautious_proposals(search, distance, seed)
    proposed = sorted({event.index for event in events})
    if series.matrix is not None or series.values is None or series.transform > ROBUST or not habit:
        return _steps_or_breaks(search, proposed, distance, seed)
    if search.statistic != "s2":
        plain = plain_steps(series.values, min_size, search.alpha)
        search.fixed = beyond_the_habit(events, plain, min_size)
    splits = _steps_or_breaks(search, proposed, distance, seed)
    splits = without_short_regimes(series, splits, min_size)
    return without_wobbles(series, splits)


def _steps_or_breaks(
    search: StepSearch, cautious: list[int], distance: DistanceArgument, seed: int
) -> list[Split]:
    splits = search.run(cautious)
    values = search.series.values
    if values is None or not (search.series.is_scaled and search.guarded):
        return splits
    calm = without_spikes(values, search.min_size)
    splits = hidden_steps(search, splits, calm)
    if search.statistic == "s2":
        return splits
    breaks = trend_breaks(tamed(calm), splits, search.min_size, search.alpha, search.fixed)
    return splits if breaks is None else breaks


def _paper_splits(
    series: Series, test: PaperTest, alpha: float, min_size: int, report: Report
) -> list[Split]:
    def find(start: int, stop: int) -> Split | None:
        report("bisecting", start / len(series))
        splits, curve, log_p = test.run(series.window(start, stop, report)[0])
        t = int(splits[curve.argmax()])
        if not curve.any() or log_p > math.log(alpha) or min(t, stop - start - t) < min_size:
            return None
        return Split(start + t, log_p, LOCATION)

    return bisect(len(series), min_size, find)


def _describe(series: Series, splits: list[Split]) -> list[ChangeEvent]:
    edges, events = [0, *(split.position for split in splits), len(series)], []
    for start, split, stop in zip(edges, splits, edges[2:], strict=False):
        t = split.position - start
        if series.values is not None:
            found = explain_features(series.values[:, start:stop], t, series.names)
        else:
            assert series.matrix is not None
            matrix = series.matrix[start:stop, start:stop]
            found = explain_objects(series.given[start:stop], matrix, t, series.object_distance)
        index = int(series.indices[split.position])
        time = None if series.times is None else as_given(series.times[index])
        events.append(found.as_event(index, index, time, time, split.log_p))
    return events
