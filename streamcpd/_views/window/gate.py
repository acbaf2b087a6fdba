"""The quick look, taken all the time, that picks the splits worth confirming."""

import math

import numpy as np

from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.scan import signed_squares, window_totals
from streamcpd._kernels.tails import skewed_score, skewed_z
from streamcpd._kernels.window import (
    CAPPED,
    LOCATION,
    PAIR_PREFIX,
    PLAIN,
    ROW_SUMS,
    SCALE,
    SHAPE,
    SHRINK,
    TESTS,
    Record,
)
from streamcpd._ledger.budget import GATE_SLACK
from streamcpd._views.window.confirm import longest_suffix

_MOST_THINNING = 0.25  # Drawing without replacement thins the tail: a score gains up to this share.
_GROWTH = 6  # Each suffix that is tried is longer than the last by one part in this many.
_NEARLY = 0.9  # A split whose z-score is under this share of the score to beat cannot win.
# Longer suffixes than this, and the shape, move slowly: they get a look in four, or two if warned.
_NEAR = 32
_WARNING = 1.0  # How far below an alarm's score a warning starts.
_WARNING_LASTS = 8  # Points.
_BAR_FADES = 0.98  # At each look, what a failed confirmation added to the bar fades by this factor.


@kernel
def _thinning(score: float, count: int) -> float:
    return 1 + min(score * score / (4 * count), _MOST_THINNING)


@kernel
def _propose(state: Record, probe: Record, test: int, t: int, square: float) -> float:
    """Score a split roughly, with skewness and dependence as last measured, and keep the best.

    Return the score that a longer suffix needs before dependence is allowed for.
    """
    n = state.count
    m = n - t
    if m < state.shortest[test]:
        return state.rough[test]
    is_of_spread = test in (SCALE, SHRINK)
    skew = state.skew[test] * ((t - m) / math.sqrt(t * m * n) if is_of_spread else math.sqrt(8))
    score = skewed_score(math.sqrt(square), skew)
    score *= _thinning(score, n)
    widening = math.sqrt(inflation(probe.phi, probe.share, min(t, m)))
    if score > widening * state.rough[test]:
        state.rough[test] = score / widening
        state.split[test] = t
    return widening * state.rough[test]


@kernel
def _floor(state: Record, test: int, score: float) -> float:
    """A little under the squared z-score that gives this score. It dismisses most splits."""
    skew = state.skew[test]
    if test == SCALE:
        z = _NEARLY * score
    elif test == SHRINK:  # The more skewed it is, the less z a fall in spread needs.
        z = max(_NEARLY + (1 - _NEARLY) * min(skew, 0.0), 0.5) * score
    else:
        z = skewed_z(score / _thinning(score, state.count), skew * math.sqrt(8))
    return z * z


@inlined
def scan_suffixes(
    state: Record, probes: np.ndarray, sums: np.ndarray, lane: int, longest: int
) -> None:
    """Raise each test's ``state.rough`` to its best suffix's score, and note the split.

    Suffix lengths grow by a sixth each, so a change is at one of them every few points.
    """
    n = state.count
    totals = window_totals(state, sums, lane)
    test = SHAPE if lane == CAPPED else LOCATION
    location_floor = _floor(state, test, state.rough[test])
    rise_floor = _floor(state, SCALE, state.rough[SCALE])
    fall_floor = _floor(state, SHRINK, state.rough[SHRINK])
    rows = sums[ROW_SUMS, lane]
    pairs = sums[PAIR_PREFIX, lane]
    rows_after = 0.0
    t = n
    m = state.shortest[test]
    while m <= min(longest, n - state.min_size):
        between = 0.0  # Summed apart, so that each split need not wait for the one before.
        while t > n - m:
            t -= 1
            between += rows[np.uint64(t)]
        rows_after += between
        m += 1 + m // _GROWTH
        location, scale = signed_squares(totals, t, pairs[np.uint64(t - 1)], rows_after)
        if location > location_floor:
            to_beat = _propose(state, probes[LOCATION], test, t, location)
            location_floor = _floor(state, test, to_beat)
        if lane == CAPPED:
            continue
        if scale > rise_floor:
            to_beat = _propose(state, probes[SCALE], SCALE, t, scale)
            rise_floor = _floor(state, SCALE, to_beat)
        elif -scale > fall_floor:
            to_beat = _propose(state, probes[SCALE], SHRINK, t, -scale)
            fall_floor = _floor(state, SHRINK, to_beat)


@inlined
def excess(state: Record, test: int) -> float:
    """By how much the test's rough score is beyond what could be significant."""
    return state.rough[test] - state.needed[test] + GATE_SLACK


@inlined
def look(state: Record, probes: np.ndarray, sums: np.ndarray) -> bool:
    """Run the gate if the newest point is due a look. Say whether a split is worth confirming."""
    newest = state.count - 1
    was_warned = state.warned_until >= state.accepted
    if state.count < 2 * state.min_size or (newest % 2 and not was_warned and newest >= _NEAR):
        return False
    for test in range(TESTS):
        state.bar[test] *= _BAR_FADES
        state.rough[test] = state.needed[test] - _WARNING
        state.split[test] = 0
    in_full = newest % 8 == 0 or (newest % 4 == 0 and was_warned)
    reach = longest_suffix(sums.shape[2], state.min_size)
    if not in_full and newest >= 2 * _NEAR:
        reach = min(reach, _NEAR)
    for lane in range(PLAIN, 1 + (CAPPED if in_full else PLAIN)):
        scan_suffixes(state, probes, sums, lane, reach)
    is_promising = False
    for test in range(TESTS):
        if state.split[test]:
            state.warned_until = state.accepted + _WARNING_LASTS
            is_promising |= excess(state, test) > state.bar[test]
    return is_promising and was_warned
