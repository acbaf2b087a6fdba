"""A group's evidence of an incident, as a multiple of what opens one."""

import math
from typing import Any

from streamcpd._incidents.jit import compiled
from streamcpd._incidents.tables import GROUP_BLOCKS, NONE
from streamcpd._incidents.usual import BLOCK_SECONDS, LEAST_BLOCK_POINTS, quantile_near

# A track's evidence is the logarithm of its surprise. Beyond the knee, only a share of it goes into
# the pool, since several tracks that are odd together mean more than one that is very odd.
KNEE = 0.4
_SLOPE = 0.25
_POOL_BAR = 0.6  # Two tracks at 1.4 usual peaks reach it, or six at 1.1.
_SOLO_BAR = 1.2  # One track at 3.3 usual peaks is enough, whatever the pool usually holds.

# Some track of a large group is always odd, so the bars rise with its size beyond a host's.
_HOST_TRACKS = 40
_SOLO_POWER = 0.2  # Also for a plain step. The pool's bar rises with the square root.
# Tracks that move together pool the same evidence many times over. So each odd track beyond a few
# raises the bar: a crowd must be odder than chance would make one of them.
_CROWD = 8
_CROWD_EVIDENCE = 0.2
# The group's own past raises the bars too, by a quantile of the peaks that its evidence has had.
_POOLED, _SOLO = range(2)
_POOL_QUANTILE = 0.8
_POOL_PEAKS = 1.5
_SOLO_QUANTILE = 0.93
_MOST_LEARNT = 3.0  # A power of what its size asks of one track, so a catastrophe still pages.
_LEAST_BLOCKS = 12  # With fewer, one incident would set that peak.
# A fault's aftershocks are no news. Its evidence is added to the bars, and halves in some points.
_MOST_ECHO = 2.0
_ECHO_POINTS = 72
_SOLO_ECHO = 0.5  # The share that one track must overcome.

_STALE_PACES = 2.0  # A track counts with its latest point for this many of its own paces.
_EXACT = 2.0**20


@compiled
def exactly(amount: float) -> float:
    """Rounded so that a sum of such amounts is the same in any order."""
    return math.floor(amount * _EXACT) / _EXACT


@compiled
def is_current(track: Any, group: Any) -> bool:
    return abs(group.clock - track.clock) <= _STALE_PACES * track.pace


@compiled
def silence_of(track: Any, group: Any, rules: Any) -> float:
    """As a multiple of ``silent_after``. One point does not yet make a series that reports."""
    if track.count < 2 or track.silence_is_accepted or rules.silent_seconds == math.inf:
        return 0.0
    limit = max(rules.silent_seconds, rules.silent_points * track.pace)
    return (group.active - track.heard) / limit


@compiled
def weigh_group(group: Any, tracks: Any, rules: Any) -> bool:
    """Set the group's evidence. Return whether its odd tracks are enough, all taken together."""
    pooled = 0.0
    strongest = 0.0
    odd = 0
    step = 0.0
    alone = 0.0
    group.tracks = 0
    group.pace = 0.0
    row = group.first_track
    while row != NONE:
        track = tracks[row]
        row = track.next_in_group
        if track.count < 2:
            continue  # Whether its first point is here yet depends on the order of the rows.
        if track.is_fresh or is_current(track, group):
            group.tracks += 1
            group.pace = max(group.pace, track.pace)
        else:
            clear_evidence(track)
        track.is_fresh = False
        if track.evidence:
            pooled += exactly(min(track.evidence, KNEE + _SLOPE * (track.evidence - KNEE)))
            strongest = max(strongest, track.evidence)
            odd += 1
        step = max(step, track.step)
        alone = max(alone, track.unlike_peers, silence_of(track, group, rules))
    pool_bar = _POOL_BAR
    size_factor = 1.0
    if group.tracks > _HOST_TRACKS:
        pool_bar *= math.sqrt(group.tracks / _HOST_TRACKS)
        size_factor = (group.tracks / _HOST_TRACKS) ** _SOLO_POWER
    _learn(group, pooled, max(strongest / _SOLO_BAR, step / rules.sensitivity))
    pool_bar += group.echo + _CROWD_EVIDENCE * max(odd - _CROWD, 0)
    pool_bar = max(pool_bar, _POOL_PEAKS * group.usual[_POOLED])
    group.solo_factor = size_factor
    if group.tracks > _HOST_TRACKS:
        group.solo_factor = min(max(size_factor, group.usual[_SOLO]), size_factor**_MOST_LEARNT)
    solo_bar = _SOLO_BAR * group.solo_factor + _SOLO_ECHO * group.echo
    together = rules.sensitivity * max(pooled / pool_bar, strongest / solo_bar)
    group.evidence = max(together, step / group.solo_factor, alone)
    group.strongest = max(group.strongest * group.is_open, pooled)
    return together >= 1


@compiled
def clear_evidence(track: Any) -> None:
    track.evidence = 0.0
    track.step = 0.0
    track.unlike_peers = 0.0


@compiled
def begin_echo(group: Any) -> None:
    group.echo = min(group.strongest, _MOST_ECHO)


@compiled
def _learn(group: Any, pooled: float, solo: float) -> None:
    if group.echo and group.pace:
        points = max(group.clock - group.judged_at, 0.0) / group.pace
        group.echo *= 0.5 ** (points / _ECHO_POINTS)
        if group.echo < 1 / _EXACT:
            group.echo = 0.0
    block = math.floor(group.clock / BLOCK_SECONDS)
    if block != group.block and group.block_instants >= LEAST_BLOCK_POINTS:
        group.peaks[_POOLED, group.blocks % GROUP_BLOCKS] = group.peak[_POOLED]
        group.peaks[_SOLO, group.blocks % GROUP_BLOCKS] = group.peak[_SOLO]
        group.blocks += 1
        if group.blocks >= _LEAST_BLOCKS and group.tracks > 1:
            for kind, quantile in enumerate((_POOL_QUANTILE, _SOLO_QUANTILE)):
                peaks = group.peaks[kind]
                group.usual[kind] = quantile_near(peaks, group.blocks, quantile, group.usual[kind])
        group.peak[:] = 0.0
        group.block_instants = 0
    group.block = block
    group.block_instants += 1
    group.peak[_POOLED] = max(group.peak[_POOLED], pooled)
    group.peak[_SOLO] = max(group.peak[_SOLO], solo)
