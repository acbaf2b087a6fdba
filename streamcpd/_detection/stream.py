"""How observations enter a stream."""

import copy
import datetime
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamcpd._detection.judge import judge
from streamcpd._detection.restart import begin_without_season
from streamcpd._detection.state import Stream
from streamcpd._events import ChangeEvent
from streamcpd._input.features import Features, check_histograms, is_missing, warn_of_left_out
from streamcpd._input.frames import Columns
from streamcpd._kernels.feed import NO_UNITS
from streamcpd._kernels.refit import hop
from streamcpd._kernels.stream import advance
from streamcpd._kernels.sums import rebuild
from streamcpd._seasons.period import clock_seconds


def add_numbers(
    stream: Stream, xs: Columns | np.ndarray | list[Any], times: np.ndarray | None
) -> list[ChangeEvent]:
    settings = stream.settings
    rows, features, left_out, arrivals = stream.features.read(xs, stream.has_values)
    if settings.distance == "hellinger":
        check_histograms(rows)
    if features is not stream.features:
        stream.require_room(len(features.names))
    is_kept = np.ones(len(rows), bool)
    if settings.missing == "skip" and (gaps := np.isnan(rows)).any():
        is_kept = ~gaps.all(axis=1)
    if not stream.features.names:  # Until something is known of a row, it cannot be held.
        is_kept[: arrivals[0][0] if arrivals else 0 if features.names else len(rows)] = False
    indices = np.arange(stream.timeline.seen, stream.timeline.seen + len(rows))
    clock: np.ndarray = indices
    if isinstance(settings.period, datetime.timedelta) and is_kept.any():
        clock = np.zeros(len(rows))
        clock[is_kept] = clock_seconds(None if times is None else times[is_kept])
    if unmentioned := [name for name in left_out if name not in stream.left_out]:
        warn_of_left_out(unmentioned)
        stream.left_out |= frozenset(unmentioned)
    # Nothing below can fail on bad input. Features join at the row that brings them, as they
    # would if the rows came one by one.
    stages = [(0, len(stream.features.names)), *arrivals] if arrivals else [(0, rows.shape[1])]
    events = []
    for (start, width), (stop, _) in itertools.pairwise([*stages, (len(rows), 0)]):
        if width > len(stream.features.names):
            stream.adopt(Features(features.names[:width], features.by_key))
        run = slice(start, stop)
        own_times = None if times is None else times[run]
        own_rows = rows[run, :width]
        events += _add_rows(stream, own_rows, is_kept[run], indices[run], clock[run], own_times)
    return events


def _add_rows(
    stream: Stream,
    rows: np.ndarray,
    is_kept: np.ndarray,
    indices: np.ndarray,
    clock: np.ndarray,
    times: np.ndarray | None,
) -> list[ChangeEvent]:
    timeline = stream.timeline
    timeline.seen += len(rows)
    if not is_kept.all():
        timeline.skipped += len(rows) - int(is_kept.sum())
        rows, indices, clock = rows[is_kept], indices[is_kept], clock[is_kept]
        times = None if times is None else times[is_kept]
    if stream.settings.missing == "zero":
        rows = np.nan_to_num(rows)
    rows = np.ascontiguousarray(rows)
    if stream.season is None or not len(rows):
        return _take(stream, rows, NO_UNITS, indices, times)
    adjusted, units = stream.season.adjust(rows, clock)
    early = len(rows) - len(adjusted)
    events = _take(stream, rows[:early], np.ones_like(rows[:early]), indices, times)
    if len(adjusted) and stream.is_learning_season:
        begin_without_season(stream)
    later_times = None if times is None else times[early:]
    return events + _take(stream, adjusted, units, indices[early:], later_times)


def _take(
    stream: Stream,
    rows: np.ndarray,
    units: np.ndarray,
    indices: np.ndarray,
    times: np.ndarray | None,
) -> list[ChangeEvent]:
    events, start = [], 0
    while start < len(rows):
        taken = advance(stream.offer(rows[start:], units[start:]))
        stop = start + taken if taken else len(rows)
        stream.timeline.extend(indices[start:stop], None if times is None else times[start:stop])
        if taken:
            events += judge(stream)
        start = stop
    return events


def add_object(stream: Stream, observation: Any, time: Any) -> list[ChangeEvent]:
    objects, capacity = stream.objects, stream.settings.window
    assert objects is not None
    if is_missing(observation):
        stream.timeline.seen += 1
        stream.timeline.skipped += 1
        return []
    leaving = hop.py_func(capacity) if len(objects.given) == capacity else 0
    distances = objects.add(observation, leaving)
    if (matrix := objects.rescaled()) is not None:
        kept = slice(leaving, leaving + len(matrix))
        stream.window.matrix[kept, kept] = matrix
        rebuild(stream.window)
    stream.timeline.add(time)
    return judge(stream) if advance(stream.offer(distances)) else []


def add_objects(stream: Stream, xs: Iterable[Any], times: np.ndarray | None) -> list[ChangeEvent]:
    """A distance may fail on any pair, so the batch is undone if it does."""
    assert stream.objects is not None
    names = ("window", "history", "timeline", "changes", "bursts", "doubt")
    saved = {name: copy.deepcopy(getattr(stream, name)) for name in names}
    saved["objects"] = stream.objects.copy()
    events = []
    try:
        for i, observation in enumerate(xs):
            events += add_object(stream, observation, None if times is None else times[i])
    except BaseException:
        for name, value in saved.items():
            setattr(stream, name, value)
        raise
    return events
