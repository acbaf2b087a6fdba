"""Everything that a monitor knows about its stream."""

import datetime
import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamcpd._detection.budget import empty_history, empty_window, share_among_tracks
from streamcpd._detection.bursts import Bursts
from streamcpd._detection.finding import Finding
from streamcpd._distances import find_distance
from streamcpd._distances.base import VectorDistance
from streamcpd._distances.objects import Objects
from streamcpd._input.features import Features
from streamcpd._input.marks import MarkedTimeline
from streamcpd._kernels.arena import Mould
from streamcpd._kernels.feed import NO_UNITS, Feed
from streamcpd._kernels.history import BLOCK, History, with_tracks
from streamcpd._kernels.window import Window, widened
from streamcpd._seasons.season import LAPS, MAX_SLOTS, Season
from streamcpd._settings import MAX_VALUES, Settings

NEVER = 2**62
_MOULDED_VALUES = 2**14  # Larger streams are few, and their moulds not worth keeping.


class Change(NamedTuple):
    """A change that was accepted, whether or not the filters let its event out."""

    at: int
    track: int
    move: float  # Of that track's level. 0 if something else changed.
    is_plain: bool  # To the eye. Otherwise it is a slight one.
    drifts: int = 0  # Gradual moves in a row the same way, this one included.
    withheld_from: float = math.nan  # If min_change kept it quiet, the level that it began at.


@dataclass(slots=True)
class Stream:
    settings: Settings
    window: Window
    history: History
    timeline: MarkedTimeline
    features: Features
    season: Season | None
    objects: Objects | None  # None when the distance is between vectors.
    changes: list[Change] = field(default_factory=list)  # The latest few, in order.
    bursts: Bursts = field(default_factory=Bursts)
    doubt: Finding | None = None  # A young move that was vetoed, to be weighed again if it lasts.
    left_out: frozenset[str] = frozenset()  # Fields that a warning has named already.
    _feed: Feed | None = None

    @classmethod
    def empty(cls, settings: Settings) -> "Stream":
        distance, objects = find_distance(settings.distance), None
        if isinstance(distance, VectorDistance):
            window, history = _before_features(settings)
        else:
            window, history, objects = *_fresh_arrays(settings, 0), Objects(distance)
        season = None if settings.period in (None, "auto") else Season(settings.period)
        timeline = MarkedTimeline.empty(settings.window, BLOCK, history.outlook[0]["horizon"])
        return cls(settings, window, history, timeline, Features(), season, objects)

    @property
    def now(self) -> int:
        """Points accepted so far."""
        return int(self.window.state[0]["accepted"])

    @property
    def is_learning_season(self) -> bool:
        return bool(self.history.outlook[0]["scans_from"] == NEVER)

    @property
    def feed(self) -> Feed:
        feed = self._feed
        if feed is None or feed.window is not self.window or feed.history is not self.history:
            feed = self._feed = Feed(self.window, self.history)
        return feed

    def offer(self, rows: np.ndarray, units: np.ndarray = NO_UNITS) -> int:
        """Return the address at which ``advance`` finds the arrays and these rows."""
        feed = self.feed
        feed.offer(rows, units)
        return feed.address

    def has_values(self, name: str) -> bool:
        """Whether a feature of that name has held a number, as far back as is remembered."""
        if name not in self.features.names:
            return False
        track = self.features.names.index(name)
        return not all(np.isnan(past[track]).all() for past in self.history[2:4])

    def require_room(self, width: int) -> None:
        period, history = self.settings.period, self.history
        slots = MAX_SLOTS if isinstance(period, datetime.timedelta) else period or 0
        slots = 0 if period == "auto" else slots
        longest = max(self.settings.window, LAPS * slots, history.blocks.shape[2])
        if width * max(longest, history.recent.shape[1]) > MAX_VALUES:
            raise ValueError(
                f"{width:,} features are too many for this window, horizon or period: "
                f"the limit is {MAX_VALUES:,} values held"
            )

    def adopt(self, features: Features) -> None:
        """Make room for new features."""
        known, width = len(self.features.names), len(features.names)
        self.features = features
        if self.objects is not None:
            return
        if not known and width * self.settings.window <= _MOULDED_VALUES:
            self._feed = feed = _mould(self.settings, width).cast()
            self.window, self.history = feed.window, feed.history
        elif not known:
            self.window, self.history = _fresh_arrays(self.settings, width)
        else:
            self.window = widened(self.window, width, seasonal=self.season is not None)
            self.history = with_tracks(self.history, width)
            self.history.tracks["first_block"][known:] = -(-self.now // BLOCK)
            share_among_tracks(self.history, self.settings)
            if self.settings.missing == "zero":
                self._were_zero(known)

    def _were_zero(self, known: int) -> None:
        """The features after the ``known`` ones were absent, and so 0, in every point so far."""
        history = self.history
        self.window.raw[known:] = 0.0
        for past in history[2:]:
            past[known:] = past[0] * 0.0  # NaN stays, for the time before the stream began.
        for name in ("usual", "base"):
            history.tracks[name][known:] = history.tracks[name][0] * 0.0
        history.tracks["first_block"][known:] = history.tracks["first_block"][:known].max()


def _fresh_arrays(settings: Settings, width: int) -> tuple[Window, History]:
    window = widened(empty_window(settings), width, settings.period not in (None, "auto"))
    history = with_tracks(empty_history(settings), width if settings.is_vector else 1)
    share_among_tracks(history, settings)
    history.outlook[0]["scans_from"] = 0 if settings.period in (None, "auto") else NEVER
    return window, history


@functools.lru_cache(maxsize=32)
def _mould(settings: Settings, width: int) -> Mould:
    return Mould(*_fresh_arrays(settings, width))


@functools.lru_cache(maxsize=32)
def _before_features(settings: Settings) -> tuple[Window, History]:
    """Streams share these, unwritable, until their first observation shows how wide they are."""
    window, history = _fresh_arrays(settings, 0)
    for array in (*window, *history):
        array.flags.writeable = False
    return window, history


def forget_moulds() -> None:
    """They hold copies of the fitted constants, so whoever tries other values calls this."""
    _mould.cache_clear()
    _before_features.cache_clear()
