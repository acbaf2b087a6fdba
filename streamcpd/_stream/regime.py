"""The size, mean and scatter of the points since the last change."""

from typing import NamedTuple

import numpy as np

from streamcpd._kernels.history import BLOCK, MEAN, OFFSET, SPREAD, unrolled
from streamcpd._stream.state import Stream


class Regime(NamedTuple):
    count: int  # type: ignore[assignment]
    mean: float  # With a season, as expected at the latest point.
    squares: float  # The sum of squared deviations from the mean.


def present_regime(stream: Stream) -> Regime:
    arrays = stream.arrays
    history = arrays.history
    now = stream.now
    track = max(int(arrays.ledger.changes[-1]["track"]), 0)
    start = 0
    if arrays.ledger.changes[-1]["track"] >= 0:
        start = int(arrays.ledger.state[0]["regime_start"])
    count = min(now - start, history.blocks.shape[2] * BLOCK)
    if not count:
        return Regime(0, 0.0, 0.0)
    # Whole blocks are summed up already. The points that lead up to the first may be gone.
    whole = 0 if count <= history.recent.shape[1] else (count - now % BLOCK) // BLOCK
    points = unrolled(history.recent[track], now - (now % BLOCK if whole else count), now)
    blocks = history.blocks[track, :, history.blocks.shape[2] - whole :]
    means = np.concatenate([blocks[MEAN], points])
    weights = np.repeat([BLOCK, 1], [whole, len(points)]) * (means == means)
    if not weights.any():
        return Regime(count, 0.0, 0.0)
    mean = float(np.nansum(weights * means) / weights.sum())
    between = np.nansum(weights * (means - mean) ** 2)
    within = (BLOCK - 1) * np.nansum(blocks[SPREAD] ** 2)
    if len(history.seasonal):
        mean += float(history.seasonal[track, OFFSET, (now - 1) % history.recent.shape[1]])
    return Regime(count, mean, float((between + within) * count / weights.sum()))
