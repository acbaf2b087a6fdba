"""Reduce the window to one number a point, or to a few numbers, for the tests to judge."""

import numpy as np

from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.sums import distance_row, padded
from streamcpd._kernels.window import CAPPED, PAIR_PREFIX, ROW_SUMS, Window

_SPECTRUM_SAMPLE = 48


@kernel
def witness(window: Window, lane: int, t: int) -> np.ndarray:
    """Each point's mean distance to the points before t, less that to the points from t on."""
    state, points, matrix, sums = window.state[0], window.points, window.matrix, window.sums
    n = state.count
    cap = state.cap if lane == CAPPED else np.inf
    stop = padded(n, sums.shape[2])
    values = np.zeros(stop)
    row = np.empty(stop)
    for i in range(t, n):
        distance_row(state, points, matrix, i, stop, row)
        for j in range(stop):
            values[j] += row[j] if row[j] < cap else cap
    for j in range(n):
        before, after = (t - 1, n - t) if j < t else (t, n - t - 1)
        values[j] = (sums[ROW_SUMS, lane, j] - values[j]) / before - values[j] / after
    return values[:n]


@inlined
def _sampled_k(window: Window, lane: int) -> np.ndarray:
    state, points, sums = window.state[0], window.points, window.sums
    n = state.count
    size = min(n, _SPECTRUM_SAMPLE)
    cap = state.cap if lane == CAPPED else np.inf
    mean_row = 2 * sums[PAIR_PREFIX, lane, n - 1] / n
    sample = np.empty((len(points), size))
    k = np.empty((size, size))
    half_terms = np.empty(size)  # g / 2 + a
    for i in range(size):
        source = i * n // size
        a = (sums[ROW_SUMS, lane, source] - mean_row) / (n - 2)
        half_terms[i] = mean_row / (2 * (n - 1)) + a
        for f in range(len(points)):
            sample[f, i] = points[f, source]
        for j in range(size if len(window.matrix) else 0):
            k[i, j] = window.matrix[source, j * n // size]
    for i in range(size):
        distance_row(state, sample, k, i, size, k[i])
        for j in range(size):
            k[i, j] = half_terms[i] + half_terms[j] - (k[i, j] if k[i, j] < cap else cap)
        k[i, i] = 0.0
    return k


@inlined
def spectrum(window: Window, lane: int) -> tuple[float, float]:
    """Estimate the sums of K's eigenvalues cubed and to the fourth, their squares summing to 1.

    Each is a mean over cycles of distinct points in a sample, so no eigenvalue is computed.
    """
    k = _sampled_k(window, lane)
    size = len(k)
    squares = cubes = fourths = 0.0
    for i in range(size):
        row_squares = row_fourths = 0.0
        for h in range(size):
            square = k[i, h] * k[i, h]
            row_squares += square
            row_fourths += square * square
        squares += row_squares / 2
        # Two paths that both pass through point i make no cycle of distinct points.
        fourths -= (row_squares * row_squares - row_fourths) / 2
        for j in range(i):
            paths = 0.0
            for h in range(size):
                paths += k[i, h] * k[j, h]
            cubes += k[i, j] * paths
            fourths += paths * paths
    pairs = size * (size - 1) / 2
    squares /= pairs
    if not 1e-150 < squares < 1e150:
        return 1.0, 1.0
    cubes /= pairs * (size - 2) * squares**1.5
    return cubes, fourths / (pairs * (size - 2) * (size - 3) * squares * squares)
