"""The size view: a move that lasts, and is far beyond the track's usual ones.

Reordering can only say that some points are the most extreme. This view says by how much.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcpd._kernels.history import unrolled
from streamcpd._kernels.jit import cold, inlined, leaf
from streamcpd._kernels.order import (
    IN_ORDER,
    extremes,
    greater,
    lesser,
    median,
    median_of_four,
    middle,
    shift_in,
    typical_step,
)
from streamcpd._kernels.place import place_step
from streamcpd._kernels.window import Record, Window
from streamcpd._ledger.budget import SHARES
from streamcpd._ledger.candidate import IN_LEVEL, SIZE, propose
from streamcpd._ledger.habit import SEVERAL
from streamcpd._ledger.ledger import RUNS_AFTER, RUNS_BEFORE, RUNS_KEPT, SPANS

# A move of the fitted size is an alarm at the default budget. Its evidence, as -log of a rate a
# point, grows with this power of the size: more slowly than in a normal tail, where it is 2.
_EVIDENCE = math.log(10_000 / SHARES[SIZE])
_POWER = 1.5
_BACK_TO_USUAL = 0.1  # Of the move: how near the older level the new one is, to count as the same.
_QUICK_SHARE = 0.7  # The quick look asks for this share of an alarming move.
_OWN_SHARE = 0.5  # Of a rise in mean distance, that must be the points' own and not the window's.

SIZE_VIEW = np.dtype(
    [
        ("needed", "f8", SPANS),  # An alarming move, in usual ones. Infinite turns the span off.
        ("rises_only", "i8"),  # A change makes distances longer, whichever way it goes.
    ],
    align=True,
)


class SizeView(NamedTuple):
    state: np.ndarray  # One SIZE_VIEW.
    middles: np.ndarray  # [track, run], of the present regime alone.
    bases: np.ndarray  # [track]: the level from which the shortest span measures.


def needed_sizes(fitted: Record, arl: float, tracks: int) -> np.ndarray:
    evidence = math.log(arl * tracks / SHARES[SIZE])
    return (evidence / _EVIDENCE) ** (1 / _POWER) * fitted["size_needed"]


@inlined
def take_run(middles: np.ndarray, middle_value: float) -> float:
    """Add a run's middle value to a track's, and return the track's new base."""
    shift_in(middles, middle_value)
    return median_of_four(middles, RUNS_KEPT - 1 - RUNS_BEFORE[0])


@inlined
def may_have_moved(
    fitted: Record,
    middles: np.ndarray,
    low: float,
    high: float,
    span: int,
    bar: float,
    usual: float,
) -> bool:
    """A quick look for a longer span: the newest run's extremes against four earlier middles."""
    stop = RUNS_KEPT - RUNS_AFTER[span]
    a = middles[stop - 2]
    b = middles[stop - 3]
    c = middles[stop - 5]
    d = middles[stop - 6]
    if span == SPANS - 1:
        usual = lesser(fitted.flat_margin * greater(abs(a - b), abs(c - d)), usual)
    rise = low - lesser(lesser(d, c), lesser(b, a))
    fall = greater(greater(d, c), greater(b, a)) - high
    return not greater(rise, fall) <= _QUICK_SHARE * bar * usual


@inlined
def _wobble(middles: np.ndarray, split: int) -> float:
    """The wider of the ranges after the split and before it. One run may hold the step itself."""
    low, high, _ = extremes(middles, split, RUNS_KEPT, IN_ORDER)
    old_low, old_high, count = extremes(middles, 2 * split - RUNS_KEPT - 1, split - 1, IN_ORDER)
    if count < SEVERAL:
        return np.inf
    return greater(high - low, old_high - old_low)


@inlined
def _flips(recent: np.ndarray, start: int, stop: int, move: float) -> int:
    """How often the track went at least half as far as this from one point to the next."""
    mask = len(recent) - 1
    count = 0
    for i in range(start + 1, stop):
        count += 2 * abs(recent[i & mask] - recent[(i - 1) & mask]) >= abs(move)
    return count


