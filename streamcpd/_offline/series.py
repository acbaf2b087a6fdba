"""A whole series, read and checked, and windows onto it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcpd._distances import DistanceArgument, find_distance
from streamcpd._distances.base import ObjectDistance, VectorDistance
from streamcpd._input.features import (
    Features,
    check_histograms,
    is_missing,
    numeric_table,
    warn_of_left_out,
)
from streamcpd._input.frames import as_rows, unpack
from streamcpd._kernels import window as codes
from streamcpd._kernels.jit import kernel
from streamcpd._kernels.points import place_all
from streamcpd._kernels.scratch import empty_row
from streamcpd._kernels.sums import add_point
from streamcpd._kernels.window import Window, new_window
from streamcpd._offline.matrix import compute_matrix, read_matrix
from streamcpd._offline.memory import require_memory
from streamcpd._offline.progress import Report, silent

_WORK_BETWEEN_REPORTS = 2**28  # Pairs times features: about a tenth of a second.
_BANDWIDTH_SAMPLE = 1000


@dataclass(frozen=True)
class Series:
    """The usable observations. Positions count only these; ``indices`` gives the caller's."""

    indices: np.ndarray
    times: np.ndarray | None  # One for each of the caller's observations.
    seen: int
    values: np.ndarray | None  # A row a feature, if the observations are numeric.
    names: tuple[str, ...]
    distance: VectorDistance | None  # None when the distances are in ``matrix``.
    transform: int = codes.AS_GIVEN
    matrix: np.ndarray | None = None
    given: Sequence[Any] = ()  # The observations, if the matrix was computed from them...
    object_distance: ObjectDistance | None = None  # ...by this.

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def is_scaled(self) -> bool:
        """Whether the features are numbers that are put on a common scale."""
        return self.transform == codes.ROBUST

    def of(self, values: np.ndarray) -> "Series":
        """A series of other values, under the same distance."""
        return replace(self, values=values, indices=np.arange(values.shape[1]))

    def window(self, start: int, stop: int, report: Report = silent) -> tuple[Window, float]:
        """Return these points, scaled among themselves and summed, and their distances' unit.

        Distances are brought near 1, so that their squares neither overflow nor vanish.
        """
        window, unit = self.placed(start, stop)
        count = stop - start
        step = max(_WORK_BETWEEN_REPORTS // (count * max(len(window.points), 1)), 1)
        for done in range(0, count, step):
            if done:
                report("sums", (done / count) ** 2)
            _add_rows(window, done, min(done + step, count))
        return window, unit

    def placed(self, start: int, stop: int) -> tuple[Window, float]:
        """Like ``window``, but without the sums, which take quadratic time."""
        count = stop - start
        if self.matrix is not None:
            window = new_window(count, 0, codes.STORED, codes.AS_GIVEN)
            window.state["count"] = count
            matrix = self.matrix[start:stop, start:stop].copy()
            return window._replace(matrix=matrix), _normalise(matrix)
        assert self.values is not None and self.distance is not None
        metric = self.distance.metric
        window = new_window(count, len(self.values), metric, self.transform)
        window.state["count"] = count
        window.raw[:] = self.values[:, start:stop]
        place_all(window, 0)
        window.points[:] -= window.points[:, :1].copy()
        unit = _normalise(window.points)
        if metric == codes.GAUSSIAN:
            window.state["bandwidth"], unit = _median_separation(window.points), 1.0
        unit *= unit if metric == codes.SQUARED else 1.0
        return window, unit / len(self.values) if self.distance.averaged else unit


def read_series(
    xs: Any, times: Any, distance: DistanceArgument, scale: str | None, report: Report
) -> Series:
    if isinstance(distance, str) and distance == "precomputed":
        matrix = read_matrix(xs)
        count = len(matrix)
        return Series(np.arange(count), unpack(matrix, times)[1], count, None, (), None, 0, matrix)
    found = find_distance(distance)
    xs, times = unpack(xs, times)
    if isinstance(found, VectorDistance):
        return _read_vectors(xs, times, found, found.transform(scale))
    return _read_objects(list(as_rows(xs)), times, found, report)


def _read_vectors(xs: Any, times: Any, distance: VectorDistance, transform: int) -> Series:
    if isinstance(xs, np.ndarray):
        require_memory(6 * 8 * xs.size, f"{xs.size:,} values", "pass fewer points or features")
    rows, features, left_out, _ = Features().read(xs)
    if left_out:
        warn_of_left_out(left_out)
    if transform == codes.ROOT_SHARE:
        check_histograms(rows)
    indices = np.flatnonzero(~np.isnan(rows).all(axis=1))
    values = np.ascontiguousarray(rows[indices].T)
    return Series(indices, times, len(rows), values, features.names, distance, transform)


def _read_objects(xs: list[Any], times: Any, distance: ObjectDistance, report: Report) -> Series:
    indices = np.flatnonzero([not is_missing(x) for x in xs])
    given = [xs[i] for i in indices]
    matrix = compute_matrix(distance, given, report)
    values, names = numeric_table(given) or (None, ())
    return Series(indices, times, len(xs), values, names, None, 0, matrix, given, distance)


def _normalise(array: np.ndarray) -> float:
    """Divide in place by a power of two, which is exact, and return it."""
    unit = math.ldexp(0.5, math.frexp(max(array.max(), -array.min()))[1])
    array /= unit
    return unit


def _median_separation(points: np.ndarray) -> float:
    from scipy.spatial.distance import pdist

    separations = pdist(points.T[:: math.ceil(points.shape[1] / _BANDWIDTH_SAMPLE)])
    return float(np.median(separations[separations > 0])) if separations.any() else 1.0


@kernel
def _add_rows(window: Window, start: int, stop: int) -> None:
    state, row = window.state[0], empty_row(stop)
    for i in range(start, stop):
        add_point(state, window.points, window.matrix, window.sums, i, row)
