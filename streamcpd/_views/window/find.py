"""From the gate's promising split to a candidate, and bisection of the window around it."""

import math

import numpy as np

from streamcpd._kernels.contrast import (
    EVIDENCE,
    OF_LEVEL,
    OF_SPREAD,
    chance_evidence,
    compare_features,
)
from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.jit import cold, inlined, kernel
from streamcpd._kernels.place import likeliest_split, stuck_since
from streamcpd._kernels.scan import z_curves
from streamcpd._kernels.window import (
    LOCATION,
    PLAIN,
    ROBUST,
    SCALE,
    SHAPE,
    SHRINK,
    TESTS,
    Record,
    Window,
    copied,
)
from streamcpd._ledger.budget import GATE_SLACK, SHARES, needed_score
from streamcpd._ledger.candidate import (
    IN_LEVEL,
    IN_SHAPE,
    IN_SPREAD,
    MOST_SUSPECTS,
    WINDOW,
    propose,
)
from streamcpd._views.window.confirm import confirm, lane_of, longest_suffix
from streamcpd._views.window.gate import excess
from streamcpd._views.window.refit import is_filtered, refit

# How the window's share of the budget is split among its tests: location, scale, shape and shrink.
_TEST_SHARES = {
    "both": (0.62, 0.09, 0.17, 0.12),
    "s1": (0.75, 0.0, 0.25, 0.0),
    "s2": (0.0, 0.5, 0.0, 0.5),
}
# A change of shape or a fall in spread never shows in a few points, so none is spent there.
_SHORTEST = (0, 0, 20, 14)
# A confirmation that fails raises the gate's bar by half its shortfall, so that it is not tried
# again at once. By at most this much, unless it failed because the stream wanders, which a few
# more points will not change. Not if it changed the skewness by half as much: the gate was misled.
_LITTLE_RAISE = 0.2


