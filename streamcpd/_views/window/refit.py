"""Let old points go, and fit the scaling and the sums to those that stay."""

import math

import numpy as np

from streamcpd._kernels.dependence import learn, least_inflation
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.points import place_all
from streamcpd._kernels.projection import witness
from streamcpd._kernels.robust import standardise
from streamcpd._kernels.sums import rebuild
from streamcpd._kernels.window import (
    LOCATION,
    PAIR_PREFIX,
    PLAIN,
    ROW_SUMS,
    SCALE,
    SHAPE,
    SHRINK,
    TESTS,
    Record,
    Window,
)

# No filter is exact, and what one leaves is too faint to be learnt. So if every feature has at
# least this variance inflation, the distances are taken to have this autocorrelation.
_FILTERED = 1.5
_FAINT_DEPENDENCE = 0.04
# The newest quarter of the window may hold a change, and is not learnt from. Its bounds, in points:
_UNSETTLED = (12, 48)
_BRIEF_REGIME = 32  # Changes that follow sooner are what wandering looks like, and are learnt from.
SOONEST_REFIT = 5  # Points. A growing window is refitted each time that it grows by a third.
_PROBE_SUFFIX = 16  # The witness that dependence is learnt from is that of a split this far back.


@inlined
def hop(capacity: int) -> int:
    """Points leave a full window this many at a time, which keeps the cost linear a point."""
    return 3 * capacity // 8


@kernel
def is_filtered(features: np.ndarray) -> bool:
    """Whether every feature wanders, so that the window's points are a filter's residuals."""
    return _FILTERED < least_inflation(features) < np.inf


@kernel
def _shift_left(array: np.ndarray, by: int, kept: int) -> None:
    for f in range(len(array)):
        row = array[f]
        for i in range(np.uint64(kept)):
            row[i] = row[i + np.uint64(by)]


@inlined
def _drop(window: Window, count: int) -> None:
    state = window.state[0]
    matrix = window.matrix
    kept = state.count - count
    _shift_left(window.raw, count, kept)
    _shift_left(window.units, count, kept)
    for i in range(kept if len(matrix) else 0):
        for j in range(kept):
            matrix[i, j] = matrix[i + count, j + count]
    state.count = kept
    state.learnt = max(state.learnt - count, 0)
    state.inherited = max(state.inherited - count, 0)


@inlined
def _learn_probes(window: Window, settled: int) -> None:
    """Record the dependence that is left in the distances themselves."""
    state = window.state[0]
    location = witness(window, np.int64(PLAIN), state.count - min(state.count // 3, _PROBE_SUFFIX))
    filtered = is_filtered(window.features)
    for test in range(2):
        series = (location if test == LOCATION else window.sums[ROW_SUMS, PLAIN])[:settled].copy()
        if standardise(series):
            learn(window.probes[test], series, state.learnt)
        if filtered and window.probes[test].phi == 0:
            window.probes[test].phi = _FAINT_DEPENDENCE
            window.probes[test].share = 1.0


@inlined
def _measure_skew(state: Record, row_sums: np.ndarray) -> None:
    """Tell the gate how lopsided the points' mean distances are."""
    third = 0.0
    lowest = -1e-3
    values = row_sums[: state.count].copy()
    if standardise(values):
        for value in values:
            third += value * value * value / len(values)
            lowest = min(lowest, value)
        state.skew[SCALE] = third
        # A fall in spread soon meets their lower bound, as a gamma of skewness 2 / bound does.
        state.skew[SHRINK] = -max(third, third / 2 - 1 / lowest)


@kernel
def refit(window: Window, leaving: int, unsettled: int) -> None:
    """Drop the ``leaving`` oldest points, scale the rest afresh, and rebuild the sums.

    Dependence is learnt from all but the ``unsettled`` newest points, which may hold a change
    that would pass for dependence.
    """
    state = window.state[0]
    if state.count > 1:
        pairs = state.count * (state.count - 1) / 2
        mean = window.sums[PAIR_PREFIX, PLAIN, state.count - 1] / pairs
        sd = math.sqrt(max(state.squares[PLAIN] / pairs - mean * mean, 0.0))
        state.cap = max(mean - sd / 2, mean / 2)
    if leaving:
        _drop(window, leaving)
    settled = state.count - unsettled
    if not (state.guarded and settled > state.learnt + 3 and state.count > 7):
        settled = state.learnt
    place_all(window, settled)
    rebuild(window)
    _measure_skew(state, window.sums[ROW_SUMS, PLAIN])
    if settled > state.learnt:
        _learn_probes(window, settled)
    state.learnt = settled


@inlined
def is_refit_due(state: Record, capacity: int) -> bool:
    return state.count >= min(state.refit_at, capacity)


@inlined
def refit_on_schedule(window: Window) -> None:
    state = window.state[0]
    capacity = window.sums.shape[2]
    leaving = hop(capacity) if state.count == capacity else 0
    kept = state.count - leaving
    refit(window, leaving, min(max(kept // 4, _UNSETTLED[0]), _UNSETTLED[1]))
    state.refit_at = capacity
    if kept < capacity - hop(capacity):
        state.refit_at = kept + max(kept // 3, SOONEST_REFIT)
    if leaving:
        return
    # What was measured on far fewer points could shut the gate. But a stream that wanders keeps
    # its skewness: without that, most of its splits would look worth confirming.
    for test in (LOCATION, SHAPE):
        state.bar[test] = 0.0
        if not is_filtered(window.features):
            state.skew[test] = 0.0


@inlined
def restart_window(window: Window, start: int, calm_until: int) -> None:
    """Drop the points before ``start``, learning dependence from those before ``calm_until``."""
    state = window.state[0]
    leaving = state.count - (state.accepted - start)
    if leaving <= 0:
        return
    unsettled = state.accepted - calm_until + 2  # A point or two before a change may belong to it.
    if state.inherited > 0 and leaving < _BRIEF_REGIME:
        unsettled = 0
    refit(window, np.int64(0), unsettled)
    refit(window, leaving, state.count)
    state.inherited = state.count
    state.refit_at = state.count + SOONEST_REFIT
    state.warned_until = 0
    for test in range(TESTS):
        state.bar[test] = 0.0
