"""Say where a change that was found among stretches lies, and what it was."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd._description.explain import Explanation, explain_features
from streamcpd._events import ChangeEvent, Shape
from streamcpd._stretches.place import place_level, place_shape, sharpen
from streamcpd._stretches.summary import Summariser

COMPARED = 24  # Stretches on each side that show what its shape is.
_PLAIN_MOVE = 1.0  # In standard deviations. Such a move is the news, however far the shape moved.
_SLIGHT_MOVE = 0.2  # A smaller one may be what is left of a wave in the means of stretches.
_PLAIN_SPREAD = 1.3  # So is a spread that changed by this factor, if the shape has no other tell.
_FASTER = 1.1  # The least ratio of frequencies that is worth a word.
_ROUGHER = 1.25  # The same for the size of the moves between points.
_WAVE = 0.5  # A wave has this share of its power near one frequency.
_PLAIN_TURN = 0.5  # A change in the correlation of two features.


class ShapeChange(NamedTuple):
    position: int
    found: Explanation
    is_of_shape: bool
    shape: Shape | None

    def as_event(
        self, index: int, detected_index: int, time: Any, detected_time: Any, log_p: float
    ) -> ChangeEvent:
        event = self.found.as_event(index, detected_index, time, detected_time, log_p)
        if not self.is_of_shape:
            return event
        return dataclasses.replace(
            event, pattern="shape", shape_only=True, direction=None, shape=self.shape
        )


def describe_change(
    values: np.ndarray, near: int, summariser: Summariser, names: Sequence[str]
) -> ShapeChange:
    """``values`` has a row a feature, and holds one change, within a stretch or two of ``near``."""
    length = summariser.length
    origin = max(near - COMPARED * length, 0)
    values = values[:, origin : near + COMPARED * length]
    near -= origin
    clean = _cleaned(values)
    at, move = place_level(clean, near, length)
    turned_at, effect = place_shape(values, near, summariser)
    if move >= min(max(effect, 2 * _SLIGHT_MOVE), _PLAIN_MOVE):
        return ShapeChange(origin + at, explain_features(values, at, names), False, None)
    at = sharpen(clean, turned_at, length)
    shape, lead = _tell(clean[:, :at], clean[:, at:], length)
    found = explain_features(values, at, names, lead=lead)
    if shape is None and found.features:
        calmer, wilder = sorted([found.features[0].spread_before, found.features[0].spread_after])
        if wilder > _PLAIN_SPREAD * calmer:
            return ShapeChange(origin + at, found, False, None)
    return ShapeChange(origin + at, found._replace(kind="location", effect=effect), True, shape)


def level_change(
    values: np.ndarray, near: int, length: int, names: Sequence[str]
) -> ShapeChange | None:
    """The same for a change in the means of the stretches. None if it is too slight to tell."""
    at, move = place_level(_cleaned(values), near, length)
    if move < _SLIGHT_MOVE:
        return None
    return ShapeChange(at, explain_features(values, at, names), False, None)


def _cleaned(values: np.ndarray) -> np.ndarray:
    """With gaps bridged, the wildest values pulled in, and no value beyond 1."""
    clean = np.zeros(values.shape)
    for row, out in zip(values, clean, strict=True):
        seen = np.flatnonzero(~np.isnan(row))
        if len(seen):
            low, high = np.quantile(row[seen], [0.005, 0.995], method="nearest")
            bounded = np.clip(row[seen], low, high) / (max(-low, high) or 1.0)
            out[:] = np.interp(np.arange(len(row)), seen, bounded)
    return clean


def _tell(before: np.ndarray, after: np.ndarray, length: int) -> tuple[Shape | None, int | None]:
    """A word for the change, if one fits, and the feature that it is true of."""
    size = min(4 * length, before.shape[1], after.shape[1])
    paces = np.array([_pace(b, size) - _pace(a, size) for a, b in zip(before, after, strict=True)])
    paces = np.nan_to_num(paces)
    lead = int(np.abs(paces).argmax())
    if abs(paces[lead]) > math.log(_FASTER):
        return ("faster" if paces[lead] > 0 else "slower"), lead
    # In a short run of noise, correlations and roughness vary by chance, by about 1 / sqrt(n).
    chance = 4 / math.sqrt(min(before.shape[1], after.shape[1]))
    turns = np.abs(_correlations(after) - _correlations(before))
    np.fill_diagonal(turns, 0)
    if turns.max() > max(_PLAIN_TURN, chance):
        return "correlation", int(turns.max(axis=1).argmax())
    roughness = np.nan_to_num(_roughness(after) - _roughness(before))
    lead = int(np.abs(roughness).argmax())
    if abs(roughness[lead]) > max(math.log(_ROUGHER), chance):
        return ("rougher" if roughness[lead] > 0 else "smoother"), lead
    return None, None


def _pace(row: np.ndarray, size: int) -> float:
    """The logarithm of a wave's frequency, from the mean spectrum of pieces. NaN if no wave."""
    pieces = np.lib.stride_tricks.sliding_window_view(row, size)[:: max(size // 2, 1)]
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(size)
    power = np.mean(np.abs(np.fft.rfft(pieces)) ** 2, axis=0)
    peak = int(power.argmax())
    reach = 2 + peak // 10  # The taper spreads one frequency over two places on each side.
    band = np.arange(max(peak - reach, 0), min(peak + reach + 1, len(power)))
    if peak < 2 or power[band].sum() <= _WAVE * power.sum():
        return math.nan
    return math.log(band @ power[band] / power[band].sum())


def _roughness(rows: np.ndarray) -> np.ndarray:
    """The logarithm of the moves between points, beside the spread. NaN for a flat row."""
    with np.errstate(all="ignore"):
        return np.log(np.sqrt(np.mean(np.diff(rows) ** 2, axis=1)) / rows.std(axis=1))


def _correlations(rows: np.ndarray) -> np.ndarray:
    scores = (rows - rows.mean(axis=1, keepdims=True)) / (rows.std(axis=1, keepdims=True) + 1e-12)
    return scores @ scores.T / rows.shape[1]
