"""Read a season's length, and the times that place points within it."""

import datetime
import math
import re
from typing import Any

import numpy as np

from streamcpd._input.arguments import whole_number

MAX_PERIOD = 1_000_000
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SECONDS["y"] = 365 * _SECONDS["d"]
_PART = rf"(\d+(?:\.\d+)?) ?({'|'.join(_SECONDS)}) ?"
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
_LATEST = 1e11  # Seconds: the year 5138. A larger number is in some other unit.


def read_period(period: Any) -> Any:
    """Accept "auto", points (288 or "288") or a duration (a timedelta, "1d" or "1h30m")."""
    if period is None or (isinstance(period, str) and period == "auto"):
        return period
    if isinstance(period, str):
        period = _from_text(period)
    if isinstance(period, np.timedelta64):
        period = period.astype("timedelta64[us]").item()
    if not isinstance(period, datetime.timedelta):
        return whole_number("period", period, 2, MAX_PERIOD)
    if period <= datetime.timedelta(0):
        raise ValueError(f"period must be a positive duration, not {period}")
    return datetime.timedelta(seconds=period.total_seconds())


def duration_seconds(text: str) -> float | None:
    """Read a duration as Prometheus writes it, such as 90s or 1h30m. Other text gives None."""
    if len(text) >= 40 or not re.fullmatch(f"(?:{_PART})+", text):
        return None
    return sum(float(count) * _SECONDS[unit] for count, unit in re.findall(_PART, text))


def _from_text(period: str) -> int | datetime.timedelta:
    text = period.strip().lower()
    if re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    seconds = duration_seconds(text)
    if seconds is not None and seconds < 1e10:
        return datetime.timedelta(seconds=seconds)
    raise ValueError(
        f"period must be auto, points, like 288, or a duration, like 1d: not {period!r}"
    )


def clock_seconds(times: np.ndarray | None) -> np.ndarray:
    """The seconds of times that a period needs, because it is a duration."""
    if times is None or np.isnan(seconds := seconds_of_all(times)).any():
        raise ValueError(
            "a period given as a duration needs a time with every point: a date, or epoch seconds"
        )
    return seconds


def seconds_of_all(times: np.ndarray) -> np.ndarray:
    if times.dtype.kind == "M":
        return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if times.dtype.kind in "iuf" and (np.abs(times) < _LATEST).all():
        return times.astype(float)
    return np.array([seconds_of(time) for time in times.tolist()], dtype=float)


def seconds_of(time: Any) -> float:
    """Seconds on the time's own wall clock, so that a day's profile follows daylight saving.

    NaN if it is neither a date nor epoch seconds.
    """
    if isinstance(time, datetime.datetime) and time == time:  # pandas' missing time is one too.
        days = time.toordinal() - _EPOCH_DAY
        whole = ((days * 24 + time.hour) * 60 + time.minute) * 60 + time.second
        return whole + time.microsecond / 1e6
    if isinstance(time, np.datetime64):
        return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    try:
        if isinstance(time, str | datetime.date):
            return seconds_of(datetime.datetime.fromisoformat(str(time)))
        seconds = float(time)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return seconds if abs(seconds) < _LATEST else math.nan
