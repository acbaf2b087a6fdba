"""Cycles in a whole series: how long they are, and what each point of one is expected to be."""

import math

import numpy as np

from streamcpd._offline.spikes import tamed
from streamcpd._stretches.summary import LONGEST, SHORTEST

_USUAL_STRETCH = 32  # Points. Fewer show little of a shape.
_FEWEST_STRETCHES = 12  # A cycle that comes fewer times than this leaves nothing to compare.
_NEARLY = 0.8  # Multiples of a cycle stand out about as far as it does. Take the first that does.


def stretch_length(values: np.ndarray) -> int:
    """A whole number of the series' cycles, if it has any."""
    count = values.shape[1]
    least = min(_USUAL_STRETCH, max(count // (2 * _FEWEST_STRETCHES), SHORTEST))
    lags, heights = _peaks(tamed(values), min(count // _FEWEST_STRETCHES, LONGEST))
    # The autocorrelations of noise scatter by 1 / sqrt(n), up and down.
    if heights.max(initial=0) < 7 / math.sqrt(count):
        return least
    cycle = int(lags[np.argmax(heights >= _NEARLY * heights.max())])
    return cycle * math.ceil(least / cycle)


def _peaks(table: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags at which the autocorrelation peaks, and how far above its lowest before them."""
    count = table.shape[1]
    power = np.sum(np.abs(np.fft.rfft(table, 2 * count)) ** 2, axis=0)
    curve = np.fft.irfft(power)[: longest + 2]
    curve /= curve[0] or 1.0
    lags = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    return lags, (curve - np.minimum.accumulate(curve))[lags]
