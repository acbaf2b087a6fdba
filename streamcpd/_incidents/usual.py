"""What is usual for a track: the peak that each of its gauges reaches in four hours."""

import math
from typing import Any

from streamcpd._incidents.jit import compiled
from streamcpd._incidents.tables import BLOCKS, BOTTOM, GAUGES, LASTING, MOVES, TOP

BLOCK_SECONDS = 4 * 3600.0
LEAST_BLOCK_POINTS = 12  # A slower series has longer blocks.
ADULT_BLOCKS = 6  # Until it has seen a day, a track is young.

_USUAL_QUANTILE = 0.9  # Of the blocks' peaks: one that is passed about every other day.
# A track that has once moved far is likely to be spiky. The usual peak of a move is at least this
# share of the largest, which fades by half in four weeks. Plain steps are not subject to it.
_SHARE_OF_LARGEST = 0.25
_FADE = 0.996
# A young track's usual peak is the largest so far, times a margin for what it has yet to see. The
# latest points are left out, or a fault would be its own precedent.
_YOUNG_LAG = 12
_YOUNG_MARGIN = 1.0
_YOUNG_MARGIN_POINTS = 100.0  # With this many points, the margin is 1 more.
_MISS_MEMORY = 12  # Blocks over which it is judged whether the season predicts the level.


@compiled
def begin_learning(memory: Any, value: float) -> None:
    memory.origin = value
    memory.season[:] = math.nan
    memory.block_means[:] = math.nan
    memory.usual[:] = math.nan
    memory.peak[:] = -math.inf
    memory.largest[:] = -math.inf
    memory.pending[:] = -math.inf


@compiled
def note_peak(memory: Any, gauge: int, size: float) -> None:
    """A size of NaN is passed over."""
    if size > memory.peak[gauge]:
        memory.peak[gauge] = size
    if size > memory.pending[0, gauge]:
        memory.pending[0, gauge] = size


@compiled
def unlearn_levels(memory: Any) -> None:
    """Forget the latest levels, which turned out to be the beginning of an incident."""
    for gauge in range(MOVES, GAUGES):
        memory.peak[gauge] = -math.inf
        memory.pending[0, gauge] = -math.inf
        memory.pending[1, gauge] = -math.inf


@compiled
def shift_levels(memory: Any, amount: float) -> None:
    """Move the band of usual levels to a new level that has been accepted."""
    for gauge, shift in ((TOP, amount), (BOTTOM, -amount)):
        memory.usual[gauge] += shift
        memory.largest[gauge] += shift
        for block in range(BLOCKS):
            memory.peaks[gauge, block] += shift


@compiled
def follows_season(memory: Any) -> bool:
    return memory.misses[1] < memory.misses[0]


@compiled
def learn(track: Any, memory: Any, value: float, seasonal: float) -> None:
    """Call before a point's gauges are noted."""
    block = track.clock // BLOCK_SECONDS
    if block != memory.block and memory.block_points >= LEAST_BLOCK_POINTS:
        _end_block(memory)
    memory.block = block
    memory.block_points += 1
    memory.block_sums[0] += value
    memory.block_sums[1] += seasonal
    if memory.blocks < ADULT_BLOCKS and track.count % _YOUNG_LAG == 0:
        _learn_young(memory, track.count)


@compiled
def _learn_young(memory: Any, count: int) -> None:
    margin = _YOUNG_MARGIN + _YOUNG_MARGIN_POINTS / count
    for gauge in range(GAUGES):
        largest = max(memory.largest[gauge], memory.pending[1, gauge])
        memory.largest[gauge] = largest
        memory.pending[1, gauge] = memory.pending[0, gauge]
        memory.pending[0, gauge] = -math.inf
        if largest == -math.inf:
            continue
        memory.usual[gauge] = largest
        if gauge <= LASTING:
            memory.usual[gauge] *= margin


@compiled
def _end_block(memory: Any) -> None:
    place = memory.blocks % BLOCKS
    memory.blocks += 1
    for gauge in range(GAUGES):
        peak = memory.peak[gauge]
        memory.peaks[gauge, place] = peak
        memory.peak[gauge] = -math.inf
        if memory.blocks < ADULT_BLOCKS:
            continue
        usual = high_quantile(memory.peaks[gauge], memory.blocks, _USUAL_QUANTILE)
        if gauge < MOVES:
            memory.largest[gauge] = max(_FADE * memory.largest[gauge], peak)
            usual = max(usual, _SHARE_OF_LARGEST * memory.largest[gauge])
        if usual > -math.inf:
            memory.usual[gauge] = usual
    _compare_with_season(memory)
    memory.block_points = 0


@compiled
def _compare_with_season(memory: Any) -> None:
    mean = memory.block_sums[0] / memory.block_points
    seasonal = memory.block_sums[1] / memory.block_points
    moved = mean - memory.block_means[0]
    moved_in_season = moved - (seasonal - memory.block_means[1])
    if not math.isnan(moved_in_season):
        memory.misses[0] += (abs(moved) - memory.misses[0]) / _MISS_MEMORY
        memory.misses[1] += (abs(moved_in_season) - memory.misses[1]) / _MISS_MEMORY
    memory.block_means[0] = mean
    memory.block_means[1] = seasonal
    memory.block_sums[:] = 0.0


@compiled
def high_quantile(peaks: Any, blocks: int, quantile: float) -> float:
    """Of the blocks that have a peak, or -inf. It steps down from the top, a value at a time."""
    count = min(blocks, BLOCKS)
    known = 0
    for block in range(count):
        known += peaks[block] > -math.inf
    depth = (1 - quantile) * (known - 1)  # How many places below the top it lies.
    above = math.inf
    passed = 0
    while passed < known:
        highest = -math.inf
        for block in range(count):
            if highest < peaks[block] < above:
                highest = peaks[block]
        if passed > depth:
            return highest + (above - highest) * (passed - depth)
        passed = 0
        for block in range(count):
            passed += peaks[block] >= highest
        if passed - 1 >= depth:
            return highest
        above = highest
    return -math.inf
