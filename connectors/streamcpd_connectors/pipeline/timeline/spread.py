"""The mean and quantiles of one field in one bucket, in bounded memory.

A few values are kept as they are. More go into bins of equal relative width, as in DDSketch
(Masson, Rim and Lee, 2019), and a quantile is interpolated within its bin: a busy series' median
varies by less than a bin, and would otherwise flip between two values.
"""

import math

import msgspec
import numpy as np

from streamcpd_connectors.records.quantiles import QUANTILES, quantiles_of_bins

EXACT_VALUES = 1024
MOST_BINS = 2048

_BINS_PER_DOUBLING = 64  # So a bin is 1.1% wide, until values span more than 2**32.
_SMALLEST_EXPONENT = -1075  # Below that of any float, so that a bin's sign can be its values'.


class Spread(msgspec.Struct, array_like=True, gc=False):
    """``values`` are the latest. The earlier ones are in ``bins``, and add up to ``total``."""

    values: list[float] = []
    bins: dict[int, int] = {}
    bins_per_doubling: float = _BINS_PER_DOUBLING
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def fold(self) -> None:
        """Move the values into the bins."""
        values = np.sort(self.values)  # The sum then does not depend on the order of arrival.
        self.values = []
        self.total += _sum(values)
        self.least = min(self.least, float(values[0]))
        self.most = max(self.most, float(values[-1]))
        with np.errstate(divide="ignore"):
            exponents = np.maximum(np.log2(np.abs(values)) - _SMALLEST_EXPONENT, 0)
        numbers = np.sign(values) * np.ceil(exponents * self.bins_per_doubling)
        found, counts = np.unique(numbers.astype(np.int64), return_counts=True)
        for number, count in zip(found.tolist(), counts.tolist(), strict=True):
            self.bins[number] = self.bins.get(number, 0) + count
        while len(self.bins) > MOST_BINS:
            self._widen()

    def summary(self) -> dict[str, float]:
        """The mean and the quantiles, by name."""
        if not self.bins:
            return _exact_summary(sorted(self.values))
        if self.values:
            self.fold()
        numbers = sorted(self.bins)
        counts = [self.bins[number] for number in numbers]
        quantiles = quantiles_of_bins(counts, lambda place: self._edges(numbers[place]))
        return {"mean": self.total / sum(counts), **quantiles}

    def _edges(self, number: int) -> tuple[float, float]:
        exponents = np.array([abs(number) - 1, abs(number)]) / self.bins_per_doubling
        with np.errstate(over="ignore"):
            sizes = np.exp2(exponents + _SMALLEST_EXPONENT)
        low, high = np.sort(np.sign(number) * sizes).clip(self.least, self.most).tolist()
        return low, high

    def _widen(self) -> None:
        """Join the bins in pairs."""
        wider: dict[int, int] = {}
        for number, count in self.bins.items():
            joined = int(math.copysign((abs(number) + 1) // 2, number))
            wider[joined] = wider.get(joined, 0) + count
        self.bins = wider
        self.bins_per_doubling /= 2


def _exact_summary(ordered: list[float]) -> dict[str, float]:
    summary = {"mean": sum(ordered) / len(ordered)}
    for name, share in QUANTILES.items():
        place = share * (len(ordered) - 1)
        below = ordered[math.floor(place)]
        above = ordered[math.ceil(place)]
        summary[name] = below + (above - below) * (place % 1)
    return summary


def _sum(values: np.ndarray) -> float:
    with np.errstate(over="ignore", invalid="ignore"):  # The monitor takes infinity as missing.
        return float(values.sum())
