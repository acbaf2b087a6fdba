"""Everything that a monitor knows about its stream."""

import datetime
from dataclasses import dataclass, field

import numpy as np

from streamcpd._description.telling import Told
from streamcpd._distances import find_distance
from streamcpd._distances.base import VectorDistance
from streamcpd._distances.objects import Objects
from streamcpd._input.features import Features
from streamcpd._input.marks import MarkedTimeline
from streamcpd._kernels.arena import Arena
from streamcpd._kernels.history import BLOCK
from streamcpd._ledger.routine import HABIT_BLOCKS
from streamcpd._seasons.season import AUTO_SLOTS, MAX_SLOTS, Season
from streamcpd._settings import MAX_VALUES, Settings
from streamcpd._stream.arrays import (
    Arrays,
    arrays_in,
    horizon_blocks,
    new_arena,
    ring_length,
    template,
)

# The arrays that hold each track's past beyond the window.
PASTS = (
    "history.recent",
    "history.blocks",
    "ledger.usual",
    "ledger.middles",
    "ledger.peaks",
    "size.middles",
    "size.bases",
)


@dataclass(slots=True)
class Stream:
    settings: Settings
    arena: Arena
    timeline: MarkedTimeline
    features: Features
    objects: Objects | None  # None when the distance is between vectors.
    season: Season | None = None  # Made at the first point, which shows whether there are times.
    told: Told = field(default_factory=Told)
    left_out: frozenset[str] = frozenset()  # Fields that a warning has named already.

    @classmethod
    def empty(cls, settings: Settings) -> "Stream":
        distance = find_distance(settings.distance)
        timeline = MarkedTimeline.empty(settings.window, BLOCK, horizon_blocks(settings))
        if isinstance(distance, VectorDistance):
            # Streams share these arrays until their first observation shows how wide they are.
            return cls(settings, template(settings, 0), timeline, Features(), None)
        return cls(settings, new_arena(settings, 0), timeline, Features(), Objects(distance))

    @property
    def now(self) -> int:
        """Points accepted so far."""
        return self.timeline.accepted

    @property
    def arrays(self) -> Arrays:
        """They are not kept: to hold them would take a fleet a tenth more memory."""
        return arrays_in(self.arena)

    def has_values(self, name: str) -> bool:
        """Whether a feature of that name has held a number, as far back as is remembered."""
        if name not in self.features.names:
            return False
        track = self.features.names.index(name)
        pasts = (self.arena["history.recent"], self.arena["ledger.middles"])
        return not all(np.isnan(past[track]).all() for past in pasts)

    def require_room(self, width: int) -> None:
        settings = self.settings
        slots = settings.period or 0
        if isinstance(slots, datetime.timedelta):
            slots = MAX_SLOTS
        elif isinstance(slots, str):
            slots = sum(AUTO_SLOTS)
        rows = (settings.window, horizon_blocks(settings), HABIT_BLOCKS, ring_length(settings))
        if width * max(3 * slots, *rows) > MAX_VALUES:
            raise ValueError(
                f"{width:,} features are too many for this window, horizon or period: "
                f"the limit is {MAX_VALUES:,} values held"
            )

    def adopt(self, features: Features) -> None:
        """Make room for new features."""
        known = len(self.features.names)
        self.features = features
        if self.objects is not None:
            return
        old = self.arena
        self.arena = new_arena(self.settings, len(features.names))
        if known:
            self._carry_over(old, known)
        if self.season is not None:
            self.season.widen(len(features.names))

    def _carry_over(self, old: Arena, known: int) -> None:
        """All but the gates, which share the budget among more tracks now."""
        new = self.arena
        for name in old.names():
            if name not in ("size.state", "coarse.state", "narrow.state"):
                source = old[name]
                new[name][tuple(map(slice, source.shape))] = source
        new["coarse.state"]["mix_rests_until"] = old["coarse.state"]["mix_rests_until"]
        first_blocks = new["coarse.tracks"]["first_block"]
        first_blocks[known:] = -(-self.now // BLOCK)
        if self.settings.missing == "zero":
            first_blocks[known:] = first_blocks[:known].max()
            for name in ("window.raw", *PASTS):
                new[name][known:] = new[name][0] * 0.0  # NaN stays, for before the stream began.
