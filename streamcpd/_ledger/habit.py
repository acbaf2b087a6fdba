"""Learn how far each track usually moves."""

import math

import numpy as np

from streamcpd._kernels.jit import inlined, leaf
from streamcpd._kernels.order import (
    IN_ORDER,
    count_below,
    extremes,
    greater,
    median,
    median_of_four,
    of_rank,
    shift_in,
    typical_step,
)
from streamcpd._kernels.scratch import stack_row
from streamcpd._kernels.window import Record
from streamcpd._ledger.ledger import EPOCH, EPOCHS, RUNS_AFTER, RUNS_BEFORE, RUNS_KEPT, SPANS

# A run is learnt from once it is this far back: by then a step in it has been reported.
SETTLED = RUNS_KEPT - 8
SEVERAL = 3  # Fewer times than this do not make a habit, and fewer runs no flat stretch.
# The gap between a sharp step's two sides is over this many of their own ranges, and over so many
# typical moves from one run to the next. A step that was reported needs only to be clear.
_SHARP_IN_RANGES = 2.0
_SHARP_IN_MOVES = 5.0
_LIGHT_TAIL = 1.5  # The third largest move over the median one, in normal noise.
YOUNG_EPOCHS = 5  # With fewer, the largest moves so far say little of those to come.
_SLOW_PACE = 4  # Long moves are noted every so many runs, and a grown habit every so many epochs.


@leaf
def _level_out_step(middles: np.ndarray, was_reported: bool) -> None:
    """If the settled run holds a sharp step between flat stretches, lift the past to meet it."""
    old_start = SETTLED - SEVERAL
    new_stop = SETTLED + 1 + SEVERAL
    old_low, old_high, old_count = extremes(middles, old_start, SETTLED, IN_ORDER)
    new_low, new_high, new_count = extremes(middles, SETTLED + 1, new_stop, IN_ORDER)
    gap = greater(new_low - old_high, old_low - new_high)
    wobble = greater(old_high - old_low, new_high - new_low)
    if old_count + new_count < 2 * SEVERAL or not gap > wobble / _SHARP_IN_RANGES:
        return
    if not was_reported:
        if gap <= _SHARP_IN_RANGES * wobble:
            return
        if gap <= _SHARP_IN_MOVES * typical_step(middles, 0, RUNS_KEPT, IN_ORDER)[1]:
            return
    old_level = median(middles, old_start, SETTLED)
    new_level = median(middles, SETTLED + 1, new_stop)
    for i in range(SETTLED):
        middles[i] = new_level + (middles[i] - old_level)
    middles[SETTLED] = new_level


@inlined
def season_margin(fitted: Record, unexplained: float) -> float:
    """A season that explains little is often wrong itself, so moves against it must be larger."""
    return greater(unexplained / fitted.strong_season, 1.0)


@leaf
def usual_move(fitted: Record, peaks: np.ndarray, span: int, unexplained: float) -> float:
    """A high quantile of the epochs' largest moves, widened if they are few or heavy-tailed.

    Against a strong season, a heavy tail is the holidays and outages themselves.
    """
    count = extremes(peaks, 0, len(peaks), IN_ORDER)[2]
    if count == 0:
        return np.nan
    below = stack_row(len(peaks))
    count_below(peaks, below)
    middle_rank = (count + 2) // 2  # Ranks are counted from the largest.
    top_rank = min(SEVERAL, middle_rank)
    usual_rank = max(top_rank, int(fitted.rare_epochs[span] * count + 0.5))
    usual = of_rank(peaks, below, count - usual_rank)
    if fitted.heavy_margin[span] > 1 and not unexplained < fitted.strong_season:
        top = of_rank(peaks, below, count - top_rank)
        tail = top / (_LIGHT_TAIL * of_rank(peaks, below, count - middle_rank))
        if tail > 1:
            usual *= min(tail, fitted.heavy_margin[span])
    return usual * (1 + fitted.youth / (count + 2)) * season_margin(fitted, unexplained)


@inlined
def _close_epoch(
    fitted: Record,
    usual: np.ndarray,
    middles: np.ndarray,
    peaks: np.ndarray,
    unexplained: float,
    epochs: int,
) -> None:
    for span in range(SPANS):
        row = peaks[span]
        is_grown = not math.isnan(row[EPOCHS - EPOCHS // _SLOW_PACE])
        if epochs % _SLOW_PACE == 0 or not is_grown:
            move = usual_move(fitted, row, span, unexplained)
            if math.isnan(row[EPOCHS - YOUNG_EPOCHS]):
                wander = typical_step(middles, 0, RUNS_KEPT, IN_ORDER)[1]
                move = greater(fitted.while_young[span] * wander, move)
                move = greater(usual[span] / 2, move)  # What held before a new season fades.
            if move >= 0:
                usual[span] = move
        # The stream may have grown wilder: what each of the last epochs did is usual too.
        lately, _, count = extremes(row, EPOCHS - SEVERAL, EPOCHS, IN_ORDER)
        if count == SEVERAL:
            usual[span] = greater(lately, usual[span])
        shift_in(row, np.nan)


@inlined
def _note_moves(middles: np.ndarray, peaks: np.ndarray, runs: int) -> None:
    """Raise this epoch's peaks to the moves that end with the settled run."""
    for span in range(SPANS):
        split = SETTLED + 1 - RUNS_AFTER[span]
        start = split - RUNS_BEFORE[span]
        if span == 0:  # Like the size view's, this base leaves out the run before the split.
            move = abs(middles[SETTLED] - median_of_four(middles, start - 1))
        elif runs % _SLOW_PACE or math.isnan(middles[(start + split) // 2]):
            continue
        else:
            move = abs(median(middles, split, SETTLED + 1) - median(middles, start, split))
        if move > peaks[span, EPOCHS - 1] or math.isnan(peaks[span, EPOCHS - 1]):
            peaks[span, EPOCHS - 1] = move


@inlined
def learn_run(
    fitted: Record,
    ledger: Record,
    usual: np.ndarray,
    middles: np.ndarray,
    peaks: np.ndarray,
    unexplained: float,
    runs: int,
) -> None:
    """Learn from one track's ``middles``, after ``runs`` in all."""
    settled_start = (runs - (RUNS_KEPT - SETTLED)) * ledger.run
    was_reported = 0 <= ledger.regime_start - settled_start < ledger.run
    _level_out_step(middles, was_reported)
    runs_an_epoch = EPOCH // 4
    if runs % runs_an_epoch == 0:
        _close_epoch(fitted, usual, middles, peaks, unexplained, runs // runs_an_epoch)
    _note_moves(middles, peaks, runs)
