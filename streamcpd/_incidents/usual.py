"""What is usual for a track: the peak that each of its gauges reaches in four hours."""

import math
from typing import Any

from streamcpd._incidents.jit import compiled, inlined
from streamcpd._incidents.tables import (
    BOTTOM,
    GAUGES,
    LASTING,
    LEVEL,
    OFF_SEASON,
    SPREAD,
    TOP,
)

BLOCK_SECONDS = 4 * 3600.0
LEAST_BLOCK_POINTS = 12  # A slower series has longer blocks.
ADULT_BLOCKS = 6  # Until it has seen a day, a track is young.

_USUAL_QUANTILE = 0.9  # Of the blocks' peaks: one that is passed about every other day.
_BAND_QUANTILE = 0.9
# A track that has once moved far is likely to be spiky. The usual peak of a move is at least this
# share of the largest, which fades by half in four months. Plain steps are not subject to it.
_SHARE_OF_LARGEST = 0.25
_FADE = 0.999
# However far its days differ, a move this many times as far from the season is not explained.
_MOST_OFF_SEASON = 3.0
# Twice the usual peak is rarer in a steady track than in a spiky one, and weighs more. Spikiness is
# the logarithm of the usual peak over the median one.
_MOST_SPIKINESS = 2.0
_PLAIN_SPIKINESS = 0.5  # At which the weight is 1.
_SPIKINESS_BASE = 2.0  # The larger, the less the weights differ. They run from 0.6 to 1.25.

# A young track's usual peak is the largest so far, times a margin for what it has yet to see. The
# latest points are left out, or a fault would be its own precedent.
_YOUNG_LAG = 12
_YOUNG_MARGIN = 1.5
_YOUNG_MARGIN_POINTS = 100.0  # With this many points, the margin is 1 more.
# One that wanders may well jump, so that peak is at least the width of its band of levels. But a
# smooth rise through the morning must not make it deaf, so only up to some times its largest move.
_YOUNG_MOST_MOVES = 2.0

_WARY_BLOCKS = 168  # An incident within four weeks of the last may be a habit.
_ROUTINE_BLOCKS = 30  # Among fewer, the two ends of one outage would be the usual peak.
_TRUSTED_MISSES = 0.5  # A season that leaves less of the differences between blocks is taken out.
_ACCEPTED_BLOCKS = 12  # By when the band has reached a level that lasts.
_MISS_MEMORY = 12  # Blocks over which it is judged whether the season predicts the level.


@compiled
def begin_learning(memory: Any, value: float) -> None:
    memory.origin = value
    memory.season[:] = math.nan
    memory.block_means[:] = math.nan
    memory.usual[:] = math.nan
    memory.weights[:] = 1.0
    memory.peak[:] = -math.inf
    memory.largest[:] = -math.inf
    memory.pending[:] = -math.inf


@inlined
def note_peak(memory: Any, gauge: int, size: float) -> None:
    """A size of NaN is passed over."""
    peak = memory.pending[0, gauge]
    memory.pending[0, gauge] = size if size > peak else peak


@compiled
def note_incident(memory: Any) -> None:
    """One outage must not widen the band of usual levels. One that follows another does."""
    memory.shuns_levels = memory.blocks >= memory.wary_until
    memory.wary_until = memory.blocks + _WARY_BLOCKS
    if not memory.shuns_levels:
        return
    for gauge in (LASTING, TOP, BOTTOM):  # The latest levels were its beginning.
        memory.pending[0, gauge] = -math.inf
        memory.pending[1, gauge] = -math.inf
        if memory.blocks >= ADULT_BLOCKS:
            memory.peak[gauge] = -math.inf


@compiled
def accept_level(memory: Any, level: float, former: float) -> None:
    """Count a level as usual, for as long as the band takes to reach it."""
    memory.accepted = level
    memory.former = former
    memory.accepted_until = memory.blocks + _ACCEPTED_BLOCKS


@inlined
def follows_season(memory: Any) -> bool:
    return memory.misses[1] < memory.misses[0]


@inlined
def trusts_season(memory: Any) -> bool:
    """On its second day, a track gives its season the benefit of the doubt."""
    is_good = memory.misses[1] < _TRUSTED_MISSES * memory.misses[0]
    return is_good or memory.blocks < 2 * ADULT_BLOCKS


