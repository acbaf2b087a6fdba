"""What every snapshot format holds in the same way: settings, times and observations."""

import datetime
from typing import Annotated, Any

import msgspec
import numpy as np

from streamcpd._input.features import Features
from streamcpd._input.timeline import Timeline
from streamcpd._settings import Settings
from streamcpd._stored.plain import from_plain, to_plain
from streamcpd._stream.state import Stream

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
# Settings that a monitor has had since format 2. One from before takes them as a new one would.
_LATER = {"habit": "auto", "horizon": 4096, "missing": "skip", "direction": "both", "min_change": 0}


class StoredTimeline(msgspec.Struct):
    seen: Count
    skipped: Count
    accepted: Count
    indices: bytes | None
    times: Any
    utc: bool


class Common(StoredTimeline):
    """Arrays are little-endian 64-bit numbers. The sums are not stored: they are rebuilt."""

    settings: dict[str, Any]  # A duration is in "period_seconds"; a function is None.
    names: list[str]
    by_key: bool
    raw: bytes
    units: bytes
    points: bytes
    distances: bytes  # The lower triangle, when distances are stored.
    objects: list[Any]


def require(condition: Any, what: str) -> None:
    """The kernels check no bounds, so every size is checked on the way in."""
    if not condition:
        raise ValueError(f"impossible {what}")


def _below(count: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(count, -1)


def dump_common(stream: Stream, outside: list[Any] | None) -> dict[str, Any]:
    arena = stream.arena
    objects = stream.objects
    count = int(arena["window.state"][0]["count"])
    settings = stream.settings.as_dict()
    del settings["stretch"]  # A stream has none. What stands in front of it stores its own.
    if callable(settings["distance"]):
        settings["distance"] = None
    if isinstance(settings["period"], datetime.timedelta):
        settings["period_seconds"] = settings.pop("period").total_seconds()
    return dump_timeline(stream.timeline, outside) | {
        "settings": settings,
        "names": list(stream.features.names),
        "by_key": stream.features.by_key,
        "raw": arena["window.raw"][:, :count].tobytes(),
        "units": arena["window.units"][:, :count].astype(float).tobytes(),
        "points": arena["window.points"][:, :count].tobytes(),
        "distances": arena["window.matrix"][_below(count)].tobytes() if objects else b"",
        "objects": [to_plain(item, outside) for item in objects.given] if objects else [],
    }


def load_common(body: Common, distance: Any, outside: list[Any]) -> Stream:
    settings = {**_LATER, **body.settings, "distance": distance, "stretch": None}
    if "period_seconds" in settings:
        settings["period"] = datetime.timedelta(seconds=settings["period_seconds"])
    stream = Stream.empty(Settings.checked(**settings))
    objects = stream.objects
    width = len(body.names)
    count = len(body.objects) if objects else len(body.raw) // (8 * max(width, 1))
    require(count <= min(stream.settings.window, body.accepted), "count")
    require(not width if objects else width or not count, "features")
    stream.require_room(width)
    stream.adopt(Features(tuple(body.names), body.by_key))
    arena = stream.arena
    state = arena["window.state"][0]
    state["accepted"] = body.accepted
    state["count"] = count
    raw = np.frombuffer(body.raw).reshape(width, count)
    units = np.frombuffer(body.units)
    require(not np.isinf(raw).any() and (units > 0).all(), "values")
    arena["window.raw"][:, :count] = raw
    arena["window.points"][:, :count] = np.frombuffer(body.points).reshape(width, count)
    if stream.settings.period is not None:
        arena["window.units"][:, :count] = units.reshape(width, count)
    if objects:
        matrix = arena["window.matrix"]
        matrix[_below(count)] = matrix.T[_below(count)] = np.frombuffer(body.distances)
        require((matrix >= 0).all(), "distances")
        objects.given = [from_plain(item, outside) for item in body.objects]
        objects.prepared = list(map(objects.distance.prepare, objects.given))
    load_timeline(stream.timeline, body, outside)
    require(body.seen == body.accepted + body.skipped or stream.settings.period, "counts")
    return stream


def dump_timeline(timeline: Timeline, outside: list[Any] | None) -> dict[str, Any]:
    return {
        "seen": timeline.seen,
        "skipped": timeline.skipped,
        "accepted": timeline.accepted,
        "indices": None if timeline.indices is None else timeline.indices.tobytes(),
        "times": to_plain(timeline.times, outside),
        "utc": timeline.utc,
    }


def load_timeline(timeline: Timeline, stored: StoredTimeline, outside: list[Any]) -> None:
    indices = None if stored.indices is None else np.frombuffer(stored.indices, np.int64).copy()
    times = from_plain(stored.times, outside)
    for ring in (indices, times):
        require(ring is None or getattr(ring, "shape", None) == (timeline.capacity,), "times")
    require(not stored.utc or getattr(times, "dtype", None) == "datetime64[us]", "time zone")
    timeline.seen, timeline.skipped, timeline.accepted = (
        stored.seen,
        stored.skipped,
        stored.accepted,
    )
    timeline.indices, timeline.times, timeline.utc = indices, times, stored.utc
