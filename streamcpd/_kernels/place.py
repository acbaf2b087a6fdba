"""Place a change at its exact point, using the values that clipping and whitening blur."""

import math

import numpy as np

from streamcpd._kernels.contrast import (
    AFTER,
    BEFORE,
    EVIDENCE,
    LEVELS,
    OF_LEVEL,
    OF_SPREAD,
    SPREADS,
    compare_row,
)
from streamcpd._kernels.jit import cold, inlined
from streamcpd._kernels.order import middle
from streamcpd._kernels.robust import CLIP, clipped

_STEP_MARGIN = 0.25  # Of a step: how far beyond its two levels a value may count.
_ROUNDS = 3  # Of measuring the two sides and placing the split anew. It has settled by then.


@inlined
def _gain_in_level(value: float, found: np.ndarray) -> float:
    """A value's log-likelihood ratio for the new level, bounded so that a spike counts once."""
    step = found[LEVELS, AFTER] - found[LEVELS, BEFORE]
    widest = max(found[SPREADS, BEFORE], found[SPREADS, AFTER])
    towards = (value - found[LEVELS, BEFORE]) / step - 0.5
    evidence = found[EVIDENCE, OF_LEVEL] + found[EVIDENCE, OF_SPREAD]
    return evidence * clipped(towards, max(0.4, 2.5 * widest / abs(step)))


@inlined
def _gain_in_spread(value: float, found: np.ndarray) -> float:
    """Likewise for the new spread, about the level of the calmer side."""
    widest = max(found[SPREADS, BEFORE], found[SPREADS, AFTER])
    before = max(found[SPREADS, BEFORE] / widest, 1e-3)
    after = max(found[SPREADS, AFTER] / widest, 1e-3)
    size = clipped((value - found[LEVELS, int(after <= before)]) / widest, CLIP)
    gain = math.log(before / after) + size * size / 2 * (1 / before**2 - 1 / after**2)
    return clipped(gain, 8.0)


@inlined
def likeliest_split(
    values: np.ndarray, inflations: np.ndarray, reading: int, t: int, low: int, high: int
) -> tuple[int, float]:
    """The split in [low, high] for a change OF_LEVEL or OF_SPREAD near t, and the evidence there.

    ``values`` has a row a feature.
    """
    found = np.empty((len(values), 4, 2))
    weights = np.empty(len(values))
    strength = 0.0
    for _ in range(_ROUNDS):
        strength = most = 0.0
        for f in range(len(values)):
            compare_row(values[f], t, found[f])
            for kind in range(2):
                found[f, EVIDENCE, kind] /= inflations[f]
            strength += found[f, EVIDENCE, reading]
            weights[f] = found[f, EVIDENCE, OF_SPREAD]
            if reading == OF_LEVEL:  # A misplaced step looks like a change of spread.
                weights[f] += found[f, EVIDENCE, OF_LEVEL]
            most = max(most, weights[f])
        previous = t
        total = 0.0
        best = -np.inf
        for i in range(values.shape[1] - 1, low - 1, -1):
            for f in range(len(values)):
                if not weights[f] > most / 4:
                    continue
                if reading == OF_LEVEL:
                    gain = _gain_in_level(values[f, i], found[f])
                else:
                    gain = _gain_in_spread(values[f, i], found[f])
                if not math.isnan(gain):  # A gap favours neither side.
                    total += gain
            if i <= high and total > best + 1e-9 * most and most > 0:  # A tie goes to the later.
                best = total
                t = i
        if t == previous:
            break
    return t, strength


@inlined
def _smoothness(early: np.ndarray) -> float:
    """The autocorrelation of values that are in units of a step, or 0 if they are few or calm."""
    n = len(early)
    total = squares = moves = 0.0
    for i in range(n):
        total += early[i]
        squares += early[i] * early[i]
        moves += (early[i] - early[max(i - 1, 0)]) ** 2
    variance = (squares - total * total / n) / n
    if n < 8 or not variance > 1e-3:
        return 0.0
    return min(max(1 - moves / (n - 1) / (2 * variance), 0.0), 0.95)


@cold
def place_step(values: np.ndarray, t: int, low: int) -> int:
    """Place a step that has lasted from t at the latest, or nearly, and began at ``low`` or later.

    Least squares on values less what the one before predicts (Cochrane and Orcutt): on calm noise
    that compares levels, and on a smooth series it looks for the jump.
    """
    before = middle(values[:low])
    step = middle(values[t:]) - before
    if not 0 < abs(step) < np.inf:
        return t
    scaled = np.empty(len(values))  # Without the gaps. The old level is 0 and the new one 1.
    positions = np.empty(len(values))
    sizes = np.empty(len(values))
    n = early = 0
    for i in range(len(values)):
        scaled[n] = (values[i] - before) / step
        positions[n] = i
        sizes[n] = abs(scaled[n])
        n += not math.isnan(values[i])
        if 3 * i < 2 * t:
            early = n
    # A spike or an overshoot must count for no more than an ordinary point at that level.
    reach = max(_STEP_MARGIN, 2 * middle(sizes[: max(early, 1)]))
    for i in range(n):
        scaled[i] = 0.5 + clipped(scaled[i] - 0.5, 0.5 + reach)
    phi = _smoothness(scaled[:early])
    mean = 0.0
    for i in range(1, n):
        mean += (scaled[i] - phi * scaled[i - 1]) / (n - 1)
    high = t + (len(values) - t) * 2 // 3
    best = -np.inf
    total = 0.0
    for i in range(n - 1, 0, -1):
        # A step at point i adds 1 to its own residual, and 1 - phi to each later one.
        residual = scaled[i] - phi * scaled[i - 1] - mean
        total += residual
        later = (1 - phi) * (n - 1 - i)
        size = 1 + (1 - phi) * later - (1 + later) ** 2 / (n - 1)
        score = (phi * residual + (1 - phi) * total) / math.sqrt(size)
        if low <= positions[i] <= high and score >= best and size > 0:
            best = score
            t = int(positions[i])
    return t


@inlined
def stuck_since(row: np.ndarray) -> int:
    """Where the last value began to repeat, if it has for too long for chance. Otherwise -1."""
    edge = len(row) - 1
    while edge > 0 and row[edge - 1] == row[edge]:
        edge -= 1
    ties = 1
    for i in range(1, edge):
        ties += row[i] == row[i - 1]
    log_chance = (len(row) - edge - 1) * math.log(ties / (edge + 1))
    return edge if log_chance < math.log(1e-6) else -1
