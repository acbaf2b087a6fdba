"""Tells a clock that was set back for good from a backlog or a resend, which come to an end."""

from streamcpd_connectors.pipeline.timeline.points import MARK_EVERY
from streamcpd_connectors.pipeline.timeline.state import STEPS_IN_REACH, Series

# The late stamps in a row that it takes.
_WITH_EVIDENCE = 8
_USUALLY = 4 * MARK_EVERY  # A resend that long has met several marks, and so been recognised.
MOST_BEHIND = 1024  # If they look like a backlog. Collectors buffer fewer points of a series.


def is_set_back(series: Series) -> bool:
    """Judge its run of late samples."""
    stamps = len(series.behind)
    outnumbers_its_past = stamps > series.passed + len(series.held)
    if stamps >= _WITH_EVIDENCE and _keeps_pace(series):
        return True
    if _fills_a_gap(series):
        return stamps >= MOST_BEHIND
    return stamps >= (_WITH_EVIDENCE if outnumbers_its_past else _USUALLY)


def _keeps_pace(series: Series) -> bool:
    """Whether the stream's time has passed along with the run. A backlog comes all at once."""
    when = series.behind_when
    span = series.behind[-1].at - series.behind[0].at
    return when[-1] - when[0] >= span / 2 and len(set(when)) >= _WITH_EVIDENCE / 2


def _fills_a_gap(series: Series) -> bool:
    """A clock that leapt and was put right lands in the gap too, but not at its start."""
    gap = series.gap
    if gap is None or series.passed + len(series.held) - gap.slots < _WITH_EVIDENCE:
        return False
    first = series.behind[0].at
    step = series.behind[min(1, len(series.behind) - 1)].at - first
    return abs(first - gap.start) <= STEPS_IN_REACH * step and series.behind[-1].at < gap.end
