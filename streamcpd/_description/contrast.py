"""Each feature before and after a split, and the evidence that it changed."""

from typing import NamedTuple

import numpy as np

from streamcpd._kernels.contrast import OF_LEVEL, OF_SPREAD, compare_features
from streamcpd._kernels.history import GAPS, MEAN, SPREAD


class Contrast(NamedTuple):
    """One entry a feature. The first four have two rows: before and after."""

    level: np.ndarray
    spread: np.ndarray
    count: np.ndarray  # type: ignore[assignment]  # Of the values that were there.
    missing: np.ndarray  # The share that were not.
    level_evidence: np.ndarray  # Squared z-scores: about 1 for a feature that did not change.
    spread_evidence: np.ndarray

    @property
    def evidence(self) -> np.ndarray:
        return self.level_evidence + self.spread_evidence


def contrast(values: np.ndarray, t: int, inflation: np.ndarray | float = 1.0) -> Contrast:
    """``values`` has a row a feature. ``inflation`` discounts features that wander anyway."""
    inflations = np.full(len(values), inflation, float)
    found = compare_features(np.array(values, order="C"), int(t), inflations)
    level, spread, count, evidence = found.transpose(1, 2, 0)
    missing = 1 - count / [[max(t, 1)], [max(values.shape[1] - t, 1)]]
    return Contrast(level, spread, count, missing, evidence[OF_LEVEL], evidence[OF_SPREAD])


def contrast_of_blocks(blocks: np.ndarray, t: int, size: int) -> Contrast:
    """The same from what is kept of each block of ``size`` points. The split is before block t."""
    means, spreads = contrast(blocks[:, MEAN], t), contrast(blocks[:, SPREAD], t)
    within = np.hypot(np.nan_to_num(spreads.level), spreads.spread) * np.sqrt(1 - 1 / size)
    missing = means.missing
    if blocks.shape[1] > GAPS:
        missing = np.nan_to_num(contrast(blocks[:, GAPS], t).level)
    # A spread that only follows its level, as that of counts does, is no second piece of news.
    own_spread = spreads.level_evidence > 2 * means.level_evidence
    return Contrast(
        means.level,
        np.hypot(within, means.spread),
        means.count * size,
        missing,
        means.level_evidence,
        spreads.level_evidence * own_spread,
    )
