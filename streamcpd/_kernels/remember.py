"""Take each new point into the history, and take the looks that fall due there."""

import math

import numpy as np

from streamcpd._kernels.habit import SETTLED, learn_moves, level_out_step
from streamcpd._kernels.history import (
    BLOCK,
    COARSE_DUE,
    GAPS,
    GRAINS_BEFORE,
    GRAINS_KEPT,
    LEVELLED,
    MEAN,
    MIX_DUE,
    NARROW_DUE,
    REGIME,
    RUNGS,
    SIZE_DUE,
    SPREAD,
    History,
)
from streamcpd._kernels.jit import inlined, leaf
from streamcpd._kernels.order import extremes, greater, median, median_of_four, shift_in
from streamcpd._kernels.scratch import scratch_row
from streamcpd._kernels.size import lasting_move, may_have_moved
from streamcpd._kernels.views import (
    FEWEST_BLOCKS,
    close_block,
    coarse_look,
    narrow_look,
)
from streamcpd._kernels.window import Record, Window

NARROW_EVERY = 16  # Points between the narrow view's looks.
_NARROW_SUFFIX = 64  # Longer suffixes are looked at only once in this many points.
FEWEST_TO_MIX = 4  # With fewer features, a look at each one does as well as a look at all.
_SLOW_LANES_EVERY = 4  # Blocks between the coarse view's looks at spreads and gaps.


@leaf
def _close_grain(
    outlook: Record,
    track: Record,
    recent: np.ndarray,
    middles: np.ndarray,
    peaks: np.ndarray,
    now: int,
    grains: int,
) -> bool:
    """Take in the track's grain that ends now. True if the settled one held a sharp step."""
    regime, levelled = middles[REGIME], middles[LEVELLED]
    grain, mask = outlook.grain, len(recent) - 1
    low, high, _ = extremes(recent, now - grain, now, mask)
    start = (now - grain) & mask
    if grain == 4:
        middle = median_of_four(recent, start)
    else:  # It may wrap round the ring's end. The longer part then stands for it.
        wrapped = max(start + grain - len(recent), 0)
        start, size = (0, wrapped) if 2 * wrapped > grain else (start, grain - wrapped)
        middle = median(recent, start, start + size)
    shift_in(regime, middle)
    shift_in(levelled, middle)
    track.base = median_of_four(regime, GRAINS_KEPT - 1 - GRAINS_BEFORE[0])
    since_settled = outlook.regime_start - (grains - (GRAINS_KEPT - SETTLED)) * grain
    has_step = level_out_step(levelled, 0 <= since_settled < grain)
    learn_moves(outlook, track, levelled, peaks, grains)
    for rung in range(1, RUNGS if now >= outlook.size_from else 0):
        needed = outlook.size_needed[rung]
        if needed < np.inf and may_have_moved(outlook, track, regime, low, high, rung):
            is_due = lasting_move(outlook, track, recent, regime, now, rung, needed) != 0
            outlook.due |= SIZE_DUE * is_due
    return has_step


@inlined
def remember_point(state: Record, history: History, newest: np.ndarray) -> None:
    """Note each track's newest value. Warn if a move is about to alarm, and mark one that does."""
    outlook, now = history.outlook[0], state.accepted
    grains, mask, needed = now // outlook.grain, history.recent.shape[1] - 1, outlook.size_needed[0]
    for f in range(len(history.tracks)):
        track, recent = history.tracks[f], history.recent[f]
        recent[np.uint64((now - 1) & mask)] = newest[f]
        if grains * outlook.grain == now and _close_grain(
            outlook, track, recent, history.middles[f], history.peaks[f], now, grains
        ):
            state.step_at = now
        bar = needed * greater(track.usual[0], 0.0)
        if abs(newest[f] - track.base) > bar and now >= outlook.size_from:
            if track.usual[0] >= 0 and abs(recent[(now - 2) & mask] - track.base) > bar:
                state.warned_until = max(state.warned_until, now + 1)
            middles = history.middles[f, REGIME]
            outlook.due |= SIZE_DUE * (
                lasting_move(outlook, track, recent, middles, now, 0, needed) != 0
            )


@inlined
def look_narrowly(window: Window, history: History) -> None:
    state, outlook = window.state[0], history.outlook[0]
    longest = state.count if state.accepted % _NARROW_SUFFIX == 0 else _NARROW_SUFFIX
    for f in range(len(window.raw)):
        row = narrow_look(outlook, window.raw[f], window.points[f], state.count, longest)
        history.tracks[f].narrow_row = row
        outlook.due |= NARROW_DUE if row else 0


@inlined
def look_coarsely(history: History, now: int) -> None:
    """Close the block that ends now, and scan each track's blocks since its last change."""
    outlook, blocks, tracks = history.outlook[0], history.blocks, len(history.tracks)
    done, end = now // BLOCK, blocks.shape[2]
    joint = np.zeros(outlook.horizon if tracks >= FEWEST_TO_MIX else 0)
    room = scratch_row(2 * end)
    for f in range(tracks):
        track = history.tracks[f]
        close_block(history.recent[f], blocks[f], now)
        count, best = min(done - track.first_block, outlook.horizon), outlook.coarse_needed
        if count < FEWEST_BLOCKS or now < max(outlook.scans_from, track.coarse_from):
            continue
        for lane in range(blocks.shape[1] if done % _SLOW_LANES_EVERY == 0 else 1):
            if lane == GAPS or (outlook.sees_spread if lane == SPREAD else outlook.sees_level):
                gathered = joint[: len(joint) if lane == MEAN else 0]
                score = math.sqrt(coarse_look(blocks[f, lane][end - count :], gathered, room))
                if score > best:
                    best, track.coarse_lane = score, lane + 1
                    outlook.due |= COARSE_DUE
    for m in range(len(joint) if now >= outlook.mix_from else 0):
        outlook.due |= MIX_DUE * (joint[m] > outlook.mix_needed)
