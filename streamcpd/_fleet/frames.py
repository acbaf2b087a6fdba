"""Give a fleet a frame: all of its rows, or none."""

import copy
import datetime
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamcpd._events import ChangeEvent
from streamcpd._fleet.core import FleetCore, TooManyKeys, Watched
from streamcpd._fleet.expiry import ExpiryClock
from streamcpd._incidents.queue import as_numbers
from streamcpd._incidents.times import UNTIMED, Stamps
from streamcpd._input.frames import SHORT_LIST
from streamcpd._input.long_frames import LongFrame
from streamcpd._monitor import Monitor

_FEW_ROWS = 4  # For each series. A monitor takes so few quicker one by one.
_ROWS_AT_ONCE = 65_536  # For the tracker, whose queue holds a copy of them.


@dataclass(slots=True)
class _Life:
    """A series' rows, up to where it expires, if it does. A new one has no monitor until fed."""

    position: int  # Among the frame's keys.
    monitor: Monitor | None
    rows: list[np.ndarray]
    last_seen: float = 0.0


class _Stretch(NamedTuple):
    """Rows from one sweep to the next."""

    expired: list[Any]  # Keys, before the first row.
    start: int
    stop: int
    lives: list[_Life]


def too_many_keys(max_keys: int) -> TooManyKeys:
    return TooManyKeys(f"more than {max_keys:,} series: raise max_keys, or lower expire_after")


def take_frame(
    core: FleetCore[Watched], clock: ExpiryClock, frame: LongFrame, stamps: Stamps
) -> list[ChangeEvent]:
    """Return the changes. If this raises, the core is as it was, but the clock has moved."""
    stretches = _plan(core, clock, frame, stamps)
    lives = list({id(life): life for each in stretches for life in each.lives}.values())
    raised = _feed_monitors(core, frame, stamps, lives)
    columns = {name: as_numbers(column) for name, column in frame.columns.items()}
    for stretch in stretches:
        for key in stretch.expired:
            core.forget(key)
        _track(core, frame, columns, stamps, stretch)
    raised.sort(key=lambda entry: entry[0])
    return [event for _, event in raised]


def _plan(
    core: FleetCore[Watched], clock: ExpiryClock, frame: LongFrame, stamps: Stamps
) -> list[_Stretch]:
    """Work out who expires when, and whether there is room for all who come."""
    count = len(frame.series)
    clocks = np.full(count, math.inf)  # Points without times never expire.
    sweeps = []
    if stamps.form != UNTIMED:
        clocks, due = clock.advance_many(stamps.seconds)
        sweeps = due.tolist()
    seen_at = np.fmax(stamps.seconds, clocks)
    lives: dict[Any, _Life] = {}
    gone: set[Any] = set()
    held = len(core.series)
    stretches = []
    starts = sorted({0, *sweeps})
    for start, stop in zip(starts, [*starts[1:], count], strict=True):
        expired = []
        if start or sweeps[:1] == [0]:
            seen = {key: each.last_seen for key, each in core.series.items() if key not in gone}
            seen |= {key: life.last_seen for key, life in lives.items()}
            expired = [key for key in seen if seen[key] < clocks[start] - clock.after]
        for key in expired:
            lives.pop(key, None)
        gone.update(expired)
        held -= len(expired)
        stretch = _Stretch(sorted(expired, key=str), start, stop, [])
        for position, rows in _rows_by_series(frame.series, start, stop):
            key = frame.keys[position]
            if (life := lives.get(key)) is None:
                life = lives[key] = _Life(position, None, [])
                if key in core.series and key not in gone:
                    life.monitor = core.series[key].monitor
                elif (held := held + 1) > core.max_keys:
                    raise too_many_keys(core.max_keys)
            life.rows.append(rows)
            life.last_seen = seen_at.item(rows[-1])
            stretch.lives.append(life)
        stretches.append(stretch)
    return stretches


def _rows_by_series(series: np.ndarray, start: int, stop: int) -> list[tuple[int, np.ndarray]]:
    order = start + np.argsort(series[start:stop], kind="stable")
    firsts = np.flatnonzero(np.diff(series[order], prepend=-1)).tolist()
    positions = series[order[firsts]].tolist()
    spans = zip(positions, firsts, [*firsts[1:], len(order)], strict=True)
    return [(position, order[first:last]) for position, first, last in spans]


