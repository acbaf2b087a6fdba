"""The ledger: a stream's usual moves at each span, and its recent changes, reported or not."""

from typing import NamedTuple

import numpy as np

from streamcpd._kernels.jit import inlined, kernel
from streamcpd._kernels.window import Record

# Moves are measured over three spans. They are counted in runs of four points (more, if min_size
# is large), each summed up by its middle value.
SPANS = 3
RUNS_AFTER = (1, 3, 6)
RUNS_BEFORE = (4, 6, 12)
RUNS_KEPT = 28
EPOCH = 64  # The habit keeps the largest move of each stretch of this many points...
EPOCHS = 64  # ...for this many of them: 4,096 points.
LONG_MEMORY = 2 * EPOCH * EPOCHS  # Points for which changes, being rare, are remembered.
CHANGES_KEPT = 32

LEDGER = np.dtype(
    [
        # Fixed by the settings.
        ("min_size", "i8"),
        ("run", "i8"),  # Points in a run.
        ("duration", "i8", SPANS),  # Points for which a move must last, at each span.
        ("longest_burst", "i8"),  # 0 if bursts are not waited for.
        ("has_habit", "i8"),  # Whether a significant move can be routine.
        ("has_features", "i8"),  # Otherwise the one track is of distances.
        ("log_budget", "f8"),  # log(1 / arl)
        # What changes as the stream goes on.
        ("regime_start", "i8"),  # The point from which the present level has held.
        ("settles_at", "i8"),  # Until this point, the habit beside a new season is not known.
        ("is_first_cycle", "i8"),  # There is a period, and it has not yet been seen once.
        ("is_warned", "i8"),  # A warning was up before the newest point came.
    ],
    align=True,
)

CHANGE = np.dtype(
    [
        ("start", "i8"),
        ("move", "f8"),  # Of the level. 0 if something else changed.
        ("size", "f8"),
        ("track", "i4"),  # -1 in a row that holds no change.
        ("lasted", "i4"),  # If it was a burst, for how many points.
        ("drifts", "i4"),  # Gradual moves in a row the same way, this one included.
        ("is_plain", "i1"),  # To the eye. Otherwise it is a slight one.
        ("is_return", "i1"),  # It undid the one before.
        ("is_told", "i1"),  # Its event got past the filters, or that of its drift did.
    ],
    align=True,
)


class Ledger(NamedTuple):
    """Time runs along the last axis, oldest first."""

    state: np.ndarray  # One LEDGER.
    candidate: np.ndarray  # One CANDIDATE: the one that is being judged, or waited for.
    changes: np.ndarray  # CHANGES_KEPT of CHANGE.
    usual: np.ndarray  # [track, span]: how far it moves. NaN until that is known.
    unexplained: np.ndarray  # [track]: the share of its moves that its season leaves, or NaN.
    middles: np.ndarray  # [track, run], with sharp steps taken out.
    peaks: np.ndarray  # [track, span, epoch]: the largest move of each epoch.


@inlined
def is_remembered(change: Record, candidate: Record) -> bool:
    return change.track == candidate.track and candidate.start - change.start < LONG_MEMORY


@kernel
def last_change(changes: np.ndarray, candidate: Record) -> int:
    """The row of the latest change of the candidate's track, or -1."""
    for row in range(len(changes) - 1, -1, -1):
        if is_remembered(changes[row], candidate):
            return row
    return -1
