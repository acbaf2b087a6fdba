"""Times of any form as seconds, and seconds as words."""

import datetime
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

_EPOCH = datetime.datetime(1970, 1, 1)
LIKELY_EPOCH = (1e9, 1e10)  # 2001 to 2286. A number outside them is not taken for a date.
_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def seconds_of(time: Any) -> float:
    """Dates count from the epoch, numbers stay as they are, and anything else is NaN."""
    if isinstance(time, np.datetime64):
        return float((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if isinstance(time, datetime.datetime):
        return time.timestamp() if time.tzinfo else (time - _EPOCH).total_seconds()
    if isinstance(time, datetime.date):
        return (time - _EPOCH.date()).total_seconds()
    if isinstance(time, int | float | np.number):
        return float(time)
    return math.nan


def duration_text(seconds: float) -> str:
    """In its two largest units: 1h 25m."""
    if abs(seconds) < 10:
        return f"{seconds:.2g}s"
    left = round(abs(seconds))
    parts: list[str] = []
    for unit, length in _UNITS.items():
        count, left = divmod(left, length)
        if count or parts:
            parts.append(f"{count}{unit}" if count else "")
    return "-" * (seconds < 0) + " ".join(filter(None, parts[:2]))


@dataclass(frozen=True)
class Clock:
    """How a source tells time: by dates, which may be known to be in UTC, or by plain numbers."""

    has_dates: bool
    is_utc: bool = False

    @classmethod
    def of(cls, time: Any) -> Self:
        """The clock that gave this time."""
        if isinstance(time, datetime.date | np.datetime64):
            return cls(True, getattr(time, "tzinfo", None) is not None)
        is_epoch = LIKELY_EPOCH[0] <= seconds_of(time) < LIKELY_EPOCH[1]
        return cls(is_epoch, is_epoch)

    def moment(self, seconds: float, with_date: bool = True) -> str:
        if not math.isfinite(seconds):
            return "?"
        if not self.has_dates:
            return f"{seconds:,.12g}"
        date, _, clock = str(np.datetime64(math.floor(seconds), "s")).partition("T")
        text = clock.removesuffix(":00") + " UTC" * self.is_utc
        return f"{date} {text}" if with_date else text

    def length(self, seconds: float) -> str:
        if not math.isfinite(seconds):
            return "?"
        return duration_text(seconds) if self.has_dates else f"{seconds:,.6g}"
