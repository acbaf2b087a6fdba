"""Reads a column of times: dates as text, epoch or spreadsheet numbers, or anything as a label."""

import datetime as dt
import re
from collections.abc import Iterable
from itertools import pairwise
from statistics import median
from typing import Protocol

import numpy as np

from streamcpd_connectors.records.dates import DAY_FIRST, MONTH_FIRST, is_clock, parse_time
from streamcpd_connectors.records.numbers import is_missing
from streamcpd_connectors.sources.files.block import Cells, as_text, is_bulky, quoted
from streamcpd_connectors.sources.files.numbers import NumberColumn

_EPOCH = dt.datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=dt.UTC)
_MICROSECOND = dt.timedelta(microseconds=1)
_FIRST, _LAST = ((time - _EPOCH) // _MICROSECOND for time in (dt.datetime.min, dt.datetime.max))
_EARLIEST, _LATEST = np.datetime64(dt.datetime.min), np.datetime64(dt.datetime.max)
_NOT_A_TIME = np.iinfo(np.int64).min
# Dotted, or with the year first, or with the month by name.
_NEVER_MONTH_FIRST = re.compile(r"\s*\d\d?\.|\s*\d{4}|.*[A-Za-z]{3}.*\d{4}")
_SPREADSHEET_1970 = 25_569
_SERIAL_1990 = 32_874
_SERIAL_2060 = 58_441
_CLOCK_STEPS = (1, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 86_400)
_DATE_WORD = re.compile(r"date|stamp|datum", re.IGNORECASE)
_CALENDAR_WORD = re.compile(r"day|week|month|when|created|(^|[\W_])at$", re.IGNORECASE)


class TimeColumn(Protocol):
    utc: bool

    def read(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        """Return the times, and the rows that could not be read."""


def looks_like_date(cell: str) -> bool:
    return bool(parse_time(cell, DAY_FIRST) or parse_time(cell, MONTH_FIRST))


def looks_like_time(cell: str) -> bool:
    return looks_like_date(cell) or is_clock(cell)


class Dates:
    """Dates as text. Those with an offset are converted to UTC."""

    def __init__(self, order: str, sample: list[str]) -> None:
        self.order = order
        self.utc = any(time and time.tzinfo for time in (parse_time(c, order) for c in sample))

    def read(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        if not isinstance(cells, np.ndarray) and is_bulky(cells):
            from streamcpd_connectors.sources.files import bulk

            times = bulk.times(cells, self.utc)
            if times is not None and not np.any((times < _EARLIEST) | (times > _LATEST)):
                return times, []
        texts = as_text(cells)
        ticks = np.array([self._microseconds(text) for text in texts], dtype=np.int64)
        absent = np.flatnonzero(ticks == _NOT_A_TIME).tolist()
        return ticks.view("datetime64[us]"), [row for row in absent if not is_missing(texts[row])]

    def offsets(self, cells: Cells) -> np.ndarray:
        """The offset from UTC, in seconds, that each time is written with."""
        times = (parse_time(text, self.order) for text in as_text(cells))
        offsets = (time and time.utcoffset() for time in times)
        return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])

    def _microseconds(self, text: str) -> int:
        time = parse_time(text, self.order)
        if time is None:
            return _NOT_A_TIME
        ticks = (time - (_EPOCH_UTC if time.tzinfo else _EPOCH)) // _MICROSECOND
        return ticks if _FIRST <= ticks <= _LAST else _NOT_A_TIME


class Numbers:
    """Times as numbers. Epoch and spreadsheet numbers become dates; others stay as they are.

    ``first`` are the first of them.
    """

    def __init__(self, column: NumberColumn, first: np.ndarray, name: str) -> None:
        typical = float(np.median(first))
        self.column = column
        self.per_second = epoch_scale(typical, earliest=1e8)
        self.utc = self.per_second is not None
        self.serial = are_serials(name, first)
        self.compact = names_dates(name) and 1800_00_00 < typical < 2200_00_00

    def read(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        values, unreadable = self.column.read(cells)
        values[~(np.abs(values) < 1e30)] = np.nan
        if self.compact:
            texts = [re.sub(r"(....)(..)(..)", r"\1-\2-\3", text) for text in as_text(values)]
            times, no_dates = Dates(DAY_FIRST, []).read(texts)
            return times, unreadable + no_dates
        if self.per_second:
            ticks = np.rint(values * (1e6 / self.per_second))
        elif self.serial:
            ticks = np.rint((values - _SPREADSHEET_1970) * 86_400) * 1e6
        else:
            whole = np.all((values == np.rint(values)) & (np.abs(values) < 2**53))
            return values.astype(np.int64) if whole else values, unreadable
        valid = (ticks > _FIRST) & (ticks < _LAST)
        unreadable += np.flatnonzero(~valid & ~np.isnan(values)).tolist()
        return np.where(valid, ticks, _NOT_A_TIME).astype(np.int64).view("M8[us]"), unreadable


class Labels:
    """Times that are only passed on to the events."""

    utc = False

    def read(self, cells: Cells) -> tuple[np.ndarray, list[int]]:
        return np.array([text.strip() or None for text in as_text(cells)], dtype=object), []


def names_dates(name: str) -> bool:
    return bool(_DATE_WORD.search(name))


def are_serials(name: str, values: np.ndarray) -> bool:
    """Whether a column of times counts days from 1900, as a spreadsheet's do.

    If its name does not say so, it might count seconds, and its steps must be a clock's.
    """
    if names_dates(name):
        return bool(10_000 < np.median(values) < 80_000)
    if not np.all((values > _SERIAL_1990) & (values < _SERIAL_2060)):
        return False
    if _CALENDAR_WORD.search(name):
        return True
    steps = np.diff(np.unique(values)) * 86_400
    if not steps.size or not np.any(values % 1):
        return False
    step = np.median(steps)
    is_clocks_step = np.isclose(step, _CLOCK_STEPS, rtol=0.01).any()
    seconds = values * 86_400
    # Any multiple of 0.005 is a whole number of seconds too.
    are_whole_seconds = np.allclose(seconds, np.rint(seconds), rtol=0, atol=0.01)
    return bool(is_clocks_step or (are_whole_seconds and np.any(np.rint(seconds) % 432)))


def epoch_scale(value: float, earliest: float) -> float | None:
    """How many of the value's units make a second, if it is a likely epoch time."""
    return next((scale for scale in (1, 1e3, 1e6, 1e9) if earliest < value / scale < 4.2e9), None)


def date_order(name: str, blocks: Iterable[list[str]]) -> str:
    """Tell day-first from month-first dates, reading no further than it takes."""
    first = None
    for cells in blocks:
        first = cells if first is None else first
        for cell in cells:
            day_first, month_first = parse_time(cell, DAY_FIRST), parse_time(cell, MONTH_FIRST)
            if day_first and (not month_first or _NEVER_MONTH_FIRST.match(cell)):
                return DAY_FIRST
            if month_first and not day_first:
                return MONTH_FIRST
    by_day, by_month = (_unevenness(first or [], order) for order in (DAY_FIRST, MONTH_FIRST))
    if max(by_day, by_month) > 10 * min(by_day, by_month):
        return DAY_FIRST if by_day < by_month else MONTH_FIRST
    for cell in first or []:
        if parse_time(cell, DAY_FIRST) != parse_time(cell, MONTH_FIRST):
            raise ValueError(
                f"the date {quoted(cell)} in column {quoted(name)} is ambiguous: "
                f"pass --dates {DAY_FIRST} or --dates {MONTH_FIRST}"
            )
    return DAY_FIRST


def _unevenness(cells: list[str], order: str) -> float:
    """The wrong order makes the clock jump by a month, or a year, where the date turns."""
    times = [time.replace(tzinfo=None) for cell in cells if (time := parse_time(cell, order))]
    steps = [abs((b - a).total_seconds()) for a, b in pairwise(times) if a != b]
    return max(steps) / median(steps) if steps else 1.0