@inlined
def learn(track: Any, memory: Any, value: float, seasonal: float) -> None:
    """Call before a point's gauges are noted."""
    block = math.floor(track.clock / BLOCK_SECONDS)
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
    for gauge in range(GAUGES):
        memory.peak[gauge] = max(memory.peak[gauge], memory.pending[1, gauge])
        memory.largest[gauge] = max(memory.largest[gauge], memory.pending[1, gauge])
        memory.pending[1, gauge] = memory.pending[0, gauge]
        memory.pending[0, gauge] = -math.inf
    if memory.largest[LEVEL] == -math.inf or memory.largest[TOP] == -math.inf:
        return
    memory.usual[TOP] = memory.largest[TOP]
    memory.usual[BOTTOM] = memory.largest[BOTTOM]
    if not memory.wary_until:
        memory.routine = memory.largest[LEVEL]
    least = memory.usual[TOP] + memory.usual[BOTTOM]
    least = min(least, _YOUNG_MOST_MOVES * memory.largest[LEVEL])
    margin = _YOUNG_MARGIN + _YOUNG_MARGIN_POINTS / count
    memory.usual[LEVEL] = margin * max(memory.largest[LEVEL], least)
    memory.usual[LASTING] = margin * max(memory.largest[LASTING], least)
    memory.usual[SPREAD] = margin * max(memory.largest[SPREAD], least / 2)


@compiled
def _end_block(memory: Any) -> None:
    memory.blocks += 1
    if memory.blocks == 3 * ADULT_BLOCKS and trusts_season(memory):
        memory.peaks[LEVEL, :ADULT_BLOCKS] = -math.inf  # They were the season's own moves.
    for gauge in range(GAUGES):
        if memory.blocks >= ADULT_BLOCKS:
            memory.peak[gauge] = max(
                memory.peak[gauge], memory.pending[0, gauge], memory.pending[1, gauge]
            )
            memory.pending[0, gauge] = -math.inf
            memory.pending[1, gauge] = -math.inf
        if gauge < TOP:
            _learn_move(memory, gauge)
        else:
            _learn_edge(memory, gauge)
        memory.peak[gauge] = -math.inf
    if memory.blocks >= ADULT_BLOCKS:
        most = _MOST_OFF_SEASON * memory.usual[LEVEL]
        if not memory.usual[OFF_SEASON] < most:
            memory.usual[OFF_SEASON] = most
    _compare_with_season(memory)
    memory.block_points = 0


@compiled
def _learn_edge(memory: Any, gauge: int) -> None:
    edges = memory.edges[gauge - TOP]
    edges[(memory.blocks - 1) % len(edges)] = memory.peak[gauge]
    edge = quantile_near(edges, memory.blocks, _BAND_QUANTILE, memory.usual[gauge])
    if memory.blocks >= ADULT_BLOCKS and edge > -math.inf:
        memory.usual[gauge] = edge


@compiled
def _learn_move(memory: Any, gauge: int) -> None:
    peaks = memory.peaks[gauge]
    peaks[(memory.blocks - 1) % len(peaks)] = memory.peak[gauge]
    usual = quantile_near(peaks, memory.blocks, _USUAL_QUANTILE, memory.high[gauge])
    if memory.blocks < ADULT_BLOCKS or usual == -math.inf:
        return
    memory.high[gauge] = usual
    if gauge == LEVEL and (memory.blocks >= _ROUTINE_BLOCKS or not memory.wary_until):
        memory.routine = usual
    if gauge != LASTING:
        memory.largest[gauge] = max(_FADE * memory.largest[gauge], memory.peak[gauge])
        usual = max(usual, _SHARE_OF_LARGEST * memory.largest[gauge])
    memory.usual[gauge] = usual
    if gauge > SPREAD:
        return
    median = quantile_near(peaks, memory.blocks, 0.5, memory.medians[gauge])
    memory.medians[gauge] = median
    spikiness = 0.0
    if memory.high[gauge] > median:
        spikiness = min(math.log(memory.high[gauge] / median), _MOST_SPIKINESS)
    memory.weights[gauge] = (_SPIKINESS_BASE + _PLAIN_SPIKINESS) / (_SPIKINESS_BASE + spikiness)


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
def quantile_near(peaks: Any, blocks: int, quantile: float, guess: float) -> float:
    """A quantile of the blocks that have a peak, or -inf if none has.

    It walks from the guess, a value at a time. One block more moves it a step at most.
    """
    if not math.isfinite(guess):
        guess = 0.0
    while True:
        unknown = 0
        below = 0
        at_most = 0
        for block in range(min(blocks, len(peaks))):
            unknown += peaks[block] == -math.inf
            below += peaks[block] < guess
            at_most += peaks[block] <= guess
        known = min(blocks, len(peaks)) - unknown
        if not known:
            return -math.inf
        rank = unknown + int(quantile * (known - 1) + 0.5)
        if below <= rank < at_most:
            return guess
        way = 1.0
        if rank < below:
            way = -1.0
        nearest = math.inf
        for block in range(min(blocks, len(peaks))):
            if way * guess < way * peaks[block] < nearest:
                nearest = way * peaks[block]
        if nearest == math.inf:
            return -math.inf
        guess = way * nearest
