"""Series that trend or wander have no levels to step between: look for breaks in the trend."""

import math

import numpy as np

from streamcpd._description.bisect import Split, bisect
from streamcpd._kernels.robust import CLIP, level_and_spread
from streamcpd._kernels.tails import log_tail
from streamcpd._kernels.window import LOCATION
from streamcpd._offline.bends import bent_line

_LEAST_GAIN = 0.03  # The share of the series' variance that a break must explain.
_SHORT_MEMORY = 0.5  # A lag-1 autocorrelation that needs no trend to explain it.
_UNIT_ROOT = 12  # n (1 - phi) is below this for nine random walks in ten (Dickey and Fuller).
_PER_STEP = 4  # What removing one more mean adds to it.
_NOISIER = 2.0  # A ratio of the moves between points.
_PERSISTENT = 0.7
_MOVED = 3.0  # Standard errors between two levels.
_JUMP = 8.0  # In standard deviations of the usual move...
_NEAR = 20  # ...within this many points.


def trend_breaks(
    table: np.ndarray, steps: list[Split], min_size: int, alpha: float, plain: list[Split]
) -> list[Split] | None:
    """Return a tamed table's breaks, or None if ``steps`` fit most features as well as lines."""
    smooth = _is_smooth(table)
    if 2 * smooth.sum() <= len(table):
        return None
    n = table.shape[1]
    of_spread = _of_spread(table, steps)
    steps = steps_of_level(table, steps)
    breaks = _breaks(table, min_size, alpha)
    about_lines = regime_residuals(table, breaks, True)
    parameters = 3 * len(breaks) + 2  # Each line's height and slope, and where they meet.
    if bent := bent_line(table, min_size, alpha):
        extra = 2 * len(bent.bends) + 2 - parameters
        gain = n * np.log(_squares(about_lines) / _squares(bent.residuals)).mean()
        if gain > extra * math.log(n):
            breaks, about_lines = bent
            parameters += extra
    about_levels = regime_residuals(table, steps, False)
    phi = _lag_one(about_levels)
    wanders = (phi > _PERSISTENT) & (n * (1 - phi) < _UNIT_ROOT + _PER_STEP * len(steps))
    by_levels = _squares(about_levels)
    inflation = np.minimum(_inflation(about_lines), _inflation(about_levels))
    evidence = n / inflation * np.log(by_levels / _squares(about_lines))
    extra_parameters = parameters - (2 * len(steps) + 1)
    # Lines pay Schwarz's price for their parameters, and steps a lower one: a tie goes to steps.
    price = math.log(n) if extra_parameters > 0 else max(math.log(n) / 2, 2.0)
    slopes = evidence > extra_parameters * price
    if 2 * np.sum(smooth & (wanders | slopes) & (by_levels > 1e-6)) <= len(table):
        return None
    kept = list(plain)  # Steps that are plain to the eye stay, and stay where they are.
    for split in _jumps(table, min_size) + breaks + of_spread:
        if all(abs(split.position - other.position) >= min_size for other in kept):
            kept.append(split)
    return sorted(split for split in kept if split.log_p <= math.log(alpha))


def steps_of_level(table: np.ndarray, steps: list[Split]) -> list[Split]:
    """Without the changes of spread, which lines cannot explain and levels should not pay for."""
    parts = np.split(table, [split.position for split in steps], axis=1)
    kept = []
    for split, before, after in zip(steps, parts, parts[1:], strict=False):
        error = before.var(axis=1) / before.shape[1] + after.var(axis=1) / after.shape[1]
        if np.any((after.mean(axis=1) - before.mean(axis=1)) ** 2 > _MOVED**2 * error):
            kept.append(split)
    return kept


def _of_spread(table: np.ndarray, steps: list[Split]) -> list[Split]:
    """Those where the level stays and the noise does not. They stand whether or not it trends."""
    of_level = steps_of_level(table, steps)
    parts = np.split(table, [split.position for split in steps], axis=1)
    noises = [np.abs(np.diff(part)).sum(axis=1) / part.shape[1] for part in parts]
    return [
        split
        for split, *sides in zip(steps, noises, noises[1:], strict=False)
        if split not in of_level and np.any(np.maximum(*sides) > _NOISIER * np.minimum(*sides))
    ]


