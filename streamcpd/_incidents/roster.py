"""Who is who: the names and labels behind the rows of the tables, and the links between those."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamcpd._incidents import tables
from streamcpd._incidents.notices import Incident
from streamcpd._incidents.settings import IncidentSettings
from streamcpd._incidents.tables import NONE, Table
from streamcpd._incidents.times import TimeForm
from streamcpd._input.keys import series_key
from streamcpd._seasons.period import read_period

Name = tuple[str, str | None]  # A series' watch and its key.
PeerName = tuple[str, str]  # The labels that peers share, and the feature.

_DAY = 86_400.0
_DIRECTIONS = {"up": 1.0, "down": -1.0, "both": 0.0}


@dataclass(slots=True, eq=False)
class Group:
    row: int
    name: str
    labels: dict[str, str]
    unit: str
    series: dict[Name, "Enrolled"] = field(default_factory=dict)
    form: TimeForm | None = None
    story: list[Incident] = field(default_factory=list)  # The open incident's notices.
    onset: float | None = None  # Of the latest incident,
    repeats: int = 0  # and how many before it had the same.


@dataclass(slots=True, eq=False)
class Enrolled:
    """A series. ``tracks`` gives each feature's row, in the order that the kernels take them."""

    row: int
    watch: str
    key: str | None
    labels: dict[str, str]
    group: Group
    tracks: dict[str, int] = field(default_factory=dict)
    features: tuple[str, ...] = ()


@dataclass(slots=True, eq=False)
class PeerSet:
    row: int
    tracks: set[int] = field(default_factory=set)


