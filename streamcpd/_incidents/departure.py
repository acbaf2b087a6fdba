"""A track's departure from its expected level, from the first odd point until it is back.

The level is frozen when it leaves, so a fault that lasts stays a fault, and its end is no news.
"""

import math
from typing import Any

from streamcpd._incidents.evidence import KNEE
from streamcpd._incidents.jit import compiled
from streamcpd._incidents.surprise import (
    BEFORE,
    NOW,
    STEP_POINTS,
    STEPS_NOW,
    Moves,
    back,
    band_of,
    fill_window,
    mean_of,
)
from streamcpd._incidents.tables import (
    BY_LEVEL,
    BY_PEERS,
    BY_SILENCE,
    BY_SPREAD,
    LEVEL,
    RECENT,
    SPREAD,
    WINDOW,
)
from streamcpd._incidents.usual import accept_level, follows_season

CALM_POINTS = 14  # Back for this long, it has recovered. Its return has then left the window.
FAR = 3.5  # Usual peaks. A track that is this far away would open an incident by itself.

_BACK_WITHIN = 0.4  # Of its worst distance,
_ALWAYS_BACK_WITHIN = 1.5  # or this many usual peaks.
_LEVEL_WEIGHT = 0.75  # Of the surprise of level in a track's evidence,
_SPREAD_WEIGHT = 0.25  # and of spread.
_RECOVERY_SLACK = 2.0  # Usual peaks by which a recovery may overshoot.
_LONE_SHARE = 0.7  # One wild point must be far wilder than two to be an incident by itself.
_COMPANY = 0.2  # A point that is this share as far as the farthest shows that one to be no fluke.
_LAPSE_POINTS = 36  # A departure that has opened no incident by then is let go.
_LEAST_SCALE = 0.01  # Of the level, so that a move in the last digits does not rank first.
_FIRST_MOVE_SURPRISE = 8.0  # What the first move of a track that was always 0 ranks as.
_NEW_LEVEL = 2.0  # Times its worst distance so far. The wait for it to settle begins again.
_FLAP_POINTS = 3  # So it does when it goes far again after being back for this long.
_STEP_TO_SPREAD = math.sqrt(math.pi) / 2  # The standard deviation of noise whose mean step is 1.


@compiled
def follow(track: Any, memory: Any, series: Any, rules: Any, moves: Moves) -> float:
    """Set the track's surprise and its evidence. Return the level that was expected."""
    track.surprise = max(moves.of_level, moves.of_spread)
    is_odd = track.surprise > 1 or moves.of_step >= 1
    if track.is_away and track.reason >= BY_SILENCE:
        if track.reason == BY_PEERS or (track.surprise < FAR and moves.of_step < 1):
            return moves.before
        _leave(track, memory, moves)  # It came back from silence at another level.
    if is_odd and _starts_afresh(track, moves):
        _leave(track, memory, moves)
    if not track.is_away:
        if follows_season(memory):
            return _moved_along(moves.before, moves.seasonal_before, moves.seasonal_level)
        return moves.before
    expected = _expected(track, moves.seasonal_level)
    _weigh(track, memory, series, moves, expected)
    _note_worst(track, memory, moves, expected)
    if not track.is_member and _is_over(track, rules):
        track.is_away = False
    return expected


@compiled
def _starts_afresh(track: Any, moves: Moves) -> bool:
    """A small departure that began a while ago says nothing about a large one that begins now."""
    if not track.is_away:
        return True
    if track.is_member or track.count - track.left_count < BEFORE or moves.of_step >= 1:
        return False
    expected = _expected(track, moves.seasonal_level)
    return track.worst_distance < _BACK_WITHIN * abs(moves.level - expected)


