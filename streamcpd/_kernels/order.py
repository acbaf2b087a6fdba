"""Medians and extremes of a few values. Gaps (NaN) are passed over."""

import numpy as np

from streamcpd._kernels.jit import exact, inlined, leaf, merged_leaf

IN_ORDER = -1  # The mask for an array that is not a ring.


@leaf
def median(row: np.ndarray, start: int, stop: int) -> float:
    """By counting ranks, which needs no room. NaN if there are only gaps."""
    count, lower, upper = 0, -np.inf, -np.inf
    for i in range(np.uint64(start), np.uint64(stop)):
        count += row[i] == row[i]
    for i in range(np.uint64(start), np.uint64(stop)):
        value, below = row[i], 0
        for j in range(np.uint64(start), np.uint64(stop)):
            below += row[j] < value
        lower = value if (2 * below < count) & (value > lower) else lower
        upper = value if (2 * below <= count) & (value > upper) else upper
    return lower / 2 + upper / 2 if count else np.nan


@leaf
def lesser(a: float, b: float) -> float:
    """One instruction, where ``min`` takes several. If either is NaN, this is b."""
    return a if a < b else b


@leaf
def greater(a: float, b: float) -> float:
    return a if a > b else b


@merged_leaf
def median_of_four(row: np.ndarray, start: int) -> float:
    """The same as ``median``, without a loop when there is no gap."""
    i = np.uint64(start)
    a, b, c, d = row[i], row[i + np.uint64(1)], row[i + np.uint64(2)], row[i + np.uint64(3)]
    if (a != a) | (b != b) | (c != c) | (d != d):
        return median(row, start, start + 4)
    return greater(lesser(a, b), lesser(c, d)) / 2 + lesser(greater(a, b), greater(c, d)) / 2


@merged_leaf
def extremes(ring: np.ndarray, start: int, stop: int, mask: int) -> tuple[float, float, int]:
    """The least and the greatest value, and how many there are. ``mask`` wraps the positions."""
    low, high, count = np.inf, -np.inf, 0
    for i in range(start, stop):
        value = ring[np.uint64(i & mask)]
        low, high, count = lesser(value, low), greater(value, high), count + (value == value)
    return low, high, count


@leaf
def typical_step(ring: np.ndarray, start: int, stop: int, mask: int) -> tuple[float, float]:
    """The median distance between unequal neighbours, and the noise that it stands for.

    The noise is less if most neighbours are equal, and none if only a step and a spike are not.
    """
    count, typical = 0, 0.0
    for i in range(start + 1, stop):
        count += abs(ring[np.uint64(i & mask)] - ring[np.uint64((i - 1) & mask)]) > 0
    for i in range(start + 1, stop if count > 1 else 0):
        step, larger = abs(ring[np.uint64(i & mask)] - ring[np.uint64((i - 1) & mask)]), 0
        for j in range(start + 1, stop):
            larger += abs(ring[np.uint64(j & mask)] - ring[np.uint64((j - 1) & mask)]) >= step
        typical = step if 2 * larger > count and step > typical else typical
    return typical, typical * min(2 * count / (stop - start), 1.0) if count > 3 else 0.0


@leaf
def count_below(values: np.ndarray, counts: np.ndarray) -> None:
    """For each value, how many are smaller. Comparing all pairs beats sorting so few.

    They are compared with four at a time, so their number must be a multiple of four.
    """
    for j in range(len(values)):
        counts[j] = 0.0
    for i in range(len(values) // 4):
        a, b, c, d = values[4 * i], values[4 * i + 1], values[4 * i + 2], values[4 * i + 3]
        for j in range(len(values)):
            value, count = values[j], counts[j]
            count = count + 1 if a < value else count
            count = count + 1 if b < value else count
            count = count + 1 if c < value else count
            counts[j] = count + 1 if d < value else count


@leaf
def of_rank(values: np.ndarray, below: np.ndarray, rank: int) -> float:
    """The value that has ``rank`` others below it, given ``count_below``'s counts."""
    found = -np.inf
    for i in range(len(values)):
        found = greater(values[i] if below[i] <= rank else -np.inf, found)
    return found


@leaf
def select(values: np.ndarray, rank: int) -> float:
    """The value that has ``rank`` others below it (Hoare's method). The values are reordered."""
    low = 0
    high = len(values) - 1
    while low < high:
        pivot = values[rank]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right -= 1
        if right < rank:
            low = left
        if left > rank:
            high = right
    return values[rank]


@leaf
def close_gaps(values: np.ndarray, out: np.ndarray) -> int:
    """Copy the values that are not NaN, and return their number."""
    count = 0
    for i in range(len(values)):  # This vectorises, and is enough when there is no gap.
        out[i] = values[i]
        count += values[i] == values[i]
    if count < len(values):
        count = 0
        for i in range(len(values)):
            out[count] = values[i]
            count += values[i] == values[i]
    return count


@exact
def quantile(values: np.ndarray, share: float) -> float:
    """The value that has this share of the others below it, or NaN if there are only gaps."""
    seen = np.empty(len(values))
    count = close_gaps(values, seen)
    if count == 0:
        return np.nan
    position = share * (count - 1)
    lower = select(seen[:count], int(position))
    if position == int(position):
        return lower
    upper = extremes(seen, int(position) + 1, count, IN_ORDER)[0]
    return lower + (position - int(position)) * (upper - lower)


@inlined
def middle(values: np.ndarray) -> float:
    """The median of any number of values."""
    return quantile(values, 0.5)


@leaf
def shift_in(row: np.ndarray, value: float) -> None:
    for i in range(np.uint64(len(row) - 1)):
        row[i] = row[i + np.uint64(1)]
    row[len(row) - 1] = value


@leaf
def running_sums(values: np.ndarray, out: np.ndarray) -> None:
    """``out[m]`` is the sum of the first m values. Only one addition in four waits for the last."""
    total = out[0] = 0.0
    for four in range(len(values) // 4):
        part = 0.0
        for i in range(4):
            part += values[4 * four + i]
            out[4 * four + i + 1] = total + part
        total += part
    for i in range(len(values) // 4 * 4, len(values)):
        out[i + 1] = out[i] + values[i]
