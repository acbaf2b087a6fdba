"""A change that a view has found, as it goes from the view to the verdict."""

import numpy as np

from streamcpd._kernels.jit import inlined
from streamcpd._kernels.window import Record

WINDOW, SIZE, NARROW, COARSE, MIX = range(5)  # Which view found it.
IN_LEVEL, IN_SPREAD, IN_SHAPE, IN_GAPS = range(4)  # What changed.
# The verdicts. A ROUTINE move is no change. A SILENT one is a change, and every view goes on from
# it, but it is no news. A BURST was waited for, and is over.
NO_CANDIDATE, FOUND, WAIT, REPORT, ROUTINE, SILENT, BURST = range(7)
MOST_SUSPECTS = 4  # Of the features that moved. One unusual move is enough for an event.

CANDIDATE = np.dtype(
    [
        ("verdict", "i8"),
        # What the view says. Points are counted among those that the stream accepted.
        ("found_by", "i8"),
        ("start", "i8"),  # The new regime's first point...
        ("earliest", "i8"),  # ...which for the coarse views may be anywhere between these two.
        ("latest", "i8"),
        ("log_p", "f8"),
        ("suspect_count", "i8"),
        ("suspects", "i8", MOST_SUSPECTS),  # Tracks that moved, the leading one first...
        ("kinds", "i8", MOST_SUSPECTS),  # ...and what changed in each.
        # What ``measure`` adds, for one suspect at a time. NaN is what cannot be told.
        ("track", "i8"),
        ("kind", "i8"),
        ("age", "i8"),  # Points since the start.
        ("move", "f8"),  # Of the level, in the data's units. 0 if something else changed.
        ("size", "f8"),  # Of the level and the spread together.
        ("effect", "f8"),  # The size in standard deviations.
        ("unusual", "f8"),  # The move over the largest that is routine for this track.
        ("spikes", "i8"),  # Past blocks that were far wilder than most, and than this change.
        ("jump", "f8"),  # The move, if it is young and abrupt enough to be a burst. Or 0.
        ("lasted", "i8"),  # For how long, if the jump has come back. Or 0.
        ("is_moving", "i8"),  # The level is still on its way.
        ("transition", "i8"),  # Leading points that were on their way.
        ("ramp_gain", "f8"),  # How much better a ramp fits than a step, in residual variances.
        ("ramp_start", "i8"),
        ("as_it_is", "f8"),  # The share of the move that is there with the season left in.
        ("last_cycle", "f8"),  # The share that the last cycle had too.
        # What the ledger adds when it notes the change.
        ("drifts", "i8"),
    ],
    align=True,
)


@inlined
def propose(candidate: Record, view: int, start: int, log_p: float, track: int, kind: int) -> None:
    candidate.verdict = FOUND
    candidate.found_by = view
    candidate.start = candidate.earliest = candidate.latest = start
    candidate.log_p = log_p
    candidate.suspect_count = 1
    candidate.suspects[0] = track
    candidate.kinds[0] = kind
