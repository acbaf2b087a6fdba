"""The quick looks of the two further views: at one feature at a time, and at blocks of points.

For one series under the squared distance, S1 compares the means of the two sides and S2 the means
of their squares. Both need only running sums.
"""

import math
from typing import Any

import numpy as np

from streamcpd._kernels.elementary import running_sums
from streamcpd._kernels.history import BLOCK, GAPS, MEAN, SPREAD
from streamcpd._kernels.jit import kernel, leaf, merged_leaf, uncounted
from streamcpd._kernels.order import IN_ORDER, extremes, greater, lesser, median, shift_in
from streamcpd._kernels.robust import CLIP, clipped, deviation, level_and_spread
from streamcpd._kernels.window import Record

# The series that a feature gives the narrow view: its scaled values, their sizes, and whether each
# is beyond the clip, repeats the one before, or is missing.
LEVEL_ROW, SIZE_ROW, WILD_ROW, STUCK_ROW, GAP_ROW = range(5)
NARROW_ROWS = 5
CHUNK = 8  # The narrow gate tries a split every so many points.
FEWEST_BLOCKS = 8
_SAMPLE, _REACH = 7, 6.0  # Blocks, and the bound in their median deviations: about 4 sd.
_ROUNDING = 1e-12
SHORTEST_BLOCKS = 2  # One block may owe its mean to a single spike.


@leaf
def longest_side(count: int) -> int:
    """A change is looked for in the newest part alone: older splits were tried when they were."""
    return 3 * count // 4


@uncounted
def _row_totals(raw: np.ndarray, points: np.ndarray, start: int, stop: int) -> tuple[float, ...]:
    """The sum of each of the narrow view's rows over these points, and of the squared values."""
    level = size = wild = stuck = gaps = squares = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        level += points[i]
        size += abs(points[i])
        wild += 1.0 if abs(points[i]) >= CLIP else 0.0
        stuck += 1.0 if raw[i] == raw[i - np.uint64(1)] else 0.0
        gaps += 1.0 if raw[i] != raw[i] else 0.0
        squares += points[i] * points[i]
    return level, size, wild, stuck, gaps, squares


@merged_leaf
def _chunk_total(raw: np.ndarray, points: np.ndarray, start: int, row: int) -> float:
    """Its order is fixed, or LLVM would chain every chunk's additions, each waiting on the last."""
    if row > SIZE_ROW:
        return _row_totals(raw, points, start, start + CHUNK)[row]
    total = 0.0
    for i in range(CHUNK):
        value = points[np.uint64(start + i)]
        total += value if row == LEVEL_ROW else abs(value)
    return total


@uncounted
def narrow_look(
    outlook: Record, raw: np.ndarray, points: np.ndarray, count: int, longest: int
) -> int:
    """Return 1 plus the most promising of one feature's rows, or 0 if none is."""
    n, chunks = count - 1, min(longest, longest_side(count - 1)) // CHUNK
    totals = _row_totals(raw, points, 1, count)
    best, chosen = outlook.narrow_needed * outlook.narrow_needed, 0
    for row in range(NARROW_ROWS):
        mean, is_count, after = totals[row] / n, row > SIZE_ROW, 0.0
        variance = (mean if is_count else totals[NARROW_ROWS] / n) - mean * mean
        sees = outlook.sees_gaps if row == GAP_ROW else outlook.sees_spread
        is_seen = (outlook.sees_level if row == LEVEL_ROW else sees) and variance > _ROUNDING
        is_too_rare = is_count and totals[row] < outlook.duration[0]
        for c in range(chunks if is_seen and not is_too_rare else 0):
            m = (c + 1) * CHUNK
            after += _chunk_total(raw, points, count - m, row)
            excess, scatter = after - m * mean, variance * m * (n - m)
            if excess * excess * n > best * scatter:
                more = after if excess > 0 else totals[row] - after
                if not is_count or more >= outlook.duration[0]:
                    best, chosen = excess * excess * n / scatter, row + 1
    return chosen


