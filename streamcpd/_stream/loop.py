"""The monitor's loop: take a point, hear the views, judge a candidate, and go on from it."""

import numpy as np

from streamcpd._kernels.history import BLOCK, LAST_MISS, OFFSET, UNEXPLAINED, UNIT, close_block
from streamcpd._kernels.jit import cold, inlined, leaf, uncounted
from streamcpd._kernels.order import extremes, greater, median, median_of_four, shift_in
from streamcpd._kernels.points import place_newest
from streamcpd._kernels.scratch import scratch_row
from streamcpd._kernels.sums import add_point
from streamcpd._kernels.window import PLAIN, ROBUST, ROW_SUMS, Record, Window
from streamcpd._ledger.candidate import (
    BURST,
    COARSE,
    FOUND,
    MIX,
    NO_CANDIDATE,
    REPORT,
    ROUTINE,
    SILENT,
    WAIT,
)
from streamcpd._ledger.habit import learn_run
from streamcpd._ledger.judge import judge, note_bursts
from streamcpd._ledger.ledger import SPANS
from streamcpd._stream.arrays import Arrays, arrays_at
from streamcpd._views.coarse.blocks import find_coarsely, rest, restart_track
from streamcpd._views.narrow import NARROW_EVERY, find_narrowly
from streamcpd._views.size import (
    find_by_size,
    lasting_move,
    may_have_moved,
    restart_size,
    take_run,
)
from streamcpd._views.window.find import confirm_promising, propose_split
from streamcpd._views.window.gate import look
from streamcpd._views.window.refit import is_refit_due, refit_on_schedule, restart_window

# Why the quiet loop stops, one bit each.
_REFIT_DUE, _WINDOW_STIRS, _SIZE_STIRS, _LOOK_DUE = (1 << bit for bit in range(4))


@inlined
def _append(window: Window, row: np.ndarray, distances: np.ndarray) -> None:
    """Add a row of values, or of distances to the points before, to the window and its sums."""
    state = window.state[0]
    i = state.count
    state.count += 1
    state.accepted += 1
    for j in range(i if len(window.matrix) else 0):
        window.matrix[i, j] = window.matrix[j, i] = row[len(row) - i + j]
    for f in range(len(window.raw)):
        window.raw[f, i] = row[f]
    place_newest(state, window.features, window.raw, window.units, window.points)
    add_point(state, window.points, window.matrix, window.sums, i, distances)


@inlined
def _newest_value(window: Window, track: int) -> float:
    state = window.state[0]
    i = state.count - 1
    if len(window.matrix):
        return window.sums[ROW_SUMS, PLAIN, i] / i
    value = window.raw[track, i]
    if state.transform <= ROBUST or value != value:
        return value
    return window.points[track, i]  # Cosine and Hellinger ignore a point's length.


@inlined
def _middle_of_run(ring: np.ndarray, run: int, now: int) -> float:
    start = (now - run) & (len(ring) - 1)
    if run == 4:
        return median_of_four(ring, start)
    wrapped = start + run - len(ring)
    if 2 * wrapped > run:  # It wraps round the ring's end. The longer part stands for it.
        return median(ring, 0, wrapped)
    return median(ring, start, min(start + run, len(ring)))


@leaf
def _close_run(
    fitted: Record,
    ledger: Record,
    view: Record,
    recent: np.ndarray,
    usual: np.ndarray,
    habit_middles: np.ndarray,
    peaks: np.ndarray,
    unexplained: float,
    middles: np.ndarray,
    now: int,
    runs: int,
) -> tuple[float, bool]:
    """Give a track's run that ends now to the habit and to the size view.

    Return the view's new base, and whether a long move alarms.
    """
    middle = _middle_of_run(recent, ledger.run, now)
    shift_in(habit_middles, middle)
    learn_run(fitted, ledger, usual, habit_middles, peaks, unexplained, runs)
    base = take_run(middles, middle)
    low, high, _ = extremes(recent, now - ledger.run, now, len(recent) - 1)
    stirs = False
    for span in range(1, SPANS):
        bar = view.needed[span]
        if bar < np.inf and may_have_moved(fitted, middles, low, high, span, bar, usual[span]):
            move = lasting_move(
                fitted, view, ledger, recent, middles, base, usual[span], now, span, bar
            )
            stirs |= move != 0
    return base, stirs


