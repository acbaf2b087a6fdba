"""Times of any kind as epoch seconds, and back."""

import contextlib
import datetime
import math
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

_EPOCH = datetime.datetime(1970, 1, 1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=datetime.UTC)
LARGEST_SECONDS = 1e11  # A larger number counts milliseconds, microseconds or nanoseconds.
_UNITS = (1, 10**3, 10**6, 10**9)
_CALENDAR = (-62_135_500_000.0, 253_402_200_000.0)  # The years 1 to 9999, in any zone.


class TimeForm(NamedTuple):
    """How times came, so that notices can give theirs in the same way.

    ``kind`` is "float", "int", "datetime", "date" or "text"; or "none" for points that have no
    times, or only labels. ``zone`` is a name, or seconds east of UTC.
    """

    kind: str
    zone: str | float | None = None
    per_second: int = 1

    def give(self, stamp: float) -> Any:
        if self.kind in ("none", "int", "float"):
            number = stamp * self.per_second
            if self.kind != "float" and (self.per_second > 1 or number.is_integer()):
                return round(number)
            return number
        since_epoch = datetime.timedelta(seconds=min(max(stamp, _CALENDAR[0]), _CALENDAR[1]))
        moment = _EPOCH + since_epoch
        if self.zone is not None:
            moment = (_UTC_EPOCH + since_epoch).astimezone(_zone(self.zone))
        if self.kind == "text":
            return moment.isoformat()
        if self.kind == "date":
            return moment.date()
        return moment


UNTIMED = TimeForm("none")
EPOCH_SECONDS = TimeForm("float")
_WHOLE_SECONDS = TimeForm("int")
IN_UTC = TimeForm("datetime", 0.0)
NAIVE = TimeForm("datetime")


class Stamps(NamedTuple):
    seconds: np.ndarray  # NaN where a point has no time.
    utc_offsets: np.ndarray | float
    form: TimeForm

    def of_rows(self, rows: slice | np.ndarray) -> "Stamps":
        offsets = np.broadcast_to(self.utc_offsets, self.seconds.shape)
        return Stamps(self.seconds[rows], offsets[rows], self.form)


def read_time(time: Any) -> tuple[float, float, TimeForm]:
    """Return its epoch seconds, its offset from UTC, and its form."""
    if type(time) is int and -LARGEST_SECONDS < time < LARGEST_SECONDS:
        return float(time), 0.0, _WHOLE_SECONDS
    if isinstance(time, datetime.datetime):
        if time != time:  # pandas' NaT.
            return math.nan, 0.0, UNTIMED
        if time.tzinfo is None:
            return (time - _EPOCH).total_seconds(), 0.0, NAIVE
        if time.tzinfo is datetime.UTC:
            return time.timestamp(), 0.0, IN_UTC
        offset = (time.utcoffset() or datetime.timedelta()).total_seconds()
        name = getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)
        return time.timestamp(), offset, TimeForm("datetime", name or offset)
    if isinstance(time, datetime.date):
        return (time - _EPOCH.date()).total_seconds(), 0.0, TimeForm("date")
    if isinstance(time, np.datetime64):
        stamps = read_times(np.array([time]), 1)
        return float(stamps.seconds[0]), 0.0, stamps.form
    if isinstance(time, str):
        with contextlib.suppress(ValueError):
            seconds, offset, form = read_time(datetime.datetime.fromisoformat(time))
            return seconds, offset, form._replace(kind="text")
    elif isinstance(time, float | int | np.integer | np.floating):
        kind = "float"
        if isinstance(time, int | np.integer):
            kind = "int"
        for unit in _UNITS:
            if -LARGEST_SECONDS * unit < time < LARGEST_SECONDS * unit:
                return float(time) / unit, 0.0, TimeForm(kind, None, unit)
    return math.nan, 0.0, UNTIMED


def read_times(times: Any, count: int) -> Stamps:
    """The form is that of the first point which has a time."""
    if times is None or not count:
        return Stamps(np.full(count, math.nan), 0.0, UNTIMED)
    if isinstance(times, np.ndarray) and times.dtype.kind == "M":
        micros = times.astype("datetime64[us]") - np.datetime64(0, "us")
        seconds = micros / np.timedelta64(1, "s")
        if np.isnan(seconds).all():
            return Stamps(seconds, 0.0, UNTIMED)
        if times.dtype == "datetime64[D]":
            return Stamps(seconds, 0.0, TimeForm("date"))
        return Stamps(seconds, 0.0, NAIVE)
    if isinstance(times, np.ndarray) and times.dtype.kind in "iuf":
        seconds = times.astype(float)
        if (np.abs(seconds) < LARGEST_SECONDS).all():
            return Stamps(seconds, 0.0, read_time(times[0])[2])
    read: list[tuple[float, float, TimeForm]] = []
    last: Any = read  # Nothing equals it. The rows of a long frame share their times.
    for time in times:
        if time is not last and (type(time) is not type(last) or time != last):
            reading = read_time(time)
        last = time
        read.append(reading)
    form = next((form for _, _, form in read if form is not UNTIMED), UNTIMED)
    return Stamps(np.array([each[0] for each in read]), np.array([each[1] for each in read]), form)


def _zone(zone: str | float) -> datetime.tzinfo:
    if isinstance(zone, str):
        return zoneinfo.ZoneInfo(zone)
    return datetime.timezone(datetime.timedelta(seconds=zone))
