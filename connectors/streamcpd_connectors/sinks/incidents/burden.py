"""What a backtest ends with: how often people would have been paged, and for how long."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from streamcpd import Incident
from streamcpd_connectors.sinks.clock import Clock, duration_text, seconds_of
from streamcpd_connectors.sinks.incidents.words import group_name
from streamcpd_connectors.sinks.printing import counted, number_text

_NOISIEST = 5
_HOUR, _WEEK = 3600, 604_800


class Burden:
    """Counts the notices of one sensitivity. An opening is a page, and so is a worsening."""

    def __init__(self) -> None:
        self.incidents = 0
        self.pages: Counter[str] = Counter()  # By group.
        self._opened_at: dict[str, float] = {}
        self._seconds_closed = 0.0

    @property
    def still_open(self) -> int:
        return len(self._opened_at)

    def count(self, notices: Iterable[Incident]) -> None:
        for notice in notices:
            noticed = seconds_of(notice.detected_time)
            if notice.status == "closed":
                self._seconds_closed += noticed - self._opened_at.pop(notice.id)
                continue
            self.pages[group_name(notice.group)] += 1
            if notice.status == "opened":
                self.incidents += 1
                self._opened_at[notice.id] = noticed

    def hours_open(self, end: float) -> float:
        """Summed over the incidents. One that has not closed counts until ``end``."""
        unfinished = sum(max(end - opened, 0) for opened in self._opened_at.values())
        return (self._seconds_closed + unfinished) / _HOUR


def burden_lines(
    burdens: Mapping[float, Burden], chosen: float, first: float, last: float, clock: Clock
) -> Iterator[str]:
    """``burdens`` are by sensitivity. The data run from ``first`` to ``last`` on the ``clock``."""
    ours = burdens[chosen]
    has_span = clock.has_dates and 0 < last - first < math.inf
    span = f" in {duration_text(last - first)}" if has_span else ""
    unfinished = f", {ours.still_open:,} still open" if ours.still_open else ""
    yield f"{counted(ours.incidents, 'incident')}{span}{unfinished}"
    yield "sensitivity  pages" + "  pages a week  hours open" * has_span
    for sensitivity, burden in sorted(burdens.items()):
        pages = burden.pages.total()
        row = f"{sensitivity:11g}  {pages:5,}"
        if has_span:
            row += f"  {number_text(pages * _WEEK / (last - first)):>12}"
            row += f"  {number_text(burden.hours_open(last)):>10}"
        yield row + "  (chosen)" * (sensitivity == chosen)
    if ours.pages:
        yield "groups that page most:"
    for group, pages in sorted(ours.pages.items(), key=lambda pair: (-pair[1], pair))[:_NOISIEST]:
        yield f"  {pages:5,}  {group}"
