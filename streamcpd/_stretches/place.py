"""Place a change at its point. Among the stretches it is known only to within one or two."""

import math

import numpy as np

from streamcpd._stretches.summary import Summariser

_PLACES_A_STRETCH = 16  # Where a change of shape is tried.
_STRONGEST_VOTE = 4.0  # A squared shift, in a measure's variances.
_ORDER = 8  # Earlier points from which the next is predicted.
_DECISIVE = 8.0  # The log-likelihood ratio that one stretch of points must hold for its own side.
_LARGEST_MISS = 4.0  # In standard deviations. A spike counts no more.


def place_level(clean: np.ndarray, near: int, length: int) -> tuple[int, float]:
    """Where the level steps, and by how many standard deviations.

    The means of one stretch on each side are compared, so that a wave cancels out.
    """
    count = clean.shape[1]
    side = min(length, near, count - near)
    places = np.arange(max(near - 2 * length, side), min(near + 2 * length, count - side) + 1)
    moves = _moves(clean, near)
    lead = int(np.abs(moves).argmax())
    sums = np.concatenate([[0.0], clean[lead].cumsum()])
    rises = sums[places + side] + sums[places - side] - 2 * sums[places]
    at = int(places[np.argmax(np.sign(moves[lead]) * rises)])
    return at, abs(float(_moves(clean, at)[lead]))


def _moves(clean: np.ndarray, at: int) -> np.ndarray:
    before, after = clean[:, :at], clean[:, at:]
    spread = np.sqrt((before.var(axis=1) + after.var(axis=1)) / 2)
    return (after.mean(axis=1) - before.mean(axis=1)) / (spread + 1e-12)


def place_shape(values: np.ndarray, near: int, summariser: Summariser) -> tuple[int, float]:
    """Slide a summary across the change, to where it is as like one side as the other.

    Also return the effect: how far the measures moved, in their standard deviations.
    """
    length = summariser.length
    middle = summariser.span // 2
    starts = summariser.starts(values.shape[1])
    shapes = summariser.summarise(values, starts)[0]
    before = shapes[starts + middle < near - length // 2]
    after = shapes[starts + middle > near + length // 2]
    if min(len(before), len(after)) < 2:
        return near, 0.0
    shift = after.mean(axis=0) - before.mean(axis=0)
    variance = (before.var(axis=0, ddof=1) + after.var(axis=0, ddof=1)) / 2
    known = ~np.isnan(shift)
    if not known.any():
        return near, 0.0
    first = max(near - 3 * length // 2 - middle, 0)
    last = min(near + 3 * length // 2 - middle, values.shape[1] - summariser.span)
    tried = np.arange(first, last + 1, max(length // _PLACES_A_STRETCH, 1))
    beyond_halfway = summariser.summarise(values, tried)[0] - before.mean(axis=0) - shift / 2
    # Each measure votes for a side. One that moved far must not outvote all the others.
    strength = shift[known] ** 2 / variance[known]
    votes = np.nan_to_num(np.clip(beyond_halfway / (shift + 1e-300), -0.5, 0.5))[:, known]
    from_here_on = np.cumsum((votes @ np.minimum(strength, _STRONGEST_VOTE))[::-1])[::-1]
    return int(tried[from_here_on.argmax()]) + middle, math.sqrt(strength.mean())


def sharpen(clean: np.ndarray, near: int, length: int) -> int:
    """Predict each point as either side would, by autoregression, and see where the better turns.

    That sees a change of pace, roughness or spread at its very point. For others, keep ``near``.
    """
    first = max(near - 2 * length, _ORDER)
    last = min(near + 2 * length, clean.shape[1] - 1)
    best, most = near, _DECISIVE
    if min(near - _ORDER, clean.shape[1] - near) < 2 * length + 3 * _ORDER:
        return near  # Too few points are surely of one side.
    for row in clean:
        runs = np.lib.stride_tricks.sliding_window_view(row, _ORDER + 1)  # Each ends at its point.
        sides = runs[: first - _ORDER], runs[last - _ORDER :]
        by_old, by_new = (_surprises(side, runs) for side in sides)
        for_new = by_old - by_new
        weakest = min(-for_new[: first - _ORDER].mean(), for_new[last - _ORDER :].mean())
        # A fit always favours the points that it was made on, by about its number of terms.
        evidence = length * (weakest - 2 * _ORDER / min(map(len, sides)))
        if evidence > most:
            from_here_on = np.cumsum(for_new[first - _ORDER : last - _ORDER][::-1])[::-1]
            best, most = first + int(from_here_on.argmax()), evidence
    return best


def _surprises(fitted: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Minus the log-likelihood of each run's last point, by a model of the ``fitted`` runs."""
    centre = fitted.mean()
    weights = np.linalg.lstsq(fitted[:, :-1] - centre, fitted[:, -1] - centre, rcond=1e-6)[0]
    filter_ = np.append(-weights, 1.0)
    spread = max(math.sqrt(np.mean(((fitted - centre) @ filter_) ** 2)), 1e-3 * runs.std(), 1e-12)
    misses = np.abs((runs - centre) @ filter_) / spread
    # Beyond the largest miss the cost grows slowly, as under a law with heavy tails.
    beyond = np.log(np.maximum(misses / _LARGEST_MISS, 1))
    return math.log(spread) + np.minimum(misses, _LARGEST_MISS) ** 2 / 2 + 2 * beyond
