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
    line = np.linalg.qr(np.vander(clock, 2))[0]
    hinges = np.maximum(clock - knees[:, None] + 1, 0)  # [knee, point]
    hinges -= hinges @ line @ line.T
    about_line = values - line @ (line.T @ values)
    gains = (hinges @ about_line) ** 2 / np.sum(hinges**2, axis=1)
    knee = knees[gains.argmax()]
    terms = np.column_stack([np.vander(clock, 2), np.maximum(clock - knee + 1, 0)])
    weights = np.linalg.lstsq(terms, values)[0]
    slope, _, added = weights
    left = values - terms @ weights
    variance = max(left @ left / (len(left) - 4), 1e-24)
    about_curve = values - np.polyval(np.polyfit(clock, values, 2), clock)
    slope_error = np.sqrt(variance * np.linalg.inv(terms.T @ terms)[0, 0])
    is_steeper = (
        gains.max() > _CLEAR * variance
        and about_curve @ about_curve - left @ left > _SHARP * variance
        and abs(slope) > _SLOPING * slope_error
        and (slope + added) / slope >= _STEEPER
        and left[1:] @ left[:-1] < _SHORT_MEMORY * variance * len(left)
    )
    return int(knee) if is_steeper else None
