"""The time that a replay's data cover. A row stamped 1970 must not make alerts look rare."""

import math

import numpy as np

_MOST_STRAYS = 16  # Wrong stamps at each end of the data. More are taken for data.
_KEPT = _MOST_STRAYS + 1  # At each end, so that the innermost is surely right.
_ORDINARY_GAP = 7 * 86_400  # Seconds. Data may pause for a night or a holiday.


class Span:
    def __init__(self) -> None:
        self._outermost = np.empty(0)

    def add(self, seconds: np.ndarray) -> None:
        stamps = np.union1d(self._outermost, seconds[np.isfinite(seconds)])
        self._outermost = np.union1d(stamps[:_KEPT], stamps[-_KEPT:])

    @property
    def ends(self) -> tuple[float, float]:
        """The first and last stamp, without those that lie far from all the rest."""
        stamps = self._outermost
        if len(stamps) == 2 * _KEPT:
            first = stamps[_KEPT - 1]
            last = stamps[_KEPT]
            # In a short history the outermost stamps are most of it, so their own pace counts.
            at_own_pace = len(stamps) * np.median(np.diff(stamps))
            reach = max(last - first, at_own_pace, _ORDINARY_GAP)
            stamps = stamps[(first - reach <= stamps) & (stamps <= last + reach)]
        return float(stamps.min(initial=math.inf)), float(stamps.max(initial=-math.inf))
