"""The careful test of one series of bounded numbers, which the views share.

For one series under the squared distance, S1 compares the means of the two sides.
"""

import math

import numpy as np

from streamcpd._kernels.dependence import choose_model, inflation, record
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.robust import CLIP, clipped, deviation, level_and_spread, standardise
from streamcpd._kernels.tails import log_tail, looks_per_point, subset_score
from streamcpd._kernels.window import CHANNEL

EVEN_ODDS = 0.5


@inlined
def longest_side(count: int) -> int:
    """A change is looked for in the newest part alone: older splits were tried when they were."""
    return 3 * count // 4


@kernel
def bounded(values: np.ndarray) -> np.ndarray:
    """The values in robust standard deviations, clipped. A gap becomes 0."""
    level, sd, typical = level_and_spread(values, CLIP)
    spread = max(sd, typical / 2)
    result = np.empty(len(values))
    for i in range(len(values)):
        result[i] = clipped(deviation(values[i], level) / spread, CLIP)
        if math.isnan(result[i]) or spread == 0:
            result[i] = 0.0
    return result


@inlined
def split_score(total: float, m: int, n: int) -> float:
    """The squared z-score of m standardised values, out of n, that sum to ``total``."""
    return total * total * n / (m * (n - m))


@kernel
def best_suffix(values: np.ndarray, shortest: int) -> tuple[int, float]:
    """The split of standardised values after which the mean differs most, and the sum from it."""
    n = len(values)
    best_split = n - shortest
    best_score = best_total = total = 0.0
    for m in range(1, max(longest_side(n), shortest) + 1):
        total += values[n - m]
        score = split_score(total, m, n)
        if m >= shortest and score > best_score:
            best_score = score
            best_split = n - m
            best_total = total
    return best_split, best_total


@inlined
def log_rate(values: np.ndarray, t: int, total: float, shortest: int, widening: float) -> float:
    """The log of how often, for each value, an unchanged series gives such evidence either way.

    ``total`` is the sum of the standardised values from t on, and ``widening`` how much
    dependence widens the variance of a side's mean.
    """
    n = len(values)
    rising = np.empty(n)
    for i in range(n):
        rising[i] = math.copysign(1.0, total) * values[i]
    score = subset_score(rising, n - t, abs(total)) / math.sqrt(widening)
    return log_tail(score) + math.log(2 * looks_per_point(score, 1.0, shortest, longest_side(n)))


@kernel
def inflation_within_sides(values: np.ndarray, t: int, caution: float) -> float:
    """How much dependence widens the mean of the shorter side. The step itself is left out.

    The values count as independent if the chance of that is at least ``caution``.
    """
    channels = np.zeros(1, CHANNEL)
    edges = (0, t, len(values))
    for side in range(2):
        series = values[edges[side] : edges[side + 1]].copy()
        if standardise(series):
            record(channels[0], series, np.int64(0))
    choose_model(channels[0], caution)
    return inflation(channels[0].phi, channels[0].share, min(t, len(values) - t))
