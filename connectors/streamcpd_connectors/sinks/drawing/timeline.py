"""Lays series out on one time axis, each in a box 1000 wide and 100 high that a page stretches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcpd import Member
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.drawing.ticks import (
    Tick,
    round_numbers,
    round_times,
    time_labels,
    without_repeats,
)
from streamcpd_connectors.sinks.incidents.excerpt import Excerpt
from streamcpd_connectors.sinks.incidents.story import DRAWN_MEMBERS, Place, Story
from streamcpd_connectors.sinks.incidents.words import distinct_numbers
from streamcpd_connectors.sinks.printing import number_text

WIDTH, HEIGHT = 1000, 100
_MARGIN = 6
_LAST_TICK = 0.9 * WIDTH  # A label further right would be cut off.
_LARGEST = 1e300  # Beyond this, the difference of two values could overflow.
# A line is broken where points are this many times further apart than most, so silence shows.
_GAP = 4


@dataclass(frozen=True)
class Axis:
    """From ``first`` to ``last``, in the clock's seconds."""

    first: float
    last: float
    clock: Clock

    def across(self, seconds: float) -> float:
        return round(float(self.places(np.array(seconds))), 1)

    def places(self, seconds: np.ndarray) -> np.ndarray:
        share = (seconds - self.first) / ((self.last - self.first) or 1)
        return WIDTH * np.clip(np.nan_to_num(share), 0, 1)

    def holds(self, seconds: float) -> bool:
        return self.first <= seconds <= self.last

    def ticks(self) -> list[Tick]:
        """Each one's ``point`` is its place across the box."""
        if not self.first < self.last:
            return []
        if self.clock.has_dates:
            ends = [np.datetime64(round(1000 * end), "ms") for end in (self.first, self.last)]
            moments = round_times(ends[0], ends[1])
            places = [seconds_of(moment) for moment in moments]
            labels = [time_labels(moment, self.clock.is_utc) for moment in moments]
        else:
            places = round_numbers(self.first, self.last)
            labels = [(number_text(place, 12), "") for place in places]
        found = [Tick(self.across(at), *label) for at, label in zip(places, labels, strict=True)]
        return without_repeats([tick for tick in found if tick.point <= _LAST_TICK])


@dataclass(frozen=True)
class Curve:
    """``observed`` and ``expected`` are SVG paths. ``top`` and ``bottom`` label the range."""

    observed: str = ""
    expected: str = ""
    top: str = ""
    bottom: str = ""


@dataclass(frozen=True)
class Timeline:
    """An incident is open from ``start`` to ``end``, which are places across the box."""

    axis: Axis
    start: float
    end: float
    rows: list[tuple[Member, Curve]]


def story_timeline(story: Story, most: int | None = None) -> Timeline:
    """The leading members whose points were kept, or the first ``most`` of them."""
    excerpts = story.excerpts
    leading = story.current.members[:DRAWN_MEMBERS]
    kept = [(each, excerpts[Place.of(each)]) for each in leading if Place.of(each) in excerpts]
    ended = story.began + story.lasted
    axis = axis_of([excerpt for _, excerpt in kept[:most]], story.clock, story.began, ended)
    rows = [(member, curve(_frozen(points, member), axis)) for member, points in kept[:most]]
    return Timeline(axis, axis.across(story.began), axis.across(ended), rows)


def axis_of(excerpts: Sequence[Excerpt], clock: Clock, *moments: float) -> Axis:
    """The shortest that holds all the points and moments."""
    ends = [float(end) for each in excerpts if len(each.times) for end in each.times[[0, -1]]]
    known = [end for end in (*ends, *moments) if math.isfinite(end)]
    return Axis(min(known, default=0), max(known, default=0), clock)


def curve(excerpt: Excerpt, axis: Axis) -> Curve:
    both = np.r_[excerpt.values, excerpt.expected]
    both = both[np.abs(both) < _LARGEST]
    if not len(both):
        return Curve()
    bottom = float(both.min())
    top = float(both.max())
    across = axis.places(excerpt.times)
    observed = _path(across, excerpt.values, bottom, top)
    expected = _path(across, excerpt.expected, bottom, top)
    return Curve(observed, expected, *distinct_numbers(top, bottom))


def _frozen(excerpt: Excerpt, member: Member) -> Excerpt:
    """Where no expectation was kept since the member joined, its notice gives the level."""
    if member.reason == "spread":  # Its figures are not levels.
        return excerpt
    is_unknown = np.isnan(excerpt.expected) | (member.reason == "peers")
    is_replaced = is_unknown & (excerpt.times >= seconds_of(member.time))
    expected = np.where(is_replaced, member.expected, excerpt.expected)
    return Excerpt(excerpt.times, excerpt.values, expected)


def _path(across: np.ndarray, values: np.ndarray, bottom: float, top: float) -> str:
    is_known = np.abs(values) < _LARGEST
    across = across[is_known]
    if not len(across):
        return ""
    share = np.full(len(across), 0.5)
    if top > bottom:
        share = (values[is_known] - bottom) / (top - bottom)
    down = HEIGHT - _MARGIN - share * (HEIGHT - 2 * _MARGIN)
    steps = np.diff(across, prepend=across[0])
    is_start = steps > _GAP * np.quantile(steps, 0.9)
    is_start[0] = True
    # "h0" draws a dot, so that a point between two gaps shows.
    forms = np.where(is_start, "M{:.1f} {:.1f}h0", "L{:.1f} {:.1f}").tolist()
    return "".join(map(str.format, forms, across.tolist(), down.tolist()))
