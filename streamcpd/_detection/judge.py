"""When a view wants a verdict: confirm its finding, weigh it against the habit, and report it."""

import numpy as np

from streamcpd._detection.accept import accept
from streamcpd._detection.alarm import bisect_around, find_in_window
from streamcpd._detection.coarse import find_coarsely, known_change, rest
from streamcpd._detection.describe import explain
from streamcpd._detection.drift import is_undecided
from streamcpd._detection.finding import Finding
from streamcpd._detection.mix import find_in_mix
from streamcpd._detection.narrow import find_narrowly
from streamcpd._detection.restart import (
    restart_blocks,
    restart_size_test,
    restart_window,
)
from streamcpd._detection.routine import (
    doubt,
    end_doubt,
    end_excursion,
    holds_as_burst,
    is_ordinary,
    set_wake,
)
from streamcpd._detection.size import find_by_size
from streamcpd._detection.state import Stream
from streamcpd._detection.transition import with_transition
from streamcpd._events import ChangeEvent
from streamcpd._kernels.history import (
    COARSE_DUE,
    MIX_DUE,
    NARROW_DUE,
    SIZE_DUE,
    WAKE_DUE,
    WINDOW_DUE,
)

_WELL_PLACED = 12.0  # In log p-value, beyond the budget.
# In the order in which they are heard: the first that finds a change speaks for all.
_VIEWS = (
    (SIZE_DUE, find_by_size),
    (WINDOW_DUE, lambda window, _: find_in_window(window)),
    (NARROW_DUE, find_narrowly),
    (COARSE_DUE, find_coarsely),
    (MIX_DUE, find_in_mix),
)


def judge(stream: Stream) -> list[ChangeEvent]:
    """Call this whenever ``advance`` stops early."""
    window, history = stream.window, stream.history
    due, history.outlook[0]["due"] = int(history.outlook[0]["due"]), 0
    with np.errstate(all="ignore"):  # Gaps and constants give NaN, which every rule allows for.
        events = _look_again(stream) if due & WAKE_DUE else None
        if events is None:
            findings = (find(window, history) for bit, find in _VIEWS if due & bit)
            budget = window.state[0]["log_budget"]
            finding = next((each for each in findings if each and each.log_p <= budget), None)
            events = _weigh(stream, finding) if finding else []
    set_wake(stream)
    if due & (NARROW_DUE | COARSE_DUE):  # The gates' marks are spent, whichever view spoke.
        history.tracks["narrow_row"] = history.tracks["coarse_lane"] = 0
    return events


def _look_again(stream: Stream) -> list[ChangeEvent] | None:
    """Decide on a move that was put off. None if the other views' findings still stand."""
    excursion, start = stream.bursts.open, int(stream.history.outlook[0]["regime_start"])
    was_held = excursion is not None and excursion.is_held
    if finding := end_excursion(stream) or end_doubt(stream):
        found = explain(stream, finding, start, stream.now)
        if not is_ordinary(stream, finding, found):
            return accept(stream, [(finding, found)])
    return [] if was_held else None


def _weigh(stream: Stream, finding: Finding) -> list[ChangeEvent]:
    if finding.view in ("coarse", "mix"):
        return _weigh_coarse(stream, finding)
    findings = [finding] if stream.is_learning_season else bisect_around(stream.window, finding)
    start = int(stream.history.outlook[0]["regime_start"])
    edges = [start, *(each.at for each in findings), stream.now]
    news = []
    for before, each, after in zip(edges, findings, edges[2:], strict=False):
        found, is_last = explain(stream, each, before, after), after == stream.now
        if is_last:
            if (measured := with_transition(stream, each, found)) is None:
                return []
            findings[-1] = each = measured
            found = explain(stream, each, before, after) if each.transition else found
        if is_last and holds_as_burst(stream, each, found):
            findings.pop()
        elif is_ordinary(stream, each, found):
            doubt(stream, each, found)
        else:
            news.append((each, found))
    events = accept(stream, news) if news else []
    if findings:
        # An ordinary move restarts the window too, or it would raise its alarm at every look.
        restart_window(stream, findings[-1].at, findings[0].at if news else stream.now)
        if stream.objects is not None:
            restart_size_test(stream, findings[-1].at)
    return events


def _weigh_coarse(stream: Stream, finding: Finding) -> list[ChangeEvent]:
    tracks = None if finding.track is None else [finding.track]
    changes = [change.at for change in stream.changes]
    if (known := known_change(stream.history, stream.now, finding, changes)) is not None:
        # More blocks place it better, and may yet show it to be a change of its own.
        if finding.log_p < stream.window.state[0]["log_budget"] - _WELL_PLACED:
            restart_blocks(stream, max(finding.at, known), tracks)
        elif finding.track is not None:
            rest(stream.history, finding.track, stream.now)
        return []
    if is_undecided(stream, finding):
        return []
    found = explain(stream, finding, 0, stream.now)
    if not is_ordinary(stream, finding, found):
        return accept(stream, [(finding, found)])
    if finding.track is not None:
        rest(stream.history, finding.track, stream.now)
    return []
