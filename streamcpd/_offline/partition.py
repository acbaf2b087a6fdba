"""The levels that fit a series best, all chosen at once.

Bisection needs one split that stands out on its own, and a plateau or a run of steps has none.
This is optimal partitioning (Jackson and others, 2005). It assumes normal noise, so what it finds
are only proposals.
"""

import math

import numpy as np

from streamcpd._kernels.jit import kernel
from streamcpd._offline.autocorrelation import from_differences

_RECENT = 200  # Starts of the last regime that are tried, beside the best of the older ones.
_SD_IN_MOVES = 1.05  # The noise's standard deviation, in median moves between points.
_MOST_DEPENDENCE = 0.9


def best_partition(table: np.ndarray, min_size: int) -> list[int]:
    """Where the level of a standardised table steps. Each step must pay Schwarz's price."""
    features, count = table.shape
    if not features:
        return []
    moves = np.abs(np.diff(table))
    noise = _SD_IN_MOVES * np.median(moves, axis=1)
    noise = np.where(noise > 0, noise, moves.std(axis=1))  # Most neighbours may be equal.
    # An autocorrelation this near 0 may be chance, and would hide a short series' steps.
    phi = np.clip(from_differences(table) - 3 / math.sqrt(count), 0, _MOST_DEPENDENCE)
    noise *= np.sqrt(1 + phi) / (1 - phi)
    sums = np.zeros((count + 1, features))
    np.cumsum((table / np.maximum(noise, 1e-6)[:, None]).T, axis=0, out=sums[1:])
    price = features + 2 * math.sqrt((features - 1) * math.log(count)) + 2 * math.log(count)
    starts = _last_starts(sums, min_size, price)
    positions = [count]
    while positions[-1]:
        positions.append(int(starts[positions[-1]]))
    return positions[-2:0:-1]


@kernel
def _last_starts(sums: np.ndarray, min_size: int, price: float) -> np.ndarray:
    """For each end, where the last regime starts in the best partition of the points before it."""
    starts = np.zeros(len(sums), np.int64)
    gains = np.full(len(sums), -1e300)  # The squares that those levels explain, less their price.
    gains[0] = 0.0
    for end in range(min_size, len(sums)):
        latest = end - min_size
        earliest = max(latest - _RECENT, 0)
        for tried in range(earliest - 1, latest + 1):
            start = tried if tried >= earliest else starts[end - 1]
            squares = 0.0
            for f in range(sums.shape[1]):
                squares += (sums[end, f] - sums[start, f]) ** 2
            gain = gains[start] + squares / (end - start) - price
            if gain > gains[end]:
                gains[end] = gain
                starts[end] = start
    return starts
