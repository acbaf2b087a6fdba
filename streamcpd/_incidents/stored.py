"""The stored form of a unit: "SCPI", a version, a CRC-32, then that version's MessagePack body.

A released format is frozen. To store something else, add a version and keep reading the others.
"""

import struct
import zlib
from dataclasses import replace
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamcpd._incidents import tables
from streamcpd._incidents.notices import Incident, Member, Outcome, Reason, Status
from streamcpd._incidents.roster import Enrolled, Group, Roster
from streamcpd._incidents.times import UNTIMED, TimeForm, read_time

VERSION = 1
_MAGIC = b"SCPI"
_HEADER = struct.Struct("<4sHI")
_TRACK_LINKS = ("next_in_series", "next_in_group", "next_peer", "peer_set")
_SERIES_LINKS = ("group", "first_track")
_FIRST_TRACK = ("first_track",)
# The fields that are used as positions, each with its offset and what it must be less than.
_POSITIONS = {
    dtype: [(name, dtype.fields[name][1], limit) for name, limit in limits.items()]  # type: ignore[index]
    for dtype, limits in (
        (tables.MEMORY, {"place": tables.SLOTS, "cycle": tables.CYCLES}),
        (tables.TRACK, {"reason": len(tables.REASONS)}),
    )
}

Body = TypeVar("Body")


class _Member(msgspec.Struct, array_like=True):
    key: str | None
    feature: str
    stamp: float
    expected: float
    observed: float | None
    surprise: float
    reason: Reason
    labels: dict[str, str]


class _Notice(msgspec.Struct, array_like=True):
    id: str
    status: Status
    outcome: Outcome | None
    stamp: float
    detected_stamp: float
    evidence: float
    members: list[_Member]


class _Series(msgspec.Struct, array_like=True):
    watch: str
    key: str | None
    labels: dict[str, str]
    record: bytes
    tracks: list[tuple[str, bytes, bytes]]  # Each feature's name, track and memory.


class _Group(msgspec.Struct, array_like=True):
    labels: dict[str, str]
    record: bytes
    form: TimeForm | None
    onset: float | None
    repeats: int
    story: list[_Notice]
    series: list[_Series]


class _Unit(msgspec.Struct, array_like=True):
    group_by: tuple[str, ...] | None
    peers: str | None
    groups: list[_Group]
    peer_sets: list[tuple[str, str, bytes]]


def seal(magic: bytes, version: int, body: Any) -> bytes:
    payload = msgspec.msgpack.encode(body)
    return _HEADER.pack(magic, version, zlib.crc32(payload)) + payload


def unseal(magic: bytes, version: int, data: bytes, kind: type[Body], what: str) -> Body:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"{what} is bytes, not {type(data).__name__}")
    if not magic.startswith(bytes(data[: len(magic)])):
        raise ValueError(f"this is not {what}")
    if len(data) < _HEADER.size:
        raise ValueError("the snapshot is truncated")
    _, found, checksum = _HEADER.unpack_from(data)
    if not 1 <= found <= version:
        raise ValueError(
            f"the snapshot has format version {found} and this release reads up to {version}: "
            "it is from a newer streamcpd, or corrupt"
        )
    payload = memoryview(data)[_HEADER.size :]
    if zlib.crc32(payload) != checksum:
        raise ValueError("the snapshot is truncated or corrupt: its checksum does not match")
    try:
        return msgspec.msgpack.decode(payload, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"the snapshot is corrupt: {error}") from error


def dump(roster: Roster, unit: str) -> bytes:
    groups = sorted(roster.units.get(unit, ()), key=lambda group: group.name)
    all_series = [series for group in groups for series in group.series.values()]
    names = {roster.peer_name(each, feature) for each in all_series for feature in each.features}
    peer_sets = [
        (*name, roster.peer_table.to_bytes(roster.peer_sets[name].row, _FIRST_TRACK))
        for name in sorted(filter(None, names))
    ]
    saved = [_saved_group(roster, group) for group in groups]
    body = _Unit(roster.settings.group_by, roster.settings.peers, saved, peer_sets)
    return seal(_MAGIC, VERSION, body)


def _saved_group(roster: Roster, group: Group) -> _Group:
    record = roster.group_table.to_bytes(group.row, _FIRST_TRACK)
    story = [_saved_notice(notice) for notice in group.story]
    in_order = sorted(group.series.values(), key=lambda each: (each.watch, each.key or ""))
    series = [_saved_series(roster, each) for each in in_order]
    return _Group(group.labels, record, group.form, group.onset, group.repeats, story, series)


