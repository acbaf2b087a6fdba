"""Test one stretch for a change of location or scale, as the monitor confirms a candidate."""

import math

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._kernels.one_series import EVEN_ODDS, inflation_within_sides
from streamcpd._kernels.projection import spectrum, witness
from streamcpd._kernels.robust import standardise
from streamcpd._kernels.scan import window_totals, z_curves
from streamcpd._kernels.tails import quadratic_score, subset_score
from streamcpd._kernels.window import LOCATION, PLAIN, ROW_SUMS, SCALE, Window
from streamcpd._offline.crossing import crossing_log_p, nodes

# How alpha is shared between the tests.
SHARES = {
    "both": {LOCATION: 0.65, SCALE: 0.35},
    "s3": {LOCATION: 0.65, SCALE: 0.35},
    "s1": {LOCATION: 1.0},
    "s2": {SCALE: 1.0},
}
_HOPELESS = 1.5  # A z-score that is not worth the cost of a p-value.


def peaks(window: Window, statistic: str, min_size: int) -> dict[int, tuple[int, float]]:
    """Each test's best split and its z-score."""
    location, scale = z_curves(window.state[0], window.sums, PLAIN)
    found = {}
    for test in SHARES[statistic]:
        curve = location if test == LOCATION else np.abs(scale)
        t = min_size + int(curve[min_size : len(curve) - min_size + 1].argmax())
        found[test] = t, float(curve[t])
    return found


def best_split(window: Window, statistic: str, min_size: int, guarded: bool) -> Split:
    """The p-value allows for the search over splits and tests."""
    n, splits = window.sums.shape[2], []
    tried = nodes(min_size, n - min_size, n)
    for test, (t, z) in peaks(window, statistic, min_size).items():
        log_p = 0.0
        if z > _HOPELESS:
            score, speed = _score(window, test, t, z, guarded)
            log_p = crossing_log_p(tried, n, score, speed, sides=1 if test == LOCATION else 2)
        splits.append(Split(t, min(log_p - math.log(SHARES[statistic][test]), 0.0), test))
    return min(splits, key=lambda split: split.log_p)


def overlapping_split(window: Window, min_size: int) -> Split:
    """S1 alone, on a matrix of squared distances between points that overlap their neighbours."""
    n = window.sums.shape[2]
    t, z = peaks(window, "s1", min_size)[LOCATION]
    offset = _mean_over_sd(window)
    z = (z + offset) / _overlap_inflation(window.matrix, t) - offset
    if z <= _HOPELESS:
        return Split(t, 0.0, LOCATION)
    score, speed = quadratic_score(z, *spectrum(window, PLAIN))
    log_p = crossing_log_p(nodes(min_size, n - min_size, n), n, score, speed, sides=1)
    return Split(t, min(log_p, 0.0), LOCATION)


def _overlap_inflation(matrix: np.ndarray, t: int) -> float:
    """How much the overlap widens the variance of a mean. Pairs across the split are left out."""
    apart = [np.delete(matrix.diagonal(lag), range(t - lag, t)).mean() for lag in (1, 2, 3)]
    return max(1 + 2 * (1 - 2 * apart[0] / (apart[1] + apart[2])), 1.0)


def _score(window: Window, test: int, t: int, z: float, guarded: bool) -> tuple[float, float]:
    """The normal score of one split, and how fast it decorrelates along the splits."""
    values = window.sums[ROW_SUMS, PLAIN].copy() if test == SCALE else witness(window, PLAIN, t)
    if not standardise(values):
        return 0.0, 1.0
    n, total = len(values), float(values[t:].sum())
    if total < 0:
        values, total = -values, -total
    normal_score = max(total / math.sqrt(t * (n - t) / (n - 1)), 1e-9)
    # Skewed or discrete values, on a short side, pass a normal score more easily.
    for_shape = subset_score(values, n - t, total) / normal_score
    kept = _evidence_kept(values, t, normal_score**2 / n) if guarded else 1.0
    if test == SCALE:
        return normal_score * for_shape * math.sqrt(kept), 1.0
    # Dependence scales the sum of chi-squares itself, which starts this far below its mean.
    offset = _mean_over_sd(window)
    score, speed = quadratic_score((z + offset) * kept - offset, *spectrum(window, PLAIN))
    return min(score, normal_score * math.sqrt(kept)) * for_shape, speed


def _evidence_kept(values: np.ndarray, t: int, explained: float) -> float:
    """The share of the log-likelihood ratio that is left once dependence is allowed for."""
    factor = inflation_within_sides(values, t, EVEN_ODDS)
    signal = max(explained, 1e-9) / max(1 - explained, 1e-9)
    return math.log1p(signal / factor) / math.log1p(signal)


def _mean_over_sd(window: Window) -> float:
    """Of S1 tilde at one split: the sum of K's eigenvalues, over the root of twice its squares."""
    totals = window_totals(window.state[0], window.sums, PLAIN)
    return 2 * totals.pair_sum * math.sqrt(totals.location_weight) / totals.n**3
