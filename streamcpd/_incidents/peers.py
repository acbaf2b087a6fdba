"""Tracks that should behave alike, and the one among them that does not."""

import math
from typing import Any

from streamcpd._incidents.departure import begin_departure, is_wanted
from streamcpd._incidents.jit import compiled
from streamcpd._incidents.surprise import STEP_POINTS
from streamcpd._incidents.tables import BY_PEERS, NONE, RECENT
from streamcpd._kernels.order import select

_LEAST_PEERS = 3  # Of two that differ, nobody can say which is wrong.
_LEAST_POINTS = 3  # Before a track speaks for its peers.
_MOST_MISSED = 8  # Reviews without a point, after which it no longer does.
_SMOOTHING = 6  # Points over which a track's level and jitter are averaged.
# A track may be this far from its peers' median, whichever is most:
_SHARE_OF_LEVEL = 0.5
_MEDIAN_DEVIATIONS = 8.0  # Among the peers. About five standard deviations.
_JITTERS = 3.0
_FROM_ZERO = 2.0  # The surprise of a track whose peers are all exactly 0.

_LEVELS, _DEVIATIONS, _JITTER, _PACES = range(4)  # What a median is taken of.


@compiled
def review_if_due(peers: Any, track: Any, tracks: Any, scratch: Any, clock: float) -> None:
    """Call before a point is taken: the review then sees earlier points only, in any row order."""
    is_later = clock > peers.clock and clock >= peers.clock + peers.pace / 2
    is_set_back = clock < peers.clock and track.count > 0 and not track.missed
    if not (is_later or is_set_back or peers.clock == 0):
        return
    peers.clock = clock
    peers.level = 0.0
    peers.size = _gather(peers, tracks, scratch, _LEVELS)
    if peers.size:
        peers.level = _median(scratch, peers.size)
        _gather(peers, tracks, scratch, _DEVIATIONS)
        deviation = _median(scratch, peers.size)
        _gather(peers, tracks, scratch, _JITTER)
        jitter = _median(scratch, peers.size)
        _gather(peers, tracks, scratch, _PACES)
        peers.pace = _median(scratch, peers.size)
        peers.width = max(
            _SHARE_OF_LEVEL * abs(peers.level), _MEDIAN_DEVIATIONS * deviation, _JITTERS * jitter
        )
    row = peers.first_track
    while row != NONE:
        tracks[row].missed = min(tracks[row].missed + 1, _MOST_MISSED)
        row = tracks[row].next_peer


@compiled
def _gather(peers: Any, tracks: Any, scratch: Any, what: int) -> int:
    size = 0
    row = peers.first_track
    while row != NONE:
        track = tracks[row]
        if track.count >= _LEAST_POINTS and track.missed < _MOST_MISSED:
            choices = (track.level, abs(track.level - peers.level), track.jitter, track.pace)
            scratch[size] = choices[what]
            size += 1
        row = track.next_peer
    return size


@compiled
def _median(values: Any, size: int) -> float:
    """Of the first ``size`` values, which are reordered."""
    middle = size // 2
    upper = select(values[:size], middle)
    if size % 2:
        return upper
    lower = values[0]
    for each in range(middle):
        lower = max(lower, values[each])
    return (lower + upper) / 2


@compiled
def compare(
    track: Any, memory: Any, series: Any, peers: Any, rules: Any, value: float, step: float
) -> None:
    """``step`` is from the track's point before."""
    track.missed = 0
    weight = 1 / min(track.count, _SMOOTHING)
    track.level += weight * (value - track.level)
    track.jitter += weight * (abs(step) - track.jitter)
    difference = value - peers.level
    surprise = 0.0
    if peers.size >= _LEAST_PEERS and difference:
        surprise = rules.sensitivity * abs(difference) / peers.width
    if surprise == math.inf:
        surprise = _FROM_ZERO
    if surprise < 1:
        track.apart = 0
    elif difference > 0:
        track.apart = min(max(track.apart, 0) + 1, RECENT)
    else:
        track.apart = max(min(track.apart, 0) - 1, -RECENT)
    if track.may_be_apart:
        # Until it is well among them again, or one at the edge would be news again and again.
        track.may_be_apart = abs(track.level - peers.level) * rules.sensitivity > peers.width / 2
        return
    is_apart = abs(track.apart) >= STEP_POINTS and is_wanted(series, peers.level, difference)
    if is_apart:
        track.unlike_peers = max(track.unlike_peers, surprise)
        track.calm = 0
    if is_apart and not track.is_member and not (track.is_away and track.reason == BY_PEERS):
        onset = memory.recent_stamps[(track.count - abs(track.apart)) % RECENT]
        begin_departure(track, BY_PEERS, onset)
    if not (track.is_away and track.reason == BY_PEERS):
        return
    if track.apart:
        track.calm = 0
    else:
        track.calm += 1
        track.is_away = track.is_member
    if is_apart and surprise > track.worst:
        track.worst = surprise
        track.expected = peers.level
        track.observed = value