def _squares(residuals: np.ndarray) -> np.ndarray:
    return np.sum(residuals**2, axis=1) + 1e-9


def _is_smooth(table: np.ndarray) -> np.ndarray:
    """Whether each feature's ranks follow one another more closely than short memory explains."""
    n, ranks = table.shape[1], np.empty_like(table)
    for row, out in zip(table, ranks, strict=True):
        ordered = np.sort(row)
        out[:] = ordered.searchsorted(row, "left") + ordered.searchsorted(row, "right") - n
    return _lag_one(ranks) > math.tanh(math.atanh(_SHORT_MEMORY) + 2.5 / math.sqrt(n))


def _breaks(table: np.ndarray, min_size: int, alpha: float) -> list[Split]:
    def find(start: int, stop: int) -> Split | None:
        part, n = table[:, start:stop], stop - start
        before, after = _line_costs(part), _line_costs(part[:, ::-1])[::-1]
        tried = np.arange(min_size, n - min_size + 1)
        costs = before[tried - 1] + after[tried]
        gain, split = before[-1] - costs.min(), Split(int(tried[costs.argmin()]), 0.0, LOCATION)
        if gain < _LEAST_GAIN * table.size:
            return None
        # An F test on two degrees of freedom, for about log(n) separate looks.
        noise = max(costs.min(), 1e-12) * _inflation(regime_residuals(part, [split], True)).mean()
        log_p = math.log(math.log(n)) - n / 2 * math.log1p(gain / noise)
        return Split(start + split.position, log_p, LOCATION) if log_p <= math.log(alpha) else None

    return bisect(table.shape[1], min_size, find)


def _jumps(table: np.ndarray, min_size: int) -> list[Split]:
    """Moves far too abrupt for the trend, however small beside its whole range."""
    n, found = table.shape[1], []
    for moves in np.diff(table):
        drift, spread, _ = level_and_spread(moves, CLIP)
        for i in np.flatnonzero(np.abs(moves - drift) > _JUMP * spread + 1e-9).tolist():
            # Prices and growing series are wilder in some stretches than in others.
            near, usual, _ = level_and_spread(moves[max(i - _NEAR, 0) : i + _NEAR], CLIP)
            size = abs(moves[i] - near) / max(usual, spread, 1e-9)
            if size > _JUMP and min_size <= i + 1 <= n - min_size:
                found.append(
                    Split(i + 1, math.log(2 * table.size) + log_tail.py_func(size), LOCATION)
                )
    return sorted(found, key=lambda split: split.log_p)


def _line_costs(table: np.ndarray) -> np.ndarray:
    """The squared error of straight lines through the first 1, 2, ... points."""
    k = np.arange(1.0, table.shape[1] + 1)
    sums = table.cumsum(axis=1)
    tilts = (table * k).cumsum(axis=1) - sums * (k + 1) / 2
    explained = sums**2 / k + tilts**2 / np.maximum(k * (k * k - 1) / 12, 1e-9)
    return ((table**2).cumsum(axis=1) - explained).sum(axis=0)


def regime_residuals(table: np.ndarray, splits: list[Split], sloping: bool) -> np.ndarray:
    parts = np.split(table, [split.position for split in splits], axis=1)
    for i, part in enumerate(parts):
        parts[i] = part = part - part.mean(axis=1, keepdims=True)
        if sloping:
            clock = np.arange(part.shape[1]) - (part.shape[1] - 1) / 2
            part -= np.outer(part @ clock / (clock @ clock), clock)
    return np.hstack(parts)


def _lag_one(residuals: np.ndarray) -> np.ndarray:
    return 1 - np.sum(np.diff(residuals) ** 2, axis=1) / (2 * np.sum(residuals**2, axis=1) + 1e-12)


def _inflation(residuals: np.ndarray) -> np.ndarray:
    phi = np.clip(_lag_one(residuals), 0, 0.999)
    return (1 + phi) / (1 - phi)