@inlined
def _remember(fitted: Record, arrays: Arrays) -> bool:
    """Note each track's newest value. Warn if a move is about to alarm, and say if one does."""
    state = arrays.window.state[0]
    ledger = arrays.ledger.state[0]
    view = arrays.size.state[0]
    now = state.accepted
    runs = now // ledger.run
    mask = arrays.history.recent.shape[1] - 1
    stirs = False
    for track in range(len(arrays.history.recent)):
        recent = arrays.history.recent[track]
        usual = arrays.ledger.usual[track]
        middles = arrays.size.middles[track]
        value = _newest_value(arrays.window, track)
        recent[np.uint64((now - 1) & mask)] = value
        if runs * ledger.run == now:
            arrays.size.bases[track], has_moved = _close_run(
                fitted,
                ledger,
                view,
                recent,
                usual,
                arrays.ledger.middles[track],
                arrays.ledger.peaks[track],
                arrays.ledger.unexplained[track],
                middles,
                now,
                runs,
            )
            stirs |= has_moved
        base = arrays.size.bases[track]
        bar = view.needed[0] * greater(usual[0], 0.0)
        if abs(value - base) > bar:
            if usual[0] >= 0 and abs(recent[(now - 2) & mask] - base) > bar:
                state.warned_until = max(state.warned_until, now + 1)
            move = lasting_move(
                fitted, view, ledger, recent, middles, base, usual[0], now, 0, view.needed[0]
            )
            stirs |= move != 0
    return stirs


@uncounted
def _take_while_quiet(address: int, taken: int, room: np.ndarray) -> tuple[int, int]:
    """Take rows until anything else is due. Return how many are now taken, and what is due."""
    rows, seasons_word, fitted, arrays = arrays_at(address)
    window = arrays.window
    state = window.state[0]
    seasonal = arrays.history.seasonal
    while taken < len(rows):
        if is_refit_due(state, window.sums.shape[2]):
            return taken, _REFIT_DUE
        for f in range(len(seasonal)):
            place = state.accepted & (seasonal.shape[2] - 1)
            seasonal[f, OFFSET, place] = seasons_word[taken, f, OFFSET]
            seasonal[f, LAST_MISS, place] = seasons_word[taken, f, LAST_MISS]
            window.units[f, state.count] = seasons_word[taken, f, UNIT]
            arrays.ledger.unexplained[f] = seasons_word[taken, f, UNEXPLAINED]
        _append(window, rows[taken], room)
        taken += 1
        arrays.ledger.state[0].is_warned = state.warned_until >= state.accepted
        is_waiting = arrays.ledger.candidate[0].verdict == WAIT
        due = _LOOK_DUE * (is_waiting or state.accepted % NARROW_EVERY == 0)
        if not is_waiting and look(state, window.probes, window.sums):
            due |= _WINDOW_STIRS
        if _remember(fitted[0], arrays):
            due |= _SIZE_STIRS
        if due:
            return taken, due
    return taken, 0


@inlined
def _hear_views(fitted: Record, candidate: Record, arrays: Arrays, due: int) -> None:
    """The first view that has a candidate speaks for all."""
    window = arrays.window
    state = window.state[0]
    now = state.accepted
    if due & _SIZE_STIRS:
        ledger = arrays.ledger.state[0]
        recent = arrays.history.recent
        find_by_size(fitted, candidate, arrays.size, ledger, recent, arrays.ledger.usual, window)
    if due & _WINDOW_STIRS and candidate.verdict == NO_CANDIDATE:
        test, log_p = confirm_promising(fitted, window)
        if test >= 0:
            propose_split(candidate, window, test, state.split[test], log_p)
    is_narrow_due = now % NARROW_EVERY == 0 and state.count > max(NARROW_EVERY, 2 * state.min_size)
    if is_narrow_due and arrays.narrow[0].needed < np.inf and candidate.verdict == NO_CANDIDATE:
        find_narrowly(candidate, arrays.narrow[0], window)
    if now % BLOCK == 0 and candidate.verdict == NO_CANDIDATE:
        find_coarsely(candidate, arrays.coarse, state, window.features, arrays.history.blocks)


