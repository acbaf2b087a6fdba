"""One cycle's profile: what each feature usually does at each place in the cycle.

A cycle is cut into slots. The profile moves only as far as two laps in a row agree, so nothing
that happened once is learnt, and each lap's own level is taken out first, so no step is.
"""

import math

import numpy as np

from streamcpd._kernels.jit import exact, merged_leaf
from streamcpd._kernels.order import middle, quantile
from streamcpd._kernels.robust import CLIP, clipped
from streamcpd._kernels.window import Record

# The rows of a feature's profile: each slot's departure from the level, by how much the last lap
# missed that, and the mean value in the lap under way. NaN is a slot that has not been seen.
SHAPE, MISS, CURRENT = range(3)
_LEAST_GAIN = (
    1 / 3
)  # Of an agreed miss that is within the noise: so a profile rests on several laps.
_FEW_SLOTS = 8
_LEAST_UNIT = 0.1  # The noise is never taken to be narrower than this share of the mean.
LARGEST_SINGLE = 1e37  # Profiles are kept in single precision, to be small.

CYCLE = np.dtype(
    [
        ("step", "f8"),  # The length of a slot: in seconds, or in points.
        ("origin", "f8"),  # Where the first slot begins. NaN until the first point.
        ("position", "f8"),  # Of the last point, in slots from the origin.
        ("lap", "f8"),  # The one under way, counted from the origin.
        ("laps", "i8"),  # How many have been learnt from.
        ("points", "i8"),  # In the lap under way...
        ("visits", "i8"),  # ...and in its present slot.
        ("lap_points", "i8"),  # In the last lap.
    ],
    align=True,
)
FIT = np.dtype(
    [
        ("reference", "f8"),  # The last lap's level. CURRENT is kept relative to it.
        ("climb", "f8"),  # How far the level moved in the last lap.
        ("centre", "f8"),  # The mean of the shape...
        ("height", "f8"),  # ...and how far it reaches, but for a few slots.
        ("scatter", "f8"),  # The mean size of the misses...
        ("covariance", "f8"),  # ...and how that goes with the shape.
        ("unit_slope", "f8"),  # By what share the noise widens for each unit of the shape.
        ("departure", "f8"),  # What the shape said of the last point.
    ],
    align=True,
)


@merged_leaf
def agreed(a: float, b: float) -> float:
    """The smaller of two moves if they go the same way, and otherwise 0."""
    if a > 0 and b > 0:
        return min(a, b)
    if a < 0 and b < 0:
        return max(a, b)
    return 0.0


@merged_leaf
def shape_at(shape: np.ndarray, slot: int, within: float) -> float:
    """The shape at a place ``within`` a slot, from 0 to 1. Slopes are followed, but not edges."""
    own = float(shape[slot])
    earlier = shape[slot - 1]
    later = shape[slot + 1 - len(shape)]
    return own + (within - 0.5) * agreed(own - earlier, later - own)


@merged_leaf
def unit_at(fit: Record, departure: float) -> float:
    return max(1 + fit.unit_slope * (departure - fit.centre), _LEAST_UNIT)


@exact
def _fit_noise(fit: Record, profile: np.ndarray, laps: int) -> None:
    """Noise often grows with the level. Fit that as a line, as far as it is clearly there."""
    # It is measured from one slot to the next, so that a step within the lap does not count. The
    # first lap missed nothing, and its noise is in the shape.
    noisy = profile[SHAPE if laps == 1 else MISS]
    steps = np.empty(len(noisy))
    for slot in range(len(noisy)):
        steps[slot] = abs(float(noisy[slot]) - noisy[slot - 1])
    bound = CLIP * CLIP * middle(steps)
    gain = max(1 / max(laps - 1, 1), _LEAST_GAIN)
    count = total = squares = sizes = products = 0.0
    for slot in range(profile.shape[1]):
        departure = float(profile[SHAPE, slot])
        size = clipped(steps[slot], bound)
        if not math.isnan(size):
            count += 1
            total += departure
            squares += departure * departure
            sizes += size
            products += size * departure
    if not count:
        return
    fit.centre = total / count
    variance = squares / count - fit.centre**2
    fit.scatter += gain * (sizes / count - fit.scatter)
    fit.covariance += gain * ((products - sizes * fit.centre) / count - fit.covariance)
    squared_z = fit.covariance**2 * count / (gain * fit.scatter**2 * variance)
    fit.unit_slope = 0.0
    if CLIP**2 < squared_z < np.inf:
        fit.unit_slope = (1 - CLIP**2 / squared_z) * fit.covariance / (variance * fit.scatter)


@exact
def close_lap(fit: Record, profile: np.ndarray, laps: int) -> bool:
    """Learn from one feature's lap, its ``laps``-th, and begin the next.

    Return whether the profile was so wrong that over a tenth of it has had to be put right.
    """
    slots = profile.shape[1]
    shape = profile[SHAPE]
    misses = np.empty(slots)
    for slot in range(slots):
        misses[slot] = profile[CURRENT, slot] - shape[slot]
    level = middle(misses)
    is_first = math.isnan(level)
    if is_first:
        for slot in range(slots):
            misses[slot] = profile[CURRENT, slot]
        level = middle(misses)
    if not abs(level) < LARGEST_SINGLE / 2:  # Nothing was seen, or the reference was a wild value.
        fit.reference = np.nan
        for slot in range(slots):
            profile[CURRENT, slot] = np.nan
        return False
    trend = 0.0  # A steady climb is not part of the cycle.
    if not is_first:
        trend = level if math.isnan(fit.climb) else agreed(level, fit.climb)
        fit.climb = level
    fit.reference += level
    sizes = np.empty(slots)
    changes = np.empty(slots)
    for slot in range(slots):
        value = profile[CURRENT, slot] - level - trend * ((slot + 0.5) / slots - 0.5)
        profile[CURRENT, slot] = np.nan
        misses[slot] = value - shape[slot]
        sizes[slot] = abs(misses[slot])
        changes[slot] = abs(misses[slot] - profile[MISS, slot])
        if math.isnan(shape[slot]):
            shape[slot] = clipped(value, LARGEST_SINGLE)
    typical = middle(sizes)
    # If the last lap missed alike, most of it is no noise. A few slots can do so by chance.
    if middle(changes) < 2 * typical / 3 and slots > 2 * _FEW_SLOTS:
        typical = middle(changes) / math.sqrt(2)
    noise = 1.5 * CLIP * typical  # A median size is two thirds of a standard deviation.
    corrected = 0
    gain = max(2 / max(laps, 2), _LEAST_GAIN)
    for slot in range(slots):
        miss = misses[slot]
        if math.isnan(miss):
            continue
        bound = noise * unit_at(fit, shape[slot])
        move = agreed(miss, profile[MISS, slot])
        if math.isnan(profile[MISS, slot]) and abs(miss) <= bound:
            move = miss / 2  # Two laps that agree are averaged.
        elif abs(move) <= bound:
            move *= gain
        else:
            corrected += abs(move) > 1e-6 * fit.height
        shape[slot] = clipped(shape[slot] + move, LARGEST_SINGLE)
        profile[MISS, slot] = clipped(miss - move, LARGEST_SINGLE)
    for slot in range(slots):
        sizes[slot] = abs(shape[slot])
    fit.height = quantile(sizes, 0.9)
    _fit_noise(fit, profile, laps)
    return corrected > max(slots / 10, _FEW_SLOTS)
