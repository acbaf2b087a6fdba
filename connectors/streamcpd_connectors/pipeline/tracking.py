"""Queues the points that monitors have taken in the trackers of incidents."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd._internals import (
    EPOCH_SECONDS,
    IN_UTC,
    Stamps,
    Tracker,
    Watched,
    as_numbers,
    read_times,
)
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.wall_clock import local_times


def track_batch(
    trackers: Sequence[Tracker],
    series: Sequence[Watched],
    of_row: np.ndarray,
    batch: Batch,
    order: np.ndarray,
    zone: datetime.tzinfo | None,
) -> None:
    """``of_row`` gives each row's position in ``series``, and ``order`` its turn to be judged."""
    stamps = _stamps(batch, zone)
    for position, tracker in enumerate(trackers):
        enrolled = [each.enrolled[position] for each in series]
        if enrolled[0].group.form is None:
            tracker.check_time(enrolled[0].labels, stamps.form)
        if isinstance(batch.columns, dict):
            columns = {name: as_numbers(values) for name, values in batch.columns.items()}
            tracker.add_many(enrolled, of_row, columns, stamps, order)
            continue
        offsets = np.broadcast_to(stamps.utc_offsets, len(batch))
        rows = (of_row.tolist(), stamps.seconds.tolist(), offsets.tolist(), order.tolist())
        for point, at, stamp, offset, turn in zip(batch.columns, *rows, strict=True):
            tracker.add(enrolled[at], [point], [stamp], [offset], [turn], stamps.form)


def track_points(
    trackers: Sequence[Tracker],
    series: Watched,
    points: Sequence[Any],
    times: Sequence[float],
    offsets: Sequence[float] | None,
    order: Sequence[int],
) -> None:
    """Times are in epoch seconds."""
    for tracker, enrolled in zip(trackers, series.enrolled, strict=True):
        tracker.add(enrolled, points, times, offsets, order, EPOCH_SECONDS)


def offsets_in(zone: datetime.tzinfo, seconds: Sequence[float]) -> list[float]:
    """The zone's offset from UTC at each time."""
    distinct = list(set(seconds))
    offsets = {}
    for time, moment in zip(distinct, local_times(distinct, zone, None), strict=True):
        if moment and (offset := moment.utcoffset()):
            offsets[time] = offset.total_seconds()
    return [offsets.get(time, 0.0) for time in seconds]


def _stamps(batch: Batch, zone: datetime.tzinfo | None) -> Stamps:
    stamps = read_times(batch.times, len(batch))
    if not (batch.utc and stamps.form.kind == "datetime"):
        return stamps
    offsets: Any = 0.0
    if zone:
        offsets = np.array(offsets_in(zone, stamps.seconds.tolist()))
    elif batch.offsets is not None:
        offsets = batch.offsets
    return Stamps(stamps.seconds, offsets, IN_UTC)
