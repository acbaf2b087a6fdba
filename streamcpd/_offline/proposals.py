"""First guesses at the changes, made by a monitor, for the search to start from."""

import math
from typing import Any

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._distances import DistanceArgument
from streamcpd._events import ChangeEvent
from streamcpd._kernels.window import LOCATION
from streamcpd._monitor import Monitor
from streamcpd._offline.partition import best_partition
from streamcpd._offline.spikes import standardised
from streamcpd._offline.steps import MONITORS_SHARE, StepSearch
from streamcpd._offline.trends import regime_residuals, steps_of_level
from streamcpd._settings import MAX_STORED_WINDOW, MAX_VALUES

_CHUNK = 10_000
_PLAIN, _HABIT_LEARNT = 8.0, 640  # An effect, and a number of points: ten epochs.


def cautious_proposals(
    search: StepSearch, distance: DistanceArgument, seed: int
) -> list[ChangeEvent]:
    """Changes that a series without any would seldom have."""
    series = search.series
    arl = min(len(series) / (MONITORS_SHARE * search.alpha), 1e15)
    settings = {"arl": arl, "seed": seed, "dependence": "auto" if search.guarded else None}
    if series.matrix is not None:
        return _watch(search, list(range(len(series))), distance=series.matrix.item, **settings)
    assert series.values is not None
    scale = "robust" if series.is_scaled else None
    return _watch(search, series.values.T, distance=distance, scale=scale, **settings)


def beyond_the_habit(events: list[ChangeEvent], known: list[Split], min_size: int) -> list[Split]:
    """Add to the known steps those that the monitor found plain, once it had learnt a habit."""
    steps, taken = list(known), np.array([split.position for split in known], int)
    for event in events:
        is_plain = event.pattern == "step" and event.kind == "location" and event.effect >= _PLAIN
        if (
            is_plain
            and event.index >= _HABIT_LEARNT
            and (abs(taken - event.index) >= min_size).all()
        ):
            steps.append(Split(event.index, math.log(event.p_value * event.index), LOCATION))
            taken = np.append(taken, event.index)
    return sorted(steps)


def hidden_steps(search: StepSearch, found: list[Split], calm: np.ndarray) -> list[Split]:
    """Search again without the spikes, from the best partition. Keep that if it fits better.

    Frequent steps pass for dependence and hide each other, and frequent spikes pass for noise.
    """
    kept = np.flatnonzero(~np.isnan(calm).all(axis=0))
    if len(kept) < 2 * search.min_size:
        return found
    calm = np.ascontiguousarray(calm[:, kept])
    table = standardised(calm)
    proposed = best_partition(table, search.min_size)
    before = steps_of_level(table, _among(kept, found))
    places = np.array([split.position for split in before])
    if all((np.abs(places - at) < search.min_size).any() for at in proposed):
        return found
    again = StepSearch(
        search.series.of(calm),
        search.alpha,
        search.min_size,
        search.statistic,
        search.guarded,
        search.report,
        _among(kept, search.fixed),
    )
    others = again.run(proposed)
    if not _fits_better(table, others, before):
        return found
    return [split._replace(position=int(kept[split.position])) for split in others]


def _among(kept: np.ndarray, splits: list[Split]) -> list[Split]:
    """The same splits, with positions that count only the points that were kept."""
    moved = {int(kept.searchsorted(split.position)): split for split in splits}
    return [split._replace(position=at) for at, split in moved.items() if 0 < at < len(kept)]


def _fits_better(table: np.ndarray, more: list[Split], fewer: list[Split]) -> bool:
    """Whether the extra steps pay for themselves, in a model of levels plus AR(1) noise."""
    extra = max(len(more) - len(fewer), 1)
    # For the place and the levels. The place costs twice Schwarz's price, as noise may be skewed.
    price = 4 * math.log(table.shape[1] / extra) + 2 * len(table)
    return _deviance(table, fewer) - _deviance(table, more) > price * extra


def _deviance(table: np.ndarray, splits: list[Split]) -> float:
    residuals = regime_residuals(table, splits, sloping=False)
    squares = np.sum(residuals**2, axis=1) + 1e-12
    phi = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1) / squares
    return table.shape[1] * float(np.log(squares * (1 - phi**2)).sum())


def _watch(search: StepSearch, xs: np.ndarray | list[int], **settings: Any) -> list[ChangeEvent]:
    window = max(256, 8 * search.min_size)
    if window > min(MAX_STORED_WINDOW, MAX_VALUES // np.size(xs[0])):
        return []  # Regimes this long are few, and bisection finds them unaided.
    monitor = Monitor(
        window,
        min_size=search.min_size,
        statistic=search.statistic,
        habit=None,
        horizon=None,
        **settings,
    )
    found: list[ChangeEvent] = []
    for start in range(0, len(xs), _CHUNK):
        search.report("proposing", start / len(xs))
        found += monitor.update_many(xs[start : start + _CHUNK])
    return found
