"""Read a season's length, and the times that place points within it."""

import datetime
import re
from typing import Any

import numpy as np

from streamcpd._input.arguments import whole_number

MAX_PERIOD = 1_000_000
_SECONDS = {"ms": 1e-3, "s": 1, "min": 60, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SECONDS["y"] = 365 * _SECONDS["d"]
_LONGEST_TEXT = 40
_PART = rf"(\d+(?:\.\d+)?) ?({'|'.join(_SECONDS)}) ?"
_EPOCH = datetime.datetime(1970, 1, 1)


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
    if len(text) >= _LONGEST_TEXT or not re.fullmatch(f"(?:{_PART})+", text):
        return None
    return sum(float(count) * _SECONDS[unit] for count, unit in re.findall(_PART, text))


def _from_text(period: str) -> int | datetime.timedelta:
    text = period.strip().lower()
    if re.fullmatch("[0-9]{1,18}", text):
        return int(text)
    seconds = duration_seconds(text)
    if seconds is not None and seconds < 1e10:
        return datetime.timedelta(seconds=seconds)
    raise ValueError(f"period must be points, like 288, or a duration, like 1d: not {period!r}")


def clock_seconds(times: np.ndarray | None) -> np.ndarray:
    """Seconds on the times' own wall clock, so that a day's profile follows daylight saving."""
    if times is None:
        raise ValueError("a period given as a duration needs a time with every point")
    if times.dtype.kind == "M":
        seconds = (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    elif times.dtype.kind in "iuf":
        seconds = times.astype(float)
    else:
        seconds = np.array([_seconds(time) for time in times.tolist()], dtype=float)
    if not (np.abs(seconds) < 1e11).all():
        raise ValueError(
            "a period given as a duration needs a time with every point: a date, or epoch seconds"
        )
    return seconds


def _seconds(time: Any) -> float:
    if isinstance(time, np.datetime64):
        return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    try:
        if isinstance(time, str | datetime.date):
            moment = datetime.datetime.fromisoformat(str(time))
            return (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
        return float(time)
    except (TypeError, ValueError, OverflowError):
        return np.nan
