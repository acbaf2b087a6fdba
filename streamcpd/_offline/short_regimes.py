"""Keep ``min_size`` from moving a change onto a point that had not changed yet.

The search tries only splits that leave ``min_size`` points on each side. If the last three builds
are slow, its best split takes in two that were good.
"""

import math

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._offline.series import Series

_LIKELIER = 4.0  # Twice the log-likelihood ratio by which a place must be better.
_APART = 4.0  # Standard errors between two levels.


def without_short_regimes(series: Series, splits: list[Split], min_size: int) -> list[Split]:
    """Move each such change to its true place, and drop what then makes too short a regime."""
    assert series.values is not None
    values, count = series.values, len(series)
    placed: list[Split] = []
    for split, stop in zip(splits, [*(each.position for each in splits[1:]), count], strict=False):
        start = placed[-1].position if placed else 0
        at = _true_place(values, start, split.position, stop, min_size)
        placed.append(split._replace(position=at))
    placed = [split for split in placed if min_size <= split.position <= count - min_size]
    kept: list[Split] = []
    for i, split in enumerate(placed):
        if not kept or split.position - kept[-1].position >= min_size:
            kept.append(split)
            continue
        # A burst is no regime. If another level follows it, the change began with the burst.
        start = kept[-2].position if len(kept) > 1 else 0
        stop = placed[i + 1].position if i + 1 < len(placed) else count
        if not _differ(values[:, start : kept[-1].position], values[:, split.position : stop]):
            kept.pop()
    return kept


def _true_place(values: np.ndarray, start: int, at: int, stop: int, min_size: int) -> int:
    """The step between ``start`` and ``stop``, if it is clearly nearer to one than is allowed."""
    if min(at - start, stop - at) >= 2 * min_size:
        return at
    first = max(start, at - 2 * min_size)
    part = values[:, first : min(stop, at + 2 * min_size)]
    part = part[~np.isnan(part).any(axis=1)]
    if not len(part):
        return at
    part = part / np.maximum(np.abs(part).max(axis=1, keepdims=True), 1e-300)
    part = part - part.mean(axis=1, keepdims=True)
    count = part.shape[1]
    sizes = np.arange(1, count)
    explained = part.cumsum(axis=1)[:, :-1] ** 2 * count / (sizes * (count - sizes))
    left = 1 - explained / (np.sum(part**2, axis=1, keepdims=True) + 1e-24)  # [feature, size - 1]
    feature = left[:, at - first - 1].argmin()
    lead = np.maximum(left[feature], 1e-12)
    best = first + 1 + int(lead.argmin())
    is_likelier = count * math.log(lead[at - first - 1] / lead.min()) > _LIKELIER
    if min(best - start, stop - best) >= min_size or not is_likelier:
        return at
    # A step may be real although a spike lies near it. Then the points between the two moved too.
    row = part[feature]
    between = row[min(at, best) - first : max(at, best) - first]
    beyond = row[: at - first] if at < best else row[at - first :]
    squares = between.var() * len(between) + beyond.var() * len(beyond)
    variance = squares / max(len(between) + len(beyond) - 2, 1)
    error = math.sqrt(variance / len(between) + variance / len(beyond))
    if abs(between.mean() - beyond.mean()) > _APART * error + 1e-12:
        return at
    return best


def _differ(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the middle halves of some feature's values do not overlap."""
    for old, new in zip(before, after, strict=True):
        old, new = old[~np.isnan(old)], new[~np.isnan(new)]
        if len(old) and len(new):
            lows, highs = np.transpose([np.quantile(side, [0.25, 0.75]) for side in (old, new)])
            if lows.max() > highs.min():
                return True
    return False