@compiled
def _leave(track: Any, memory: Any, moves: Moves) -> None:
    count = track.count
    level = moves.before
    seasonal = moves.seasonal_before
    if moves.of_step >= 1 and abs(memory.outside) < STEP_POINTS:  # It is off its season.
        level = moves.seasonal_level
        seasonal = level
        away = min(memory.off_season, RECENT)
    elif moves.of_step >= 1:
        top, bottom, _ = band_of(memory)
        level = min(max(mean_of(memory.values, count, STEP_POINTS, BEFORE), bottom), top)
        seasonal = mean_of(memory.seasonal, count, STEP_POINTS, BEFORE)
        away = min(abs(memory.outside), RECENT)
    else:
        half = abs(_farthest(memory, count, NOW, level, 0.0)) / 2
        away = NOW
        while abs(back(memory.values, count, away - 1) - level) < half:
            away -= 1
    begin_departure(track, BY_LEVEL, memory.recent_stamps[(count - away) % RECENT])
    track.anchor = level
    track.seasonal_anchor = math.nan
    if follows_season(memory):
        track.seasonal_anchor = seasonal
    track.jitter_before = moves.jitter_before
    track.scale = memory.usual[LEVEL]
    if not (track.scale or level):
        track.scale = abs(_farthest(memory, count, NOW, level, 0.0)) / _FIRST_MOVE_SURPRISE


@compiled
def begin_departure(track: Any, reason: int, onset: float) -> None:
    track.is_away = True
    track.is_wanted = False
    track.reason = reason
    track.onset = onset
    track.left_at = track.clock
    track.left_count = track.count
    track.calm = 0
    track.worst = 0.0
    track.worst_distance = 0.0
    track.worst_jitter = 0.0
    restart_settling(track)


@compiled
def restart_settling(track: Any) -> None:
    track.since = track.clock
    track.since_count = track.count


@compiled
def _expected(track: Any, seasonal: float) -> float:
    """The frozen level, moved along with the season if that predicts the track."""
    return _moved_along(track.anchor, track.seasonal_anchor, seasonal)


@compiled
def _moved_along(level: float, seasonal_then: float, seasonal_now: float) -> float:
    moved = level + (seasonal_now - seasonal_then)
    if math.isnan(moved):
        return level
    if level >= 0 and seasonal_now >= 0:  # Nobody expects a negative rate.
        return max(moved, 0.0)
    return moved


@compiled
def _farthest(memory: Any, count: int, points: int, level: float, direction: float) -> float:
    """The largest difference of the latest points from a level, with its sign."""
    farthest = 0.0
    for each in range(points):
        difference = back(memory.values, count, each) - level
        if abs(difference) > abs(farthest) and difference * direction >= 0:
            farthest = difference
    return farthest


@compiled
def is_wanted(series: Any, expected: float, difference: float) -> bool:
    """Whether a difference passes ``direction`` and ``min_change``."""
    least = max(series.least_amount, series.least_share * abs(expected))
    return difference * series.direction >= 0 and abs(difference) >= least


@compiled
def _weigh(track: Any, memory: Any, series: Any, moves: Moves, expected: float) -> None:
    """A move counts only as far as it leads away from the expected level, in a wanted way."""
    difference = moves.level - expected
    farthest = _farthest(memory, track.count, STEPS_NOW, expected, series.direction)
    usual = min(memory.usual[LEVEL], track.scale)
    evidence = 0.0
    if _is_late_recovery(track, memory, difference, farthest):
        return
    if difference and is_wanted(series, expected, difference):
        surprise = max(min(moves.of_level, abs(difference) / usual), 1)
        evidence += _LEVEL_WEIGHT * memory.weights[LEVEL] * math.log(surprise)
        track.step = max(track.step, moves.of_step)
    if farthest and is_wanted(series, expected, farthest):
        surprise = max(min(moves.of_spread, abs(farthest) / usual), 1)
        evidence += _SPREAD_WEIGHT * memory.weights[SPREAD] * math.log(surprise)
    if evidence > KNEE and _is_lone(memory, track.count, expected):
        evidence = KNEE + _LONE_SHARE * (evidence - KNEE)
    track.evidence = max(track.evidence, evidence)
    if track.count - track.left_count < NOW:
        track.is_wanted = is_wanted(series, expected, difference)


@compiled
def _is_lone(memory: Any, count: int, expected: float) -> bool:
    """Whether only one of the latest points is far from the expected level."""
    farthest = abs(_farthest(memory, count, STEPS_NOW, expected, 0.0))
    far = 0
    for each in range(STEPS_NOW):
        far += abs(back(memory.values, count, each) - expected) >= _COMPANY * farthest
    return far < 2


