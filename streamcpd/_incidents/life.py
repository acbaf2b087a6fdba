"""The life of a group's incident: it opens, gains members, may worsen, and closes."""

from typing import Any

from streamcpd._incidents.departure import CALM_POINTS, accept, begin_departure, has_settled
from streamcpd._incidents.evidence import (
    begin_echo,
    clear_evidence,
    is_current,
    silence_of,
    weigh_group,
)
from streamcpd._incidents.jit import compiled
from streamcpd._incidents.surprise import NOW, mean_of
from streamcpd._incidents.tables import (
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
from streamcpd._incidents.usual import note_incident

_GRACE_POINTS = 6  # A fault takes a few points to show its size. That is not its worsening.
_MUCH_WORSE = 6.0  # Times the worst member's surprise then,
_MUCH_WIDER = 4.0  # or times the pooled evidence.
_LEAST_TOLD = 3.0  # The surprise that any incident counts as having begun with,
_LEAST_POOLED = 0.6  # and the pooled evidence.
# A member that is back soon after its last incident is flapping. This one waits twice as long.
_SOON = 3  # Times as long as the last one waited.
_MOST_PATIENCE = 4 * CALM_POINTS
_QUIET_POINTS = 24  # Nothing settles while the group has had fresh evidence within so many points.
_LONGEST_UNSETTLED = 4  # Times ``settle_after``. Flapping that never ends is a new normal too.


@compiled
def judge(group: Any, tracks: Any, memories: Any, rules: Any) -> None:
    """Leave a notice in the group, if it has one to give."""
    is_hot = weigh_group(group, tracks, rules)
    group.judged_at = group.clock
    group.judged_stamp = group.stamp
    group.fresh = 0
    if is_hot:
        group.hot_at = group.clock
    if not group.is_open:
        if group.evidence < 1:
            return
        _open(group)
    _follow_members(group, tracks, memories, rules, is_hot)
    group.judgements += 1
    if group.notice == NO_NOTICE and group.judgements % (RECENT // 2) == 0:
        group.notice = GOES_ON


@compiled
def _open(group: Any) -> None:
    group.is_open = True
    group.has_worsened = False
    group.opened_at = group.clock
    group.judgements = 0
    group.last_patience = group.patience
    group.patience = CALM_POINTS
    group.notice = OPENED


@compiled
def _follow_members(group: Any, tracks: Any, memories: Any, rules: Any, is_hot: bool) -> None:
    """While the group is hot, every odd track is a member."""
    members = 0
    troubled = 0
    settled = 0
    worst = 0.0
    patience = group.patience
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        silence = silence_of(track, group, rules)
        if silence >= 1:
            _fall_silent(track, memories[row], silence)
        is_enough = max(track.step / group.solo_factor, track.unlike_peers, silence) >= 1
        if track.is_away and not track.is_member and (is_enough or (is_hot and track.evidence)):
            _join(track, memories[row], group)
        if track.is_member:
            members += 1
            if track.calm < patience and _has_lasted(track, group, rules):
                settled += 1
            elif track.calm < patience:
                troubled += 1
            surprise = track.worst
            if track.reason == BY_SILENCE:
                surprise = _LEAST_TOLD  # A silence grows by itself, which is no worsening.
            worst = max(worst, surprise)
        row = track.next_in_group
    if group.notice == OPENED and not members:  # What raised it has been let go since.
        group.is_open = False
        group.notice = NO_NOTICE
        return
    is_new = group.clock - group.opened_at <= _GRACE_POINTS * group.pace
    if is_new and group.judgements <= _GRACE_POINTS * group.tracks:
        group.told_worst = max(worst, _LEAST_TOLD)
        group.told_total = max(group.strongest, _LEAST_POOLED)
    if group.notice == OPENED:
        return
    is_worse = (
        worst >= _MUCH_WORSE * group.told_worst or group.strongest >= _MUCH_WIDER * group.told_total
    )
    if not troubled and settled:
        group.notice = SETTLED
    elif not troubled:
        group.notice = RECOVERED
    elif is_worse and group.evidence >= 1 and not group.has_worsened:
        group.has_worsened = True
        group.notice = WORSENED


@compiled
def _join(track: Any, memory: Any, group: Any) -> None:
    track.is_member = True
    track.calm = 0
    note_incident(memory)
    if 0 < track.released_at >= group.clock - _SOON * group.last_patience * track.pace:
        group.patience = max(min(2 * group.last_patience, _MOST_PATIENCE), CALM_POINTS)


@compiled
def _has_lasted(track: Any, group: Any, rules: Any) -> bool:
    if track.calm and is_current(track, group):
        return False  # It may be recovering.
    if has_settled(track, rules, group.clock):
        wait = min(_QUIET_POINTS * group.pace, (group.clock - track.since) / 2)
        if group.clock - group.hot_at >= wait:
            return True
    longest = _LONGEST_UNSETTLED * max(rules.settle_seconds, rules.settle_points * track.pace)
    return group.clock - track.left_at > longest > 0


@compiled
def _fall_silent(track: Any, memory: Any, silence: float) -> None:
    if not (track.is_away and track.reason == BY_SILENCE and not track.calm):
        begin_departure(track, BY_SILENCE, track.stamp)
        track.expected = mean_of(memory.values, track.count, 0, min(track.count, NOW))
    track.worst = max(track.worst, silence)


@compiled
def release_members(group: Any, tracks: Any, memories: Any) -> None:
    """End the incident, once its closing notice has been read."""
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        if track.is_member:
            if not track.calm:
                accept(track, memories[row])
            track.released_at = group.clock
            track.is_member = False
            track.is_away = False
            clear_evidence(track)
        row = track.next_in_group
    group.is_open = False
    begin_echo(group)