def set_window_gate(fitted: Record, state: Record, statistic: str, capacity: int) -> None:
    min_size = int(state["min_size"])
    longest = longest_suffix.py_func(capacity, min_size)
    for test, part in enumerate(_TEST_SHARES.get(statistic, _TEST_SHARES["both"])):
        share = SHARES[WINDOW] * part
        shortest = max(min_size, min(_SHORTEST[test], longest // 2))
        rate = share * math.exp(state["log_budget"]) / fitted["calibration"]
        state["budget_share"][test] = share
        state["shortest"][test] = shortest
        state["needed"][test] = needed_score(rate, shortest, longest)


@inlined
def confirm_promising(fitted: Record, window: Window) -> tuple[int, float]:
    """The first test whose promising split is significant, and its log p-value. Or -1 and 0."""
    state = window.state[0]
    for test in range(TESTS):
        surplus = excess(state, test)
        if not surplus > state.bar[test]:
            continue
        skew = state.skew[test]
        wanders = is_filtered(window.features)
        hopeless = state.needed[test] - 2 * GATE_SLACK if wanders else 0.0
        log_p = confirm(fitted, window, test, state.split[test], hopeless)
        if log_p <= state.log_budget and not wanders:
            # Points scaled by a fit to earlier ones stand out slightly: in many dimensions, enough
            # to matter. So the last word comes from a fit that treats all points alike.
            refit(window, np.int64(0), state.count)
            log_p = confirm(fitted, window, test, state.split[test], hopeless)
        if log_p <= state.log_budget:
            return test, log_p
        if abs(state.skew[test] - skew) < _LITTLE_RAISE / 2:
            shortfall = (log_p - state.log_budget) / state.needed[test] / 2
            state.bar[test] = surplus + (
                shortfall if wanders and log_p < 0 else min(shortfall, _LITTLE_RAISE)
            )
    return -1, 0.0


@kernel
def inflations_of(features: np.ndarray, m: int) -> np.ndarray:
    """How much each feature's dependence widens the variance of a mean of m points."""
    inflations = np.empty(len(features))
    for f in range(len(features)):
        inflations[f] = inflation(features[f].phi, features[f].share, m)
    return inflations


@inlined
def _peak(window: Window, test: int, low: int, high: int) -> int:
    """The split in [low, high] with the test's highest z-score."""
    curve = z_curves(window.state[0], window.sums, lane_of(test))[int(test in (SCALE, SHRINK))]
    sign = -1.0 if test == SHRINK else 1.0
    best = low
    for t in range(low, high + 1):
        if sign * curve[t] > sign * curve[best]:
            best = t
    return best


@kernel
def _columns(raw: np.ndarray, start: int, stop: int) -> np.ndarray:
    values = np.empty((len(raw), stop - start))
    for f in range(len(raw)):
        for i in range(stop - start):
            values[f, i] = raw[f, start + i]
    return values


@inlined
def _placed(window: Window, test: int, t: int) -> int:
    """The gate tries only some splits: search all those around the one that it chose."""
    state = window.state[0]
    count = state.count
    low = max(state.min_size, count - 3 * (count - t))
    by_values = state.transform == ROBUST and test != SHAPE
    # A large step can raise the alarm before min_size points have followed it.
    fewest_after = state.min_size if by_values else 2
    t = _peak(window, test, low, count - max(fewest_after, (count - t) // 3))
    if not by_values:
        return t
    first = max(count - 5 * (count - t) - 32, 0)  # Older levels may have wandered off.
    values = _columns(window.raw, first, count)
    for f in range(len(values) if test == SHRINK else 0):
        edge = stuck_since(values[f])
        if max(low - first, 2) <= edge:
            return first + edge
    inflations = inflations_of(window.features, count - t)
    best = t - first
    most = 0.0
    for reading in range(2):
        split, strength = likeliest_split(
            values, inflations, reading, t - first, max(low - first, 2), count - 2 - first
        )
        if strength > most:
            most = strength
            best = split
    return first + best


@inlined
def _name_suspects(candidate: Record, window: Window, test: int, t: int) -> None:
    """The feature that moved most, and then the others that moved by more than chance."""
    count = window.state[0].count
    inflations = inflations_of(window.features, min(t, count - t))
    evidence = compare_features(_columns(window.raw, np.int64(0), count), t, inflations)[
        :, EVIDENCE
    ]
    chance = chance_evidence(len(evidence))
    for suspect in range(min(MOST_SUSPECTS, len(evidence))):
        lead = 0
        most = -1.0
        for f in range(len(evidence)):
            if evidence[f, OF_LEVEL] + evidence[f, OF_SPREAD] > most:
                most = evidence[f, OF_LEVEL] + evidence[f, OF_SPREAD]
                lead = f
        if suspect and most < chance:
            break
        kind = IN_LEVEL
        if test == SHAPE and most < chance:
            kind = IN_SHAPE
        elif evidence[lead, OF_SPREAD] > evidence[lead, OF_LEVEL]:
            kind = IN_SPREAD
        candidate.suspect_count = suspect + 1
        candidate.suspects[suspect] = lead
        candidate.kinds[suspect] = kind
        evidence[lead, OF_LEVEL] = -np.inf


@cold
def propose_split(candidate: Record, window: Window, test: int, t: int, log_p: float) -> None:
    state = window.state[0]
    t = _placed(window, test, t)
    propose(candidate, WINDOW, state.accepted - state.count + t, log_p, 0, IN_LEVEL)
    _name_suspects(candidate, window, test, t)


def strongest_split(fitted: Record, window: Window, least_z: float) -> tuple[float, int, int]:
    """The log p-value, test and place of the window's best split. The window is left as it was."""
    state = window.state[0]
    count = int(state["count"])
    min_size = int(state["min_size"])
    best = (0.0, LOCATION, 0)
    if count < 2 * min_size:
        return best
    location, scale = z_curves(state, window.sums, PLAIN)[:, min_size : count - min_size + 1]
    for test, curve in ((LOCATION, location), (SCALE, scale), (SHRINK, -scale)):
        peak = int(curve.argmax())
        if curve[peak] > least_z and state["budget_share"][test]:
            untouched = window._replace(state=copied(window.state))
            t = min_size + peak
            best = min(best, (confirm(fitted, untouched, test, t, least_z), test, t))
    return best
