"""Read the tables for people: a group's notice, and a track's recent points."""

import hashlib
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from streamcpd._incidents import tables
from streamcpd._incidents.notices import Incident, Member
from streamcpd._incidents.roster import Enrolled, Group, Roster
from streamcpd._incidents.times import UNTIMED
from streamcpd._incidents.usual import ADULT_BLOCKS

_WORDS: dict[int, tuple[Any, Any]] = {
    tables.OPENED: ("opened", None),
    tables.WORSENED: ("worsened", None),
    tables.RECOVERED: ("closed", "recovered"),
    tables.SETTLED: ("closed", "settled"),
}
_ID_DIGITS = 16
_LEADING = 0.25  # Members with this share of the first one's surprise say when it all began.
# A move over a usual one that is all but 0, as of a rate that has decayed, can overflow. JSON has
# no infinity, and people need no more than this.
_MOST_TOLD = 1e100


class Recent(NamedTuple):
    """One feature's latest points, oldest first, and what it has learnt."""

    times: np.ndarray  # Epoch seconds, or positions.
    values: np.ndarray
    expected: np.ndarray  # NaN for the very first points.
    surprise: float
    is_learning: bool  # It has not seen a day yet, and only a catastrophe is surprising.
    season: np.ndarray | None  # Its usual level through a cycle, with NaN where none is known.
    usual_peak: float  # Of a move, in the data's units. NaN until it is known.


def bounded(multiple: float) -> float:
    return min(float(multiple), _MOST_TOLD)


def notice_of(roster: Roster, group: Group, kind: int) -> Incident:
    """The group's incident as it is now. An opening also settles when it began."""
    record = roster.group_table.rows[group.row]
    form = group.form or UNTIMED
    found = _members(roster, group)
    if kind == tables.OPENED and not group.story:
        least = _LEADING * found[0][0].surprise
        onset = min(onset for member, onset in found if member.surprise >= least)
        group.repeats = (group.repeats + 1) * (onset == group.onset)
        group.onset = onset
    assert group.onset is not None
    name = f"{group.name} {group.onset!r} {group.repeats}".encode(errors="backslashreplace")
    status, outcome = _WORDS[kind]
    members = tuple(member for member, _ in found)
    return Incident(
        id=hashlib.sha256(name).hexdigest()[:_ID_DIGITS],
        group=dict(group.labels),
        status=status,
        outcome=outcome,
        time=form.give(group.onset),
        detected_time=form.give(float(record["judged_stamp"])),
        evidence=bounded(record["evidence"]),
        members=members,
    )


def _members(roster: Roster, group: Group) -> list[tuple[Member, float]]:
    """Each with the stamp of its onset, the most surprising first."""
    form = group.form or UNTIMED
    tracks = roster.track_table.rows
    is_member = tracks["is_member"]
    found = []
    for series in group.series.values():
        for feature, row in series.tracks.items():
            if not is_member[row]:
                continue
            track = tracks[row]
            observed: float | None = float(track["observed"])
            if track["reason"] == tables.BY_SILENCE:
                observed = None
            member = Member(
                key=series.key,
                feature=feature,
                time=form.give(float(track["onset"])),
                expected=float(track["expected"]),
                observed=observed,
                surprise=bounded(track["worst"]),
                reason=tables.REASONS[track["reason"]],  # type: ignore[arg-type]
                labels=dict(series.labels),
            )
            order = (-member.surprise, series.watch, series.key or "", feature)
            found.append((order, member, float(track["onset"])))
    found.sort(key=lambda entry: entry[0])
    return [(member, onset) for _, member, onset in found]


def recent_of(roster: Roster, series: Enrolled, row: int) -> Recent:
    track = roster.track_table.rows[row]
    memory = roster.memory_table.rows[row]
    count = int(track["count"])
    places = np.arange(max(count - tables.RECENT, 0), count) % tables.RECENT
    origin = float(memory["origin"])
    season = None
    usual_peak = math.nan
    if count:
        usual_peak = float(memory["usual"][tables.LEVEL])
    if memory["misses"][1] < memory["misses"][0]:
        slots = int(roster.series_table.rows["period_points"][series.row]) or tables.SLOTS
        with warnings.catch_warnings(action="ignore"):  # Of slots that have had no point.
            season = origin + np.nanmedian(memory["season"][:slots].astype(float), axis=1)
    return Recent(
        times=memory["recent_stamps"][places],
        values=origin + memory["recent_values"][places].astype(float),
        expected=origin + memory["recent_expected"][places].astype(float),
        surprise=bounded(track["surprise"]),
        is_learning=bool(memory["blocks"] < ADULT_BLOCKS),
        season=season,
        usual_peak=usual_peak,
    )
