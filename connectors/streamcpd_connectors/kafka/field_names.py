"""Keeps field names that come and go, such as one for each request, from filling a series."""

from collections.abc import Collection
from typing import Any

import msgspec

# A series takes any new name until it knows this many more than twice those of the point at hand.
_SPARE_NAMES = 64
# From then on a name must come this often within one round.
_SIGHTINGS = 8
_ROUND_POINTS = 256
_MOST_COUNTED = 8192
# A monitor cannot drop a feature. It is worth starting afresh once so many have fallen silent.
_DEAD_NAMES = 256


class FieldNames(msgspec.Struct, array_like=True):
    """``known`` are the series' features. ``sightings`` is None until it has too many."""

    known: set[str]
    sightings: dict[str, int] | None = None
    points: int = 0

    def lasting(self, point: dict[str, Any]) -> list[str]:
        """Count a point's names, and return those of the new ones that may become features."""
        new = [name for name in point if name not in self.known]
        if self.sightings is None:
            if len(self.known) + len(new) <= 2 * len(point) + _SPARE_NAMES:
                return new
            self.sightings = {}
        sightings = self.sightings
        self.points += 1
        for name in point:
            if name in self.known or name in sightings or len(sightings) < _MOST_COUNTED:
                sightings[name] = sightings.get(name, 0) + 1
        return [name for name in new if sightings.get(name, 0) >= _SIGHTINGS]

    def drop_the_dead(self, point: Collection[str]) -> int:
        """At the end of a round, forget the names that it lacked if they are most. Count them."""
        if self.sightings is None or self.points < _ROUND_POINTS:
            return 0
        living = self.known & self.sightings.keys()
        dead = len(self.known) - len(living)
        self.sightings = {}
        self.points = 0
        if dead < max(_DEAD_NAMES, len(living)):
            return 0
        self.known = living.intersection(point)  # The others must show again that they last.
        return dead
