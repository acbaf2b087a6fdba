"""Take a candidate from the view's word to a verdict, and enter it in the ledger."""

import numpy as np

from streamcpd._kernels.history import History, unrolled
from streamcpd._kernels.jit import cold, inlined
from streamcpd._kernels.window import Record, Window
from streamcpd._ledger.candidate import BURST, REPORT, ROUTINE, SILENT
from streamcpd._ledger.course import measure_jump
from streamcpd._ledger.decide import decide, drift_count, is_plain
from streamcpd._ledger.habit import SEVERAL
from streamcpd._ledger.ledger import RUNS_BEFORE, Ledger, last_change
from streamcpd._ledger.measure import measure


@cold
def note_change(fitted: Record, candidate: Record, ledger: Record, changes: np.ndarray) -> None:
    """Enter a judged candidate as the newest change. The oldest is forgotten."""
    candidate.drifts = drift_count(fitted, candidate, ledger, changes)
    last = last_change(changes, candidate)
    is_return = False
    was_held = last >= 0 and changes[last].lasted and not changes[last].is_told
    if last >= 0 and not (changes[last].is_return or was_held):
        is_return = 0.5 < -candidate.move / changes[last].move < 2
    is_told = candidate.drifts > 1 and changes[last].is_told
    is_burst = candidate.verdict == BURST
    for row in range(len(changes) - 1):
        changes[row] = changes[row + 1]
    change = changes[len(changes) - 1]
    change.start = candidate.start
    change.move = candidate.jump if is_burst else candidate.move
    change.size = candidate.size
    change.track = candidate.track
    change.lasted = candidate.lasted if is_burst else 0
    change.drifts = candidate.drifts
    change.is_plain = is_plain(fitted, candidate)
    change.is_return = is_return and not is_burst
    change.is_told = is_told


@cold
def note_bursts(
    ledger: Record, changes: np.ndarray, recent: np.ndarray, now: int, every: int
) -> None:
    """Look once at each change that is just too old to be a burst, and note if it came back.

    Call this ``every`` so many points. The way back from a burst is often too brief to be found.
    """
    for row in range(len(changes) - SEVERAL, len(changes)):
        change = changes[row]
        is_due = 0 < now - change.start - ledger.longest_burst - 1 <= every
        if is_due and change.track >= 0 and change.move and not change.lasted:
            first = change.start - RUNS_BEFORE[0] * ledger.run
            stop = change.start + ledger.longest_burst + 1
            values = unrolled(recent[change.track], first, stop)
            t = change.start - first
            change.lasted = measure_jump(values[:t], values[t:], ledger.min_size)[1]


@inlined
def judge(
    fitted: Record,
    candidate: Record,
    window: Window,
    history: History,
    ledger: Ledger,
    first: int,
    stop: int,
) -> None:
    """Set the verdict. The regime before began at ``first``, and its own has lasted to ``stop``."""
    # Python runs this too, as it stands: so fields are taken by name.
    candidate["age"] = stop - candidate["start"]
    for suspect in range(candidate["suspect_count"]):
        candidate["track"] = candidate["suspects"][suspect]
        candidate["kind"] = candidate["kinds"][suspect]
        measure(fitted, candidate, window, history, ledger, first)
        candidate["verdict"] = decide(fitted, candidate, ledger.state[0], ledger.changes)
        if candidate["verdict"] != ROUTINE:
            break
    if candidate["verdict"] in (REPORT, SILENT, BURST):
        note_change(fitted, candidate, ledger.state[0], ledger.changes)
