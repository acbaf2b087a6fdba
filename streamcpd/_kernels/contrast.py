"""Compare each feature before and after a split."""

import math

import numpy as np

from streamcpd._kernels.jit import cold, exact, inlined
from streamcpd._kernels.robust import level_and_spread

WILD = 4.0  # Standard deviations beyond which a value is pulled in.
_CHANCE_EVIDENCE = 12.0  # A squared z-score that the best of many splits reaches by itself.
_WANDERS = 2.0  # From this variance inflation on, a wider wander can pass for a step.
# Values that nearly all lie over two old spreads to one side have moved, however they scatter.
_NEARLY_ALL = 0.85
# The rows of a comparison. The evidence is a squared z-score: about 1 if nothing changed.
LEVELS, SPREADS, COUNTS, EVIDENCE = range(4)
BEFORE, AFTER = range(2)
OF_LEVEL, OF_SPREAD = range(2)


@inlined
def chance_evidence(features: int) -> float:
    """What the best of so many unchanged features reaches."""
    return _CHANCE_EVIDENCE + 2 * math.log(max(features, 1))


@inlined
def _is_two_valued(row: np.ndarray) -> bool:
    first = second = np.nan
    for value in row:
        if math.isnan(first):
            first = value
        elif math.isnan(second) and value != first:
            second = value
        elif not (math.isnan(value) or value in (first, second)):
            return False
    return True


@exact
def compare_row(row: np.ndarray, t: int, result: np.ndarray) -> None:
    """Fill ``result[LEVELS to EVIDENCE, 2]`` for one feature.

    The evidence is Welch's for the level and Levene's for the spread. Levene's variance is taken
    over both sides, so a large step outweighs any change of spread.
    """
    level = result[LEVELS]
    spread = result[SPREADS]
    count = result[COUNTS]
    edges = (0, t, len(row))
    for side in range(2):
        values = row[edges[side] : edges[side + 1]]
        level[side], spread[side], _ = level_and_spread(values, WILD)
        count[side] = result[EVIDENCE, side] = 0.0
        for value in values:
            count[side] += not math.isnan(value)
    step = level[AFTER] - level[BEFORE]
    unit = max(spread[BEFORE], spread[AFTER], 1e-6 * abs(step))
    if not (unit > 0 and count[BEFORE] and count[AFTER]):
        return
    longer_side = int(2 * t < len(row))
    variance = gap = total = squares = 0.0
    for side in range(2):
        # A short side's spread may be small by luck, so the long side's is its floor.
        trusted = max(spread[side], spread[longer_side]) / unit
        variance += trusted * trusted / count[side]
        unbiased = math.sqrt(count[side] / max(count[side] - 1, 1))
        for value in row[edges[side] : edges[side + 1]]:
            if not math.isnan(value):
                size = min(abs(value - level[side]) / unit, WILD) * unbiased
                gap += (2 * side - 1) * size / count[side]
                total += size
                squares += size * size
    result[EVIDENCE, OF_LEVEL] = (step / unit) * (step / unit) / max(variance, 1e-12)
    if not _is_two_valued(row):  # Or its spread would only follow its level.
        scatter = max(squares - total * total / (count[BEFORE] + count[AFTER]), 1e-9)
        result[EVIDENCE, OF_SPREAD] = gap * gap * count[BEFORE] * count[AFTER] / scatter


@inlined
def _evidence_in_moves(row: np.ndarray, t: int) -> float:
    """A wider wander strays like a step, but unlike a step it makes every move larger."""
    moves = np.empty(len(row) - 2)
    for i in range(len(moves)):
        start = i + (i >= t - 1)  # The move across the split is left out.
        moves[i] = row[start + 1] - row[start]
    result = np.empty((4, 2))
    compare_row(moves, t - 1, result)
    return result[EVIDENCE, OF_SPREAD] / 2  # Moves overlap.


@inlined
def _has_stepped(after: np.ndarray, result: np.ndarray) -> bool:
    """A step that opens with an overshoot scatters widely, but all to one side."""
    old_level = result[LEVELS, BEFORE]
    way = math.copysign(1.0, result[LEVELS, AFTER] - old_level)
    clear = 0
    for value in after:
        clear += way * (value - old_level) > 2 * result[SPREADS, BEFORE]
    return clear > _NEARLY_ALL * result[COUNTS, AFTER]


@inlined
def _count_recurring(values: np.ndarray, result: np.ndarray, side: int) -> None:
    """Wild values that keep coming, as in a crash loop, are the regime: they count in full."""
    level = result[LEVELS, side]
    count = result[COUNTS, side]
    wild = outbreaks = 0
    total = squares = 0.0
    was_wild = False
    for value in values:
        if not math.isnan(value):
            is_wild = abs(value - level) > WILD * result[SPREADS, side]
            wild += is_wild
            outbreaks += is_wild and not was_wild
            was_wild = is_wild
            total += value - level
            squares += (value - level) * (value - level)
    if outbreaks >= 3 and wild > (1 - _NEARLY_ALL) * count and squares < np.inf:
        result[LEVELS, side] = level + total / count
        result[SPREADS, side] = math.sqrt((squares - total * total / count) / (count - 1))


@cold
def compare_features(values: np.ndarray, t: int, inflations: np.ndarray) -> np.ndarray:
    """Return ``compare_row``'s result for each row, discounted if the feature wanders anyway."""
    results = np.empty((len(values), 4, 2))
    for f in range(len(values)):
        row = values[f]
        evidence = results[f, EVIDENCE]
        compare_row(row, t, results[f])
        evidence[OF_LEVEL] /= inflations[f]
        evidence[OF_SPREAD] /= inflations[f]
        if inflations[f] > _WANDERS and 0 < t < len(row):
            evidence[OF_SPREAD] = max(evidence[OF_SPREAD], _evidence_in_moves(row, t))
        if _has_stepped(row[t:], results[f]):
            evidence[OF_LEVEL] += evidence[OF_SPREAD]
            evidence[OF_SPREAD] = 0.0
        edges = (0, t, len(row))
        for side in range(2):
            _count_recurring(row[edges[side] : edges[side + 1]], results[f], side)
    return results
