"""The monitor's loop: append a point, look, and stop at an alarm."""

import numpy as np

from streamcpd._kernels.confirm import confirm, longest_suffix
from streamcpd._kernels.feed import arrays_at
from streamcpd._kernels.gate import scan_suffixes
from streamcpd._kernels.history import BLOCK, WAKE_DUE, WARNED, WINDOW_DUE
from streamcpd._kernels.jit import inlined, kernel, uncounted
from streamcpd._kernels.points import place_newest
from streamcpd._kernels.refit import hop, refit
from streamcpd._kernels.remember import NARROW_EVERY, look_coarsely, look_narrowly, remember_point
from streamcpd._kernels.scratch import scratch_row
from streamcpd._kernels.sums import add_point
from streamcpd._kernels.window import (
    CAPPED,
    LOCATION,
    PLAIN,
    ROBUST,
    ROW_SUMS,
    SHAPE,
    TESTS,
    Record,
    Window,
)

# The gate looks at every second point. Suffixes longer than this, and the shape, move slowly and
# get a look at every eighth. After a warning it looks twice as often.
_SHORT = 32
_SLACK = 0.25  # How far a rough score may fall short of the careful one.
_WARNING = 1.0  # How far below an alarm's score a warning starts.
_WARNING_LASTS = 8  # Points.
# A confirmation that fails raises the gate's bar, so that it is not tried again at once: by at most
# this much, which then fades by this factor at each look. Not if it changed the skewness this much.
_MOST_RAISE, _BAR_FADES, _NEW_SKEW = 0.2, 0.95, 0.1
# The newest quarter of the window may hold a change, and is not learnt from. Its bounds, in points:
_FEWEST_UNSETTLED, _MOST_UNSETTLED = 12, 48
_SOONEST_REFIT = 5  # Points. A growing window is refitted each time that it grows by a third.
_ALL_TAKEN, _REFIT_DUE, _LOOK_DUE, _CONFIRMATION_DUE = range(4)  # Why appending stops.


@inlined
def _excess(state: Record, test: int) -> float:
    return state.rough[test] - state.needed[test] + _SLACK


@inlined
def _raises_alarm(window: Window, test: int, excess: float) -> bool:
    state = window.state[0]
    t, skew = state.candidate[test], state.skew[test]
    log_p = confirm(window, test, t)
    if log_p <= state.log_budget:
        # Points scaled by a fit to earlier ones stand out slightly: in many dimensions, enough
        # to matter. So the verdict comes from a fit that treats all points alike.
        refit(window, np.int64(0), state.count)
        log_p = confirm(window, test, t)
    if log_p <= state.log_budget:
        state.test, state.split, state.log_p = test, t, log_p
        return True
    if abs(state.skew[test] - skew) < _NEW_SKEW:
        shortfall = (log_p - state.log_budget) / state.needed[test]
        state.bar[test] = excess + min(shortfall / 2, _MOST_RAISE)
    return False


