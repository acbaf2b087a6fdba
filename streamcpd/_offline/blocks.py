"""Scan a long stretch by the means of its blocks: the sums over its pairs would cost its square."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._distances.base import VectorDistance
from streamcpd._kernels.window import AS_GIVEN, EUCLIDEAN, LOCATION
from streamcpd._offline.series import Series
from streamcpd._offline.verdict import SHARES

_BLOCKS = 1000


def best_split_in_blocks(
    series: Series, start: int, stop: int, statistic: str, best_step: Callable[[Series], Split]
) -> Split:
    """S1 compares the blocks' mean points, and S2 their mean distances from the centre.

    ``best_step`` finds the best change of level in a series of such means.
    """
    points = series.placed(start, stop)[0].points
    points -= points.mean(axis=1, keepdims=True)
    size, splits = math.ceil((stop - start) / _BLOCKS), []
    count = (stop - start) // size
    for test, share in SHARES[statistic].items():
        rows = points if test == LOCATION else np.linalg.norm(points, axis=0, keepdims=True)
        means = rows[:, : count * size].reshape(len(rows), count, size).mean(axis=2)
        blocks = replace(series.of(means), distance=VectorDistance(EUCLIDEAN), transform=AS_GIVEN)
        found = best_step(blocks)
        t = exact_point(rows, found.position * size, size)
        splits.append(Split(t, min(found.log_p - math.log(share), 0.0), test))
    return min(splits, key=lambda split: split.log_p)


def exact_point(rows: np.ndarray, edge: int, size: int) -> int:
    """The point within a block of the edge from which on most are nearer the later mean."""
    before, after = rows[:, :edge].mean(axis=1), rows[:, edge:].mean(axis=1)
    towards = (after - before) @ (rows[:, edge - size : edge + size].T - (before + after) / 2).T
    return edge - size + int(np.cumsum(towards[::-1])[::-1].argmax())
