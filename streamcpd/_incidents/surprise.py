"""How odd a track's latest points are, as a multiple of its usual peak."""

import math
from typing import Any, NamedTuple

from streamcpd._incidents.jit import compiled, inlined
from streamcpd._incidents.season import median_of_three
from streamcpd._incidents.tables import (
    BOTTOM,
    LASTING,
    LEVEL,
    OFF_SEASON,
    SPREAD,
    TOP,
    WINDOW,
)
from streamcpd._incidents.usual import ADULT_BLOCKS, follows_season, note_peak, trusts_season

# A move of level is the mean of the last 3 points less that of the 12 before. Means, and not
# medians, since a spike of three points is often the incident.
NOW = 3
BEFORE = 12
# A move of spread is the same for the steps from point to point, which need more to average.
STEPS_NOW = 6
STEPS_BEFORE = 24
_OFF_SPREAD = 4.0  # Usual peaks of spread that a point must be off the season, to count as one.

# A plain step: so many points in a row outside the band of usual levels, by a share of its width,
# after a lasting move of some usual peaks. A slow drift makes no such move, and must go further.
STEP_POINTS = 12
_STEP_MARGIN = 0.8
_STEP_MOVE = 3.0
_DRIFT_MARGIN = 1.5
_LEAST_WIDTH = 0.2  # Of its routine moves, for a track that is constant between its spikes.
# A positive track with a clear season has also made one if it stays this many times below its band.
# That band is so wide that the track could lose everything at night, and not leave it.
_COLLAPSE = 3.0

# Or as many points that far from a season that predicts it, in usual peaks of that distance. It
# must have seen a weekend, and the season must have had time to learn a level that was accepted.
_SEASON_MARGIN = 4.0
_WEEK_BLOCKS = 42
_SEASON_LAG_BLOCKS = 12

_ROUNDING = 1e-12  # Of the level. A smaller move is an error of arithmetic.
# A constant has no usual peak. When it moves, each point in a row multiplies its surprise by this,
# unless the move is in its last digits: less than this share of its level.
_CONSTANT_SURPRISE = 2.0
_LAST_DIGITS = 1e-3
_CONSTANT_POINTS = 100  # Fewer equal points do not show that a track is constant.

_MEAN, _SEASONAL, _LOWEST, _HIGHEST = range(4)  # Of three points.


class Moves(NamedTuple):
    level: float  # The mean of the latest points,
    before: float  # and of those before.
    seasonal_level: float  # The same for the season, or NaN.
    seasonal_before: float
    jitter: float  # The mean of the latest steps,
    jitter_before: float  # and of those before.
    of_level: float  # The surprise of each move.
    of_spread: float
    of_step: float  # From 1, it has made a plain step.


@inlined
def back(ring: Any, count: int, points: int) -> float:
    """One of a window's points: 0 is the latest."""
    return ring[(count - 1 - points) & (WINDOW - 1)]


@inlined
def mean_of(ring: Any, count: int, first: int, points: int) -> float:
    total = 0.0
    for each in range(first, first + points):
        total += back(ring, count, each)
    return total / points


