"""The quick look, taken all the time, that picks the splits worth confirming."""

import math

import numpy as np

from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.scan import signed_squares, window_totals
from streamcpd._kernels.tails import skewed_score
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
_NEAR = (
    32  # Longer suffixes, and the shape, move slowly: they get a look in four, or two if warned.
)
_WARNING = 1.0  # How far below an alarm's score a warning starts.
_WARNING_LASTS = 8  # Points.
_BAR_FADES = 0.95  # At each look, what a failed confirmation added to the bar fades by this factor.


@kernel
def _propose(state: Record, probe: Record, test: int, t: int, square: float) -> None:
    """Score a split roughly, with skewness and dependence as last measured, and keep the best."""
    n = state.count
    m = n - t
    if m < state.shortest[test]:
        return
    is_of_spread = test in (SCALE, SHRINK)
    skew = state.skew[test] * ((t - m) / math.sqrt(t * m * n) if is_of_spread else math.sqrt(8))
    score = skewed_score(math.sqrt(square), skew)
    score *= 1 + min(score * score / (4 * n), _MOST_THINNING)
    if score > state.rough[test]:
        score /= math.sqrt(inflation(probe.phi, probe.share, min(t, m)))
        if score > state.rough[test]:
            state.rough[test] = score
            state.split[test] = t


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
    least = state.rough[test]
    # Most splits are dismissed by their squared z-scores alone. The floors are a little under the
    # z that could win: for S1 by the first term of the skewness correction, and for a fall in S2 by
    # more, the more skewed it is.
    location_floor = (least + 0.45 * state.skew[test] * (least * least - 1)) ** 2
    rise_floor = (_NEARLY * state.rough[SCALE]) ** 2
    nearly = max(_NEARLY + (1 - _NEARLY) * min(state.skew[SHRINK], 0.0), 0.5)
    fall_floor = (nearly * state.rough[SHRINK]) ** 2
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
            _propose(state, probes[LOCATION], test, t, location)
        if lane != CAPPED and (scale > rise_floor or -scale > fall_floor):
            _propose(state, probes[SCALE], SCALE if scale > 0 else SHRINK, t, abs(scale))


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
