"""A track's season: its median level at this place in the last five cycles."""

import math
from typing import Any

from streamcpd._incidents.jit import compiled, inlined
from streamcpd._incidents.tables import CYCLES, SLOTS

# Points that come this much faster than the slots get a line between them, and not a staircase.
_POINTS_TO_INTERPOLATE = 1.5


@inlined
def follow_season(track: Any, memory: Any, series: Any, local_clock: float, value: float) -> float:
    """Learn from a point, and return the level that earlier cycles had here, or NaN."""
    if series.period_points:
        slots = int(min(series.period_points, SLOTS))
        place = track.count * slots / series.period_points
        points_a_slot = series.period_points / slots
    elif series.period_seconds:
        slots = SLOTS
        place = local_clock * slots / series.period_seconds
        points_a_slot = series.period_seconds / slots / track.pace
    else:
        return math.nan
    slot = math.floor(place)
    if slot != memory.slot or not memory.slot_points:
        _enter_slot(memory, slot, slots, points_a_slot >= _POINTS_TO_INTERPOLATE)
    memory.slot_sum += value - memory.origin
    memory.slot_points += 1
    level = memory.profile[1]
    from_middle = place - slot - 0.5 + 0.5 / points_a_slot
    neighbour = memory.profile[0]
    if from_middle > 0:
        neighbour = memory.profile[2]
    if points_a_slot >= _POINTS_TO_INTERPOLATE and not math.isnan(neighbour):
        level += abs(from_middle) * (neighbour - level)
    return memory.origin + level


@compiled
def _enter_slot(memory: Any, slot: int, slots: int, looks_ahead: bool) -> None:
    if memory.slot_points:
        memory.season[memory.place, memory.cycle] = memory.slot_sum / memory.slot_points
    if memory.slot_points and slot == memory.slot + 1 and memory.place + 1 < slots:
        memory.place += 1  # Quicker than to divide.
    else:
        memory.place = slot % slots
        memory.cycle = slot // slots % CYCLES
    memory.profile[0] = math.nan
    if slot == memory.slot + 1:
        memory.profile[0] = memory.profile[1]
    memory.profile[1] = _median_cycle(memory, memory.place)
    memory.profile[2] = math.nan
    if looks_ahead:
        memory.profile[2] = _median_cycle(memory, (memory.place + 1) % slots)
    memory.slot = slot
    memory.slot_sum = 0.0
    memory.slot_points = 0


@compiled
def _median_cycle(memory: Any, slot: int) -> float:
    """The median of the cycles that are known, or NaN."""
    a, b, c, d, e = memory.season[slot]
    if math.isnan(a + b + c + d + e):
        return _median_of_known(memory.season[slot])
    # Of the first four, the lowest and the highest cannot be the median of five.
    return median_of_three(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)), e)


@inlined
def median_of_three(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))


@compiled
def _median_of_known(levels: Any) -> float:
    known = 0
    for level in levels:
        known += not math.isnan(level)
    if not known:
        return math.nan
    lower = -math.inf
    upper = -math.inf
    for level in levels:
        below = 0
        for other in levels:
            below += other < level
        if below <= (known - 1) // 2 and level > lower:
            lower = level
        if below <= known // 2 and level > upper:
            upper = level
    return (lower + upper) / 2
