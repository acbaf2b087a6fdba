"""The stored form of what stands in front of a stream when a monitor has a ``stretch``."""

from typing import Any

import numpy as np

from streamcpd._input.features import Features
from streamcpd._settings import Settings
from streamcpd._stored.common import Count, StoredTimeline, dump_timeline, load_timeline, require
from streamcpd._stream.state import Stream
from streamcpd._stream.stretches import Found, Stretches


class StoredStretches(StoredTimeline):
    settings: dict[str, Any]
    names: list[str]
    by_key: bool
    points: bytes  # The ring's slots that have been written, as little-endian 64-bit floats.
    origin: Count
    regime_start: Count
    lead: Count
    left_out: list[str]
    waiting: tuple[Count, float, bool] | None


def dump_stretches(front: Stretches, outside: list[Any] | None) -> StoredStretches:
    return StoredStretches(
        **dump_timeline(front.timeline, outside),
        settings=front.settings.as_dict(),
        names=list(front.features.names),
        by_key=front.features.by_key,
        points=front.points[:, : front.timeline.accepted].tobytes(),
        origin=front.origin,
        regime_start=front.regime_start,
        lead=front.lead,
        left_out=sorted(front.left_out),
        waiting=front.waiting,
    )


def load_stretches(stored: StoredStretches, stream: Stream, outside: list[Any]) -> Stretches:
    settings = Settings.checked(**stored.settings)
    require(settings.stretch, "stretch")
    front = Stretches.empty(settings)
    require(stream.settings == front.stream.settings, "settings")
    width = len(stored.names)
    front.require_room(width)
    front.stream = stream
    front.features = Features(tuple(stored.names), stored.by_key)
    front.points = np.full((width, front.timeline.capacity), np.nan)
    written = front.points[:, : stored.accepted]
    written[:] = np.frombuffer(stored.points).reshape(written.shape)
    require(not np.isinf(written).any(), "values")
    load_timeline(front.timeline, stored, outside)
    front.origin = stored.origin
    front.regime_start = stored.regime_start
    front.lead = stored.lead
    front.left_out = frozenset(stored.left_out)
    if stored.waiting is not None:
        front.waiting = Found(*stored.waiting)
        require(front.waiting.position < stream.now and 0 < front.waiting.p_value <= 1, "change")
    require(stored.origin <= stored.regime_start <= stored.accepted, "regime")
    require(stored.lead < max(width, 1), "feature")
    summariser = front.summariser
    due = stored.origin + stream.timeline.seen * summariser.length + summariser.span
    require(0 < due - stored.accepted <= summariser.span, "count of stretches")
    return front