@inlined
def _recall_distances(window: Window, recent: np.ndarray) -> None:
    """The mean distances that were noted are to points that have now left the window."""
    state = window.state[0]
    for i in range(max(state.count - len(recent), 0), state.count):
        place = (state.accepted - state.count + i) & (len(recent) - 1)
        recent[place] = window.sums[ROW_SUMS, PLAIN, i] / (state.count - 1)


@inlined
def _go_on(candidate: Record, arrays: Arrays) -> None:
    """After a change every view goes on from it, so that no other reports it again.

    A routine move restarts only the view that found it, or it would be found at every look.
    """
    ledger = arrays.ledger.state[0]
    now = arrays.window.state[0].accepted
    verdict = candidate.verdict
    candidate.verdict = NO_CANDIDATE
    if verdict == ROUTINE and candidate.found_by >= COARSE:
        rest(arrays.coarse.tracks[candidate.track], now)
        return
    is_change = verdict not in (ROUTINE, BURST)
    start = now - 1 if verdict == BURST else candidate.start + candidate.transition
    restart_window(arrays.window, start, now if verdict == ROUTINE else candidate.start)
    if is_change:
        restart_track(arrays.coarse.tracks[candidate.track], candidate.start)
    if (is_change or not ledger.has_features) and start > ledger.regime_start:
        ledger.regime_start = start
        if not ledger.has_features:
            _recall_distances(arrays.window, arrays.history.recent[0])
        restart_size(arrays.size, arrays.history.recent, ledger, now)


@cold
def advance(address: int) -> int:
    """Take the offered rows. Return 0, or how many were taken when Python is needed.

    That is to describe a candidate whose verdict is REPORT, to test one of the MIX, or to see
    whether a silent drift has bent. The next call goes on from the candidate's verdict before
    it takes a row.
    """
    arrays = arrays_at(address)[3]
    room = scratch_row(arrays.window.sums.shape[2])
    candidate = arrays.ledger.candidate[0]
    taken = np.int64(0)
    while True:
        if candidate.verdict > WAIT:
            _go_on(candidate, arrays_at(address)[3])
        taken, due = _take_while_quiet(address, taken, room)
        if not due:
            return 0
        _, _, fitted, arrays = arrays_at(address)  # Only now: most single points never need them.
        if due == _REFIT_DUE:
            refit_on_schedule(arrays.window)
            continue
        state = arrays.window.state[0]
        history = arrays.history
        now = state.accepted
        for track in range(len(history.recent) if now % BLOCK == 0 else 0):
            close_block(history.recent[track], history.blocks[track], now)
        if now % NARROW_EVERY == 0:
            ledger = arrays.ledger
            note_bursts(ledger.state[0], ledger.changes, history.recent, now, NARROW_EVERY)
        if candidate.verdict == NO_CANDIDATE:
            _hear_views(fitted[0], candidate, arrays, due)
        if candidate.verdict == NO_CANDIDATE:
            continue
        if candidate.verdict == FOUND and candidate.found_by == MIX:
            return taken
        first = arrays.ledger.state[0].regime_start
        if candidate.found_by >= COARSE:
            first = arrays.coarse.tracks[candidate.suspects[0]].first_block * BLOCK
        judge(fitted[0], candidate, arrays.window, history, arrays.ledger, first, now)
        if candidate.verdict == REPORT or (candidate.verdict == SILENT and candidate.drifts > 1):
            return taken
        if candidate.verdict == WAIT:
            state.warned_until = max(state.warned_until, now + 1)
