"""What stands in front of a stream when a monitor has a ``stretch``.

It gathers the points, and hands the stream one summary for each stretch of them. When the stream
finds a change among the summaries, it looks at the points again, to place and describe it.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamcpd._events import ChangeEvent
from streamcpd._input.features import Features, warn_of_left_out
from streamcpd._input.frames import Columns
from streamcpd._input.timeline import Timeline
from streamcpd._settings import MAX_VALUES, Settings
from streamcpd._stream.intake import add_numbers
from streamcpd._stream.regime import Regime
from streamcpd._stream.state import Stream
from streamcpd._stretches.change import COMPARED, describe_change
from streamcpd._stretches.summary import FEWEST_IN_A_REGIME, Summariser

_FILTERS = 16  # Fewer than for a whole series, since a stream's state grows with them.
_LEAST_ARL = 100  # Stretches. Alarms that came sooner would leave no time to learn a shape.
_WINDOW = 64  # Stretches. Half as many miss plain changes, and more cost memory: points are kept.
# A slighter change of shape, in standard deviations of the measures, is not reported. One measure
# among many may drift as a steady wave slips past the stretches, and that stays below this.
_LEAST_EFFECT = 0.6


class Found(NamedTuple):
    """A change among the summaries."""

    position: int
    p_value: float
    is_return: bool


@dataclass(slots=True)
class Stretches:
    settings: Settings  # The caller's, which count points.
    stream: Stream  # Of the summaries.
    timeline: Timeline  # Of the points.
    points: np.ndarray  # [feature, slot]: a ring, addressed as the timeline's are.
    features: Features
    origin: int = 0  # The first summary's first point. Like the next, it counts accepted points.
    regime_start: int = 0
    lead: int = 0  # The feature that led the last change.
    left_out: frozenset[str] = frozenset()
    waiting: Found | None = None

    @classmethod
    def empty(cls, settings: Settings) -> "Stretches":
        assert settings.stretch is not None
        inner = _of_summaries(settings)
        capacity = (inner.window + COMPARED // 2) * settings.stretch
        return cls(
            settings, Stream.empty(inner), Timeline(capacity), np.empty((0, capacity)), Features()
        )

    @property
    def summariser(self) -> Summariser:
        assert self.settings.stretch is not None
        return Summariser(self.settings.stretch, max(len(self.points), 1), _FILTERS)

    @property
    def oldest(self) -> int:
        """The first point that is still held."""
        return max(self.timeline.accepted - self.timeline.capacity, self.origin)

    def since(self, start: int) -> np.ndarray:
        """The points from this one on, a row a feature."""
        return self.points.take(np.arange(start, self.timeline.accepted), axis=1, mode="wrap")

    def add(
        self, xs: Columns | np.ndarray | list[Any], times: np.ndarray | None
    ) -> list[ChangeEvent]:
        rows, features, left_out, arrivals = self.features.read(xs, self._has_values)
        self.require_room(len(features.names))
        if unmentioned := [name for name in left_out if name not in self.left_out]:
            warn_of_left_out(unmentioned)
            self.left_out |= frozenset(unmentioned)
        # Nothing below can fail on bad input. Features join at the row that brings them.
        stages = [(0, len(self.points)), *arrivals] if arrivals else [(0, rows.shape[1])]
        events = []
        for (start, width), (stop, _) in itertools.pairwise([*stages, (len(rows), 0)]):
            if width > len(self.points):
                self._start_afresh(Features(features.names[:width], features.by_key))
            part = rows[start:stop, :width]
            if self.settings.missing == "zero":
                part = np.nan_to_num(part)
            kept = np.flatnonzero(~np.isnan(part).all(axis=1))
            indices = self.timeline.seen + kept
            self.timeline.seen += len(part)
            self.timeline.skipped += len(part) - len(kept)
            events += self._take(
                part[kept], indices, None if times is None else times[start + kept]
            )
        return events

    def require_room(self, width: int) -> None:
        if width > len(self.points):
            Summariser(self.summariser.length, width, _FILTERS)  # It refuses too many features.
        if width * self.timeline.capacity > MAX_VALUES:
            raise ValueError(
                f"{width:,} features are too many for this stretch and min_size: "
                f"the limit is {MAX_VALUES:,} values held"
            )

    def regime(self) -> Regime:
        values = self.since(max(self.regime_start, self.oldest))[self.lead : self.lead + 1]
        seen = values[~np.isnan(values)]
        if not len(seen):
            return Regime(values.size, 0.0, 0.0)
        return Regime(values.size, float(seen.mean()), float(seen.var() * values.size))

    def retuned(self, settings: Settings, stream: Stream) -> "Stretches":
        """The same points under other settings, in front of this stream."""
        result = Stretches.empty(settings)
        timeline = result.timeline
        timeline.seen = self.timeline.seen
        timeline.skipped = self.timeline.skipped
        timeline.accepted = self.timeline.accepted
        timeline.utc = self.timeline.utc
        held = np.arange(timeline.accepted - timeline.capacity, timeline.accepted)
        order = np.roll(held, timeline.accepted % timeline.capacity) % self.timeline.capacity
        for name in ("indices", "times"):
            if (ring := getattr(self.timeline, name)) is not None:
                setattr(timeline, name, ring[order])
        # A larger ring has room for points that were not kept, so nothing may look back at those.
        return replace(
            self,
            settings=settings,
            stream=stream,
            timeline=timeline,
            points=self.points[:, order],
            regime_start=max(self.regime_start, self.oldest),
        )

    def _has_values(self, name: str) -> bool:
        if name not in self.features.names:
            return False
        return not np.isnan(self.points[self.features.names.index(name)]).all()

    def _start_afresh(self, features: Features) -> None:
        """Filters read features in pairs, so with a new feature the old summaries mean nothing."""
        self.features = features
        self.points = np.full((len(features.names), self.timeline.capacity), np.nan)
        self.stream = Stream.empty(self.stream.settings)
        self.origin = self.regime_start = self.timeline.accepted
        self.waiting = None

    def _take(
        self, rows: np.ndarray, indices: np.ndarray, times: np.ndarray | None
    ) -> list[ChangeEvent]:
        summariser = self.summariser
        timeline = self.timeline
        events = []
        done = 0
        while done < len(rows):
            start = self.origin + self.stream.timeline.seen * summariser.length
            part = slice(done, min(done + start + summariser.span - timeline.accepted, len(rows)))
            slots = np.arange(timeline.accepted, timeline.accepted + part.stop - done)
            self.points[:, slots % timeline.capacity] = rows[part].T
            timeline.extend(indices[part], None if times is None else times[part])
            done = part.stop
            if timeline.accepted == start + summariser.span:
                summary = np.hstack(
                    summariser.summarise(self.since(start), np.zeros(1, int), start)
                )
                events += self._hear(add_numbers(self.stream, summary, None), summariser)
        return events

    def _hear(self, found: list[ChangeEvent], summariser: Summariser) -> list[ChangeEvent]:
        """Hold a change until a whole regime has followed it. Fewer points cannot describe it."""
        events = []
        waiting = [] if self.waiting is None else [self.waiting]
        waiting += [Found(each.index, each.p_value, each.is_return) for each in found]
        self.waiting = None
        for each in waiting:
            if self.stream.timeline.seen - each.position > FEWEST_IN_A_REGIME:
                events += self._told(each, summariser)
            elif self.waiting is None:  # A second one so soon is the same passage.
                self.waiting = each
        return events

    def _told(self, found: Found, summariser: Summariser) -> list[ChangeEvent]:
        """A change among the summaries as one of the points, if it is worth reporting."""
        length = summariser.length
        near = self.origin + found.position * length + (summariser.span - length) // 2
        first = max(self.regime_start, self.oldest)
        if near - first < summariser.span:
            return []  # The end of the passage that was reported already.
        change = describe_change(self.since(first), near - first, summariser, self.features.names)
        if change.is_of_shape and change.found.effect < _LEAST_EFFECT:
            return []
        self.regime_start = first + change.position
        self.lead = (*change.found.movers, 0)[0]
        index, time = self.timeline.look_back(self.timeline.accepted - self.regime_start)
        detected_index, detected_time = self.timeline.look_back(1)
        # The stream's p-value is a chance for each stretch, and an event's is one for each point.
        log_p = math.log(found.p_value * self.stream.settings.arl / self.settings.arl)
        event = change.as_event(index, detected_index, time, detected_time, log_p)
        event = replace(event, is_return=found.is_return)
        return [event] if self.settings.filters.allow(event) else []


def _of_summaries(settings: Settings) -> Settings:
    """The settings of the stream behind, which count stretches."""
    assert settings.stretch is not None
    min_size = max(math.ceil(settings.min_size / settings.stretch), FEWEST_IN_A_REGIME)
    return replace(
        settings,
        window=max(_WINDOW, 4 * min_size),
        arl=max(settings.arl / settings.stretch, _LEAST_ARL),
        min_size=min_size,
        period=None,
        horizon=None,
        missing="skip",
        min_effect=0.0,
        direction="both",
        min_change=0.0,
        stretch=None,
    )