class Roster:
    def __init__(self, settings: IncidentSettings) -> None:
        self.settings = settings
        self.series: dict[Name, Enrolled] = {}
        self.groups: dict[str, Group] = {}
        self.groups_by_row: dict[int, Group] = {}
        self.units: dict[str, list[Group]] = {}
        self.peer_sets: dict[PeerName, PeerSet] = {}
        self.series_table = Table(tables.SERIES)
        self.group_table = Table(tables.GROUP)
        self.track_table = Table(tables.TRACK)
        self.memory_table = Table(tables.MEMORY)
        self.peer_table = Table(tables.PEER_SET)
        self.scratch = np.zeros(1)  # Room for a value of each peer.
        # Taking a track out of a list means walking it, so many are taken out at once.
        self.unlinked: set[Group | PeerSet] = set()
        self.has_changed = True  # Since ``arrays`` was last called.

    def enrol(self, watch: str, key: str | None, labels: dict[str, str]) -> Enrolled:
        self.has_changed = True
        group_labels = self.settings.group_of(labels)
        name = series_key("", group_labels)
        group = self.groups.get(name)
        if group is None:
            group = Group(self.group_table.add(), name, group_labels, self.settings.unit_of(labels))
            self.groups[name] = group
            self.groups_by_row[group.row] = group
            self.units.setdefault(group.unit, []).append(group)
        series = Enrolled(self.series_table.add(), watch, key, labels, group)
        self.series_table.rows["group"][series.row] = group.row
        self.series[watch, key] = series
        group.series[watch, key] = series
        return series

    def group_with(self, labels: Mapping[str, str]) -> Group | None:
        """The group that a series with these labels belongs to, if it exists."""
        return self.groups.get(series_key("", self.settings.group_of(labels)))

    def tune(self, series: Enrolled, settings: Mapping[str, Any]) -> None:
        """Take over what applies to incidents from the arguments of the series' monitor."""
        record = self.series_table.rows[series.row]
        record["direction"] = _DIRECTIONS[settings.get("direction", "both")]
        least = str(settings.get("min_change", 0)).strip()
        is_share = least.endswith("%")
        record["least_share"] = float(least.removesuffix("%")) / 100 * is_share
        record["least_amount"] = float(least.removesuffix("%")) * (not is_share)
        period = read_period(settings.get("period", "auto"))
        record["period_seconds"] = 0
        record["period_points"] = 0
        if isinstance(period, datetime.timedelta):
            record["period_seconds"] = period.total_seconds()
        elif isinstance(period, int):
            record["period_points"] = period
        elif period is not None:
            record["period_seconds"] = _DAY

    def add_track(self, series: Enrolled, feature: str) -> int:
        self.has_changed = True
        row = self.track_table.add()
        self.memory_table.add()
        tracks = self.track_table.rows
        if series.features:
            tracks["next_in_series"][series.tracks[series.features[-1]]] = row
        else:
            self.series_table.rows["first_track"][series.row] = row
        series.tracks[feature] = row
        series.features += (feature,)
        firsts = self.group_table.rows["first_track"]
        tracks["next_in_group"][row] = firsts[series.group.row]
        firsts[series.group.row] = row
        if (name := self.peer_name(series, feature)) is not None:
            self._add_peer(name, row)
        return row

    def peer_name(self, series: Enrolled, feature: str) -> PeerName | None:
        label = self.settings.peers
        if label is None or label not in series.labels:
            return None
        shared = {name: text for name, text in series.labels.items() if name != label}
        return series_key("", shared), feature

    def _add_peer(self, name: PeerName, row: int) -> None:
        if name not in self.peer_sets:
            self.peer_sets[name] = PeerSet(self.peer_table.add())
        peers = self.peer_sets[name]
        peers.tracks.add(row)
        firsts = self.peer_table.rows["first_track"]
        self.track_table.rows["peer_set"][row] = peers.row
        self.track_table.rows["next_peer"][row] = firsts[peers.row]
        firsts[peers.row] = row
        if len(peers.tracks) > len(self.scratch):
            self.scratch = np.zeros(2 * len(peers.tracks))

    def has_all_members(self, series: Enrolled) -> bool:
        """Whether its group's incident has members in this series, and in no other."""
        is_member = self.track_table.rows["is_member"]
        if not any(is_member[row] for row in series.tracks.values()):
            return False
        others = (each for each in series.group.series.values() if each is not series)
        return not any(is_member[row] for each in others for row in each.tracks.values())

    def remove(self, series: Enrolled) -> None:
        self.has_changed = True
        group = series.group
        record = self.group_table.rows[group.row]
        instant = self.series_table.rows["instant"][series.row]
        if instant:
            record["series"] -= 1
            record["reported"] -= instant == record["instant"]
        for feature, row in series.tracks.items():
            self.track_table.remove(row)
            self.memory_table.remove(row)
            if (name := self.peer_name(series, feature)) is not None:
                self._remove_peer(name, row)
        self.series_table.remove(series.row)
        del self.series[series.watch, series.key]
        del group.series[series.watch, series.key]
        self.unlinked.add(group)
        if group.series:
            return
        self.unlinked.remove(group)
        self.group_table.remove(group.row)
        del self.groups[group.name]
        del self.groups_by_row[group.row]
        self.units[group.unit].remove(group)
        if not self.units[group.unit]:
            del self.units[group.unit]

    def _remove_peer(self, name: PeerName, row: int) -> None:
        peers = self.peer_sets[name]
        peers.tracks.remove(row)
        self.unlinked.add(peers)
        if not peers.tracks:
            self.unlinked.remove(peers)
            self.peer_table.remove(peers.row)
            del self.peer_sets[name]

    def arrays(self) -> list[np.ndarray]:
        """Make the tables ready for the kernels. They stay in place until ``has_changed``."""
        self._relink()
        self.has_changed = False
        tables = (self.series_table, self.group_table, self.track_table, self.memory_table)
        return [*(table.rows for table in tables), self.peer_table.rows, self.scratch]

    def _relink(self) -> None:
        for owner in self.unlinked:
            if isinstance(owner, Group):
                rows = [row for each in owner.series.values() for row in each.tracks.values()]
                table = self.group_table
                link = "next_in_group"
            else:
                rows = sorted(owner.tracks)
                table = self.peer_table
                link = "next_peer"
            first, *following = [*rows, NONE]
            table.rows["first_track"][owner.row] = first
            self.track_table.rows[link][rows] = following
        self.unlinked.clear()
