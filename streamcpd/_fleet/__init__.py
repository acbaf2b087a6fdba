"""Many series: their changes, and the incidents of their groups."""

import copy
import datetime
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from streamcpd._events import ChangeEvent
from streamcpd._fleet import stored
from streamcpd._fleet.core import DEFAULT_MAX_KEYS, FleetCore, Watched
from streamcpd._fleet.expiry import ExpiryClock
from streamcpd._fleet.frames import take_frame, too_many_keys
from streamcpd._fleet.reading import check_labels, read_frame, read_key
from streamcpd._incidents.notices import Incident
from streamcpd._incidents.settings import IncidentSettings, read_span
from streamcpd._incidents.times import EPOCH_SECONDS, LARGEST_SECONDS, UNTIMED, read_time
from streamcpd._incidents.tracker import Tracker
from streamcpd._input.arguments import whole_number
from streamcpd._monitor import Monitor
from streamcpd._results import Changes, Incidents

Span = int | datetime.timedelta | str | None

_MOST_KEYS = 10**8
_new_tuple: Any = tuple.__new__  # A named tuple's own constructor takes twice as long.


class Found(NamedTuple):
    """What some points have raised, in the order of those points."""

    changes: list[ChangeEvent]
    incidents: list[Incident]


class Fleet:
    """Watch many series. Report each one's changes, and the incidents of their groups.

    A change is a fact about one series. An incident is a state of a system, and is what to page
    on: it opens, may worsen, and closes. Points must come in the order of time within a group.

    Parameters
    ----------
    group_by
        The labels whose values make a group. None: each series is a group. []: all are one.
    sensitivity
        Higher opens more incidents. It divides the evidence that one needs.
    settle_after
        How long a new level must last to be accepted as normal: a duration (a timedelta, or text
        such as "6h") or a count of points. "auto" is the longer of 6 hours and 72 points.
        None: never.
    silent_after
        A series that has not reported for this long, while its group has, is an incident's member.
    peers
        A label. Series that differ only in it should behave alike, from their first points.
    max_keys
        The most series to hold. A point of one more is refused with ValueError.
    expire_after
        Forget a series that has been idle for this long, by the points' own times. None: never.
    **settings
        Those of ``Monitor``, with ``period`` "auto" by default. ``period``, ``direction`` and
        ``min_change`` also apply to what may open an incident.

    Examples
    --------
    >>> import numpy as np
    >>> from streamcpd import Fleet
    >>> latency = np.random.default_rng(0).normal(100, 3, 1000)
    >>> latency[900:930] += 300
    >>> found = Fleet().update_many({"latency": latency})
    >>> [(notice.status, notice.detected_time) for notice in found.incidents]
    [('opened', 900), ('closed', 944)]
    """

    def __init__(
        self,
        group_by: Sequence[str] | None = None,
        sensitivity: float = 1.0,
        settle_after: Span = "auto",
        silent_after: Span = None,
        peers: str | None = None,
        *,
        max_keys: int = DEFAULT_MAX_KEYS,
        expire_after: datetime.timedelta | str | None = "30d",
        **settings: Any,
    ) -> None:
        rules = IncidentSettings.checked(group_by, sensitivity, settle_after, silent_after, peers)
        self._monitor_settings = Monitor(**{"period": "auto", **settings}).settings
        max_keys = whole_number("max_keys", max_keys, 1, _MOST_KEYS)
        self._expire_after = read_span("expire_after", expire_after)
        self._clock = ExpiryClock(math.inf)
        if isinstance(self._expire_after, datetime.timedelta):
            self._clock.after = self._expire_after.total_seconds()
        elif self._expire_after is not None:
            raise ValueError(f"expire_after must be a duration, like '30d', not {expire_after!r}")
        self._tracker = Tracker(rules)
        self._core = FleetCore(self._monitor_settings, max_keys, [self._tracker], Watched)
        self._by_labels: dict[tuple[Any, ...], Watched] = {}  # Spares writing a key at each point.
        self._latest_time = (None, read_time(None))
        self._has_warned = False

    def update(self, key: str | Mapping[str, Any] | None, x: Any, time: Any = None) -> Found:
        """Take one point, and return what it raises: usually nothing.

        Parameters
        ----------
        key
            The series: its name, or a dict of its labels.
        x
            An observation, as for ``Monitor.update``.
        time
            A datetime or epoch seconds. Without times, a group's series are taken to report in
            turn, five minutes apart.
        """
        if type(time) is float and -LARGEST_SECONDS < time < LARGEST_SECONDS:
            stamp = time
            offset = 0.0
            form = EPOCH_SECONDS
        else:
            latest = self._latest_time  # The series of one instant often share an object.
            if time is not latest[0]:
                latest = self._latest_time = (time, read_time(time))
            stamp, offset, form = latest[1]
        tracker = self._tracker
        tracker.lock.acquire()  # A with statement would take twice as long.
        try:
            series = (type(key) is str and self._core.series.get(key)) or self._find(key)
            clock = self._clock
            if series is None or series.last_seen < stamp - clock.after:
                series, changes = self._update_slowly(key, x, time)
                enrolled = series.enrolled[0]
            else:
                enrolled = series.enrolled[0]
                if form is not enrolled.group.form and form != enrolled.group.form:
                    tracker.check_time(enrolled.labels, form)
                changes = series.monitor.update(x, time)
                if stamp != clock.latest and form is not UNTIMED and clock.advance(stamp):
                    series.last_seen = math.inf
                    self._expire()
            series.last_seen = stamp
            if form is UNTIMED:
                series.last_seen = math.inf
            elif stamp < clock.now:
                series.last_seen = clock.now
            incidents = tracker.judge_one(enrolled, x, stamp, offset, form)
        finally:
            tracker.lock.release()
        if changes:
            changes = [replace(change, key=enrolled.key) for change in changes]
        if tracker.late_rows[0] and not self._has_warned:
            self._warn_of_order()
        return _new_tuple(Found, (changes, incidents))

    def _find(self, key: Any) -> Watched | None:
        try:
            if (series := self._by_labels.get(tuple(key.items()))) is not None:
                return series
        except (AttributeError, TypeError):  # It is no dict, or holds a list.
            pass
        name, labels = read_key(key)
        if (series := self._core.series.get(name)) is not None:
            check_labels(series, labels)
            if type(key) is dict and all(type(value) is str for value in key.values()):
                self._by_labels[tuple(key.items())] = series
        return series

    def _update_slowly(self, key: Any, x: Any, time: Any) -> tuple[Watched, list[ChangeEvent]]:
        """For a series that is new, or that this point's time may expire. All is checked first."""
        name, labels = read_key(key)
        stamp, _, form = read_time(time)
        core = self._core
        clock = copy.copy(self._clock)
        idle = set()
        if form is not UNTIMED and stamp != clock.latest and clock.advance(stamp):
            before = clock.now - clock.after
            idle = {each for each, series in core.series.items() if series.last_seen < before}
        if name in core.series and name not in idle:
            monitor = core.series[name].monitor
        elif len(core.series) - len(idle) >= core.max_keys:
            raise too_many_keys(core.max_keys)
        else:
            monitor = Monitor(**self._monitor_settings)
        self._tracker.check_time(labels, form)
        changes = monitor.update(x, time)
        self._clock.follow(clock)
        if idle:
            self._expire()
        return core.series.get(name) or core.take_in(name, monitor, labels), changes

    def _expire(self) -> None:
        if self._core.expire(self._clock.now - self._clock.after):
            self._by_labels.clear()

    def update_many(
        self, xs: Any, key: str | Sequence[str] | None = None, time: str | None = None
    ) -> Found:
        """Take a frame's rows in order, and return what ``update`` would, faster.

        If any row is unusable, none is taken.

        Parameters
        ----------
        xs
            A pandas, polars or pyarrow frame, or a dict of columns. Every column but the key and
            the time is a feature.
        key
            The name of the column that tells the series apart, or a list of names. Those columns
            are the labels. With none, the frame is one series.
        time
            The name of the column of times. By default, a datetime index or the only datetime
            column gives them.
        """
        tracker = self._tracker
        frame, stamps = read_frame(xs, key, time, tracker.settings)
        if not len(frame.series):
            return Found(Changes(), Incidents())
        with tracker.lock:
            for name, labels in zip(frame.keys, frame.labels, strict=True):
                if (series := self._core.series.get(name)) is not None:
                    check_labels(series, labels)
                if series is None or series.enrolled[0].group.form != stamps.form:
                    tracker.check_time(labels, stamps.form)
            clock = copy.copy(self._clock)
            changes = take_frame(self._core, clock, frame, stamps)
            self._clock.follow(clock)
            self._by_labels.clear()
            incidents = tracker.judge()
            if tracker.late and not self._has_warned:
                self._warn_of_order()
            return Found(Changes(changes), Incidents(incidents))

    def _warn_of_order(self) -> None:
        self._has_warned = True
        warnings.warn(
            "points came after their group had moved on, so their evidence is not pooled with "
            "that of their own time: sort the rows by time",
            stacklevel=3,
        )

    def flush(self) -> Found:
        """Judge the last instant of the groups that wait for a series: the input has ended."""
        return Found(Changes(), Incidents(self._tracker.flush()))

    @property
    def open(self) -> list[Incident]:
        """The latest notice of each open incident, oldest first."""
        return Incidents(self._tracker.open)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make a fresh fleet like this one."""
        bounds = {"max_keys": self._core.max_keys, "expire_after": self._expire_after}
        return self._tracker.settings.as_dict() | bounds | self._monitor_settings

    def to_bytes(self) -> bytes:
        """Return a snapshot, which this and every later release can resume from exactly."""
        return self._dump(Monitor.to_bytes)

    def _dump(self, save: Callable[[Monitor], bytes]) -> bytes:
        with self._tracker.lock:
            in_order = sorted(self._core.series.items(), key=lambda item: str(item[0]))
            series = [(key, each.last_seen, save(each.monitor)) for key, each in in_order]
            units = [self._tracker.dump(unit) for unit in self._tracker.units()]
            clock = (self._clock.now, self._clock.latest, self._clock.earlier)
            return stored.dump(stored.Body(self.settings, clock, series, units))

    @classmethod
    def from_bytes(
        cls, data: bytes, distance: Callable[[Any, Any], float] | None = None
    ) -> "Fleet":
        """Resume from a snapshot.

        Parameters
        ----------
        data
            What ``to_bytes`` returned.
        distance
            If the distance was a function, the same function.
        """
        fleet = cls.__new__(cls)
        fleet.__setstate__((data, distance, None))
        return fleet

    def __getstate__(self) -> tuple[bytes, Any, list[Monitor]]:
        """A pickle is a snapshot, but its monitors are pickles too: those can hold any object."""
        monitors: list[Monitor] = []

        def set_aside(monitor: Monitor) -> bytes:
            monitors.append(monitor)
            return b""

        return self._dump(set_aside), self._monitor_settings["distance"], monitors

    def __setstate__(self, state: tuple[bytes, Any, list[Monitor] | None]) -> None:
        data, distance, monitors = state
        body = stored.load(data)
        if body.settings.get("distance") is None:
            if not callable(distance):
                raise ValueError("this fleet's distance is a function: pass it again, as distance=")
            body.settings["distance"] = distance
        try:
            Fleet.__init__(self, **body.settings)
        except TypeError as error:
            raise ValueError(f"the snapshot is corrupt: {error}") from error
        self._clock.follow(ExpiryClock(self._clock.after, *body.clock))
        for unit in body.units:
            self._tracker.load(unit)
        if monitors is None:
            monitors = [Monitor.from_bytes(saved, distance) for _, _, saved in body.series]
        for (key, last_seen, _), monitor in zip(body.series, monitors, strict=True):
            self._core.take_in(key, monitor, {}).last_seen = last_seen

    def __repr__(self) -> str:
        return f"Fleet({', '.join(f'{name}={value!r}' for name, value in self.settings.items())})"
