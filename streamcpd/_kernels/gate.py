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
    ROW_SUMS,
    SCALE,
    SHAPE,
    SHRINK,
    Record,
)

_MOST_THINNING = 0.25  # Drawing without replacement thins the tail: a score gains up to this share.
_GROWTH = 6  # Each suffix that is tried is longer than the last by one part in this many.
# Most splits are dismissed by their squared z-scores alone. The floors are a little under the z
# that could win: for S1 by the first term of the skewness correction, for S2 by this share, and for
# a fall in S2 by more, the more skewed it is.
_SKEW_TERM, _NEARLY, _PER_SKEW, _LOWEST = 0.45, 0.9, 0.1, 0.5


@kernel
def _propose(state: Record, probe: Record, test: int, t: int, square: float) -> None:
    """Score a split roughly, with skewness and dependence as last measured, and keep the best."""
    n = state.count
    m = n - t
    if m < state.shortest[test]:
        return
    on_a = test in (SCALE, SHRINK)
    skew = state.skew[test] * ((t - m) / math.sqrt(t * m * n) if on_a else math.sqrt(8))
    score = skewed_score(math.sqrt(square), skew)
    score *= 1 + min(score * score / (4 * n), _MOST_THINNING)
    if score > state.rough[test]:
        score /= math.sqrt(inflation(probe.phi, probe.share, min(t, m)))
        if score > state.rough[test]:
            state.rough[test], state.candidate[test] = score, t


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
    location_floor = (least + _SKEW_TERM * state.skew[test] * (least * least - 1)) ** 2
    rise_floor = (_NEARLY * state.rough[SCALE]) ** 2
    nearly = max(_NEARLY + _PER_SKEW * min(state.skew[SHRINK], 0.0), _LOWEST)
    fall_floor = (nearly * state.rough[SHRINK]) ** 2
    rows, pairs = sums[ROW_SUMS, lane], sums[PAIR_PREFIX, lane]
    rows_after, t, m, last = 0.0, n, state.shortest[test], min(longest, n - state.min_size)
    while m <= last:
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
