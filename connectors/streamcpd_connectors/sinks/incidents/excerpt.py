"""A stretch of one feature, kept after the tracker's own short memory has moved on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

MOST_POINTS = 600  # About one for every two pixels of a chart.


@dataclass(frozen=True)
class Excerpt:
    """Three arrays of one length, in order of time. It never changes, so any thread may read it.

    ``times`` are in seconds. ``expected`` is NaN where it is not known.
    """

    times: np.ndarray
    values: np.ndarray
    expected: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.times[rows], self.values[rows], self.expected[rows])

    def until(self, end: float) -> Self:
        return self[self.times <= end]

    def joined(self, other: Self) -> Self:
        """With the points of both. Where both have a time, a known expectation is kept."""
        both = type(self)(
            np.r_[self.times, other.times],
            np.r_[self.values, other.values],
            np.r_[self.expected, other.expected],
        )
        both = both[np.lexsort((np.isnan(both.expected), both.times))]
        return both[np.diff(both.times, prepend=-np.inf) > 0]._thinned()

    def _thinned(self) -> Self:
        """Keep the lowest and highest point of equal stretches of time, so no spike is lost."""
        if len(self.times) <= MOST_POINTS:
            return self
        span = self.times[-1] - self.times[0]
        stretch = ((self.times - self.times[0]) / span * (MOST_POINTS // 2 - 2)).astype(int)
        by_value = np.lexsort((self.values, stretch))
        starts = np.flatnonzero(np.diff(stretch, prepend=-1))
        ends = np.r_[starts[1:], len(stretch)] - 1
        return self[np.unique(np.r_[0, by_value[starts], by_value[ends], len(stretch) - 1])]
