"""Fit an unbroken line with a few bends: a disk that fills faster, or sales that pick up."""

import math
from typing import NamedTuple

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._kernels.window import LOCATION

_MOST_BENDS = 8  # What needs more is a curve, and its bends are nowhere in particular.
_SHORTEST_LINE = 3  # In ``min_size``. A shorter one stands for a jump, or for a few odd points.
_MOST_POINTS = 1000  # A longer series is fitted by the means of this many blocks.
_SHORT_MEMORY = 0.3  # The lag-1 autocorrelation of what a good fit leaves is below this.


class BentLine(NamedTuple):
    bends: list[Split]
    residuals: np.ndarray  # Like the table: a row a feature.


def bent_line(table: np.ndarray, min_size: int, alpha: float) -> BentLine | None:
    """The line with every bend that is significant. None unless it leaves only noise."""
    size = math.ceil(table.shape[1] / _MOST_POINTS)
    count = table.shape[1] // size
    blocks = table[:, : count * size].reshape(len(table), count, size).mean(axis=2)
    fewest = math.ceil(min_size / size)
    bends: list[Split] = []
    while (bend := _next_bend(blocks, bends, fewest)).log_p <= math.log(alpha / 2):
        if len(bends) == _MOST_BENDS:
            return None
        bends.append(bend)
        for _ in range(3 * len(bends)):  # Each in turn moves to its best place beside the others.
            bends = [*bends[1:], _next_bend(blocks, bends[1:], fewest)]
        bends.sort(key=lambda bend: bend.log_p)
        if bends[-1].log_p > math.log(alpha / 2):
            bends.pop()
            break
    if np.median(_lag_one(_fit(blocks, bends)[1])) > _SHORT_MEMORY:
        return None
    edges = sorted([0, count, *(bend.position for bend in bends)])
    if np.diff(edges).min() < _SHORTEST_LINE * fewest:
        return None
    bends = sorted(bend._replace(position=bend.position * size) for bend in bends)
    return BentLine(bends, _fit(table, bends)[1])


def _fit(table: np.ndarray, bends: list[Split]) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis, [point, line], of the lines with these bends, and the residuals."""
    clock = np.arange(float(table.shape[1]))
    hinges = [np.maximum(clock - bend.position + 1, 0) for bend in bends]
    basis = np.linalg.qr(np.column_stack([np.ones(len(clock)), clock, *hinges]))[0]
    return basis, table - table @ basis @ basis.T


def _next_bend(table: np.ndarray, bends: list[Split], fewest: int) -> Split:
    """The best place for one more. A bend at t adds 1, 2, 3... to the points from t on."""
    from scipy.special import chdtrc

    features, count = table.shape
    basis, residuals = _fit(table, bends)
    later = np.arange(count, 0, -1.0)
    lengths = later * (later + 1) * (2 * later + 1) / 6 - np.sum(_by_hinges(basis.T) ** 2, axis=0)
    squares = np.sum(residuals**2, axis=1, keepdims=True) + 1e-9
    explained = _by_hinges(residuals) ** 2 / np.maximum(lengths, 1e-3) / squares
    gains = -count * np.log1p(-np.minimum(explained, 1 - 1e-12)).sum(axis=0)
    for edge in (0, count, *(bend.position for bend in bends)):
        gains[max(edge - fewest + 1, 0) : edge + fewest] = 0
    best = Split(int(gains.argmax()), 0.0, LOCATION)
    # Dependence is measured on what the line leaves, but one that is far from fitted yet leaves
    # its other bends. So no more is allowed for than a good fit may have.
    phi = min(max(_lag_one(_fit(table, [*bends, best])[1]).mean(), 0), _SHORT_MEMORY)
    chance = chdtrc(features + 1, gains[best.position] * (1 - phi) / (1 + phi))
    return best._replace(log_p=math.log(max(chance, 1e-300) * math.log(count)))


def _by_hinges(rows: np.ndarray) -> np.ndarray:
    """Each row's product with the bend at each point."""
    return rows[:, ::-1].cumsum(axis=1).cumsum(axis=1)[:, ::-1]


def _lag_one(residuals: np.ndarray) -> np.ndarray:
    products = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1)
    return products / (np.sum(residuals**2, axis=1) + 1e-9)
