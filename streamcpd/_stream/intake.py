"""How observations enter a stream."""

import copy
import datetime
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamcpd._events import ChangeEvent
from streamcpd._input.features import Features, check_histograms, is_missing, warn_of_left_out
from streamcpd._input.frames import Columns
from streamcpd._kernels.jit import called_directly
from streamcpd._kernels.sums import rebuild
from streamcpd._seasons.period import clock_seconds, seconds_of_all
from streamcpd._seasons.season import Season
from streamcpd._stream.arrays import ROWS, SEASONS_WORD, with_constants
from streamcpd._stream.loop import advance
from streamcpd._stream.report import report
from streamcpd._stream.restart import switch_season
from streamcpd._stream.state import Stream
from streamcpd._views.window.refit import hop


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
    if not features.names:  # Until something is known of a row, it cannot be held.
        is_kept[:] = False
    elif arrivals and not stream.features.names:
        is_kept[: arrivals[0][0]] = False
    seconds = _seconds(stream, times, is_kept)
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
        chosen: Any = slice(start, stop)
        indices = np.arange(stream.timeline.seen, stream.timeline.seen + stop - start)
        if not is_kept[chosen].all():
            indices = indices[is_kept[chosen]]
            chosen = start + np.flatnonzero(is_kept[chosen])
        stream.timeline.seen += stop - start
        stream.timeline.skipped += stop - start - len(indices)
        own_times = None if times is None else times[chosen]
        events += _add_rows(stream, rows[chosen, :width], indices, own_times, seconds[chosen])
    return events


def _seconds(stream: Stream, times: np.ndarray | None, is_kept: np.ndarray) -> np.ndarray:
    """Each row's time on the season's clock, or NaN if it has none or none is needed."""
    period = stream.settings.period
    seconds = np.full(len(is_kept), np.nan)
    if isinstance(period, datetime.timedelta) and is_kept.any():
        seconds[is_kept] = clock_seconds(None if times is None else times[is_kept])
    elif period == "auto" and times is not None and (not stream.season or stream.season.is_timed):
        seconds = seconds_of_all(times)
    return seconds


def _add_rows(
    stream: Stream,
    rows: np.ndarray,
    indices: np.ndarray,
    times: np.ndarray | None,
    seconds: np.ndarray,
) -> list[ChangeEvent]:
    if stream.settings.missing == "zero":
        rows = np.nan_to_num(rows)
    rows = np.ascontiguousarray(rows)
    if stream.settings.period is None or not len(rows):
        return _take(stream, rows, None, indices, times)
    if stream.season is None:
        stream.season = Season(stream.settings.period, rows.shape[1], not math.isnan(seconds[0]))
    clocks = {True: seconds, False: indices.astype(float)}
    events = []
    start = 0
    while True:
        adjusted, words = stream.season.adjust(rows[start:], clocks[stream.season.is_timed][start:])
        later_times = None if times is None else times[start:]
        events += _take(stream, adjusted, words, indices[start:], later_times)
        start += len(adjusted)
        if start == len(rows):
            return events
        switch_season(stream, stream.season.attend())


def _take(
    stream: Stream,
    rows: np.ndarray,
    words: np.ndarray | None,
    indices: np.ndarray,
    times: np.ndarray | None,
) -> list[ChangeEvent]:
    """``words`` holds what the season says of each row and feature."""
    arena = stream.arena
    count, width = rows.shape
    address = rows.ctypes.data
    arrays = None
    events = []
    start = 0
    while start < count:
        arena.point_at(ROWS, address + start * width * rows.itemsize, count - start, width)
        if words is not None:
            arena.point_at(SEASONS_WORD, words[start:].ctypes.data, *words[start:].shape)
        taken = called_directly(advance)(arena.address)
        stop = start + taken if taken else count
        stream.timeline.extend(indices[start:stop], None if times is None else times[start:stop])
        if taken:
            arrays = arrays or stream.arrays
            events += report(stream, arrays)
        start = stop
    return events


def add_object(stream: Stream, observation: Any, time: Any) -> list[ChangeEvent]:
    objects = stream.objects
    capacity = stream.settings.window
    assert objects is not None
    if is_missing(observation):
        stream.timeline.seen += 1
        stream.timeline.skipped += 1
        return []
    leaving = hop.py_func(capacity) if len(objects.given) == capacity else 0
    distances = objects.add(observation, leaving)
    if (matrix := objects.rescaled()) is not None:
        kept = slice(leaving, leaving + len(matrix))
        window = stream.arrays.window
        window.matrix[kept, kept] = matrix
        rebuild(window)
    stream.timeline.add(time)
    stream.arena.point_at(ROWS, distances.ctypes.data, *distances.shape)
    events = report(stream) if called_directly(advance)(stream.arena.address) else []
    objects.drop(len(objects.given) - int(stream.arena["window.state"][0]["count"]))
    return events


def add_objects(stream: Stream, xs: Iterable[Any], times: np.ndarray | None) -> list[ChangeEvent]:
    """A distance may fail on any pair, so the batch is undone if it does."""
    assert stream.objects is not None
    saved = {
        "arena": with_constants(stream.arena.copy()),
        "timeline": copy.deepcopy(stream.timeline),
        "told": copy.deepcopy(stream.told),
        "objects": stream.objects.copy(),
    }
    events = []
    try:
        for i, observation in enumerate(xs):
            events += add_object(stream, observation, None if times is None else times[i])
    except BaseException:
        for name, value in saved.items():
            setattr(stream, name, value)
        raise
    return events
