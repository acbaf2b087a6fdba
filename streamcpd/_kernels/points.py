"""From raw values to the points that distances are taken between."""

import math

import numpy as np

from streamcpd._kernels.dependence import least_inflation
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.robust import rough_median
from streamcpd._kernels.whiten import fit_feature, whiten
from streamcpd._kernels.window import (
    AS_GIVEN,
    GAUSSIAN,
    ROBUST,
    ROOT_SHARE,
    Record,
    Window,
)

_MOST_SPACING = 2.5  # Points from one value to the next, on average, of a feature that lends them.


@kernel
def _place_unscaled(transform: int, raw: np.ndarray, points: np.ndarray, i: int) -> None:
    size = 0.0
    for f in range(len(raw)):
        value = 0.0 if math.isnan(raw[f, i]) else raw[f, i]
        points[f, i] = math.sqrt(max(value, 0.0)) if transform == ROOT_SHARE else value
        size += points[f, i] * points[f, i]
    if transform != AS_GIVEN and size > 0:
        # At this length, squared Euclidean is cosine distance and Euclidean is Hellinger's.
        for f in range(len(raw)):
            points[f, i] /= math.sqrt(2 * size)


@inlined
def _takes_turns(values: np.ndarray) -> bool:
    """Whether a feature is mostly missing even between its first value and its last."""
    first = last = count = 0
    for j in range(len(values)):
        if not math.isnan(values[j]):
            first = j if count == 0 else first
            last = j
            count += 1
    return last - first >= _MOST_SPACING * (count - 1)


@kernel
def _fill_gaps(state: Record, raw: np.ndarray, points: np.ndarray, i: int) -> None:
    """Give point i each missing coordinate from the nearest point that has it.

    A mean would shrink the spread, and a random donor would break correlations: either would
    make a gap look like a change. But a feature that takes turns with others has too few values
    to lend, and each new one would move all its gaps: so those stay at its level.
    """
    n = state.count
    apart = np.zeros(n)
    for f in range(len(raw)):
        if not math.isnan(raw[f, i]):
            for j in range(n):
                gap = points[f, j] - points[f, i]
                apart[j] += 2.0 if math.isnan(raw[f, j]) else gap * gap
    noise = (state.accepted - n + i + state.seed) * 2654435761 % 2147483647
    for j in range(n):  # Ties, which discrete features make common, are broken at random.
        noise = (noise * 48271 + 1) % 2147483647
        apart[j] += noise * (1 + apart[j]) * 1e-18
    for f in range(len(raw)):
        if math.isnan(raw[f, i]):
            nearest = np.inf
            points[f, i] = 0.0
            for j in range(0 if _takes_turns(raw[f, :n]) else n):
                if apart[j] < nearest and not math.isnan(raw[f, j]):
                    nearest, points[f, i] = apart[j], points[f, j]


@inlined
def place_newest(
    state: Record, features: np.ndarray, raw: np.ndarray, units: np.ndarray, points: np.ndarray
) -> None:
    i = state.count - 1
    if state.transform == ROBUST:
        for f in range(len(raw)):
            points[f, i] = whiten(features[f], raw[f, i], units[f, i] if len(units) else 1.0)
    else:
        _place_unscaled(state.transform, raw, points, i)
    gaps = 0
    for f in range(len(raw)):
        gaps += math.isnan(raw[f, i])
    if gaps:
        _fill_gaps(state, raw, points, i)


@inlined
def _median_separation(points: np.ndarray, n: int) -> float:
    separations, count = np.empty(n), np.int64(0)
    for i in range(n // 2):
        squared = 0.0
        for f in range(len(points)):
            squared += (points[f, i] - points[f, n - 1 - i]) * (points[f, i] - points[f, n - 1 - i])
        separations[count] = math.sqrt(squared)
        count += squared > 0
    return rough_median(separations, count) if count else 1.0


@inlined
def place_all(window: Window, settled: int) -> None:
    """Fit the scaling to the window, learning dependence from the first ``settled`` points."""
    state, raw, units, points = window.state[0], window.raw, window.units, window.points
    n = state.count
    if state.transform == ROBUST:
        calmest = least_inflation(window.features)
        for f in range(len(raw)):
            own_units = units[f, :n] if len(units) else np.empty(0, np.float32)
            fit_feature(
                window.features[f], raw[f, :n], own_units, points[f], state.learnt, settled, calmest
            )
    else:
        for i in range(n):
            _place_unscaled(state.transform, raw, points, i)
    gaps = np.zeros(n)
    for f in range(len(raw)):
        for i in range(n):
            gaps[i] += math.isnan(raw[f, i])
    for i in range(n):
        if gaps[i]:
            _fill_gaps(state, raw, points, i)
    if state.metric == GAUSSIAN:
        state.bandwidth = _median_separation(points, n)
