"""Judge a group: pool its tracks' evidence, and open, worsen or close its incident."""

import math
from typing import Any

from streamcpd._incidents.departure import (
    CALM_POINTS,
    accept,
    begin_departure,
    has_settled,
)
from streamcpd._incidents.jit import compiled
from streamcpd._incidents.surprise import mean_of
from streamcpd._incidents.tables import (
    BLOCKS,
    BY_SILENCE,
    GOES_ON,
    NO_NOTICE,
    NONE,
    OPENED,
    RECENT,
    RECOVERED,
    SETTLED,
    WORSENED,
)
from streamcpd._incidents.usual import (
    BLOCK_SECONDS,
    LEAST_BLOCK_POINTS,
    quantile_near,
    note_incident,
)

# The evidence that opens an incident: one track at e**1.1 = 3 usual peaks, or several less odd.
_BAR = 0.6
_KNEE = 0.4
_SLOPE = 0.25
_SOLO = 1.2
_SOLO_SIZE = 0.25
# Some track of a large group is always odd, so its bar rises with a power of its size.
_HOST_TRACKS = 30
_SIZE_POWER = 0.3
# Tracks that move together pool the same evidence many times over. The group's own past shows by
# how much: the pool must also pass a multiple of its usual peak.
_GROUP_QUANTILE = 0.8
_GROUP_PEAKS = 1.5
# A fault's aftershocks are no news. For some hours the bar is raised by a share of its evidence.
_ECHO_SHARE = 0.5
_MOST_ECHO = 2.0
_ECHO_HALF_LIFE = 6 * 3600.0

_STALE_PACES = 2.0  # A track counts with its latest point for this many of its own paces.
_EXACT = 2.0**20  # Sums are of multiples of its inverse, so that their order cannot matter.

_GRACE_POINTS = 6  # A fault takes a few points to show its size. That is not its worsening.
_MUCH_WORSE = 8.0  # Times the worst member's surprise,
_MUCH_WIDER = 10.0  # or times the members' logarithms in all.
# An incident that opens soon after the last is a flapping one, and waits twice as long to close.
_SOON = 3  # Times as long as the last one waited.
_MOST_PATIENCE = 4 * CALM_POINTS
_QUIET_POINTS = 24  # Nothing settles until the group has had no fresh evidence for this long.
_LONGEST_UNSETTLED = 4  # Times ``settle_after``. Flapping that never ends is a new normal too.


