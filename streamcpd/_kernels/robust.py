"""A level and a spread that wild values cannot move."""

import math

import numpy as np

from streamcpd._kernels.jit import exact, kernel, leaf
from streamcpd._kernels.order import close_gaps, count_below
from streamcpd._kernels.scratch import scratch_row, stack_row

CLIP = 3.0  # Standard deviations beyond which a value counts for no more.
_SAMPLE = 31  # Odd, and one short of a multiple of four, which ``count_below`` needs.
LARGEST = 1e300  # Differences are kept under this, so that their sums stay finite.


@exact
def clipped(value: float, limit: float) -> float:
    """Pull a value into [-limit, limit]. NaN stays NaN."""
    return limit if value > limit else -limit if value < -limit else value


@exact
def deviation(value: float, centre: float) -> float:
    """The difference, or 0 if it is only rounding, as between 0.1 + 0.2 and 0.3."""
    difference = clipped(value - centre, LARGEST)
    return 0.0 if abs(difference) <= 2e-15 * abs(centre) else difference


@exact
def rough_median(values: np.ndarray, count: int) -> float:
    """The median of an even sample of ``values[:count]``, found by counting ranks."""
    size = min(count, _SAMPLE)
    room, width = stack_row(3 * (_SAMPLE + 1)), _SAMPLE + 1
    sample, below, ordered = room[:width], room[width : 2 * width], room[2 * width :]
    for k in range(width):
        sample[k] = ordered[k] = np.nan
    for k in range(size):
        sample[k] = values[int((k + 0.5) * (count / size))]
    count_below(sample, below)
    for k in range(size):
        ordered[int(below[k])] = sample[k]
    middle = (size - 1) // 2
    while middle and math.isnan(ordered[middle]):  # Ties share their lowest rank.
        middle -= 1
    return ordered[middle]


@leaf
def _clipped_sums(
    values: np.ndarray, factor: float, mean: float, reach: float, room: np.ndarray
) -> tuple[float, float]:
    """The sum of the scaled, centred and clipped values, and that of their squares."""
    for i in range(len(values)):
        room[i] = clipped(values[i] * factor - mean, reach)
    total = squares = 0.0
    for i in range(len(values) // 4):  # In fours, so that few additions wait for another.
        a, b, c, d = room[4 * i], room[4 * i + 1], room[4 * i + 2], room[4 * i + 3]
        total += (a + b) + (c + d)
        squares += (a * a + b * b) + (c * c + d * d)
    for i in range(len(values) // 4 * 4, len(values)):
        total, squares = total + room[i], squares + room[i] * room[i]
    return total, squares


@exact
def level_and_spread(values: np.ndarray, limit: float) -> tuple[float, float, float]:
    """Return the mean and sd with values pulled in to ``limit`` sds, and the typical deviation.

    The typical deviation ignores values at the median, so sparse data have one. NaN is skipped.
    """
    seen, sizes = scratch_row(len(values)), scratch_row(len(values))
    count, nonzero = close_gaps(values, seen), np.int64(0)
    if count == 0:
        return np.nan, 0.0, 0.0
    median = rough_median(seen, count)
    for i in range(count):
        seen[i] = deviation(seen[i], median)
    for i in range(count):
        sizes[nonzero] = abs(seen[i])
        nonzero += seen[i] != 0
    if nonzero == 0 or (nonzero == 1 and count > 3):  # Constant, but for a spike.
        return median, 0.0, 0.0
    typical = max(rough_median(sizes, nonzero), 1 / LARGEST)
    mean, sd = 0.0, 1.4826
    per_typical = 1 / typical
    for _ in range(2):
        total, squares = _clipped_sums(seen[:count], per_typical, mean, limit * max(sd, 0.5), sizes)
        mean += total / count
        scatter = max(squares - total * total / count, 0.0)
        sd = math.sqrt(scatter / max(int(count) - 1, 1))
    return median + mean * typical, sd * typical, typical


@kernel
def standardise(values: np.ndarray) -> bool:
    """Give the values mean 0 and variance 1 in place, or return False if they are constant."""
    mean = squares = 0.0
    for i in range(len(values)):
        mean += values[i] / len(values)
    for i in range(len(values)):
        squares += (values[i] - mean) * (values[i] - mean) / len(values)
    if not 1e-22 * mean * mean < squares < np.inf:
        return False
    sd = math.sqrt(squares)
    for i in range(len(values)):
        values[i] = (values[i] - mean) / sd
    return True
