"""A record's time as epoch seconds, and the zone whose wall clock a season follows."""

import datetime as dt
import zoneinfo
from typing import Any

from streamcpd_connectors.records.dates import parse_certain_time
from streamcpd_connectors.records.rejection import Rejection, shown

FIRST_TIME, LAST_TIME = -62_135_596_800, 253_402_300_799  # The years 1 to 9999.
_DATE_DIGITS = len("20240131")
_LATEST_SECONDS = 1e11  # The year 5138: a larger number is in a finer unit.
_NANOSECONDS_FROM = 10**17


def read_time(time: Any, what: str, zone: dt.tzinfo | None = None) -> float:
    """From an epoch time, or a date as text. Text with no offset is in the zone, or else in UTC."""
    if type(time) is float and 0 <= time < _LATEST_SECONDS:
        return time
    if type(time) is int and _NANOSECONDS_FROM <= time < 2**63:  # Line protocol's usual unit.
        return time / 10**9
    try:
        seconds = _seconds(time, zone or dt.UTC)
        if FIRST_TIME <= seconds <= LAST_TIME:
            return seconds
    except (ValueError, TypeError, OverflowError):
        pass
    raise Rejection("bad_time", f"{what} must be ISO 8601 or epoch time: {shown(time)}")


def offset_of(time: Any) -> float | None:
    """The offset from UTC, in seconds, that a time is written with. A "Z" tells of no place."""
    if type(time) is not str or time.endswith(("Z", "UTC")):
        return None
    moment = _moment(time)
    offset = moment.utcoffset() if moment else None
    return None if offset is None else offset.total_seconds()


def read_zone(name: str) -> dt.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"--timezone must be a name such as Europe/Berlin, not {name!r}") from None


def _seconds(time: Any, zone: dt.tzinfo) -> float:
    if type(time) is bool:
        raise TypeError
    if type(time) is str:
        if moment := _moment(time):
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        time = float(time)
    size = abs(time)  # It tells the unit: s, ms, µs or ns.
    if size < _LATEST_SECONDS:
        return float(time)
    return time / next((unit for unit in (10**3, 10**6) if size < _LATEST_SECONDS * unit), 10**9)


def _moment(text: str) -> dt.datetime | None:
    if text.isdecimal() and len(text) > _DATE_DIGITS:  # Python takes some epochs for dates.
        return None
    try:
        return dt.datetime.fromisoformat(text)
    except ValueError:
        return parse_certain_time(text)