@compiled
def judge(group: Any, tracks: Any, memories: Any, rules: Any) -> None:
    """Leave a notice in the group, if it has one to give."""
    pooled, strongest, alone = _survey(group, tracks, rules)
    size_factor = max(group.tracks / _HOST_TRACKS, 1.0) ** _SIZE_POWER
    if group.echo:
        group.echo *= 0.5 ** (max(group.clock - group.judged_at, 0.0) / _ECHO_HALF_LIFE)
    bar = (_BAR * size_factor + group.echo) / rules.sensitivity
    pool_bar = max(bar, _GROUP_PEAKS * group.usual / rules.sensitivity)
    solo_bar = _SOLO + _SOLO_SIZE * math.log(max(group.tracks / _HOST_TRACKS, 1.0)) + group.echo
    together = max(pooled / pool_bar, rules.sensitivity * strongest / solo_bar)
    group.evidence = max(together, alone)
    group.judged_at = group.clock
    group.judged_stamp = group.stamp
    group.fresh = 0
    _learn(group, pooled)
    if together >= 1:
        group.hot_at = group.clock
    if not group.is_open and group.evidence >= 1:
        _open(group)
    if group.is_open:
        group.strongest = max(group.strongest, pooled)
        _follow_members(group, tracks, memories, rules, together >= 1)
        group.judgements += 1
        if group.notice == NO_NOTICE and group.judgements % (RECENT // 2) == 0:
            group.notice = GOES_ON


@compiled
def _is_current(track: Any, group: Any) -> bool:
    return track.is_fresh or abs(group.clock - track.clock) <= _STALE_PACES * track.pace


@compiled
def _silence(track: Any, group: Any, rules: Any) -> float:
    """As a multiple of ``silent_after``. One point does not yet make a series that reports."""
    if track.count < 2 or track.silence_is_accepted:
        return 0.0
    limit = max(rules.silent_seconds, rules.silent_points * track.pace)
    return (group.active - track.heard) / limit


@compiled
def _survey(group: Any, tracks: Any, rules: Any) -> tuple[float, float, float]:
    """Return the pooled evidence, the largest part of it, and the most that is enough alone."""
    pooled = 0.0
    strongest = 0.0
    alone = 0.0
    group.tracks = 0
    group.pace = 0.0
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        row = track.next_in_group
        if track.count < 2:
            continue  # Whether its first point is here yet depends on the order of the rows.
        if not _is_current(track, group):
            track.evidence = 0.0
            track.alone = 0.0
        else:
            group.tracks += 1
            group.pace = max(group.pace, track.pace)
        track.is_fresh = False
        if track.evidence:
            part = min(track.evidence, _KNEE + _SLOPE * (track.evidence - _KNEE))
            pooled += math.floor(part * _EXACT) / _EXACT
            strongest = max(strongest, track.evidence)
        alone = max(alone, track.alone)
        if rules.silent_seconds < math.inf:
            alone = max(alone, _silence(track, group, rules))
    return pooled, strongest, alone


@compiled
def _learn(group: Any, pooled: float) -> None:
    block = group.clock // BLOCK_SECONDS
    if block != group.block and group.block_instants >= LEAST_BLOCK_POINTS:
        group.peaks[group.blocks % BLOCKS] = group.peak
        group.blocks += 1
        if group.blocks >= _LEAST_BLOCKS:
            group.usual = quantile_near(group.peaks, group.blocks, _GROUP_QUANTILE, group.usual)
        group.peak = 0.0
        group.block_instants = 0
    group.block = block
    group.block_instants += 1
    group.peak = max(group.peak, pooled)


_LEAST_BLOCKS = 12  # With fewer, one incident would set the group's usual peak.


@compiled
def _open(group: Any) -> None:
    is_soon = group.clock - group.closed_at <= _SOON * group.patience * group.pace
    if group.patience and is_soon:
        group.patience = min(2 * group.patience, _MOST_PATIENCE)
    else:
        group.patience = CALM_POINTS
    group.is_open = True
    group.has_worsened = False
    group.opened_at = group.clock
    group.judgements = 0
    group.strongest = 0.0
    group.told_worst = 0.0
    group.told_total = 0.0
    group.notice = OPENED


@compiled
def _follow_members(group: Any, tracks: Any, memories: Any, rules: Any, is_hot: bool) -> None:
    """``is_hot`` says that the pool is over its bar, so that every odd track is a member."""
    troubled = 0
    settled = 0
    worst = 0.0
    total = 0.0
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        silence = _silence(track, group, rules)
        if silence >= 1:
            _fall_silent(track, memories[row], silence)
        joins = track.alone >= 1 or silence >= 1 or (is_hot and track.evidence > 0)
        if joins and track.is_away and not track.is_member:
            track.is_member = True
            track.calm = 0
            note_incident(memories[row])
        if track.is_member:
            if track.calm < group.patience and _has_lasted(track, group, rules):
                settled += 1
            elif track.calm < group.patience:
                troubled += 1
            if track.reason != BY_SILENCE:
                worst = max(worst, track.worst)
            total += math.floor(math.log(max(_rank(track), 1.0)) * _EXACT) / _EXACT
        row = track.next_in_group
    is_new = group.clock - group.opened_at <= _GRACE_POINTS * group.pace
    if is_new and group.judgements <= _GRACE_POINTS * group.tracks:
        group.told_worst = max(worst, _LEAST_TOLD)
        group.told_total = max(total, math.log(_LEAST_TOLD))
    if group.notice != NO_NOTICE:
        return
    is_worse = worst >= _MUCH_WORSE * group.told_worst or total >= _MUCH_WIDER * group.told_total
    if not troubled and settled:
        group.notice = SETTLED
    elif not troubled:
        group.notice = RECOVERED
    elif is_worse and group.evidence >= 1 and not group.has_worsened:
        group.has_worsened = True
        group.notice = WORSENED


_LEAST_TOLD = 3.0  # The surprise that any incident counts as having begun with.


@compiled
def _rank(track: Any) -> float:
    """A silence grows by itself, which is no worsening."""
    if track.reason == BY_SILENCE:
        return _LEAST_TOLD
    return track.worst


@compiled
def _has_lasted(track: Any, group: Any, rules: Any) -> bool:
    longest = _LONGEST_UNSETTLED * max(rules.settle_seconds, rules.settle_points * track.pace)
    is_old = group.clock - group.opened_at >= longest and track.count - track.left_count >= 72
    wait = min(_QUIET_POINTS * group.pace, (group.clock - track.since) / 2)
    is_quiet = group.clock - group.hot_at >= wait
    return is_old or (is_quiet and has_settled(track, rules, group.clock))


@compiled
def _fall_silent(track: Any, memory: Any, silence: float) -> None:
    if not (track.is_away and track.reason == BY_SILENCE and not track.calm):
        begin_departure(track, BY_SILENCE, track.stamp)
        track.expected = mean_of(memory.values, track.count, 0, min(track.count, 3))
        track.observed = math.nan
    track.worst = max(track.worst, silence)


@compiled
def release_members(group: Any, tracks: Any, memories: Any) -> None:
    """End the incident, once its closing notice has been read."""
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        if track.is_member:
            if track.calm < CALM_POINTS:
                accept(track, memories[row])
            track.is_member = False
            track.is_away = False
            track.evidence = 0.0
            track.alone = 0.0
        row = track.next_in_group
    group.is_open = False
    group.closed_at = group.clock
    group.echo = min(_ECHO_SHARE * group.strongest, _MOST_ECHO)