@inlined
def _scheduled_refit(window: Window) -> None:
    state, capacity = window.state[0], window.sums.shape[2]
    leaving = hop(capacity) if state.count == capacity else 0
    n = state.count - leaving
    refit(window, leaving, min(max(n // 4, _FEWEST_UNSETTLED), _MOST_UNSETTLED))
    state.refit_at = n + max(n // 3, _SOONEST_REFIT) if n < capacity - hop(capacity) else capacity
    if not leaving:  # What was measured on far fewer points could shut the gate.
        state.skew[LOCATION] = state.skew[SHAPE] = state.bar[LOCATION] = state.bar[SHAPE] = 0.0


@inlined
def _look(state: Record, probes: np.ndarray, sums: np.ndarray) -> bool:
    """Run the gate, and say whether any test has a split worth confirming."""
    longest, i = longest_suffix(sums.shape[2], state.min_size), state.count - 1
    for test in range(TESTS):
        state.bar[test] *= _BAR_FADES
        state.rough[test], state.candidate[test] = state.needed[test] - _WARNING, 0
    warned, promising = state.warned_until >= state.accepted, False
    in_full = i % 8 == 0 or (i % 4 == 0 and warned)
    reach = longest if in_full or i < 2 * _SHORT else min(longest, _SHORT)
    for lane in range(PLAIN, 1 + (CAPPED if in_full else PLAIN)):
        scan_suffixes(state, probes, sums, lane, reach)
    for test in range(TESTS):
        if state.candidate[test]:
            state.warned_until = state.accepted + _WARNING_LASTS
            promising |= _excess(state, test) > state.bar[test]
    return promising and warned  # river counts on a warning before every alarm.


@uncounted
def _append_while_quiet(address: int, taken: int, room: np.ndarray) -> tuple[int, int]:
    """Append rows until anything else is due. Return how many are now taken, and why it stopped."""
    rows, row_units, window, history = arrays_at(address)
    state, outlook, raw, units = window.state[0], history.outlook[0], window.raw, window.units
    points, matrix, sums = window.points, window.matrix, window.sums
    capacity = sums.shape[2]
    distances, newest = room[:capacity], room[capacity:]
    while taken < len(rows):
        if state.count >= min(state.refit_at, capacity):
            return taken, _REFIT_DUE
        i = state.count
        state.count, state.accepted = i + 1, state.accepted + 1
        for j in range(i if len(matrix) else 0):
            matrix[i, j] = matrix[j, i] = rows[taken, rows.shape[1] - i + j]
        for f in range(len(raw)):
            raw[f, i] = rows[taken, f]
        for f in range(len(units)):
            units[f, i] = row_units[taken, f]
        taken += 1
        place_newest(state, window.features, raw, units, points)
        add_point(state, points, matrix, sums, i, distances)
        was_warned = state.warned_until >= state.accepted
        is_awake = state.count >= 2 * state.min_size and state.accepted >= outlook.scans_from
        is_due = is_awake and (i % 2 == 0 or was_warned or i < _SHORT)
        promising = is_due and _look(state, window.probes, sums)
        if len(matrix):
            newest[0] = sums[ROW_SUMS, PLAIN, i] / i
        for f in range(len(raw)):
            # Cosine and Hellinger ignore a point's length, so its history must too.
            is_as_given = state.transform <= ROBUST or raw[f, i] != raw[f, i]
            newest[f] = raw[f, i] if is_as_given else points[f, i]
        remember_point(state, history, newest)
        outlook.due |= WARNED if was_warned and outlook.due else 0
        outlook.due |= WAKE_DUE | WARNED if state.accepted == outlook.wake_at else 0
        if promising or outlook.due or state.accepted % NARROW_EVERY == 0:
            return taken, _CONFIRMATION_DUE if promising else _LOOK_DUE
    return taken, _ALL_TAKEN


@kernel
def advance(address: int) -> int:
    """Append a ``Feed``'s rows until a view wants a verdict. Return how many were taken, or 0."""
    _, _, window, history = arrays_at(address)
    room, taken = scratch_row(window.sums.shape[2] + len(history.tracks)), np.int64(0)
    while True:
        taken, reason = _append_while_quiet(address, taken, room)
        if reason == _ALL_TAKEN:
            return 0
        _, _, window, history = arrays_at(address)  # Only now: most single points never need them.
        if reason == _REFIT_DUE:
            _scheduled_refit(window)
            continue
        state, outlook = window.state[0], history.outlook[0]
        now = state.accepted
        is_narrow = outlook.narrow_needed < np.inf and state.count > NARROW_EVERY
        if now % NARROW_EVERY == 0 and is_narrow and now >= outlook.scans_from:
            look_narrowly(window, history)
        if now % BLOCK == 0:
            look_coarsely(history, now)
        for test in range(TESTS if reason == _CONFIRMATION_DUE else 0):
            excess = _excess(state, test)
            if excess > state.bar[test] and _raises_alarm(window, test, excess):
                outlook.due |= WINDOW_DUE | WARNED
                break
        if outlook.due & WARNED:
            return taken
        if outlook.due:  # river counts on a warning before every alarm, so this waits a point.
            state.warned_until = max(state.warned_until, now + 1)
