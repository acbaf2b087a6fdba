"""Take queued rows in order: move each group from instant to instant, and judge those that end."""

import math
from typing import Any

import numpy as np

from streamcpd._incidents import tables
from streamcpd._incidents.departure import follow
from streamcpd._incidents.evidence import clear_evidence
from streamcpd._incidents.jit import array_at, compiled, inlined
from streamcpd._incidents.life import judge, release_members
from streamcpd._incidents.peers import compare, review_if_due
from streamcpd._incidents.season import follow_season
from streamcpd._incidents.surprise import BEFORE, NOW, back, fill_window, measure, remember
from streamcpd._incidents.tables import (
    BY_PEERS,
    BY_SILENCE,
    COLUMNS,
    NO_NOTICE,
    NONE,
    OF_SERIES,
    RECENT,
    RECOVERED,
    STAMP,
    START,
    UTC_OFFSET,
    WIDTH,
)
from streamcpd._incidents.usual import begin_learning, learn

_FLOAT = np.dtype(float)
_ANY_LENGTH = 2**40  # Each row says which values are its own.

UNTIMED_PACE = 300.0  # Seconds that a point without a time counts as.

_LEAP_PACES = 10  # A stamp leaps if it is this far from its group's clock,
_LEAST_LEAP = 600.0  # and at least this many seconds.
_LATE_PACES = 2  # A point that is further behind its group cannot be pooled with its own time.
_GAP_PACES = 2  # A longer gap in the whole group is not the silence of any one series.
_PACE_STEP = 1.25  # The most that one gap may change a track's pace by.
_LARGEST = 1e36  # Values are cut off here, so that they fit in 32 bits.
# Judging reads every track. A large group whose series report at different times is therefore
# judged only when a share of them has reported. Each counts with its oddest point since.
_ALWAYS_JUDGED = 64
_SHARE_TO_JUDGE = 0.25


@compiled
def take_rows(
    control: int, rows_at: int, values_at: int, first: int, stop: int, ending: int
) -> int:
    """Take ``rows[first:stop]``, and then end the instant of the group ``ending``, if any.

    Stop early when a group has a notice: ``rules.noticed`` then names it, and the next call takes
    it as read. Return the row to go on from.

    Arrays come as addresses, since passing them would cost more than to judge a point.
    ``control`` is that of the rules, which hold those of the tables.
    """
    rules = array_at(control, 1, tables.RULES)[0]
    rows = array_at(rows_at, stop * COLUMNS, _FLOAT)
    values = array_at(values_at, _ANY_LENGTH, _FLOAT)
    all_series = array_at(rules.addresses[0], rules.lengths[0], tables.SERIES)
    groups = array_at(rules.addresses[1], rules.lengths[1], tables.GROUP)
    tracks = array_at(rules.addresses[2], rules.lengths[2], tables.TRACK)
    memories = array_at(rules.addresses[3], rules.lengths[3], tables.MEMORY)
    peer_sets = array_at(rules.addresses[4], rules.lengths[4], tables.PEER_SET)
    scratch = array_at(rules.addresses[5], rules.lengths[5], _FLOAT)
    if rules.noticed != NONE:
        _clear_notice(groups[rules.noticed], tracks, memories)
        rules.noticed = NONE
    for position in range(first, stop):
        row = rows[position * COLUMNS : (position + 1) * COLUMNS]
        series = all_series[int(row[OF_SERIES])]
        group = groups[series.group]
        stamp = row[STAMP]
        if _begins_instant(group, series, stamp):
            if _end_instant(group, tracks, memories, rules, False):
                rules.noticed = series.group
                rules.raised_by = position
                return position
            _begin_instant(group, stamp)
        clock = group.clock
        if math.isnan(stamp):
            stamp = group.stamp
        elif abs(stamp - clock) <= _leap(group):
            clock = stamp
        if group.is_timed and group.series > 1 and group.pace:
            rules.late += stamp < group.clock - _LATE_PACES * group.pace
        track_row = series.first_track
        for place in range(int(row[START]), int(row[START] + row[WIDTH])):
            track = tracks[track_row]
            if math.isfinite(values[place]):
                value = min(max(values[place], -_LARGEST), _LARGEST)
                peers = peer_sets[track.peer_set]
                if track.peer_set != NONE:
                    review_if_due(peers, track, tracks, scratch, clock)
                group.fresh += track.count > 0
                _move_clock(track, group, stamp, clock)
                memory = memories[track_row]
                _take_point(track, memory, series, peers, rules, value, row[UTC_OFFSET])
            track_row = track.next_in_series
        group.series += series.instant == 0
        group.reported += 1
        series.instant = group.instant
        if group.reported >= group.series and _end_instant(group, tracks, memories, rules, False):
            rules.noticed = series.group
            rules.raised_by = position
            return position + 1
    if ending != NONE and _end_instant(groups[ending], tracks, memories, rules, True):
        rules.noticed = ending
    return stop