@uncounted
def close_block(recent: np.ndarray, blocks: np.ndarray, now: int) -> None:
    """Note the mean, the standard deviation and the share of gaps of the block that ends now."""
    values = recent[(now - BLOCK) & (len(recent) - 1) :]  # The ring holds whole blocks.
    low, high, count = extremes(values, 0, BLOCK, IN_ORDER)
    # In units of the range, so that no square overflows and a constant stays exact.
    span, total, squares = clipped(high - low, 1e300), 0.0, 0.0
    for value in values[:BLOCK]:
        part = (value - low) / span if value > low else 0.0
        total, squares = total + part, squares + part * part
    variance = greater(squares - total * total / count, 0.0) / (count - 1)
    shift_in(blocks[MEAN], low + span * (total / count) if count else np.nan)
    shift_in(blocks[SPREAD], span * math.sqrt(variance) if count > 1 else np.nan)
    if len(blocks) > GAPS:
        shift_in(blocks[GAPS], 1 - count / BLOCK)


@kernel
def bounded(values: np.ndarray) -> np.ndarray:
    """The values in robust standard deviations, clipped. A gap becomes 0."""
    level, sd, typical = level_and_spread(values, CLIP)
    spread, result = max(sd, typical / 2), np.zeros(len(values))
    for i in range(len(values) if spread > 0 else 0):
        scaled = clipped(deviation(values[i], level) / spread, CLIP)
        result[i] = scaled if scaled == scaled else 0.0
    return result


@uncounted
def coarse_look(blocks: np.ndarray, joint: np.ndarray, room: np.ndarray) -> float:
    """The best split's squared z-score, discounted if the blocks follow each other.

    Each suffix's own is added to ``joint``, which so gathers S1 over all the features. ``room``
    holds twice as many values as there are blocks.
    """
    n = len(blocks)
    # A small sample is enough to bound wild values roughly. Among many ties, none is bounded.
    for k in range(_SAMPLE):
        room[k] = blocks[(2 * k + 1) * n // (2 * _SAMPLE)]
    centre = median(room, 0, _SAMPLE)
    for k in range(_SAMPLE):
        room[k] = abs(room[k] - centre)
    unit, reach = median(room, 0, _SAMPLE), _REACH
    if not unit > 0:
        low, high, _ = extremes(blocks, 0, n, IN_ORDER)
        unit, reach = high - low, 1.0
    total = squares = steps = tilt = 0.0
    for i in range(n):  # Newest first, so that a running sum is a suffix's.
        value = (blocks[np.uint64(n - 1 - i)] - centre) / unit
        room[i] = lesser(greater(value, -reach), reach) if value == value else 0.0
        total, squares = total + room[i], squares + room[i] * room[i]
        tilt += (i - (n - 1) / 2) * room[i]
    for i in range(np.uint64(n - 1)):
        steps += (room[i + np.uint64(1)] - room[i]) * (room[i + np.uint64(1)] - room[i])
    variance = (squares - total * total / n) / n
    if not variance > _ROUNDING:
        return 0.0
    # The lag-1 autocorrelation (von Neumann's), less its standard error, gives the discount.
    roughness, allowance = steps / (2 * (n - 1) * variance), 1 / math.sqrt(n)
    kept = lesser((roughness + allowance) / greater(2 - roughness - allowance, _ROUNDING), 1.0)
    longest, scores = longest_side(n), room[n:]
    running_sums(room[:longest], scores)
    best_bits: Any = 0  # Positive floats are in the order of their bits, whose maximum vectorises.
    for m in range(SHORTEST_BLOCKS, longest + 1):
        size = float(np.int32(m))
        after = scores[np.uint64(m)] - size * (total / n)
        scores[np.uint64(m)] = score = after * after * (n / variance) / (size * (n - size))
        best_bits = max(best_bits, np.float64(score).view(np.int64))
    for m in range(SHORTEST_BLOCKS, min(longest + 1, len(joint))):
        joint[np.uint64(m)] += kept * scores[np.uint64(m)]
    best = np.int64(best_bits).view(np.float64)
    # What the split explains is no dependence, and nor is what a straight line does.
    explained = greater(best / n, 12 * tilt * tilt / (n * n * (n * n - 1) * variance))
    smoothest = roughness / greater(1 - explained, _ROUNDING) + allowance
    return best * lesser(smoothest / greater(2 - smoothest, _ROUNDING), 1.0)
