"""The largest move that is routine for a track, from what it did before a candidate began."""

import math

import numpy as np

from streamcpd._kernels.history import BLOCK, MEAN, SPREAD
from streamcpd._kernels.jit import cold, inlined
from streamcpd._kernels.order import middle, quantile
from streamcpd._kernels.window import Record
from streamcpd._ledger.ledger import EPOCH, EPOCHS, SPANS

HABIT_BLOCKS = EPOCH * EPOCHS // BLOCK
_FEWEST_PAIRS = 12  # Of blocks, to tell how much a track wanders.
# The 0.8 quantile of squared differences between blocks is 1.64 for independent points, and they
# can show twice that by chance: more, if they are few.
_CHANCE_WANDER = 2 * 1.64
_USUAL = 0.95  # The quantile of all moves between blocks that counts as the usual one...
_USUAL_PEAK = 0.75  # ...and that of each epoch's largest.
_LEAST_SPREAD = 0.003  # Of the usual one: keeps the logarithm of a constant block's spread finite.
_STEADY_SPREAD = 0.55  # The usual move of a block's log spread, in noise of constant variance.


@cold
def past_blocks(blocks: np.ndarray, changes: np.ndarray, start: int, now: int) -> np.ndarray:
    """Return [MEAN or SPREAD, block] for one track's blocks before point ``start``.

    A block that holds a change becomes a gap, and no move is measured across a gap.
    """
    oldest_held = now // BLOCK - blocks.shape[1]
    stop = start // BLOCK
    first = min(max(oldest_held, stop - HABIT_BLOCKS, 0), stop)
    past = np.empty((2, stop - first))
    for lane in range(2):
        for i in range(stop - first):
            past[lane, i] = blocks[lane, first - oldest_held + i]
    for change in changes:
        block = change.start // BLOCK
        if change.track >= 0 and not change.lasted and first <= block < stop:
            past[MEAN, block - first] = past[SPREAD, block - first] = np.nan
    return past


@inlined
def wander_of(past: np.ndarray, inflation: float) -> float:
    """From 0 for independent points, whose p-values need no second opinion, up to 1.

    ``inflation`` is what the window's model of dependence says. The blocks may show more.
    """
    means = past[MEAN]
    spreads = past[SPREAD]
    ratios = np.empty(3 * len(means))
    count = unbroken = 0
    for i in range(len(means)):
        unbroken += 1
        if math.isnan(means[i]):
            unbroken = 0
        for lag in (1, 2, 4):
            if lag < unbroken:
                apart = (means[i] - means[i - lag]) / math.hypot(spreads[i], spreads[i - lag])
                ratios[count] = 0.0 if math.isnan(apart) else BLOCK * apart * apart
                count += 1
    if count >= _FEWEST_PAIRS:
        shown = quantile(ratios[:count], 0.8) / (_CHANCE_WANDER * (1 + 2 * _FEWEST_PAIRS / count))
        inflation = np.inf if math.isnan(shown) else max(inflation, shown)
    return (1 - 1 / math.sqrt(inflation)) ** 2  # A little, which chance can give, counts for less.


@cold
def usual_between(values: np.ndarray, length: int) -> float:
    """The usual move from ``length`` blocks to as many after them, or NaN if too few show it."""
    length = max(min(length, len(values) // 4), 1)
    levels = np.empty(len(values))
    moves = np.empty(len(values))
    count = unbroken = 0
    for i in range(len(values)):
        unbroken += 1
        if math.isnan(values[i]):
            unbroken = 0
        if unbroken >= length:
            levels[i] = middle(values[i + 1 - length : i + 1])
        if unbroken >= 2 * length:
            moves[count] = abs(levels[i] - levels[i - length])
            count += 1
    if count < 4:
        return np.nan
    return quantile(moves[:count], _USUAL)


@inlined
def count_spikes(fitted: Record, past: np.ndarray, size: float) -> int:
    """The past blocks whose spread dwarfs both the typical one and a change of this size."""
    typical = middle(past[SPREAD])
    count = 0
    for spread in past[SPREAD]:
        count += spread > fitted.dwarfed * max(typical, size) and typical > 0
    return count


@inlined
def is_new_level(past: np.ndarray, level: float, move: float) -> bool:
    """Whether a tenth of the move, or more, lies beyond nearly all the past's levels."""
    edge = quantile(past[MEAN], 0.98 if move > 0 else 0.02)
    return (level - edge) / move > 0.1


@inlined
def _nearest_span(ledger: Record, age: int) -> int:
    span = 0
    while span < SPANS - 1 and age * age > ledger.duration[span] * ledger.duration[span + 1]:
        span += 1
    return span


@inlined
def routine_in_level(
    fitted: Record, ledger: Record, peaks: np.ndarray, past: np.ndarray, age: int
) -> float:
    """The largest routine move of a level over ``age`` points, on a track that wanders fully."""
    span = _nearest_span(ledger, age)
    usual = quantile(peaks[span, : max(EPOCHS - age // EPOCH, 0)], _USUAL_PEAK)
    if age >= 2 * BLOCK and past.shape[1] >= 2:
        between_blocks = usual_between(past[MEAN], age // BLOCK)
        if age >= 8 * BLOCK or between_blocks > usual or math.isnan(usual):
            usual = between_blocks
    elif usual == 0:  # Among many ties, as of errors, a median seldom moves.
        usual = usual_between(past[MEAN], np.int64(1)) * math.sqrt(BLOCK / age)
    return fitted.level_veto[span] * usual


@inlined
def spread_over_routine(
    fitted: Record, past: np.ndarray, before: float, after: float, age: int
) -> float:
    """The move of a spread's logarithm, over the largest routine one. Likewise if it wanders."""
    logs = np.empty(past.shape[1])
    for i in range(len(logs)):
        logs[i] = past[SPREAD, i] if past[SPREAD, i] > 0 else np.nan
    floor = _LEAST_SPREAD * middle(logs)
    for i in range(len(logs)):
        logs[i] = math.log(past[SPREAD, i] + floor)
    length = max(age // BLOCK, 1)
    excess = usual_between(logs, length) - _STEADY_SPREAD / math.sqrt(length)
    if not excess > 0:
        return np.inf
    return abs(math.log((after + floor) / (before + floor))) / (fitted.spread_veto * excess)
