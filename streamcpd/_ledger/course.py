"""The course that a move took: a jump that came back, a step still under way, or a ramp."""

import math

import numpy as np

from streamcpd._kernels.jit import cold, inlined
from streamcpd._kernels.order import IN_ORDER, extremes, middle
from streamcpd._kernels.window import Record

_JUMP_IN_STEPS = 4.0  # In steps from point to point. Noise alone would seem to end a smaller one.
BACK = 1 / 3  # A move is over when it is down to this share of its size.
_CLEAR_OF_NOISE = 6.0  # In the old regime's spreads. Under that, noise looks like a transition.
_STILL_MOVING = 0.08  # Each of the last two points went on by this share of the way so far.
_ARRIVED = 0.85  # The share of the way at which a point belongs to the new level.
_SHORTEST_RAMP = 8  # Fewer values show no slope.


@cold
def measure_jump(before: np.ndarray, after: np.ndarray, min_size: int) -> tuple[float, int]:
    """How far the first points jumped, if abruptly, and after how many they came back. Or 0."""
    base = middle(before)
    jump = middle(after[:min_size]) - base
    steps = np.empty(max(len(before) - 1, 0))
    for i in range(len(steps)):
        steps[i] = abs(before[i + 1] - before[i])
    if not abs(jump) > 0 or abs(jump) <= _JUMP_IN_STEPS * middle(steps):
        return 0.0, 0
    for i in range(2, len(after)):  # The split may have been placed a point or two early.
        if (after[i] - base) / jump <= BACK:
            return jump, i
    return jump, 0


@inlined
def measure_transition(candidate: Record, after: np.ndarray, base: float, spread: float) -> None:
    """A step may take a few points, as those of a rate over five minutes do. It is one change."""
    way = math.copysign(1.0, candidate.move)
    n = len(after)
    if n < 3 or not way * (after[n - 1] - base) > _CLEAR_OF_NOISE * spread:
        return
    least_step = _STILL_MOVING * abs(after[n - 1] - base)
    candidate.is_moving = (
        way * (after[n - 1] - after[n - 2]) > least_step
        and way * (after[n - 2] - after[n - 3]) > least_step
    )
    whole_way = middle(after[n - max(n // 2, 2) :]) - base
    for i in range(n - 2):
        if not ((after[i] - base) / whole_way < _ARRIVED and way * (after[i + 1] - after[i]) > 0):
            break
        candidate.transition = i + 1


@cold
def ramp_against_step(values: np.ndarray, t: int) -> tuple[float, int]:
    """How much better a level and then a slope fit than a step at t, and where the slope begins.

    The gain is in residual variances.
    """
    n = len(values)
    if not 0 < t < n or n < 2 * _SHORTEST_RAMP:
        return -np.inf, t
    low, high, count = extremes(values, 0, n, IN_ORDER)
    mean = 0.0
    for value in values:
        if value > low:
            mean += (value - low) / (high - low) / count
    total = product = squares = by_step = by_ramp = 0.0
    knee = t
    for i in range(n - 1, -1, -1):
        length = float(n - i)
        if not math.isnan(values[i]):
            centred = (values[i] - low) / (high - low) - mean
            total += centred
            squares += centred * centred
        product += total  # Of the values and a slope that begins at i.
        slope_sum = length * (length + 1) / 2
        fit = product * product / (slope_sum * (2 * length + 1) / 3 - slope_sum * slope_sum / n)
        if length >= _SHORTEST_RAMP and fit >= by_ramp:
            by_ramp = fit
            knee = i
        if i == t:
            by_step = total * total * n / (t * (n - t))
    noise = (squares - max(by_ramp, by_step)) / n + 1e-12
    return (by_ramp - by_step) / noise, knee
