"""Spikes: values far from the median of their neighbours. They are pulled in, or left out."""

import numpy as np

from streamcpd._kernels.robust import CLIP, level_and_spread

_NEIGHBOURS = 4  # On each side. A run of five values is a regime, and moves their median.
_SURROUNDINGS = 12  # On each side. Among fewer, spikes that fall together would pass for a level.
_SUDDEN = 0.75  # The share of its height that a spike gains or loses within two points.
_SD_IN_TYPICAL = 1.5  # Of normal noise, in its median deviations.
_SPIKE = 4.0  # Standard deviations. Normal noise must keep its tails.


def tamed(values: np.ndarray) -> np.ndarray:
    """The features that vary, with gaps bridged, spikes pulled in, mean 0 and variance 1."""
    table = np.array([_bridged(row) for row in values])
    for row in table:
        middle = _running_median(row, _NEIGHBOURS)
        reach = CLIP * _noise(row - middle)
        np.clip(row, middle - reach, middle + reach, out=row)
    return standardised(table)


def standardised(values: np.ndarray) -> np.ndarray:
    """The features that vary, with gaps bridged, mean 0 and variance 1."""
    rows = [(row - row.mean()) / row.std() for row in map(_bridged, values) if row.std() > 1e-14]
    return np.array(rows).reshape(-1, values.shape[1])


def without_spikes(values: np.ndarray, min_size: int) -> np.ndarray:
    """A copy with NaN for each spike. Where many are pulled in, they still hide a modest step."""
    calm = values.copy()
    for row, out in zip(map(_bridged, values), calm, strict=True):
        middle = _running_median(row, _SURROUNDINGS)
        away = row - middle
        nearby = _SD_IN_TYPICAL * _running_median(np.abs(away), _SURROUNDINGS)
        reach = _SPIKE * np.maximum(nearby, _noise(away))
        is_regime = _in_run(away > reach / 2, min_size) | _in_run(away < -reach / 2, min_size)
        # The last points of a climb are also far from their median, but they did not jump there.
        is_sudden = np.abs(_around(row, 2) - row[:, None]).max(axis=1) > _SUDDEN * np.abs(away)
        # At a step the median is the edge of one regime's values. A spike is far from both sides.
        beside = np.pad(middle, _SURROUNDINGS, "edge")
        levels = np.array([middle, beside[: len(row)], beside[-len(row) :]])
        is_far = np.abs(row - levels).min(axis=0) > reach
        out[is_far & is_sudden & ~is_regime] = np.nan
    return calm


def _in_run(marks: np.ndarray, length: int) -> np.ndarray:
    """Whether each mark is one of at least so many in a row."""
    runs = np.cumsum(~marks)  # The marks of one run share a number.
    return marks & (np.bincount(runs, marks)[runs] >= length)


def _bridged(row: np.ndarray) -> np.ndarray:
    """With gaps bridged by straight lines, and no value beyond 1."""
    seen = np.flatnonzero(~np.isnan(row))
    if not row[seen].any():
        return np.zeros(len(row))
    return np.interp(np.arange(len(row)), seen, row[seen] / np.abs(row[seen]).max())


def _running_median(row: np.ndarray, side: int) -> np.ndarray:
    around = _around(row, side)
    return np.partition(around, side, axis=1)[:, side]


def _around(row: np.ndarray, side: int) -> np.ndarray:
    """Each value with its neighbours: [point, neighbour]."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(row, side, "reflect"), 2 * side + 1)


def _noise(deviations: np.ndarray) -> float:
    """Frequent spikes widen the standard deviation, but not the typical deviation."""
    _, spread, typical = level_and_spread(deviations, CLIP)
    return min(spread, _SD_IN_TYPICAL * typical)