@compiled
def _clear_notice(group: Any, tracks: Any, memories: Any) -> None:
    if group.notice >= RECOVERED:
        release_members(group, tracks, memories)
    group.notice = NO_NOTICE


@inlined
def _begins_instant(group: Any, series: Any, stamp: float) -> bool:
    """A series that reports again begins one too: its stamps may be coarse, or absent."""
    if series.instant == group.instant or stamp > group.stamp:
        return True
    return group.is_doubted and stamp != group.stamp


@inlined
def _leap(group: Any) -> float:
    return max(_LEAP_PACES * group.pace, _LEAST_LEAP)


@compiled
def _begin_instant(group: Any, stamp: float) -> None:
    group.is_timed |= not math.isnan(stamp)
    if not group.is_timed:
        stamp = float(group.instant)
    elif math.isnan(stamp):
        stamp = group.stamp
    clock = stamp
    if not group.is_timed:
        clock = stamp * UNTIMED_PACE
    leaps = group.pace > 0 and abs(clock - group.clock) > _leap(group)
    is_borne_out = group.is_doubted and 0 < stamp - group.stamp < abs(stamp - group.clock)
    group.is_doubted = leaps and not is_borne_out
    if group.is_doubted:
        clock = group.clock
    elif group.instant and not leaps:
        clock = max(clock, group.clock)
    if group.instant:
        gap = max(clock - group.clock, 0.0)
        if group.pace:
            gap = min(gap, _GAP_PACES * group.pace)
        group.active += gap
    group.clock = clock
    group.stamp = stamp
    group.instant += 1
    group.reported = 0
    group.is_complete = False


@compiled
def _end_instant(group: Any, tracks: Any, memories: Any, rules: Any, is_last: bool) -> bool:
    """Return whether the group has a notice."""
    if not group.instant or (group.is_complete and not (is_last and group.fresh)):
        return False
    group.is_complete = True
    is_due = group.tracks <= _ALWAYS_JUDGED or group.fresh >= _SHARE_TO_JUDGE * group.tracks
    if is_due or is_last or group.clock - group.judged_at >= group.pace:
        judge(group, tracks, memories, rules)
    return group.notice != NO_NOTICE


@inlined
def _move_clock(track: Any, group: Any, stamp: float, clock: float) -> None:
    gap = clock - track.clock
    if track.count and gap > 0:
        if track.pace:
            gap = min(max(gap, track.pace / _PACE_STEP), track.pace * _PACE_STEP)
        track.pace = gap
    track.clock = clock
    track.stamp = stamp
    track.heard = group.active
    track.silence_is_accepted = False
    if not track.is_fresh:
        clear_evidence(track)
    track.is_fresh = True


@inlined
def _take_point(
    track: Any, memory: Any, series: Any, peers: Any, rules: Any, value: float, utc_offset: float
) -> None:
    if not track.count:
        begin_learning(memory, value)
        fill_window(memory, value)
        memory.seasonal[:] = math.nan
    seasonal = follow_season(track, memory, series, track.clock + utc_offset, value)
    step = value - back(memory.values, track.count, 0)
    place = track.count % RECENT
    memory.recent_stamps[place] = track.stamp
    track.count += 1
    remember(memory, track.count, value, seasonal)
    learn(track, memory, value, seasonal)
    if track.is_away and track.reason == BY_SILENCE:
        track.calm += 1
    expected = math.nan
    if track.count >= NOW + BEFORE:
        expected = follow(track, memory, series, rules, measure(track, memory, rules.sensitivity))
    if track.peer_set != NONE:
        compare(track, memory, series, peers, rules, value, step)
        if track.is_away and track.reason == BY_PEERS:
            expected = peers.level
    memory.recent_values[place] = value - memory.origin
    memory.recent_expected[place] = expected - memory.origin