@leaf
def lasting_move(
    fitted: Record,
    view: Record,
    ledger: Record,
    recent: np.ndarray,
    middles: np.ndarray,
    base: float,
    usual: float,
    now: int,
    span: int,
    least: float,
) -> float:
    """How far a track's newest points have all stayed to one side of the level before.

    It is in usual moves, negative for a fall, and 0 if it would be under ``least``.
    """
    duration = ledger.duration[span]
    mask = len(recent) - 1
    split = now - duration
    split_run = RUNS_KEPT - RUNS_AFTER[span]
    low, high, count = extremes(recent, split, now, mask)
    is_too_soon = split < ledger.regime_start + duration
    if is_too_soon or count < ledger.duration[0] or 2 * count < duration:
        return 0.0
    if span:
        base = median(middles, split_run - RUNS_BEFORE[span], split_run)
    move = greater(low - base, 0.0) + lesser(high - base, 0.0)
    is_rounding = not abs(move) > 1e-14 * abs(base)
    if is_rounding or (view.rises_only and move < 0):
        return 0.0
    if span == SPANS - 1:
        # A step between two flat stretches is never routine, however wild other times were.
        usual = lesser(fitted.flat_margin * _wobble(middles, split_run), usual)
    if abs(move) < least * usual:
        return 0.0
    older = median(middles, 0, split_run)
    if greater(low - older, older - high) < _BACK_TO_USUAL * abs(move):
        return 0.0  # The level before was the excursion, and it raised no alarm.
    first = split - RUNS_BEFORE[0] * ledger.run
    step, noise = typical_step(recent, max(first, ledger.regime_start), now, mask)
    if math.isnan(usual):
        if extremes(recent, first, split, mask)[2] < 2 * ledger.duration[0]:
            return 0.0
        # A track with two modes mostly steps within one. A spike and a step are only three flips.
        earliest = max(split - RUNS_BEFORE[1] * ledger.run, ledger.regime_start)
        if _flips(recent, earliest, split, move) > SEVERAL:
            return 0.0
        usual = fitted.without_habit[span] * step
    else:
        floor = fitted.noise_floor[span] * noise
        if floor > 2 * usual:  # The noise has outgrown the habit, and may be growing still.
            floor *= 2
        usual = greater(usual, floor)
    if abs(move) < least * usual:
        return 0.0
    return move / usual


@inlined
def _is_the_windows_doing(window: Window, recent: np.ndarray, ledger: Record, span: int) -> bool:
    """One odd point in the window lengthens the mean distance of every point that follows it.

    So the rise is measured again, with both sides set against the same points: those before it.
    """
    state = window.state[0]
    duration = ledger.duration[span]
    split = state.count - duration
    before = min(RUNS_BEFORE[span] * ledger.run, split)
    if not len(window.matrix) or before < SEVERAL:
        return False
    noted = unrolled(recent, state.accepted - duration - before, state.accepted)
    afresh = np.zeros(len(noted))
    for place in range(len(afresh)):
        i = split - before + place
        others = split - 1 if i < split else split
        for j in range(split):
            afresh[place] += window.matrix[i, j] / others
    noted_rise = extremes(noted, before, len(noted), IN_ORDER)[0] - median(noted, 0, before)
    own_rise = extremes(afresh, before, len(afresh), IN_ORDER)[0] - median(afresh, 0, before)
    return own_rise <= _OWN_SHARE * greater(noted_rise, 0.0)


@cold
def strongest_move(
    fitted: Record,
    view: SizeView,
    ledger: Record,
    recent: np.ndarray,
    usual: np.ndarray,
    window: Window,
    share: float,
) -> tuple[float, int, int]:
    """The log p-value, track and span of the largest move that has this share of an alarm."""
    state = view.state[0]
    now = window.state[0].accepted
    allowance = math.log(max(len(recent), 1) / SHARES[SIZE])
    best = (0.0, 0, 0)
    for span in range(1 if now % ledger.run else SPANS):  # Longer spans end with a run.
        if state.needed[span] == np.inf:
            continue
        for track in range(len(recent)):
            move = lasting_move(
                fitted,
                state,
                ledger,
                recent[track],
                view.middles[track],
                view.bases[track],
                usual[track, span],
                now,
                span,
                share * state.needed[span],
            )
            size = min(abs(move) / fitted.size_needed[span], 1e100)  # Off a constant it is endless.
            log_p = allowance - _EVIDENCE * size**_POWER
            if log_p < best[0] and not _is_the_windows_doing(window, recent[track], ledger, span):
                best = (log_p, track, span)
    return best


@inlined
def find_by_size(
    fitted: Record,
    candidate: Record,
    view: SizeView,
    ledger: Record,
    recent: np.ndarray,
    usual: np.ndarray,
    window: Window,
) -> None:
    log_p, track, span = strongest_move(fitted, view, ledger, recent, usual, window, 1.0)
    if log_p > ledger.log_budget:
        return
    now = window.state[0].accepted
    duration = ledger.duration[span]
    first = now - duration - (RUNS_BEFORE[span] + SEVERAL) * ledger.run
    first = max(first, ledger.regime_start, now - recent.shape[1])
    t = now - duration - first
    earliest = max(t - max(duration, SEVERAL * ledger.run), min(ledger.min_size, t))
    start = first + place_step(unrolled(recent[track], first, now), t, earliest)
    propose(candidate, SIZE, start, log_p, track, IN_LEVEL)


@inlined
def restart_size(view: SizeView, recent: np.ndarray, ledger: Record, now: int) -> None:
    """Measure moves from the new regime's level, though it has lasted only briefly."""
    start = ledger.regime_start
    fresh = now // ledger.run - (start + ledger.run - 1) // ledger.run  # Runs wholly in it.
    if not ledger.has_features:  # Its distances have been measured anew.
        fresh = 0
    stale = RUNS_KEPT - max(fresh, 0)
    for track in range(len(recent) if stale > 0 else 0):
        level = middle(unrolled(recent[track], max(start, now - recent.shape[1]), now))
        view.bases[track] = level
        # Two runs stand in for the start of the regime. Older ones belong to another.
        for i in range(stale):
            view.middles[track, i] = level if i >= stale - 2 else np.nan
