"""What a report remembers of a run, in bounded memory."""

import heapq
import math
from dataclasses import dataclass, field, replace
from typing import Any

from streamcpd import ChangeEvent, Incident, Monitor
from streamcpd._internals import Tracker
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.records.keys import parse_key, series_key
from streamcpd_connectors.sinks.incidents.story import Story
from streamcpd_connectors.sinks.report.outline import Outline

MAX_EVENTS = 1000
MAX_INCIDENTS = 500
MAX_OUTLINES = 5000
LEADING_FEATURES = 3
_BUCKETS_IN_ALL = 2**19
_SCORES_IN_ALL = 4096
_LEAST_SPREAD = 0.01  # Of the level. Nobody is surprised by less, however still the series was.
_FROM_NOTHING = 10  # The surprise when a constant 0 moves: above most steps, and below an outage.


def surprise(event: ChangeEvent) -> float:
    """For ranking: the effect, which alone is huge when a constant moves in its last digit."""
    if not event.features or event.shape_only or event.pattern not in ("step", "drift"):
        return event.effect
    lead = event.features[0]
    move = math.hypot(lead.level_after - lead.level_before, lead.spread_after - lead.spread_before)
    usual = max(lead.spread_before, _LEAST_SPREAD * abs(lead.level_before))
    if not usual > 0:
        return min(event.effect, _FROM_NOTHING)
    return min(event.effect, move / usual)


@dataclass
class Series:
    """``times`` and ``scores`` are samples by point; ``blame`` sums each feature's shares."""

    points: int = 0
    features: int = 0
    changes: int = 0
    outlines: dict[str, Outline] = field(default_factory=dict)
    blame: dict[str, float] = field(default_factory=dict)
    times: dict[int, Any] = field(default_factory=dict)
    scores: dict[int, float] = field(default_factory=dict)
    utc: bool = False
    threshold: float | None = None
    last_time: Any = None

    def known_times(self) -> dict[int, Any]:
        """The sampled times and the last one, without those that are missing."""
        times = self.times | {self.points - 1: self.last_time}
        return {point: time for point, time in times.items() if time is not None and time == time}


class Report:
    """Outlines the first features that it meets, and keeps the most surprising events.

    Attributes
    ----------
    incidents
        How many have opened, or None if none were looked for. ``stories`` has the strongest.
    """

    def __init__(self) -> None:
        self.series: dict[str, Series] = {}
        self.watch = ""  # Set for each of several watches in turn, since they may share keys.
        self.incidents: int | None = None
        self.stories: dict[str, Story] = {}
        self._outlines = 0
        self._changes = 0
        self._largest: list[tuple[float, int, str, ChangeEvent]] = []

    @property
    def buckets(self) -> int:
        """How fine an outline may be: many features or series get coarser ones."""
        return max(64, min(2048, _BUCKETS_IN_ALL // max(self._outlines, 1)))

    def events(self) -> list[tuple[str, ChangeEvent]]:
        """The events that were kept, in the order in which they came."""
        return [entry[2:] for entry in sorted(self._largest, key=lambda entry: entry[1])]

    def stride(self, seen: int) -> int:
        """How many points may pass before the score is read again. A reading takes time."""
        return max(4, len(self.series) // 4, seen // self._samples)

    def observe(self, key: str, points: Batch, events: list[ChangeEvent], monitor: Monitor) -> None:
        self.add(key, points, events)
        series = self.series[self._with_watch(key)]
        series.threshold = monitor.threshold
        if self._is_due(series.scores, series.points - 1):
            series.scores[series.points - 1] = monitor.score

    def add(self, key: str, points: Batch, events: list[ChangeEvent]) -> None:
        """Take a series' next points, and the events found in it."""
        key = self._with_watch(key)
        series = self.series.setdefault(key, Series(utc=points.utc))
        columns = points.numeric_columns()
        series.features = max(series.features, len(columns))
        for name, values in columns.items():
            if name not in series.outlines and self._outlines < MAX_OUTLINES:
                series.outlines[name] = Outline()
                self._outlines += 1
            if name in series.outlines:
                series.outlines[name].add(series.points, values, self.buckets)
        if points.times is not None and len(points):
            series.last_time = points.times[-1]
            for row in range(0, len(points), max(len(points) // self._samples, 16)):
                if self._is_due(series.times, series.points + row):
                    series.times[series.points + row] = points.times[row]
        series.points += len(points)
        for event in events:
            self._keep(key, series, event)

    def sketch(self, tracker: Tracker, notice: Incident) -> None:
        """Take a notice as it is raised, while the tracker still has the points that led to it."""
        if notice.status == "opened":
            self.incidents = (self.incidents or 0) + 1
            self.stories[notice.id] = Story(notice)
        if story := self.stories.get(notice.id):
            story.told(notice)
            story.sketch(tracker, notice.members)
        if len(self.stories) > MAX_INCIDENTS:
            del self.stories[min(self.stories.values(), key=_strength).id]

    def follow(self, tracker: Tracker, id_: str) -> None:
        """Bring an incident that is still open up to date."""
        if story := self.stories.get(id_):
            story.current = tracker.now(id_) or story.current
            story.sketch(tracker, story.current.members)

    def _with_watch(self, key: str) -> str:
        if not self.watch:
            return key
        name, labels = parse_key(key)
        return series_key(
            self.watch if name in ("", self.watch) else f"{self.watch}: {name}", labels
        )

    @property
    def _samples(self) -> int:
        return min(512, _SCORES_IN_ALL // max(len(self.series), 1) + 1)

    def _is_due(self, samples: dict[int, Any], point: int) -> bool:
        """Space samples ever wider, so that their count grows only with the length's logarithm."""
        return not samples or point - next(reversed(samples)) >= point // (2 * self._samples)

    def _keep(self, key: str, series: Series, event: ChangeEvent) -> None:
        series.changes += 1
        self._changes += 1
        event = replace(event, features=event.features[: LEADING_FEATURES + 1])
        for feature in event.features:
            series.blame[feature.name] = series.blame.get(feature.name, 0) + feature.share
        heapq.heappush(self._largest, (surprise(event), self._changes, key, event))
        if len(self._largest) > MAX_EVENTS:
            heapq.heappop(self._largest)


def _strength(story: Story) -> float:
    return max(notice.evidence for notice in story.notices)