@compiled
def _is_late_recovery(track: Any, memory: Any, difference: float, farthest: float) -> bool:
    """Whether it is only going back to where it was before an incident that has just settled."""
    if memory.blocks >= memory.accepted_until or track.is_member:
        return False
    way_back = memory.former - track.anchor
    if not (difference * way_back > 0 and farthest * way_back >= 0):
        return False
    return abs(farthest) <= abs(way_back) + _RECOVERY_SLACK * memory.usual[LEVEL]


@compiled
def _note_worst(track: Any, memory: Any, moves: Moves, expected: float) -> None:
    distance = abs(moves.level - expected)
    extra_jitter = moves.jitter - track.jitter_before
    scale = max(track.scale, _LEAST_SCALE * abs(track.anchor))
    _, _, width = band_of(memory)
    if moves.of_step >= 1 and width:
        # Spikes may have made its usual peak far larger than a step that is plain to see.
        track.scale = min(track.scale, width)
    is_back = distance <= max(
        _BACK_WITHIN * track.worst_distance, _ALWAYS_BACK_WITHIN * track.scale
    )
    if (abs(memory.outside) >= STEPS_NOW and distance > FAR * track.scale) or moves.of_step >= 1:
        is_back = False  # Less bad than at its worst is not well.
    if track.reason == BY_SPREAD:
        is_back &= extra_jitter <= max(_BACK_WITHIN * track.worst_jitter, memory.usual[SPREAD])
    has_flapped = track.calm >= _FLAP_POINTS and distance > FAR * scale and not is_back
    if has_flapped or distance > _NEW_LEVEL * track.worst_distance:
        restart_settling(track)
    if is_back:
        track.calm += 1
    elif track.calm < CALM_POINTS or track.evidence > 0 or distance > FAR * scale:
        track.calm = 0  # Once it has recovered, merely wandering off is no relapse.
    track.worst_distance = max(track.worst_distance, distance)
    track.worst_jitter = max(track.worst_jitter, extra_jitter)
    if not scale:
        return
    above = _farthest(memory, track.count, STEPS_NOW, expected, 1.0)
    below = -_farthest(memory, track.count, STEPS_NOW, expected, -1.0)
    swings = min(above, below) > max(scale, _BACK_WITHIN * max(above, below))
    if swings and moves.of_spread > 1 and moves.jitter >= track.worst * scale:
        track.worst = moves.jitter / scale
        track.reason = BY_SPREAD
        track.expected = _STEP_TO_SPREAD * track.jitter_before
        track.observed = _STEP_TO_SPREAD * moves.jitter
    elif distance >= track.worst * scale:
        track.worst = distance / scale
        if not swings and (track.reason != BY_SPREAD or memory.outside):
            track.reason = BY_LEVEL
        if track.reason == BY_LEVEL:
            track.expected = expected
            track.observed = expected + _farthest(memory, track.count, NOW, expected, 0.0)


@compiled
def _is_over(track: Any, rules: Any) -> bool:
    if track.calm >= CALM_POINTS:
        return True
    if track.is_wanted:
        return track.count - track.since_count >= _LAPSE_POINTS and not track.step
    # One that goes the unwanted way is followed for longer, or its end would open an incident.
    return has_settled(track, rules, track.clock)


@compiled
def has_settled(track: Any, rules: Any, clock: float) -> bool:
    seconds = clock - track.since
    points = float(track.count - track.since_count)
    if track.pace:
        points += (clock - track.clock) / track.pace  # Those that it has missed.
    return seconds >= rules.settle_seconds and points >= rules.settle_points


@compiled
def accept(track: Any, memory: Any) -> None:
    """Take what a member now does as normal."""
    if track.reason == BY_SILENCE:
        track.silence_is_accepted = True
        return
    track.may_be_apart = track.apart != 0
    if track.reason == BY_PEERS:
        track.anchor = math.nan
    level = mean_of(memory.values, track.count, 0, NOW)
    expected = _expected(track, back(memory.seasonal, track.count, 0))
    accept_level(memory, level, expected)
    memory.outside = 0
    memory.off_season = 0
    memory.lasting = 0.0
    if track.count - track.since_count < WINDOW:
        fill_window(memory, level)  # Or the move that brought it here would still be news.
