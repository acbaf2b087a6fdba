"""Hands one series' points to its monitor in whichever way is quickest. The events are the same.

A fleet reports in turn, so a series often has few new points. Given arrays, ``update_many`` has a
fixed cost of some 30 calls of ``update``, which only a long run repays. A short list avoids it.
"""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from streamcpd import ChangeEvent, Monitor
from streamcpd._internals import SHORT_LIST
from streamcpd_connectors.pipeline.batch import Batch

SHORT_RUN = 32

# An event, or the error of a point that was refused, with the position of its point.
Outcome = tuple[int, ChangeEvent | Exception]


def feed_batch(monitor: Monitor, batch: Batch, times: Any) -> list[ChangeEvent]:
    events: list[ChangeEvent]
    if len(batch) >= SHORT_RUN:
        points = _by_column(batch.columns) if isinstance(batch.columns, list) else batch.columns
        events = monitor.update_many(points, times)
    else:
        events = []
        for point, time in zip(
            batch.rows(), repeat(None) if times is None else times, strict=False
        ):
            events += monitor.update(point, time)
    return list(map(batch.with_zone, events)) if events else events


def feed_points(
    monitor: Monitor, points: Sequence[Any], times: Sequence[Any], numeric: bool = True
) -> list[Outcome]:
    """A point that is refused does not stop the others."""
    first = monitor.seen
    if not numeric and len(points) < SHORT_RUN:  # To undo a batch, the monitor would copy itself.
        return _feed_singly(monitor, points, times)
    if not first and 0 < len(points) <= SHORT_LIST and type(points[0]) is not float:
        # The monitor is quick with a few objects once a single one has shown it the features.
        outcomes = _feed_singly(monitor, points[:1], times)
        if not monitor.seen:
            return _feed_singly(monitor, points, times)
        later = feed_points(monitor, points[1:], times[1:]) if len(points) > 1 else []
        return outcomes + [(position + 1, outcome) for position, outcome in later]
    try:
        if len(points) > SHORT_LIST:
            events = monitor.update_many(_by_column(points), np.array(times))
        else:
            events = monitor.update_many(points, times)
    except (ValueError, TypeError):
        return _feed_singly(monitor, points, times)  # None was taken.
    return [(event.detected_index - first, event) for event in events] if events else []


def _feed_singly(monitor: Monitor, points: Sequence[Any], times: Sequence[Any]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for position, point in enumerate(points):
        try:
            for event in monitor.update(point, times[position]):
                outcomes.append((position, event))
        except (ValueError, TypeError) as error:
            outcomes.append((position, error))
    return outcomes


def _by_column(points: Sequence[Any]) -> Sequence[Any] | dict[str, list[Any]]:
    """Many objects with the same fields, as columns: the monitor reads those much faster."""
    first = points[0]
    if type(first) is not dict or not 0 < len(first) < len(points):
        return points
    if any(type(point) is not dict or point.keys() != first.keys() for point in points):
        return points
    return {name: [point[name] for point in points] for name in first}
