"""S1 and S2 at a split, standardised exactly under random reordering."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd._kernels.jit import kernel, merged_uncounted
from streamcpd._kernels.sums import padded
from streamcpd._kernels.window import PAIR_PREFIX, ROW_SUMS, Record

# Below this share of the squared distances, a sum of squares is rounding error.
_ROUNDING = 1e-11


class Totals(NamedTuple):
    n: float
    pair_sum: float
    location_weight: float  # 1 / Var Q, but for the factor that depends on the split.
    scale_weight: float  # Likewise for the sum of a over one side.


@merged_uncounted
def window_totals(state: Record, sums: np.ndarray, lane: int) -> Totals:
    n = float(state.count)
    pair_sum = sums[PAIR_PREFIX, lane, state.count - 1]
    mean_row = 2 * pair_sum / n
    row_squares = 0.0
    for i in range(padded(state.count, sums.shape[2])):
        excess = sums[ROW_SUMS, lane, i] - mean_row
        row_squares += excess * excess if i < state.count else 0.0
    a_squares = row_squares / ((n - 2) * (n - 2))
    squares = 2 * state.squares[lane]
    k_squares = squares - 2 * pair_sum * mean_row / (n - 1) - 2 * (n - 2) * a_squares
    quadruples = n * (n - 1) * (n - 2) * (n - 3)
    return Totals(
        n,
        pair_sum,
        quadruples / (2 * k_squares) if k_squares > _ROUNDING * squares else 0.0,
        n * (n - 1) / a_squares if n * a_squares > _ROUNDING * squares else 0.0,
    )


@kernel
def signed_squares(totals: Totals, t: int, before: float, rows_after: float) -> tuple[float, float]:
    """Return z * abs(z) for Q and for the after side's sum of a. The gate needs no roots.

    ``before`` is the sum over pairs among the first t points, and ``rows_after`` the sum of the
    other points' row sums.
    """
    n, pair_sum = totals.n, totals.pair_sum
    m = n - t
    a_after = (rows_after - m * (2 * pair_sum / n)) * (1 / (n - 2))
    pairs_after = rows_after + before - pair_sum
    q = m * (m - 1) * (2 * pair_sum / (n * (n - 1))) + 2 * (m - 1) * a_after - 2 * pairs_after
    per_split = 1 / (m * (m - 1) * t * (t - 1))
    return (
        q * abs(q) * totals.location_weight * per_split,
        a_after * abs(a_after) * totals.scale_weight * per_split * (m - 1) * (t - 1),
    )


@kernel
def z_curves(state: Record, sums: np.ndarray, lane: int) -> np.ndarray:
    """Return the location and scale z-scores at every split; 0 where a side has under 2 points."""
    curves = np.zeros((2, state.count))
    totals = window_totals(state, sums, lane)
    rows_after = sums[ROW_SUMS, lane, state.count - 1]
    for t in range(state.count - 2, 1, -1):
        rows_after += sums[ROW_SUMS, lane, t]
        location, scale = signed_squares(totals, t, sums[PAIR_PREFIX, lane, t - 1], rows_after)
        curves[0, t] = math.copysign(math.sqrt(abs(location)), location)
        curves[1, t] = math.copysign(math.sqrt(abs(scale)), scale)
    return curves
