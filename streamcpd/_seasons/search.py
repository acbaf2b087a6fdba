"""Look for a cycle in a sample of recent values, as a peak of their autocorrelation."""

import math

import numpy as np

_FEWEST_CYCLES = 2.5  # That the sample must hold.
# The peak must be this high, and this far above the lowest point before it. A staircase or a
# random walk is high at every lag, but has no such dip.
_CLEAR_PEAK = 0.4
_AS_HIGH = 0.85  # A peak this nearly as high as the highest is the cycle, and the other a multiple.
_AS_GOOD = 1.1  # Lengths whose mismatch is within this factor of the least cannot be told apart.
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
    return _exact_length(sample[lead].astype(float), int(peaks[0]), stride)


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


def _exact_length(values: np.ndarray, lag: int, stride: int) -> int:
    """The length in points, near ``lag`` entries, at which the values best match their own past.

    Cycles are mostly round: of those that are as good, take the one with most of a week's factors.
    """
    low, middle, high = np.nanquantile(values, [0.02, 0.5, 0.98])
    values = np.clip(np.where(np.isnan(values), middle, values), low, high)
    reach = (stride - 1) + lag * stride // 20
    lengths = np.arange(max(lag * stride - reach, 2), lag * stride + reach + 1)
    mismatch = _mismatch(values, lengths / stride)
    if (cycles := 2 * len(values) // (3 * (lag + 1))) > 1:  # The furthest shows it most finely.
        mismatch += _mismatch(values, cycles * lengths / stride)
    fitting = lengths[mismatch <= _AS_GOOD * mismatch.min()].tolist()
    return max(fitting or [lag * stride], key=lambda points: math.gcd(points, WEEK))


def _mismatch(values: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """For each lag, which need not be whole, the variance of the values less those so far back."""
    clock = np.arange(len(values))
    later = clock[math.ceil(lags.max()) :]
    differences = values[later] - np.interp(later - lags[:, None], clock, values)
    part = lags % 1
    return differences.var(axis=1) / (1 - part * (1 - part))  # Interpolating also calms the noise.
