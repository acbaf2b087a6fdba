"""When a fleet's idle series are forgotten. It depends on the rows alone, not on their batches."""

import math
from dataclasses import dataclass

import numpy as np

_SWEEPS_PER_EXPIRY = 8


@dataclass(slots=True)
class ExpiryClock:
    """It has reached a time once three different stamps in a row have, so no one stamp moves it.

    ``after`` is the seconds of idleness that a series is allowed.
    """

    after: float
    now: float = -math.inf
    latest: float = -math.inf  # The last stamp, and the last that differed from it.
    earlier: float = -math.inf

    def advance(self, stamp: float) -> bool:
        """Take a stamp that differs from ``latest``. Return whether a sweep falls due."""
        reached = stamp
        if self.latest < reached:  # Three times as quick as min().
            reached = self.latest
        if self.earlier < reached:
            reached = self.earlier
        self.earlier = self.latest
        self.latest = stamp
        before = self.now
        if reached <= before:
            return False
        self.now = reached
        step = self.after / _SWEEPS_PER_EXPIRY
        return reached // step > before // step  # NaN before the clock has begun.

    def follow(self, other: "ExpiryClock") -> None:
        """Move to where a copy has got to."""
        self.now = other.now
        self.latest = other.latest
        self.earlier = other.earlier

    def advance_many(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same for many rows. Return the clock at each, and the rows that a sweep precedes."""
        differs = stamps != np.append(self.latest, stamps[:-1])
        distinct = np.append([self.earlier, self.latest], stamps[differs])
        reached = np.minimum(distinct[2:], np.minimum(distinct[1:-1], distinct[:-2]))
        clocks = np.maximum.accumulate(np.append(self.now, reached))
        with np.errstate(invalid="ignore"):  # A clock that has not begun is in no sweep: NaN.
            sweeps = clocks // (self.after / _SWEEPS_PER_EXPIRY)
        self.earlier, self.latest = distinct[-2:].tolist()
        self.now = float(clocks[-1])
        return clocks[np.cumsum(differs)], np.flatnonzero(differs)[sweeps[1:] > sweeps[:-1]]
