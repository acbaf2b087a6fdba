"""Look for a cycle in a sample of recent values, as a peak of their autocorrelation."""

import math

import numpy as np

_FEWEST_CYCLES = 2.5  # That the sample must hold.
# The peak must be this high, and this far above the lowest point before it. A staircase or a
# random walk is high at every lag, but has no such dip.
_CLEAR_PEAK = 0.4
_AS_HIGH = 0.85  # A peak this nearly as high as the highest is the cycle, and the other a multiple.
WEEK = 604_800  # Seconds.


def find_cycle(sample: np.ndarray, stride: int) -> int | None:
    """The length in points of a cycle in [feature, entry], where an entry is ``stride`` points."""
    correlations = _autocorrelations(sample.astype(float))
    longest = int(sample.shape[1] / _FEWEST_CYCLES)
    near = correlations[:, : longest + 1]
    heights = np.minimum(near, near - np.minimum.accumulate(near, axis=1))
    lead = heights.max(axis=1).argmax()
    curve = correlations[lead]
    if not heights[lead].max() > _CLEAR_PEAK:
        return None
    lags = np.arange(2, longest + 1)
    is_peak = (curve[lags] >= curve[lags - 1]) & (curve[lags] > curve[lags + 1])
    peaks = lags[is_peak & (heights[lead, lags] > _AS_HIGH * heights[lead].max())]
    if not len(peaks) or peaks[0] < 4 * (stride > 1):  # Finer samples have shown so short a one.
        return None
    return _rounded(_refined(curve, int(peaks[0])) * stride, stride)


def _autocorrelations(values: np.ndarray) -> np.ndarray:
    """Of each row's ranks, less their straight line: so neither spikes nor a trend hide a cycle."""
    n = values.shape[1]
    ordered = np.sort(values, axis=1)
    ranks = np.array([np.searchsorted(*pair) for pair in zip(ordered, values, strict=True)], float)
    clock = np.arange(n) - (n - 1) / 2
    ranks -= ranks.mean(axis=1, keepdims=True) + np.outer(ranks @ clock / (clock @ clock), clock)
    powers = np.abs(np.fft.rfft(ranks, 2 * n)) ** 2
    covariances = np.fft.irfft(powers)[:, :n] / np.arange(n, 0, -1)
    return covariances / np.maximum(covariances[:, :1], 1e-9)


def _refined(curve: np.ndarray, lag: int) -> float:
    """Later peaks give the length more finely, and so does a parabola through each."""
    length = float(lag)
    multiple = 1
    while (multiple + 0.25) * length < 2 * len(curve) / 3:
        reach = max(int(length / 4), 0)
        first = round(multiple * length) - reach
        peak = first + int(curve[first : first + 2 * reach + 1].argmax())
        before, at, after = curve[peak - 1 : peak + 2]
        bend = 2 * at - before - after
        shift = min(max((after - before) / (2 * bend), -0.5), 0.5) if bend > 0 else 0.0
        length = (peak + shift) / multiple
        multiple += 1
    return length


def _rounded(length: float, stride: int) -> int:
    """Cycles are mostly round: take the length that fits and has most of a week's factors."""
    slack = (stride - 1) / 2 + length / 100
    fitting = range(round(length - slack), round(length + slack) + 1)
    return max(fitting, key=lambda points: (math.gcd(points, WEEK), -abs(points - length)))
