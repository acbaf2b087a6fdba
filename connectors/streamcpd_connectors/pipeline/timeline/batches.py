"""A file's or a pipe's batches, through the time stage."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import Any

import numpy as np

from streamcpd_connectors.pipeline.batch import NO_KEY, Batch
from streamcpd_connectors.pipeline.timeline.pauses import Pause, with_pauses
from streamcpd_connectors.pipeline.timeline.stage import Timeline
from streamcpd_connectors.records.sample import Sample


def in_order(
    timeline: Timeline, groups: Iterable[Iterable[Sample] | Pause]
) -> Iterator[list[Sample]]:
    """Yield what each group frees, which may be nothing, and at last the rest."""
    try:
        for group in groups:
            if not isinstance(group, Pause):
                yield timeline.take(group)
            elif timeline.is_near(time.time()):  # Old data that stalls says nothing of its time.
                yield timeline.idle(group.seconds)
    except Exception:  # What came before a fault in the file is still watched.
        yield timeline.finish()
        raise
    yield timeline.finish()


def through(timeline: Timeline, batches: Iterator[Batch], is_live: bool) -> Iterator[Batch]:
    """What comes out has the form of what went in."""
    flag = "--every" if timeline.settings.every else "--lateness"
    for first in batches:
        groups = (samples_of(batch, flag) for batch in chain([first], batches))
        for ready in in_order(timeline, with_pauses(groups) if is_live else groups):
            yield batch_of(ready, like=first[:1])


def samples_of(batch: Batch, flag: str) -> Iterable[Sample]:
    seconds = batch.seconds()
    if seconds is None:
        raise ValueError(f"{flag} needs each row's date and time: name their column with --time")
    times: Iterable[Any] = seconds.tolist()
    if batch.offsets is not None:
        pairs = zip(times, batch.offsets.tolist(), strict=True)
        times = [pair if pair[0] == pair[0] else pair[0] for pair in pairs]
    keys = repeat(batch.key) if isinstance(batch.key, str) else batch.key
    return zip(keys, times, batch.rows(), repeat(()))


def batch_of(samples: list[Sample], like: Batch | None = None) -> Batch:
    """With nothing to be ``like``, it has a key for each point, and dates in UTC."""
    if not samples:
        return Batch({})
    keys, times, points, _ = map(list, zip(*samples, strict=True))
    offsets = None
    if tuple in map(type, times):
        offsets = np.array([each[1] if type(each) is tuple else 0.0 for each in times])
        times = [each[0] if type(each) is tuple else each for each in times]
    seconds = np.array(times)
    if like is None:
        return Batch(points, _dates(seconds), True, keys)
    assert like.times is not None
    if like.times.dtype.kind == "M":
        seconds = _dates(seconds)
    elif like.times.dtype.kind == "i" and not np.any(seconds % 1):
        seconds = seconds.astype(np.int64)
    key = NO_KEY if like.key == NO_KEY else keys
    return Batch(_as_columns(points), seconds, like.utc, key, offsets)


def _as_columns(points: list[Any]) -> dict[str, np.ndarray] | list[Any]:
    """Numbers in columns, which a monitor takes faster. Anything else stays as it is."""
    if any(type(point) is not dict for point in points):
        return points
    names = dict.fromkeys(name for point in points for name in point)
    cells = {name: [point.get(name) for point in points] for name in names}
    if any(str in map(type, column) for column in cells.values()):
        return points
    return {name: np.array(column, float) for name, column in cells.items()}


def _dates(seconds: np.ndarray) -> np.ndarray:
    # Whole seconds apart from their fraction, or the microseconds would be rounded twice.
    fraction, whole = np.modf(seconds)
    return whole.astype("datetime64[s]") + np.rint(fraction * 1e6).astype("timedelta64[us]")
