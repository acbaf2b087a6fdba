"""Cycles in a whole series: how long they may be, by the peaks of its autocorrelation."""

import math

import numpy as np

from streamcpd._offline.spikes import standardised, tamed
from streamcpd._stretches.summary import LONGEST, SHORTEST

_USUAL_STRETCH = 20  # Points. Fewer show little of a shape.
_FEWEST_STRETCHES = 16  # A cycle that comes fewer times than this leaves nothing to compare.
_FEWEST_CYCLES = 3.5  # Fewer, with no clock to back them, are taken for changes.
_BY_CHANCE = 7.0  # Standard errors, from the lowest of many autocorrelations to the highest.
_MOST_BINS = 64
_SLIP = 0.2  # Of a cycle, over the whole series: how wrong a length from the peaks may be.
_FEWEST_MOVES = 10  # In a stretch of sparse counts. Empty ones in a row would pass for a regime.
_NEARLY = 0.8  # Multiples of a cycle stand out about as far as it does. Take the first that does.


def stretch_length(values: np.ndarray) -> int:
    """A whole number of the series' cycles, if it has any."""
    from scipy.ndimage import uniform_filter1d

    count = values.shape[1]
    least = min(_USUAL_STRETCH, max(count // (2 * _FEWEST_STRETCHES), SHORTEST))
    table = tamed(values)
    # Steps and trends would drown the cycle. What is slower than any stretch is taken out.
    slow = uniform_filter1d(table, max(2 * count // _FEWEST_STRETCHES, 1), axis=1)
    table = standardised(table - slow)
    curve = _autocorrelation(table)
    lags, heights = _peaks(curve, min(count // _FEWEST_STRETCHES, LONGEST))
    # Without a cycle the curve scatters by Bartlett's standard error, or more if the spread varies.
    memory = 1 + 2 * np.sum(curve[1 : least // 2] ** 2)
    unevenness = max(np.sum(table**4) / max(3 * table.size, 1), 1)
    error = math.sqrt(memory * unevenness / count)
    if heights.max(initial=0) < _BY_CHANCE * error:
        moves = max(np.sum(values[:, 1:] != values[:, :-1], axis=1).max(), 1)
        enough = math.ceil(_FEWEST_MOVES * count / moves)
        return max(least, min(enough, count // _FEWEST_STRETCHES, LONGEST))
    cycle = int(lags[np.argmax(heights >= _NEARLY * heights.max())])
    return cycle * math.ceil(least / cycle)


def cycle_lengths(row: np.ndarray) -> list[float]:
    """A few lengths that are worth trying as a season, the whole numbers first."""
    table = standardised(row[None])
    if not len(table):
        return []
    # A large step or a trend hides a cycle from the values, and noise hides it from the moves.
    moves = np.diff(table)
    moves = standardised(np.clip(moves, *np.quantile(moves, [0.001, 0.999], method="nearest")))
    clock = np.linspace(-1, 1, len(row))
    untilted = table - clock * (table @ clock) / (clock @ clock)
    rough = set()
    for curve in map(_autocorrelation, (untilted, moves)):
        lags, heights = _peaks(curve, round(len(row) / _FEWEST_CYCLES))
        if len(lags):
            for share in (_NEARLY, 1.0):
                rough.add(_refined(curve, int(lags[np.argmax(heights >= share * heights.max())])))
    lengths = sorted(_folded(table[0], length) for length in rough)
    return list(dict.fromkeys([*sorted(map(round, [*rough, *lengths])), *lengths]))


def _folded(row: np.ndarray, length: float) -> float:
    """The nearby length at which the cycles, laid over each other, agree best."""
    from scipy.ndimage import uniform_filter1d

    row = row - uniform_filter1d(row, round(length))
    bins = min(round(length), _MOST_BINS)
    tried = length + _SLIP * np.linspace(-1, 1, 41) * length**2 / len(row)
    agreement = []
    for each in tried:
        places = np.rint(np.arange(len(row)) * bins / each).astype(int) % bins
        agreement.append(np.sum(np.bincount(places, row) ** 2 / np.maximum(np.bincount(places), 1)))
    return float(tried[np.argmax(agreement)])


def _refined(curve: np.ndarray, lag: int) -> float:
    """An error of one point adds up over the cycles. The peaks at its multiples show it."""
    length = float(lag)
    multiple = 2
    while multiple * length < len(curve) / 2:
        expected = round(multiple * length)
        reach = max(lag // 4, 1) if lag > 3 else 0
        nearby = np.arange(expected - reach, expected + reach + 1)
        peak = nearby[np.argmax(curve[nearby] / (len(curve) - nearby))]
        length = int(peak) / multiple
        multiple *= 2
    return length


def _autocorrelation(table: np.ndarray) -> np.ndarray:
    """At each lag, over all the features."""
    count = table.shape[1]
    power = np.sum(np.abs(np.fft.rfft(table, 2 * count)) ** 2, axis=0)
    curve = np.fft.irfft(power)[:count]
    return curve / (curve[0] or 1.0)


def _peaks(curve: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """The lags at which the curve peaks, and how far above its lowest before them."""
    curve = curve[: longest + 2]
    lags = 1 + np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:]))
    return lags, (curve - np.minimum.accumulate(curve))[lags]
