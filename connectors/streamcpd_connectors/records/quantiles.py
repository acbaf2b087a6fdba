"""Quantiles of values that are known only by the bins that they fell in."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import accumulate

QUANTILES = {"p50": 0.5, "p99": 0.99}


def quantiles_of_bins(
    counts: Sequence[float], edges: Callable[[int], tuple[float, float]]
) -> dict[str, float]:
    """Take the values to be spread evenly within each bin, as PromQL's histogram_quantile does.

    ``counts`` go from the lowest bin to the highest, and are not all 0. ``edges(place)`` are the
    lower and upper edge of the bin at that place among them.
    """
    up_to = list(accumulate(counts))
    quantiles = {}
    for name, share in QUANTILES.items():
        rank = share * up_to[-1]
        place = bisect_left(up_to, rank)
        low, high = edges(place)
        share_above = (up_to[place] - rank) / counts[place]
        quantiles[name] = high - (high - low) * share_above
    return quantiles