def _saved_series(roster: Roster, series: Enrolled) -> _Series:
    tracks = [
        (name, roster.track_table.to_bytes(row, _TRACK_LINKS), roster.memory_table.to_bytes(row))
        for name, row in series.tracks.items()
    ]
    record = roster.series_table.to_bytes(series.row, _SERIES_LINKS)
    return _Series(series.watch, series.key, series.labels, record, tracks)


def _saved_notice(notice: Incident) -> _Notice:
    members = [
        _Member(
            each.key,
            each.feature,
            read_time(each.time)[0],
            each.expected,
            each.observed,
            each.surprise,
            each.reason,
            each.labels,
        )
        for each in notice.members
    ]
    stamps = read_time(notice.time)[0], read_time(notice.detected_time)[0]
    return _Notice(notice.id, notice.status, notice.outcome, *stamps, notice.evidence, members)


def load(roster: Roster, data: bytes) -> tuple[list[Group], list[Incident]]:
    """Return the groups, and a closing notice for each incident whose group is no more."""
    unit = unseal(_MAGIC, VERSION, data, _Unit, "the state of incidents")
    _check(roster, unit)
    is_as_saved = (unit.group_by, unit.peers) == (roster.settings.group_by, roster.settings.peers)
    groups = []
    ended = []
    for saved in unit.groups:
        story = [_notice(notice, saved) for notice in saved.story]
        enrolled = [_load_series(roster, each) for each in saved.series]
        group = enrolled[0].group
        if is_as_saved and len(group.series) == len(enrolled):
            roster.group_table.restore(group.row, saved.record, _FIRST_TRACK)
            group.form = saved.form
            group.onset = saved.onset
            group.repeats = saved.repeats
            group.story = story
            groups.append(group)
            continue
        for series in enrolled:
            _regroup(roster, series, saved.form)
        if story:
            stamp = float(np.frombuffer(saved.record, tables.GROUP)["stamp"][0])
            now = (saved.form or UNTIMED).give(stamp)
            ended.append(replace(story[-1], status="closed", outcome="settled", detected_time=now))
    for labels, feature, record in unit.peer_sets:
        if is_as_saved and (peers := roster.peer_sets.get((labels, feature))):
            roster.peer_table.restore(peers.row, record, _FIRST_TRACK)
    return groups, ended


def _check(roster: Roster, unit: _Unit) -> None:
    """The kernels check no bounds, so nothing of the wrong size may reach them."""
    records = [(record, tables.PEER_SET) for _, _, record in unit.peer_sets]
    names = set()
    for group in unit.groups:
        records.append((group.record, tables.GROUP))
        if not group.series:
            raise ValueError("the snapshot is corrupt: a group has no series")
        for series in group.series:
            name = (series.watch, series.key)
            if name in roster.series or name in names:
                raise ValueError(f"the series {series.key!r} has been loaded already")
            names.add(name)
            records.append((series.record, tables.SERIES))
            records += [(track, tables.TRACK) for _, track, _ in series.tracks]
            records += [(memory, tables.MEMORY) for _, _, memory in series.tracks]
    if any(len(record) != dtype.itemsize for record, dtype in records):
        raise ValueError("the snapshot is corrupt: a record has the wrong size")
    for record, dtype in records:
        for field, offset, limit in _POSITIONS.get(dtype, ()):
            if int.from_bytes(record[offset : offset + dtype[field].itemsize], "little") >= limit:
                raise ValueError(f"the snapshot is corrupt: a record's {field} is out of range")


def _load_series(roster: Roster, saved: _Series) -> Enrolled:
    series = roster.enrol(saved.watch, saved.key, saved.labels)
    roster.series_table.restore(series.row, saved.record, _SERIES_LINKS)
    for feature, track, memory in saved.tracks:
        row = roster.add_track(series, feature)
        roster.track_table.restore(row, track, _TRACK_LINKS)
        roster.memory_table.restore(row, memory)
    return series


def _regroup(roster: Roster, series: Enrolled, form: TimeForm | None) -> None:
    """Keep what it has learnt, and drop what tied it to its former group."""
    series.group.form = series.group.form or form
    roster.series_table.rows["instant"][series.row] = 0
    rows = list(series.tracks.values())
    for name in (
        "is_member",
        "is_away",
        "is_fresh",
        "evidence",
        "step",
        "unlike_peers",
        "heard",
        "apart",
    ):
        roster.track_table.rows[name][rows] = 0


def _notice(saved: _Notice, group: _Group) -> Incident:
    give = (group.form or UNTIMED).give
    members = tuple(
        Member(
            each.key,
            each.feature,
            give(each.stamp),
            each.expected,
            each.observed,
            each.surprise,
            each.reason,
            each.labels,
        )
        for each in saved.members
    )
    times = give(saved.stamp), give(saved.detected_stamp)
    labels = dict(group.labels)
    return Incident(saved.id, labels, saved.status, saved.outcome, *times, saved.evidence, members)
