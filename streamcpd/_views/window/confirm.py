"""The careful test of one candidate split."""

import math
from typing import Any

import numpy as np

from streamcpd._kernels.dependence import CAUTION, inflation, is_one_step
from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.one_series import inflation_within_sides
from streamcpd._kernels.order import lesser
from streamcpd._kernels.projection import spectrum, witness
from streamcpd._kernels.robust import standardise
from streamcpd._kernels.scan import z_curves
from streamcpd._kernels.tails import log_tail, looks_per_point, quadratic_score, subset_score
from streamcpd._kernels.window import (
    CAPPED,
    LOCATION,
    PLAIN,
    ROW_SUMS,
    SCALE,
    SHAPE,
    SHRINK,
    Record,
    Window,
)

_PIVOT = math.log(1 / 4000)  # The rate at which the tilt changes nothing.
_MOST_TILT = -5.0  # In log p-value: the tilt was not measured further out than this.
_LOPSIDED = 0.8  # The skewness from which data stray into one tail only.
# At first a window counts as independent only if that has this chance. With history independence
# earns the benefit of the doubt, and after so many points the usual caution is enough.
_CAUTION_AT_FIRST = 0.945
_ENOUGH_HISTORY = 400
_PLAINLY_EXPLAINED = 0.72  # Of the variance, by a step of over 3 sd. A ramp reaches two thirds.
_MOST_RELIEF = 0.6  # Smooth noise can look like one step too, so this is all that a score regains.


@inlined
def longest_suffix(capacity: int, min_size: int) -> int:
    return max(3 * capacity // 5, min_size)


@inlined
def lane_of(test: int) -> Any:
    return np.int64(CAPPED if test == SHAPE else PLAIN)


@inlined
def _is_burst(values: np.ndarray, t: int, min_size: int) -> bool:
    """Whether a run of fewer than ``min_size`` points explains more than the whole short side."""
    n = len(values)
    first = t
    stop = n
    sign = 1.0
    if 2 * t < n:  # The short side is the one before.
        first = 0
        stop = t
        sign = -1.0
    size = stop - first
    total = 0.0
    for i in range(first, stop):
        total += values[i]
    level = -total / (n - size)  # Of the long side: the values sum to 0.
    lift = total - size * level
    for start in range(first, stop):
        height = sign * (values[start] - level)
        if (min_size - 1) * height * height * size <= lift * lift:
            continue
        for length in range(2, min(min_size, stop - start + 1)):
            height = min(height, sign * (values[start + length - 1] - level))
            if height > 0 and length * height * height * size > lift * lift:
                return True
    return False


@inlined
def _kept_share(probe: Record, values: np.ndarray, t: int, explained: float) -> float:
    """The share of a squared score that dependence leaves, by the stream's history or this window.

    A window alone shows little, so its estimate is very cautious. If it holds one abrupt step, that
    is set against the noise within the two sides only, and not against what the step ``explained``.
    """
    earned = min(probe.pairs[0] / _ENOUGH_HISTORY, 1.0)
    caution = _CAUTION_AT_FIRST + earned * (CAUTION - _CAUTION_AT_FIRST)
    by_window = 1 / inflation_within_sides(values, t, caution)
    if explained > _PLAINLY_EXPLAINED and is_one_step(values):
        step_to_noise = explained / max(1 - explained, 1e-3)
        relieved = math.log1p(step_to_noise * by_window) / explained
        by_window = max(by_window, min(relieved, _MOST_RELIEF))
    by_history = 1 / inflation(probe.phi, probe.share, min(t, len(values) - t))
    return lesser(by_window, by_history)


@kernel
def confirm(fitted: Record, window: Window, test: int, t: int, hopeless: float) -> float:
    """Return the log of the rate, per point, at which no change gives evidence this strong.

    The costly steps are left out once the score is under ``hopeless``: they could only lower it.
    It is exactly 0 if the split's short side is no regime.
    """
    state = window.state[0]
    n = state.count
    lane = lane_of(test)
    is_of_spread = test in (SCALE, SHRINK)
    values = window.sums[ROW_SUMS, lane, :n].copy() if is_of_spread else witness(window, lane, t)
    if not standardise(values):
        return 0.0
    total = skew = 0.0
    for i in range(n):
        values[i] = -values[i] if test == SHRINK else values[i]
        total += values[i] if i >= t else 0.0
        skew += values[i] * values[i] * values[i] / n
    if total <= 0 or _is_burst(values, t, state.min_size):
        return 0.0
    z = total * math.sqrt((n - 1) / (t * (n - t)))
    kept = 1.0
    if state.guarded:
        probe = window.probes[SCALE if is_of_spread else LOCATION]
        kept = math.sqrt(_kept_share(probe, values, t, z * z / n))
    score = subset_score(values, n - t, total)
    speed = 1.0
    # Without the skewness, the gate would go on sending splits that are as hopeless.
    if not is_of_spread and (score * kept >= hopeless or not state.skew[test]):
        cubes, fourths = spectrum(window, lane)
        state.skew[test] = min(max(cubes, 0.0), 1.0)
        limit, speed = quadratic_score(z_curves(state, window.sums, lane)[0, t], cubes, fourths)
        # The limit law allows for every direction, but takes each as normal. The witness shows
        # how far from normal the direction that matters is.
        score *= min(limit / z, 1.0)
    score *= kept
    longest = longest_suffix(window.sums.shape[2], state.min_size)
    looks = looks_per_point(score, speed, state.shortest[test], longest)
    if not is_of_spread:  # The limit law has two tails, but skewed data stray into only one.
        looks /= 1 + fitted.one_tail * min(max(abs(skew) - _LOPSIDED, 0.0), 1.0)
    log_p = log_tail(score) + math.log(fitted.calibration * looks / state.budget_share[test])
    if not is_of_spread:
        log_p += fitted.tilt * state.skew[test] ** 2 * max(log_p - _PIVOT, _MOST_TILT)
    if t < 2 * state.inherited:
        log_p += fitted.echo_penalty
    return lesser(log_p, -1e-9)
