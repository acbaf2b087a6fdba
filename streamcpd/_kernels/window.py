"""The arrays that the kernels work on."""

import math
from typing import Any, NamedTuple

import numpy as np

Record = Any  # One element of a structured array.

# How the distance between two points is found.
EUCLIDEAN, SQUARED, MANHATTAN, GAUSSIAN, STORED = range(5)
# How raw values become points.
AS_GIVEN, ROBUST, UNIT_LENGTH, ROOT_SHARE = range(4)
# Sums are kept of the distances, and of the distances capped, which show finer structure.
PLAIN, CAPPED = range(2)
ROW_SUMS, PAIR_PREFIX = range(2)
# S1, S2 for a rise in spread, S1 of the capped distances, and S2 for a fall in spread.
LOCATION, SCALE, SHAPE, SHRINK = range(4)
TESTS = 4
CACHE_LINE = 64  # Bytes.
BLOCK_SIZES = 7  # Dependence is measured on blocks of 1, 2, 4, ... 64 points.

STATE = np.dtype(
    [
        ("metric", "i8"),
        ("transform", "i8"),
        ("min_size", "i8"),
        ("guarded", "i8"),  # Whether to allow for dependence.
        ("seed", "i8"),
        ("log_budget", "f8"),  # log(1 / arl)
        ("budget_share", "f8", TESTS),
        ("shortest", "i8", TESTS),  # The fewest points after a split that each test looks at.
        ("needed", "f8", TESTS),  # The least normal score that can be significant.
        ("accepted", "i8"),  # Points ever appended.
        ("count", "i8"),  # Points in the window.
        ("refit_at", "i8"),
        ("learnt", "i8"),  # Leading points whose dependence has been recorded.
        ("inherited", "i8"),  # Leading points that raised the last event.
        ("warned_until", "i8"),
        ("bandwidth", "f8"),
        ("cap", "f8"),
        ("squares", "f8", 2),  # Sum of squared distances over pairs, plain and capped.
        ("skew", "f8", TESTS),  # Of each test's statistic, as last measured.
        ("bar", "f8", TESTS),  # What the gate asks beyond the usual, after a failed confirmation.
        ("rough", "f8", TESTS),  # The gate's best score at this point, and its split.
        ("split", "i8", TESTS),
    ],
    align=True,
)

# A series whose dependence is learnt: a feature, or a probe of the distances.
CHANNEL = np.dtype(
    [
        ("energy", "f8", BLOCK_SIZES),
        ("pairs", "f8", BLOCK_SIZES),
        ("unfitted", "f8"),  # Points recorded since the model was chosen.
        ("phi", "f8"),  # The model: an AR(1) series with this coefficient...
        ("share", "f8"),  # ...holds this share of the variance, and white noise the rest.
        ("centre", "f8"),
        ("offset", "f8"),  # Level and spread of the filter's residuals.
        ("spread", "f8"),
        ("weight", "f8"),
        ("forecast", "f8"),
        ("forecast_if_spike", "f8"),
        ("uncertainty", "f8"),
    ],
    align=True,
)


class Window(NamedTuple):
    """Recent points, oldest first. Features run down and points across, so rows vectorise."""

    state: np.ndarray  # One STATE.
    features: np.ndarray  # One CHANNEL a feature.
    probes: np.ndarray  # One CHANNEL for location and one for scale.
    raw: np.ndarray  # [feature, point]: the values less the season, NaN where missing.
    units: np.ndarray  # [feature, point]: each value's seasonal spread. No rows without a period.
    points: np.ndarray  # [feature, point]: what distances are taken between.
    matrix: np.ndarray  # [point, point]: distances, when they are STORED. Otherwise empty.
    sums: np.ndarray  # [ROW_SUMS or PAIR_PREFIX, PLAIN or CAPPED, point]


def new_window(
    capacity: int, features: int, metric: int, transform: int, seasonal: bool = False
) -> Window:
    state = np.zeros(1, STATE)
    state["metric"], state["transform"], state["bandwidth"] = metric, transform, 1.0
    side = capacity if metric == STORED else 0
    return Window(
        state=state,
        features=np.zeros(features, CHANNEL),
        probes=np.zeros(2, CHANNEL),
        raw=np.full((features, capacity), np.nan),
        units=np.ones((features if seasonal else 0, capacity), np.float32),
        points=np.zeros((features, capacity)),
        matrix=np.zeros((side, side)),
        sums=_aligned_zeros(2, 2, capacity),
    )


def _aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + 8)
    start = -room.ctypes.data % CACHE_LINE // 8
    return room[start : start - 8].reshape(shape)


def copied(records: np.ndarray) -> np.ndarray:
    """``records.copy()`` would go field by field, and take ten times as long."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


def part(window: Window, start: int, stop: int) -> Window:
    """Copy a run of points into a window of their own, whose sums are yet to be built."""
    state = copied(window.state)
    state["count"], state["inherited"] = stop - start, 0
    return Window(
        state=state,
        features=copied(window.features),
        probes=copied(window.probes),
        raw=window.raw[:, start:stop].copy(),
        units=window.units[:, start:stop].copy(),
        points=window.points[:, start:stop].copy(),
        matrix=window.matrix[start:stop, start:stop].copy(),
        sums=np.zeros((2, 2, stop - start)),
    )
