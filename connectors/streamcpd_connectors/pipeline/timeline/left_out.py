"""The account of the samples that the time stage leaves out."""

from collections import Counter

from streamcpd_connectors.pipeline.timeline.state import Series
from streamcpd_connectors.records.notices import Notices

REPEATED, LATE, AHEAD = REASONS = ("repeated", "late", "ahead")

_FIRST_TIME = {
    REPEATED: "note: {} repeats a time stamp; such points are left out",
    LATE: "note: {} has points older than its newest; they are left out "
    "(--lateness waits for them)",
    AHEAD: "note: {} has a time stamp far ahead of those around it; such points are left out",
}
_MOSTLY = {
    REPEATED: "they repeat a time stamp. If they are raw events, pass --every; "
    "to take each as it comes, pass --lateness none",
    LATE: "they come out of order. Raise --lateness, or look for two producers with one key",
    AHEAD: "their times leap ahead. To take each as it comes, pass --lateness none",
}
_MARGIN = 20  # More left out than used, by so many: not just one batch resent at the start.
_LATELY = 1000  # samples


class LeftOut:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._counts: Counter[str] = Counter()

    def count(self, key: str, series: Series, reason: str, samples: int = 1) -> None:
        self._counts[reason] += samples
        name = f"the series {key}" if key else "the series"
        self._notices.once("left out", _FIRST_TIME[reason].format(name), reason)
        if series.used > _LATELY:  # Forget old merits, but keep the proportion.
            series.left_out = series.left_out * _LATELY // series.used
            series.used = _LATELY
        series.left_out += samples
        if series.left_out > series.used + _MARGIN:
            warning = f"warning: most points of {name} are left out: {_MOSTLY[reason]}"
            self._notices.once("mostly left out", warning, key)

    def take(self) -> Counter[str]:
        counts = self._counts
        self._counts = Counter()
        return counts


def in_words(counts: Counter[str]) -> str:
    """Such as "30 repeated, 2 late"."""
    return ", ".join(f"{counts[reason]:,} {reason}" for reason in REASONS if counts[reason])