@inlined
def remember(memory: Any, count: int, value: float, seasonal: float) -> None:
    """Put a track's next point in its window. ``count`` includes it.

    Longer stretches are then put together from a few short ones. A running sum would be quicker
    still, but one huge value would leave its rounding error in it for good.
    """
    values = memory.values
    values[(count - 1) & (WINDOW - 1)] = value
    memory.seasonal[(count - 1) & (WINDOW - 1)] = seasonal
    steps = 0.0
    for each in range(STEPS_NOW):
        steps += abs(back(values, count, each) - back(values, count, each + 1))
    memory.jitters[(count - 1) & (WINDOW - 1)] = steps * (1 / STEPS_NOW)
    three = memory.threes[(count - 1) & (WINDOW // 2 - 1)]
    three[_MEAN] = mean_of(values, count, 0, NOW)
    three[_SEASONAL] = mean_of(memory.seasonal, count, 0, NOW)
    three[_LOWEST] = min(value, back(values, count, 1), back(values, count, 2))
    three[_HIGHEST] = max(value, back(values, count, 1), back(values, count, 2))


@compiled
def fill_window(memory: Any, level: float) -> None:
    """As if the track had always been at this level."""
    memory.values[:] = level
    memory.jitters[:] = 0.0
    for three in memory.threes:
        three[_MEAN] = level
        three[_LOWEST] = level
        three[_HIGHEST] = level


@inlined
def _of_three(memory: Any, count: int, points: int, what: int) -> float:
    return memory.threes[(count - 1 - points) & (WINDOW // 2 - 1), what]


@inlined
def measure(track: Any, memory: Any, sensitivity: float) -> Moves:
    """Measure the latest point's moves, and note them for the usual peaks."""
    count = track.count
    level = _of_three(memory, count, 0, _MEAN)
    seasonal_level = _of_three(memory, count, 0, _SEASONAL)
    before = 0.0
    seasonal_before = 0.0
    for points in range(NOW, NOW + BEFORE, NOW):
        before += _of_three(memory, count, points, _MEAN) * (NOW / BEFORE)
        seasonal_before += _of_three(memory, count, points, _SEASONAL) * (NOW / BEFORE)
    jitter = back(memory.jitters, count, 0)
    jitter_before = 0.0
    for points in range(STEPS_NOW, STEPS_NOW + STEPS_BEFORE, STEPS_NOW):
        jitter_before += back(memory.jitters, count, points) * (STEPS_NOW / STEPS_BEFORE)
    rounding = _ROUNDING * abs(before)
    if memory.routine == 0 and count >= _CONSTANT_POINTS:
        rounding = _LAST_DIGITS * abs(before)
    move = abs(level - before)
    move_in_season = abs(level - before - (seasonal_level - seasonal_before))
    if trusts_season(memory) and move_in_season < move:
        move = move_in_season  # Or the morning's rise would make it deaf to a fall of that size.
    of_level = _surprise(memory, LEVEL, move, rounding)
    of_spread = _surprise(memory, SPREAD, jitter - jitter_before, rounding)
    # A move counts only as far as it also leaves the track off its season. Merely subtracting the
    # season would make today echo yesterday's incident.
    off_season = _surprise(memory, OFF_SEASON, abs(level - seasonal_level), rounding)
    if off_season < of_level:
        of_level = off_season
    if of_spread > 1:
        off_season = _farthest_off_season(memory, count) / (_OFF_SPREAD * memory.usual[SPREAD])
        if off_season < of_spread:
            of_spread = off_season
    if math.isnan(of_level):
        of_level = 0.0
    if not of_spread < math.inf:
        of_spread = 0.0  # A straight line has no usual spread. Its level speaks for it.
    if of_level == math.inf:
        of_level = _surprise_of_constant(memory, count, before)
        of_spread = of_level
    of_step = _plain_step(track, memory, sensitivity)
    of_season = _lasting_off_season(track, memory, abs(level - seasonal_level) * sensitivity)
    of_step = max(of_step, of_season)
    return Moves(
        level,
        before,
        seasonal_level,
        seasonal_before,
        jitter,
        jitter_before,
        of_level,
        of_spread,
        of_step,
    )


@compiled
def _farthest_off_season(memory: Any, count: int) -> float:
    """NaN if the season is not known."""
    farthest = 0.0
    for each in range(STEPS_NOW):
        off = abs(back(memory.values, count, each) - back(memory.seasonal, count, each))
        if not off <= farthest:
            farthest = off
    return farthest


@inlined
def _surprise(memory: Any, gauge: int, move: float, rounding: float) -> float:
    """NaN if the move or its usual peak is not known. Infinite for the first move ever."""
    is_still = move <= rounding
    note_peak(memory, gauge, 0.0 if is_still else move)
    surprise = move / memory.usual[gauge]
    return 0.0 if is_still else surprise


@compiled
def _surprise_of_constant(memory: Any, count: int, before: float) -> float:
    if count < _CONSTANT_POINTS:
        return 0.0
    constant = back(memory.values, count, NOW + BEFORE - 1)
    surprise = 1.0
    for each in range(NOW):
        if abs(back(memory.values, count, each) - constant) > _LAST_DIGITS * abs(before):
            surprise *= _CONSTANT_SURPRISE
    return surprise


@inlined
def _plain_step(track: Any, memory: Any, sensitivity: float) -> float:
    """Spikes leave these gauges alone, so a spiky track is not deaf to a level that lasts."""
    count = track.count
    values = memory.values
    lowest = math.inf
    highest = -math.inf
    for points in range(0, STEP_POINTS, NOW):
        lowest = min(lowest, _of_three(memory, count, points, _LOWEST))
        highest = max(highest, _of_three(memory, count, points, _HIGHEST))
    earlier = median_of_three(
        back(values, count, STEP_POINTS + 2),
        back(values, count, STEP_POINTS + 6),
        back(values, count, STEP_POINTS + 10),
    )
    lasting = max(lowest - earlier, earlier - highest, 0.0)
    if track.is_member and memory.shuns_levels:
        memory.shuns_until = count + STEP_POINTS  # Its return is a lasting move too.
    if count > memory.shuns_until:
        note_peak(memory, LASTING, lasting)
        note_peak(memory, TOP, _of_three(memory, count, 0, _LOWEST))
        note_peak(memory, BOTTOM, -_of_three(memory, count, 0, _HIGHEST))
    top, bottom, width = band_of(memory)
    margin = _STEP_MARGIN * width / sensitivity
    collapsed = -math.inf
    if bottom > 0 and memory.blocks >= 2 * ADULT_BLOCKS and trusts_season(memory):
        collapsed = bottom / (1 + (_COLLAPSE - 1) / sensitivity)
    if back(values, count, 0) > top + margin:
        memory.outside = max(memory.outside, 0) + 1
    elif back(values, count, 0) < max(bottom - margin, collapsed):
        memory.outside = min(memory.outside, 0) - 1
    else:
        memory.outside = 0
        memory.lasting = 0.0
    if abs(memory.outside) < STEP_POINTS or count < _CONSTANT_POINTS:
        return 0.0
    memory.lasting = max(memory.lasting, lasting)
    beyond = max(lowest - top, bottom - highest)
    if not width:
        return _CONSTANT_SURPRISE
    if highest < collapsed:
        return beyond / (bottom - collapsed)
    step = beyond / margin
    if memory.usual[LASTING] > 0:
        step = min(step, sensitivity * memory.lasting / (_STEP_MOVE * memory.usual[LASTING]))
    if memory.blocks < ADULT_BLOCKS:
        return step  # Its first morning would pass for a drift.
    return max(step, sensitivity * beyond / (_DRIFT_MARGIN * width))


@inlined
def _lasting_off_season(track: Any, memory: Any, distance: float) -> float:
    """A morning that does not come makes no move, and stays within the band of usual levels."""
    surprise = distance / (_SEASON_MARGIN * memory.high[OFF_SEASON])
    if not (1 <= surprise < math.inf and follows_season(memory)):
        memory.off_season = 0
        return 0.0
    memory.off_season += 1
    is_accepted = memory.blocks < memory.accepted_until + _SEASON_LAG_BLOCKS
    if memory.off_season < STEP_POINTS or memory.blocks < _WEEK_BLOCKS or is_accepted:
        return 0.0
    return surprise


@inlined
def band_of(memory: Any) -> tuple[float, float, float]:
    """The top, the bottom and the width of the band of usual levels. NaN until it is known."""
    top = memory.usual[TOP]
    bottom = -memory.usual[BOTTOM]
    width = max(abs(top - bottom), _LEAST_WIDTH * memory.routine)
    if width <= _ROUNDING * abs(top):
        width = _LAST_DIGITS * abs(top)
    if memory.blocks < memory.accepted_until:
        top = max(top, memory.accepted + width / 2)
        bottom = min(bottom, memory.accepted - width / 2)
    return top, bottom, width