def _feed_monitors(
    core: FleetCore[Watched], frame: LongFrame, stamps: Stamps, lives: list[_Life]
) -> list[tuple[int, ChangeEvent]]:
    """Those that could refuse their rows go first, and on copies. Return the changes by row."""
    settings = core.settings_for(None)
    is_plain = _is_plain(settings, frame, stamps)
    names = set(frame.columns)
    doubtful = []
    certain = []
    for life in lives:
        if life.monitor is None:
            life.monitor = Monitor(**settings)
            doubtful.append(life)
        elif len(lives) == 1 or (is_plain and names.issubset(life.monitor.feature_names)):
            certain.append(life)
        else:
            life.monitor = copy.deepcopy(life.monitor)
            doubtful.append(life)
    raised = []
    is_sparse = is_plain and len(frame.series) <= _FEW_ROWS * len(lives) and len(lives) > 1
    for life in doubtful + certain * (not is_sparse):
        assert life.monitor is not None
        key = frame.keys[life.position]
        rows = np.concatenate(life.rows)
        first = life.monitor.seen
        try:
            events = life.monitor.update_many(*_points(frame, rows, is_plain))
        except (TypeError, ValueError) as error:
            if key is not None:
                error.args = (f"series {key!r}: {error}",)
            raise
        raised += [(rows[each.detected_index - first], replace(each, key=key)) for each in events]
    if is_sparse:
        raised += _feed_singly(frame, certain)
    return raised


def _feed_singly(frame: LongFrame, lives: list[_Life]) -> list[tuple[int, ChangeEvent]]:
    """For a frame that holds an instant or two of many series."""
    columns = [np.asarray(column, float).tolist() for column in frame.columns.values()]
    points = [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]
    times = [None] * len(points)
    if frame.times is not None and frame.times.dtype == "datetime64[ns]":
        times = list(frame.times)  # Python has no such times, and would make numbers of them.
    elif frame.times is not None:
        times = frame.times.tolist()
    raised = []
    for life in lives:
        assert life.monitor is not None
        for rows in life.rows:
            for row in rows.tolist():
                for event in life.monitor.update(points[row], times[row]):
                    raised.append((row, replace(event, key=frame.keys[life.position])))
    return raised


def _is_plain(settings: Any, frame: LongFrame, stamps: Stamps) -> bool:
    """Whether a monitor that knows these columns is sure to take them."""
    kinds = [getattr(column, "dtype", np.dtype(object)).kind for column in frame.columns.values()]
    has_seconds = stamps.form != UNTIMED and stamps.form.per_second == 1
    is_timed = isinstance(settings["period"], datetime.timedelta)
    takes_any_number = settings["distance"] == "euclidean"
    return set(kinds) <= set("biuf") and takes_any_number and (has_seconds or not is_timed)


def _points(frame: LongFrame, rows: np.ndarray, is_plain: bool) -> tuple[Any, Any]:
    columns, times = frame.take(rows)
    if not is_plain or len(rows) > SHORT_LIST:
        return columns, times
    # A monitor takes a few points far quicker as lists.
    if times is not None and times.dtype == object:
        times = times.tolist()
    return {name: column.astype(float).tolist() for name, column in columns.items()}, times


def _track(
    core: FleetCore[Watched],
    frame: LongFrame,
    columns: dict[str, np.ndarray],
    stamps: Stamps,
    stretch: _Stretch,
) -> None:
    enrolled = []
    for life in stretch.lives:
        assert life.monitor is not None
        key = frame.keys[life.position]
        series = core.series.get(key)
        if series is None:
            series = core.take_in(key, life.monitor, frame.labels[life.position])
        series.monitor = life.monitor
        series.last_seen = life.last_seen
        enrolled.append(series.enrolled[0])
    positions = [life.position for life in stretch.lives]  # In rising order.
    (tracker,) = core.trackers
    for start in range(stretch.start, stretch.stop, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, stretch.stop))
        of_row = np.searchsorted(positions, frame.series[rows])
        values = {name: column[rows] for name, column in columns.items()}
        tracker.add_many(enrolled, of_row, values, stamps.of_rows(rows))
        tracker.take_queue()
