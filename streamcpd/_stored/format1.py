"""Reads format 1. Its observations and its evidence on dependence are kept; the rest follows."""

from typing import Any

import numpy as np

from streamcpd._stored.common import Common, Count, require
from streamcpd._stored.fields import DEPENDENCE, check_fields
from streamcpd._stored.laps import StoredLaps, load_laps
from streamcpd._stream.restart import recall_window
from streamcpd._stream.state import Stream

# How it held a feature or a probe: 25 numbers, of which the last 8 are measured again.
_RECORD = np.dtype(
    [
        ("energy", "<f8", 7),
        ("pairs", "<f8", 7),
        ("unfitted", "<f8"),
        ("phi", "<f8"),
        ("share", "<f8"),
        ("scaling", "<f8", 8),
    ]
)


class Body(Common):
    counters: dict[str, Count]
    features: bytes
    probes: bytes
    season: StoredLaps | None


def load(stream: Stream, body: Body, _: list[Any]) -> None:
    window = stream.arrays.window
    state = window.state[0]
    require(body.counters["learnt"] <= body.counters["count"] == state["count"], "count")
    state["learnt"] = body.counters["learnt"]
    for channels, data in ((window.features, body.features), (window.probes, body.probes)):
        stored = np.frombuffer(data, _RECORD).reshape(channels.shape)
        check_fields(stored, DEPENDENCE)
        for name in DEPENDENCE:
            channels[name] = stored[name]
    stream.timeline.begin_marks()
    recall_window(stream)
    # While it learnt a season, it accepted no point.
    load_laps(stream, body.season, was_in_use=body.accepted > 0)
