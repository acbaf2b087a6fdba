"""Histograms as bounds and counts, and the quantiles of what came between two of them."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from streamcpd_connectors.records.quantiles import QUANTILES, quantiles_of_bins

MAX_BUCKETS = 10_000  # The SDKs' default is 160 on each side of zero.

_SMALLEST = 5e-324
_LARGEST_EXPONENT = 1023


class Histogram(NamedTuple):
    """``counts[i]`` values are over ``bounds[i - 1]`` and at most ``bounds[i]``.

    So there is one count more than there are bounds.
    """

    bounds: list[float]
    counts: list[int]


class Side(NamedTuple):
    """An exponential histogram's buckets on one side of zero, from the index ``offset`` on."""

    offset: int
    counts: Sequence[int]


def from_exponential(
    scale: int, negative: Side, zeros: int, zero_threshold: float, positive: Side
) -> Histogram:
    """The bucket with the index i holds the sizes over base**i, where base is 2**(2**-scale)."""
    zero_threshold = max(zero_threshold, _SMALLEST)
    below = [-size for size in reversed(_edges(scale, negative, zero_threshold))]
    above = _edges(scale, positive, zero_threshold)
    # Between the zero bucket and each side, and beyond each side, lies a range with no values.
    counts = [0, *reversed(negative.counts), 0, zeros, 0, *positive.counts, 0]
    return Histogram([*below, -zero_threshold, zero_threshold, *above], counts)


def _edges(scale: int, side: Side, least: float) -> list[float]:
    if not side.counts:
        return [least]
    indices = range(side.offset, side.offset + len(side.counts) + 1)
    # The exponent is exact, so an edge is the same float at every scale that has it.
    exponents = (min(math.ldexp(index, -scale), _LARGEST_EXPONENT) for index in indices)
    return [max(2.0**exponent, least) for exponent in exponents]


def increase(before: Histogram, now: Histogram) -> Histogram | None:
    """What a cumulative histogram has gained, or None if it was restarted.

    An exponential one widens its buckets as its range grows. Each old bucket then lies in a new.
    """
    if before.bounds == now.bounds:
        gains = [later - earlier for earlier, later in zip(before.counts, now.counts, strict=True)]
    else:
        gains = list(now.counts)
        for bound, count in zip([*before.bounds, math.inf], before.counts, strict=True):
            if count:
                gains[bisect_left(now.bounds, bound)] -= count
    return None if min(gains) < 0 else Histogram(now.bounds, gains)


def quantiles(histogram: Histogram | None) -> dict[str, float]:
    """By name. They are NaN if it has no values."""
    if histogram is None or not any(histogram.counts):
        return dict.fromkeys(QUANTILES, math.nan)
    bounds = histogram.bounds

    def edges(place: int) -> tuple[float, float]:
        """As in PromQL, the first bucket starts at 0 if it can, and the last is its one bound."""
        if place == 0:
            return min(bounds[0], 0.0), bounds[0]
        low = bounds[place - 1]
        high = bounds[min(place, len(bounds) - 1)]
        if high == _SMALLEST:  # An exponential histogram's zeros.
            return 0.0, 0.0
        return low, high

    return quantiles_of_bins(histogram.counts, edges)


def is_sound(histogram: Histogram) -> bool:
    bounds, counts = histogram
    if not bounds or len(counts) != len(bounds) + 1:
        return False
    return all(map(math.isfinite, bounds)) and bounds == list(accumulate(bounds, max))
