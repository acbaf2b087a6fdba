"""Distances, and the sums of them that every statistic is made from.

For each point the window keeps its row sum, and the sum over all pairs up to and including it.
Nothing is ever subtracted: when points leave, the sums are built again from those that stay,
so a huge value leaves no rounding behind.
"""

import math

import numpy as np

from streamcpd._kernels.jit import inlined, kernel, merged_uncounted, uncounted
from streamcpd._kernels.scratch import scratch_row
from streamcpd._kernels.vectors import RUN, fill_run
from streamcpd._kernels.window import (
    CAPPED,
    EUCLIDEAN,
    GAUSSIAN,
    MANHATTAN,
    PAIR_PREFIX,
    PLAIN,
    ROW_SUMS,
    STORED,
    Record,
    Window,
)


@inlined
def padded(count: int, room: int, multiple: int = 32) -> int:
    """Round a loop's length up to whole vectors: a scalar remainder costs more than the rest.

    ``multiple`` must be a power of two.
    """
    return min((count + multiple - 1) & -multiple, room)


@inlined
def _squared_row(points: np.ndarray, i: int, stop: int, rooted: bool, row: np.ndarray) -> None:
    if stop >= RUN:
        for start in range(0, stop, RUN):  # The last run may overlap the one before.
            fill_run(points, i, min(start, stop - RUN), rooted, row)
        return
    for j in range(stop):
        total = 0.0
        for f in range(len(points)):
            total += (points[f, j] - points[f, i]) * (points[f, j] - points[f, i])
        row[j] = math.sqrt(total) if rooted else total


@uncounted
def distance_row(
    state: Record, points: np.ndarray, matrix: np.ndarray, i: int, stop: int, row: np.ndarray
) -> None:
    """Fill ``row[:stop]`` with the distances from point i."""
    metric = state.metric
    if metric == STORED:
        for j in range(stop):
            row[j] = matrix[i, j]
    elif metric == MANHATTAN or (metric == EUCLIDEAN and len(points) == 1):
        x = points[0, i]
        for j in range(stop):
            row[j] = abs(points[0, j] - x)
        for f in range(1, len(points)):
            x = points[f, i]
            for j in range(stop):
                row[j] += abs(points[f, j] - x)
    else:
        _squared_row(points, i, stop, metric == EUCLIDEAN, row)
        if metric == GAUSSIAN:
            rate = -0.5 / (state.bandwidth * state.bandwidth)
            for j in range(stop):
                row[j] = 1.0 - math.exp(rate * row[j])


@merged_uncounted
def add_point(
    state: Record, points: np.ndarray, matrix: np.ndarray, sums: np.ndarray, i: int, row: np.ndarray
) -> None:
    """Add point i's distances to the points before it. ``row`` is room to work in."""
    stop, origin = padded(i, min(len(row), sums.shape[2])), 0.0
    if len(points) == 1 and state.metric in (EUCLIDEAN, MANHATTAN):
        row, origin = points[0], points[0, i]  # On a line, distances are not worth storing.
    else:
        # What is left in the row beyond point i is read below, but counts as 0.
        distance_row(state, points, matrix, i, padded(i, stop, RUN), row)
    cap = state.cap
    total = squares = capped_total = capped_squares = 0.0
    for j in range(stop):
        distance = abs(row[j] - origin)
        distance = distance if j < i else 0.0
        capped = distance if distance < cap else cap
        sums[ROW_SUMS, PLAIN, j] += distance
        sums[ROW_SUMS, CAPPED, j] += capped
        total += distance
        squares += distance * distance
        capped_total += capped
        capped_squares += capped * capped
    for lane, added in ((PLAIN, total), (CAPPED, capped_total)):
        sums[ROW_SUMS, lane, i] = added
        sums[PAIR_PREFIX, lane, i] = added + (sums[PAIR_PREFIX, lane, i - 1] if i else 0.0)
    state.squares[PLAIN] += squares
    state.squares[CAPPED] += capped_squares


@kernel
def rebuild(window: Window) -> None:
    """Build the sums from nothing, to the last bit as appending the points would."""
    state, points, matrix, sums = window.state[0], window.points, window.matrix, window.sums
    state.squares[PLAIN] = state.squares[CAPPED] = 0.0
    row = scratch_row(sums.shape[2])
    for i in range(state.count):
        add_point(state, points, matrix, sums, i, row)
