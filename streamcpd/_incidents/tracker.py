"""All the state of incidents. It sees only points, and knows nothing of monitors."""

import math
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamcpd._incidents import stored, tables
from streamcpd._incidents.driver import Driver
from streamcpd._incidents.notices import Incident
from streamcpd._incidents.queue import Queue, numbers_of
from streamcpd._incidents.roster import Enrolled, Group, Roster
from streamcpd._incidents.settings import IncidentSettings
from streamcpd._incidents.tables import NONE
from streamcpd._incidents.telling import Recent, bounded, notice_of, recent_of
from streamcpd._incidents.times import UNTIMED, Stamps, TimeForm
from streamcpd._incidents.usual import ADULT_BLOCKS
from streamcpd._input.features import MAX_FEATURES

FEATURE_BYTES = tables.TRACK.itemsize + tables.MEMORY.itemsize

_pack = tables.ROW.pack
_BARE = ("value",)


class Tracker:
    """Queue points with ``add`` and ``add_many``, and get their notices from ``judge``.

    A group's notices depend only on its own points and their order, and on its peers'.

    Parameters
    ----------
    settings
        How series are grouped and judged.
    by_time
        Judge the queue in the order of time, for a source that gives one series after another.
        Otherwise it is judged by each point's ``order``, and then as it came.
    on_notice
        Called with each notice and the ``order`` of the point that raised it, before any later
        point is taken.
    """

    def __init__(
        self,
        settings: IncidentSettings,
        by_time: bool = False,
        on_notice: Callable[[Incident, int], None] | None = None,
    ) -> None:
        self.settings = settings
        self.on_notice = on_notice
        # Called with an open incident's id often enough to copy all its points from ``recent``.
        self.on_progress: Callable[[str], None] | None = None
        self.lock = threading.RLock()
        self._by_time = by_time
        self._roster = Roster(settings)
        self._queue = Queue()
        self._open: dict[str, Group] = {}
        self._notices: list[Incident] = []  # Not yet handed out.
        self._leaving: dict[Enrolled, None] = {}
        self._order = 0
        proxy = weakref.proxy(self)  # With no cycle, the tables are freed as soon as this is.
        self._driver = Driver(self._roster, lambda group, order: proxy._tell(group, order))
        self.late_rows = self._driver.late

    def enrol(
        self, key: str | None, labels: dict[str, str], monitor: Mapping[str, Any], watch: str = ""
    ) -> Enrolled:
        """Take in a series, or find one that was loaded. ``monitor`` holds its checked settings."""
        with self.lock:
            series = self._roster.series.get((watch, key))
            if series is None:
                series = self._roster.enrol(watch, key, labels)
            self._leaving.pop(series, None)
            self._roster.tune(series, monitor)
            return series

    def forget(self, series: Enrolled) -> None:
        """Drop a series, after its queued points. With its last member, an incident is settled."""
        with self.lock:
            if self._by_time and self._queue.rows:
                self._leaving[series] = None  # Another source may still be behind its points.
                return
            self.take_queue()
            self._remove(series)

    def _remove(self, series: Enrolled) -> None:
        group = series.group
        if group.story and self._roster.has_all_members(series):
            self._driver.settle(group)
        self._roster.remove(series)

    def check_time(self, labels: Mapping[str, str], form: TimeForm) -> None:
        """Refuse times of a kind that a series with these labels could not be judged by."""
        if form == UNTIMED and (name := self.settings.needs_times()):
            raise ValueError(f"{name} is a duration, which needs a time with every point")
        group = self._roster.group_with(labels)
        if group and group.form and (group.form == UNTIMED) != (form == UNTIMED):
            raise ValueError("some points of a group have a time and some have none: give all one")

    def add(
        self,
        series: Enrolled,
        points: Sequence[Any],
        stamps: Sequence[float],
        utc_offsets: Sequence[float] | None,
        order: Sequence[int],
        form: TimeForm,
    ) -> None:
        """Queue a few points of one series, which its monitor has taken."""
        with self.lock:
            if series.group.form is None and points:
                series.group.form = form
            rows = self._queue.rows
            values = self._queue.values
            offset = 0.0
            for at, point in enumerate(points):
                start = len(values)
                if type(point) is float and series.features == _BARE:
                    values.append(point)
                else:
                    values.fromlist(self._values(series, point))
                if utc_offsets:
                    offset = utc_offsets[at]
                width = len(values) - start
                rows.frombytes(_pack(series.row, stamps[at], offset, order[at], start, width))

    def _values(self, series: Enrolled, point: Any) -> list[float]:
        features = series.features
        if type(point) is dict and tuple(point) == features:
            values = [*point.values()]
            if {*map(type, values)} == {float}:
                return values
        named = numbers_of(point)
        self._add_tracks(series, named)
        return [named.get(name, math.nan) for name in series.features]

    def _add_tracks(self, series: Enrolled, features: Any) -> None:
        for name in features:
            if name not in series.tracks and len(series.tracks) < MAX_FEATURES:
                self._roster.add_track(series, name)

    def add_many(
        self,
        series: Sequence[Enrolled],
        of_row: np.ndarray,
        columns: Mapping[str, np.ndarray],
        stamps: Stamps,
        order: Any = 0,
    ) -> None:
        """Queue rows of numbers. ``of_row`` gives each row's position in ``series``."""
        names = tuple(columns)
        table = np.empty((len(of_row), len(names)))
        for position, column in enumerate(columns.values()):
            table[:, position] = column
        with self.lock:
            others = []
            for position, each in enumerate(series):
                if each.group.form is None:
                    each.group.form = stamps.form
                if each.features != names:
                    others.append(position)
            if others:
                table = self._rearranged(series, others, of_row, names, table)
            rows = np.array([each.row for each in series])[of_row]
            widths = np.array([len(each.features) for each in series])[of_row]
            self._queue.add_many(rows, table, widths, stamps, order)

    def _rearranged(
        self,
        series: Sequence[Enrolled],
        others: list[int],
        of_row: np.ndarray,
        names: tuple[str, ...],
        table: np.ndarray,
    ) -> np.ndarray:
        """Put the columns in each series' own order. A feature begins with its first value."""
        count = len(table)
        first_rows = np.full((len(series), len(names)), count)
        for place, column in enumerate(table.T):
            rows = np.flatnonzero(np.isfinite(column))
            np.minimum.at(first_rows[:, place], of_row[rows], rows)
        for position in others:
            arrivals = sorted(zip(first_rows[position].tolist(), range(len(names)), strict=True))
            self._add_tracks(series[position], [names[at] for row, at in arrivals if row < count])
        if all(series[position].features == names for position in others):
            return table
        places = {name: place for place, name in enumerate(names)}
        absent = len(names)
        sources = np.full((len(series), max(len(each.features) for each in series)), absent)
        for position, each in enumerate(series):
            sources[position, : len(each.features)] = [places.get(n, absent) for n in each.features]
        padded = np.column_stack([table, np.full(count, math.nan)])
        return np.take_along_axis(padded, sources[of_row], axis=1)

    def judge_one(
        self, series: Enrolled, point: Any, stamp: float, utc_offset: float, form: TimeForm
    ) -> list[Incident]:
        """The same as ``add`` and ``judge`` on an empty queue, but quicker. Hold the lock."""
        if series.group.form is None:
            series.group.form = form
        if type(point) is float and series.features == _BARE:
            self._driver.take_value(series.row, stamp, utc_offset, point)
        else:
            self._driver.take_one(series.row, stamp, utc_offset, self._values(series, point))
        notices = self._notices
        self._notices = []
        return notices

    def judge(self, until: float | None = None) -> list[Incident]:
        """Take the queue, and return the notices since the last call.

        With ``until``, in epoch seconds, later points stay queued, and no earlier one is to come.
        """
        with self.lock:
            self.take_queue(until)
            if until is not None:
                self._end_instants(until)
            if self._leaving:
                queued = self._queue.series()
                for series in [each for each in self._leaving if each.row not in queued]:
                    del self._leaving[series]
                    self._remove(series)
            notices = self._notices
            self._notices = []
            return notices

    def flush(self) -> list[Incident]:
        """Judge every group's last instant: the input has ended."""
        return self.judge(math.inf)

    def take_queue(self, until: float | None = None) -> None:
        """Judge the queued points, and keep their notices for ``judge``. Hold the lock."""
        if self._queue.rows:
            self._driver.take(*self._queue.take(self._by_time, until))

    def _end_instants(self, until: float) -> None:
        groups = self._roster.group_table.rows
        is_waiting = (groups["instant"] > 0) & ~groups["is_complete"]
        if until == math.inf:
            is_waiting |= groups["fresh"] > 0
        rows = np.flatnonzero(is_waiting & (groups["stamp"] <= until)).tolist()
        waiting = [self._roster.groups_by_row[row] for row in rows]
        for group in sorted(waiting, key=lambda group: group.name):
            self._driver.end_instant(group)

    def _tell(self, group: Group, order: int | None) -> None:
        if order is not None:
            self._order = order
        kind = int(self._roster.group_table.rows["notice"][group.row])
        if kind == tables.GOES_ON:
            if self.on_progress:
                self.on_progress(group.story[0].id)
            return
        notice = notice_of(self._roster, group, kind)
        if notice.outcome:
            group.story = []
            del self._open[notice.id]
        else:
            group.story.append(notice)
            self._open[notice.id] = group
        self._notices.append(notice)
        if self.on_notice:
            self.on_notice(notice, self._order)

    @property
    def late(self) -> int:
        """Points that came after their group had been judged for a later time."""
        return self.late_rows[0]

    @property
    def open(self) -> list[Incident]:
        """The latest notice of each open incident, oldest first."""
        with self.lock:
            groups = sorted(self._open.values(), key=lambda group: (group.onset, group.name))
            return [group.story[-1] for group in groups]

    def story(self, id: str) -> list[Incident]:
        """The notices so far of an open incident. Empty for any other."""
        with self.lock:
            if id not in self._open:
                return []
            return list(self._open[id].story)

    def now(self, id: str) -> Incident | None:
        """An open incident's latest notice, with its members and its evidence as they are now."""
        with self.lock:
            if id not in self._open:
                return None
            group = self._open[id]
            present = notice_of(self._roster, group, tables.WORSENED)
            return replace(group.story[-1], members=present.members, evidence=present.evidence)

    def series(self) -> list[tuple[str, Any]]:
        """Each series' watch and key."""
        with self.lock:
            return list(self._roster.series)

    def recent(self, key: str | None, watch: str = "") -> dict[str, Recent]:
        """By feature. Empty for a series that is not known."""
        with self.lock:
            if (series := self._roster.series.get((watch, key))) is None:
                return {}
            tracks = series.tracks.items()
            return {name: recent_of(self._roster, series, row) for name, row in tracks}

    def group_of(self, key: str | None, watch: str = "") -> dict[str, str]:
        with self.lock:
            return dict(self._roster.series[watch, key].group.labels)

    def evidence_of(self, key: str | None, watch: str = "") -> float:
        """That of the series' group, as a multiple of what opens an incident."""
        with self.lock:
            group = self._roster.series[watch, key].group
            return bounded(self._roster.group_table.rows["evidence"][group.row])

    def learning(self) -> int:
        """How many series have not yet seen a day."""
        with self.lock:
            firsts = self._roster.series_table.rows["first_track"]
            blocks = self._roster.memory_table.rows["blocks"][firsts[firsts != NONE]]
            return int((blocks < ADULT_BLOCKS).sum())

    def units(self) -> list[str]:
        with self.lock:
            return sorted(self._roster.units)

    def dump(self, unit: str) -> bytes:
        """The state of a unit's groups and series, without their queued points. Empty if none."""
        with self.lock:
            if unit not in self._roster.units:
                return b""
            return stored.dump(self._roster, unit)

    def load(self, data: bytes) -> None:
        """Take in a unit that ``dump`` gave, or raise ValueError and take in nothing.

        If series are now grouped otherwise, they keep what they have learnt, and their incidents
        are settled at the next ``judge``.
        """
        with self.lock:
            groups, ended = stored.load(self._roster, data)
            self._open |= {group.story[0].id: group for group in groups if group.story}
            for notice in ended:
                self._notices.append(notice)
                if self.on_notice:
                    self.on_notice(notice, self._order)
