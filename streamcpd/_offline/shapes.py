"""Find changes of shape in a whole series, among the summaries of its stretches."""

import math
from dataclasses import replace

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._kernels.window import LOCATION
from streamcpd._offline.blocks import exact_point
from streamcpd._offline.partition import best_partition
from streamcpd._offline.progress import Report
from streamcpd._offline.series import Series
from streamcpd._offline.spikes import standardised
from streamcpd._offline.steps import StepSearch
from streamcpd._offline.verdict import overlapping_split
from streamcpd._stretches.summary import FEWEST_IN_A_REGIME

FILTERS = 48  # Twice as many gain nothing on the segmentation benchmark.
_RIDGE = 1.5  # In mean variances. It keeps the faintest directions from counting in full.
_MOST_COMPARED = 400  # Summaries in one test, whose cost is their cube. More are merged.
_MAIN_DIRECTIONS = 3  # The principal components in which first guesses are made.


def shape_splits(shapes: np.ndarray, alpha: float, min_size: int, report: Report) -> list[Split]:
    """``shapes`` has a row for each summary, and positions count those."""
    count = len(shapes)
    series = Series(np.arange(count), None, count, _filled(shapes).T, (), None)
    search = _ShapeSearch(series, alpha, min_size, "s1", False, report)
    return search.run(search.first_guesses())


class _ShapeSearch(StepSearch):
    """The search for steps, with a distance that is learnt anew for each part."""

    def first_guesses(self) -> list[int]:
        """Shapes that take turns cancel out over a long part, and bisection would find none."""
        assert self.series.values is not None
        rows = _scores(self.series.values)
        directions = np.linalg.eigh(rows @ rows.T)[1][:, -_MAIN_DIRECTIONS:]
        return best_partition(standardised(directions.T @ rows), self.min_size)

    def _best_split(self, start: int, stop: int) -> Split:
        assert self.series.values is not None
        rows = _scores(self.series.values[:, start:stop])
        size = math.ceil((stop - start) / _MOST_COMPARED)
        count = (stop - start) // size
        merged = rows[:, : count * size].reshape(len(rows), count, size).mean(axis=2)
        fewest = max(math.ceil(self.min_size / size), FEWEST_IN_A_REGIME)
        if count < 2 * fewest:
            return Split(0, 0.0, LOCATION)
        matrix = _whitened_distances(merged)
        window, _ = replace(self.series, matrix=matrix).window(0, count)
        split = overlapping_split(window, fewest)
        if size == 1:
            return split
        return split._replace(position=exact_point(rows, split.position * size, size))


def _scores(rows: np.ndarray) -> np.ndarray:
    """Each measure's ranks, as normal scores. A few odd stretches then count for little."""
    from scipy.special import ndtri

    count = rows.shape[1]
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, rows.argsort(axis=1), ndtri((np.arange(count) + 0.5) / count), axis=1)
    return scores


def _filled(shapes: np.ndarray) -> np.ndarray:
    """A missing measure is drawn from those that were seen, so that a gap is no change."""
    shapes = shapes[:, np.sum(~np.isnan(shapes), axis=0) > 1]
    random = np.random.default_rng(0)
    for column in shapes.T:
        missing = np.isnan(column)
        if missing.any():
            seen = column[~missing]
            column[missing] = random.normal(seen.mean(), seen.std(), missing.sum())
    return shapes


def _whitened_distances(rows: np.ndarray) -> np.ndarray:
    """Squared distances in which what many measures say together counts about once.

    Cycles of one shape differ in a few loud ways, which would drown a quiet but steady difference.
    The order of the summaries plays no part, so a test that reorders them stays right.
    """
    rows = rows - rows.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(rows.T @ rows)
    variances = np.maximum(variances, 0)
    kept = variances / (variances + _RIDGE * variances.mean())
    products = (directions * kept) @ directions.T
    lengths = products.diagonal()
    return np.maximum(lengths[:, None] + lengths - products - products.T, 0)
