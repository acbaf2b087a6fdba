"""Learn how far each track usually moves."""

import math

import numpy as np

from streamcpd._kernels.history import (
    EPOCH_GRAINS,
    EPOCHS,
    GRAINS_AFTER,
    GRAINS_BEFORE,
    GRAINS_KEPT,
    RUNGS,
)
from streamcpd._kernels.jit import inlined, leaf
from streamcpd._kernels.order import (
    IN_ORDER,
    count_below,
    extremes,
    greater,
    median,
    median_of_four,
    ranked,
    shift_in,
    typical_step,
)
from streamcpd._kernels.scratch import stack_row
from streamcpd._kernels.window import Record

# A grain is learnt from once it is this far back: by then a step in it has been reported.
SETTLED = GRAINS_KEPT - 8
FLAT = 3  # Grains on each side of a sharp step. A briefer excursion is a burst, and is learnt.
# How wide the gap between a sharp step's two sides is: in their own ranges, and in typical moves
# from one grain to the next. A step that was reported needs less.
_SHARP, _SHARP_IF_REPORTED, _SHARP_IN_MOVES = 2.0, 0.5, 5.0
_LEAST_RANK = 3  # The usual move is at most the third largest: one outage does not make a habit.
_LIGHT_TAIL = 1.5  # That move over the median one, in normal noise.
# While the habit has few epochs, it is at least this many steps from one grain to the next.
_YOUNG_EPOCHS, _WHILE_YOUNG = 5, (3.0, 4.0, 3.5)
LONG_MOVES_EVERY = 4  # Grains. The longer rungs' moves change slowly.
_REVIEW_EVERY, _MATURE = 4, 16  # Epochs between reviews of a habit, once it has this many.


@leaf
def level_out_step(levelled: np.ndarray, reported: bool) -> bool:
    """If the settled grain holds a sharp step between flat stretches, lift the past to meet it."""
    low, high, before = extremes(levelled, SETTLED - FLAT, SETTLED, IN_ORDER)
    new_low, new_high, after = extremes(levelled, SETTLED + 1, SETTLED + 1 + FLAT, IN_ORDER)
    gap, wobble = greater(new_low - high, low - new_high), greater(high - low, new_high - new_low)
    if not gap > (_SHARP_IF_REPORTED if reported else _SHARP) * wobble or before + after < 2 * FLAT:
        return False
    noise = 0.0 if reported else typical_step(levelled, 0, GRAINS_KEPT, IN_ORDER)[1]
    if gap <= _SHARP_IN_MOVES * noise:
        return False
    old = median(levelled, SETTLED - FLAT, SETTLED)
    new = median(levelled, SETTLED + 1, SETTLED + 1 + FLAT)
    for i in range(SETTLED):
        levelled[i] = new + (levelled[i] - old)
    levelled[SETTLED] = new
    return True


@leaf
def usual_move(outlook: Record, peaks: np.ndarray, rung: int) -> float:
    """A high quantile of the epochs' largest moves, widened if they are few or heavy-tailed."""
    count = extremes(peaks, 0, EPOCHS, IN_ORDER)[2]
    half = (count + 2) // 2
    top = min(_LEAST_RANK, half)
    below = stack_row(len(peaks))
    count_below(peaks, below)
    usual = ranked(peaks, below, count - max(top, int(outlook.rare[rung] * count + 0.5)))
    if outlook.heavy_margin[rung] > 1:
        middle = ranked(peaks, below, count - half)
        tail = ranked(peaks, below, count - top) / (_LIGHT_TAIL * middle)
        usual *= min(tail, outlook.heavy_margin[rung]) if tail > 1 else 1.0
    return usual * (1 + outlook.youth / (count + 2))


@leaf
def _close_epoch(
    outlook: Record, track: Record, levelled: np.ndarray, peaks: np.ndarray, epochs: int
) -> None:
    for rung in range(RUNGS):
        row = peaks[rung]
        if epochs % _REVIEW_EVERY == 0 or math.isnan(row[EPOCHS - _MATURE]):
            usual = usual_move(outlook, row, rung)
            if math.isnan(row[EPOCHS - _YOUNG_EPOCHS]):
                wander = typical_step(levelled, 0, GRAINS_KEPT, IN_ORDER)[1]
                usual = greater(_WHILE_YOUNG[rung] * wander, usual)
            track.usual[rung] = usual if usual >= 0 else track.usual[rung]
        # The stream may have grown wilder: what each of the last epochs did is usual too.
        lately, _, count = extremes(row, EPOCHS - _LEAST_RANK, EPOCHS, IN_ORDER)
        track.usual[rung] = greater(lately if count == _LEAST_RANK else 0.0, track.usual[rung])
        shift_in(row, np.nan)


@inlined
def learn_moves(
    outlook: Record, track: Record, levelled: np.ndarray, peaks: np.ndarray, grains: int
) -> None:
    """Note the moves that end with the settled grain. ``grains`` have been closed in all."""
    if grains % EPOCH_GRAINS == 0:
        _close_epoch(outlook, track, levelled, peaks, grains // EPOCH_GRAINS)
    for rung in range(1 if grains % LONG_MOVES_EVERY else RUNGS):
        split = SETTLED + 1 - GRAINS_AFTER[rung]
        start = split - GRAINS_BEFORE[rung]
        if rung == 0:  # Like the size test's, this base leaves out the grain before the split.
            move = abs(levelled[SETTLED] - median_of_four(levelled, start - 1))
        elif math.isnan(levelled[(start + split) // 2]):
            continue
        else:
            move = abs(median(levelled, split, SETTLED + 1) - median(levelled, start, split))
        peak = peaks[rung, EPOCHS - 1]
        peaks[rung, EPOCHS - 1] = move if math.isnan(peak) else greater(move, peak)
