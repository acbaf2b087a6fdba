"""Tell whether a steady climb has become steeper, or a steady fall."""

import numpy as np

_FEWEST_BEFORE = 32  # Points that show the old slope.
_STEEPER = 2.0  # The least ratio of the slopes.
_CLEAR = 30.0  # Residual variances by which the bent line must beat a straight one...
_SHARP = 8.0  # ...and a parabola, which is what a wave looks like near its turn.
_SLOPING = 3.0  # Standard errors of the old slope.
_SHORT_MEMORY = 0.3  # The lag-1 autocorrelation of what a steady line leaves is below this.


def steepening(values: np.ndarray, min_size: int) -> int | None:
    """The first point of the steeper part, if the values lie along a line with such a bend."""
    clock = np.flatnonzero(~np.isnan(values)).astype(float)
    if len(clock) < _FEWEST_BEFORE + 2 * min_size:
        return None
    values = values[~np.isnan(values)]
    values = values / (np.abs(values).max() or 1.0)
    knees = clock[_FEWEST_BEFORE : len(clock) - 2 * min_size + 1]
    centred = clock - clock.mean()
    slope, about_line = _fit_line(values, centred)
    hinge_slopes, hinges = _fit_line(np.maximum(clock - knees[:, None] + 1, 0), centred)
    hinge_squares = np.einsum("ki,ki->k", hinges, hinges)
    products = hinges @ about_line
    gains = products**2 / hinge_squares
    best = gains.argmax()
    added = products[best] / hinge_squares[best]
    left = about_line - added * hinges[best]
    variance = max(left @ left / (len(left) - 4), 1e-24)
    if not gains[best] > _CLEAR * variance:
        return None
    old_slope = slope - added * hinge_slopes[best]
    slope_variance = 1 / (centred @ centred) + hinge_slopes[best] ** 2 / hinge_squares[best]
    _, curve = _fit_line(centred**2, centred)
    is_steeper = (
        gains[best] - (curve @ about_line) ** 2 / (curve @ curve) > _SHARP * variance
        and old_slope**2 > _SLOPING**2 * variance * slope_variance
        and (old_slope + added) / old_slope >= _STEEPER
        and left[1:] @ left[:-1] < _SHORT_MEMORY * variance * len(left)
    )
    return int(knees[best]) if is_steeper else None


def _fit_line(rows: np.ndarray, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slope against a clock of mean 0, and what its straight line leaves."""
    slopes = rows @ centred / (centred @ centred)
    return slopes, rows - rows.mean(axis=-1, keepdims=True) - slopes[..., None] * centred
