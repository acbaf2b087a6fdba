"""The narrow view: one feature at a time, for a change that all the others would drown."""

import math

import numpy as np

from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.jit import cold, inlined, merged_leaf, uncounted
from streamcpd._kernels.one_series import (
    EVEN_ODDS,
    best_suffix,
    bounded,
    inflation_within_sides,
    log_rate,
    longest_side,
)
from streamcpd._kernels.robust import CLIP, standardise
from streamcpd._kernels.window import LOCATION, ROBUST, SCALE, Record, Window
from streamcpd._ledger.budget import GATE_SLACK, SHARES, needed_score
from streamcpd._ledger.candidate import IN_GAPS, IN_LEVEL, IN_SPREAD, NARROW, propose

# The series that a feature gives: its scaled values, their sizes, and whether each is beyond the
# clip, repeats the one before, or is missing. And each one's part of the feature's budget.
_VALUES, _SIZES, _WILD, _STUCK, _MISSING = range(5)
_SERIES_SHARES = (0.5, 0.2, 0.1, 0.1, 0.1)
_CHUNK = 8  # The gate tries a split every so many points.
NARROW_EVERY = 2 * _CHUNK  # Points between looks.
_NEAR = 64  # Splits further back than this are tried only once in as many points.
_AFTER_FILTER = 1.5  # No filter is exact: the variance inflation that one is taken to leave.
_MOST_CONFIRMED = 16  # When more features than this stir at once, the window sees it.

NARROW_VIEW = np.dtype(
    [
        ("needed", "f8"),  # The z-score at which the gate opens. Infinite turns the view off.
        ("fewest", "i8"),  # Wild, stuck or missing values that make a regime.
        ("sees", "i8", len(_SERIES_SHARES)),
    ],
    align=True,
)


def set_narrow_gate(
    view: Record, arl: float, tracks: int, sees_level: bool, sees_spread: bool, sees_gaps: bool
) -> None:
    view["sees"] = sees_level, sees_spread, sees_spread, sees_spread, sees_gaps
    view["needed"] = math.inf
    if tracks > 1 or (tracks and sees_gaps):
        rate_a_chunk = SHARES[NARROW] / (arl * tracks) * NARROW_EVERY / _CHUNK
        view["needed"] = needed_score(rate_a_chunk, 1, 16) - GATE_SLACK


@uncounted
def _totals(raw: np.ndarray, points: np.ndarray, start: int, stop: int) -> tuple[float, ...]:
    """The sum of each series over these points, and that of the squared values."""
    level = size = wild = stuck = gaps = squares = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        level += points[i]
        size += abs(points[i])
        wild += 1.0 if abs(points[i]) >= CLIP else 0.0
        stuck += 1.0 if raw[i] == raw[i - np.uint64(1)] else 0.0
        gaps += 1.0 if raw[i] != raw[i] else 0.0
        squares += points[i] * points[i]
    return level, size, wild, stuck, gaps, squares


@merged_leaf
def _chunk_total(raw: np.ndarray, points: np.ndarray, start: int, series: int) -> float:
    """Its order is fixed, or LLVM would chain every chunk's additions, each waiting on the last."""
    if series > _SIZES:
        return _totals(raw, points, start, start + _CHUNK)[series]
    total = 0.0
    for i in range(_CHUNK):
        value = points[np.uint64(start + i)]
        total += value if series == _VALUES else abs(value)
    return total


@uncounted
def _promising_series(
    view: Record, raw: np.ndarray, points: np.ndarray, count: int, longest: int
) -> int:
    """The gate: the one of a feature's series that is most worth confirming, or -1."""
    n = count - 1
    totals = _totals(raw, points, 1, count)
    best = view.needed * view.needed
    chosen = -1
    for series in range(len(_SERIES_SHARES)):
        is_count = series > _SIZES
        mean = totals[series] / n
        mean_square = mean if is_count else totals[len(_SERIES_SHARES)] / n
        variance = mean_square - mean * mean
        if not view.sees[series] or variance < 1e-12 or (is_count and totals[series] < view.fewest):
            continue
        after = 0.0
        for m in range(_CHUNK, min(longest, longest_side(n)) + 1, _CHUNK):
            after += _chunk_total(raw, points, count - m, series)
            excess = after - m * mean
            scatter = variance * m * (n - m)
            if excess * excess * n > best * scatter:
                on_fuller_side = after if excess > 0 else totals[series] - after
                if not is_count or on_fuller_side >= view.fewest:
                    best = excess * excess * n / scatter
                    chosen = series
    return chosen


@inlined
def _series_values(window: Window, f: int, series: int) -> np.ndarray:
    count = window.state[0].count
    raw = window.raw[f]
    values = window.points[f][:count].copy()
    if window.state[0].transform != ROBUST:
        values = bounded(values)
    for i in range(count):
        if series == _SIZES:
            values[i] = abs(values[i])
        elif series == _WILD:
            values[i] = abs(values[i]) >= CLIP
        elif series == _STUCK:
            values[i] = i > 0 and raw[i] == raw[i - 1]
        elif series == _MISSING:
            values[i] = math.isnan(raw[i])
    return values


@inlined
def _confirm(window: Window, f: int, series: int) -> tuple[float, int]:
    """The log p-value of a change in one of a feature's series, and its split."""
    state = window.state[0]
    values = _series_values(window, f, series)
    if not standardise(values):
        return 0.0, 0
    shortest = max(state.min_size, _CHUNK)
    t, total = best_suffix(values, state.min_size)
    if series <= _WILD and len(values) - t < shortest:
        return 0.0, 0  # It may be newer still, and would be misplaced. The next look has it.
    marked = 0
    for i in range(len(values)):
        marked += values[i] > 0 and (i >= t) == (total > 0)
    if series > _SIZES and marked < state.min_size:
        return 0.0, 0
    widening = 1.0
    if state.guarded:
        widening = inflation_within_sides(values, t, EVEN_ODDS)
    if state.guarded and series != _MISSING:
        probe = window.probes[LOCATION if series == _VALUES else SCALE]
        widening = max(widening, inflation(probe.phi, probe.share, min(t, len(values) - t)))
        if window.features[f].phi:
            widening = max(widening, _AFTER_FILTER)
    log_p = log_rate(values, t, total, shortest, widening)
    log_p += math.log(len(window.raw) / (SHARES[NARROW] * _SERIES_SHARES[series]))
    if series == _STUCK and total > 0:
        t -= 1  # The first stuck value repeats nothing yet.
    return log_p, t


@cold
def find_narrowly(candidate: Record, view: Record, window: Window) -> None:
    """Look at each feature, and propose the strongest change that is confirmed."""
    state = window.state[0]
    longest = state.count if state.accepted % _NEAR == 0 else _NEAR
    best = state.log_budget
    confirmed = 0
    for f in range(len(window.raw)):
        series = _promising_series(view, window.raw[f], window.points[f], state.count, longest)
        if series < 0 or confirmed == _MOST_CONFIRMED:
            continue
        confirmed += 1
        log_p, t = _confirm(window, f, series)
        if log_p <= best:
            best = log_p
            kind = (IN_LEVEL, IN_SPREAD, IN_SPREAD, IN_SPREAD, IN_GAPS)[series]
            propose(candidate, NARROW, state.accepted - state.count + t, log_p, f, kind)
