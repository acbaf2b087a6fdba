"""The ticks under a series: round times where it has a clock, else round numbers."""

import datetime
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from streamcpd import ChangeEvent
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.drawing.ticks import (
    Tick,
    round_numbers,
    round_times,
    time_labels,
    without_repeats,
)
from streamcpd_connectors.sinks.drawing.timeline import Axis
from streamcpd_connectors.sinks.printing import number_text
from streamcpd_connectors.sinks.report.record import Series

_LEAST_GAP = 0.08  # Of the axis's length: room for a label.
_LEAST_FILLED = 0.001  # Bounds the ticks that are tried in a series that is nearly all gap.


class SharedAxis:
    """The one axis of all the strips: their times if every series has them, or else points."""

    def __init__(self, all_series: Collection[Series]) -> None:
        sampled = [list(series.known_times().values()) for series in all_series]
        seconds = [seconds_of(time) for times in sampled for time in times]
        self.is_timed = bool(seconds) and all(sampled) and all(map(math.isfinite, seconds))
        if self.is_timed:
            clock = Clock.of(sampled[0][0])
            is_utc = clock.is_utc or any(series.utc for series in all_series)
            self.axis = Axis(min(seconds), max(seconds), Clock(clock.has_dates, is_utc))
        else:
            longest = max((series.points for series in all_series), default=1)
            self.axis = Axis(0, longest - 1, Clock(has_dates=False))

    def place(self, event: ChangeEvent) -> float:
        return self.axis.across(seconds_of(event.time) if self.is_timed else event.index)


def ticks(series: Series) -> list[Tick]:
    """Points are drawn evenly, so a time's place is read off between the times that were kept."""
    last = series.points - 1
    known = {point: _plain(time) for point, time in series.known_times().items()}
    points, times = list(known), np.array(list(known.values()))
    if not known:
        return [Tick(point, f"{point:,.0f}") for point in round_numbers(0, last) if point % 1 == 0]
    if times.dtype.kind not in "Mif" or not times[0] < times[-1] or (times[1:] < times[:-1]).any():
        return _spread_out([Tick(point, str(time)) for point, time in known.items()], last, 2)
    if times.dtype.kind != "M":
        numbers = round_numbers(times[0], times[-1])
        found = [Tick(np.interp(x, times, points), number_text(x, 12)) for x in numbers]
        return _spread_out(found, last)
    # A gap in the data takes up no room, so it does not count towards the span that is shown.
    whole, usual = times[-1] - times[0], np.median(np.diff(times) / np.diff(points)) * last
    moments = round_times(times[0], times[-1], min(max(usual / whole, _LEAST_FILLED), 1))
    places = np.interp(moments.astype(times.dtype).astype(float), times.astype(float), points)
    found = [Tick(at, *time_labels(x, series.utc)) for at, x in zip(places, moments, strict=True)]
    return without_repeats(_spread_out(found, last))


def _plain(time: Any) -> Any:
    if isinstance(time, datetime.datetime):
        time = np.datetime64(time.replace(tzinfo=None))
    return time.astype("datetime64[ms]") if isinstance(time, np.datetime64) else time


def _spread_out(found: list[Tick], last: int, room: float = 1) -> list[Tick]:
    """In a gap in the data, many times fall on one place. The last one is where the data resume."""
    kept: list[Tick] = []
    gap = room * _LEAST_GAP * last
    free_until = last - gap
    for tick in reversed(found):
        if tick.point <= free_until:
            kept.append(tick)
            free_until = tick.point - gap
    return kept[::-1]
