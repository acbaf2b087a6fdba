"""One incident from its opening to its close: its notices, and its leading members' points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamcpd import Incident, Member
from streamcpd._internals import Tracker
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.incidents.excerpt import Excerpt

DRAWN_MEMBERS = 8
# Members that once led keep their points, in case they lead again. This bounds them.
_MOST_EXCERPTS = 2 * DRAWN_MEMBERS


class Place(NamedTuple):
    """One feature of one series."""

    watch: str
    key: str
    feature: str

    @classmethod
    def of(cls, member: Member) -> "Place":
        return cls(member.labels.get("watch", ""), member.key or "", member.feature)


@dataclass
class Story:
    """Its lists and dicts are replaced and never changed, so that other threads may read them.

    Attributes
    ----------
    notices
        Those that have been published, oldest first.
    current
        The incident with its members as they were last seen.
    """

    current: Incident
    notices: Sequence[Incident] = ()
    excerpts: dict[Place, Excerpt] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.current.id

    @property
    def clock(self) -> Clock:
        return Clock.of(self.current.time)

    @property
    def state(self) -> str:
        """One of open, worsened, recovered and settled."""
        if self.current.status == "opened":
            return "open"
        return self.current.outcome or self.current.status

    @property
    def is_closed(self) -> bool:
        return self.current.status == "closed"

    @property
    def began(self) -> float:
        return seconds_of(self.current.time)

    @property
    def lasted(self) -> float:
        """Until its close, or else until the latest point that is known."""
        noticed = seconds_of(self.current.detected_time)
        if self.is_closed:
            return noticed - self.began
        latest = [float(each.times[-1]) for each in self.excerpts.values()]
        return max([noticed, *latest]) - self.began

    def told(self, notice: Incident) -> None:
        """Add a notice. One that comes twice, as after a replay, counts once."""
        earlier = [each for each in self.notices if each.status != notice.status]
        self.notices = [*earlier, notice]
        if not self.is_closed:
            self.current = notice

    def sketch(self, tracker: Tracker, members: Sequence[Member]) -> None:
        """Copy the recent points of the leading members, and of those that led before."""
        leading = map(Place.of, members[:DRAWN_MEMBERS])
        end = seconds_of(self.current.detected_time) if self.is_closed else math.inf
        excerpts = {}
        for place in list(dict.fromkeys([*leading, *self.excerpts]))[:_MOST_EXCERPTS]:
            kept = self.excerpts.get(place)
            features = tracker.recent(place.key, place.watch) or tracker.recent(place.key)
            if recent := features.get(place.feature):
                points = Excerpt(recent.times, recent.values, recent.expected).until(end)
                kept = kept.joined(points) if kept else points
            if kept and len(kept.times):
                excerpts[place] = kept
        self.excerpts = excerpts
