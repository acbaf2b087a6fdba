"""Writes and reads format 3: all that a stream holds but for what its settings give.

Records are tables of 64-bit floats, with the fields that are listed here, in this order.
"""

import math
from typing import Any

import msgspec
import numpy as np

from streamcpd._kernels.history import BLOCK
from streamcpd._ledger.candidate import IN_GAPS, MIX, MOST_SUSPECTS, WAIT
from streamcpd._ledger.ledger import CHANGES_KEPT
from streamcpd._seasons.adjust import NEITHER
from streamcpd._seasons.season import (
    AUTO_SLOTS,
    MAX_SLOTS,
    MOST_STRIDE,
    SAMPLE,
    Season,
    new_season_arena,
)
from streamcpd._stored.common import (
    Common,
    Count,
    StoredTimeline,
    dump_common,
    dump_timeline,
    load_timeline,
    require,
)
from streamcpd._stored.fields import (
    DEPENDENCE,
    MOST_SCORE,
    SCALING,
    Ranges,
    dump_table,
    load_table,
)
from streamcpd._stored.stretches import StoredStretches
from streamcpd._stream.arrays import rebuild_at
from streamcpd._stream.state import Stream

_FLAG = (0, 1)
_COUNT = (0, 2**53)
_FINITE = (-1e300, 1e300)
_FEATURES: Ranges = {**DEPENDENCE, **SCALING}
_WHOLE = ("history.seasonal", "ledger.usual", "ledger.middles", "size.middles", "size.bases")
_SEASON_WHOLE = ("short", "long", "sample", "first_clocks")
_SEASON_RECORDS: dict[str, Ranges] = {
    "state": {"seen": _COUNT, "stride": (1, MOST_STRIDE), "sampled": (0, MOST_STRIDE * SAMPLE)},
    "cycles": {
        "step": (0, 1e300),
        "origin": None,
        "position": _FINITE,
        "lap": _FINITE,
        **dict.fromkeys(["laps", "points", "visits", "lap_points"], _COUNT),
    },
    "features": {
        "choice": (0, NEITHER),
        **dict.fromkeys(["adjusted", "first_value", "level", "stray"]),
    },
    "fits": {
        **dict.fromkeys(["reference", "climb", "centre", "height", "scatter", "covariance"]),
        "unit_slope": _FINITE,
        "departure": _FINITE,
    },
}


class _Season(msgspec.Struct):
    is_timed: bool
    pace: float
    slots: tuple[Count, Count]
    arrays: dict[str, bytes]  # Profiles and the sample are 32-bit floats.


class Body(Common):
    records: dict[str, bytes]
    arrays: dict[str, bytes]  # Those that fill as time goes on, from their first entry.
    marks: StoredTimeline
    change_count: Count
    is_waiting: bool
    before_last: dict[str, float]
    origins: dict[str, float]
    left_out: list[str]
    season: _Season | None
    last_start: Count = 0
    stretches: StoredStretches | None = None  # With these, all the above is of their summaries.


def _records(
    stream: Stream, changes: int, is_waiting: bool
) -> dict[str, tuple[np.ndarray, Ranges]]:
    """Each array of records, and the fields of it that the settings do not give."""
    arena = stream.arena
    now = stream.now
    state = arena["window.state"]
    tracks = arena["coarse.tracks"]
    count = int(state[0]["count"])
    soon = (0, now + 16 * BLOCK)
    past = (0, now - 1)
    track = (0, len(tracks) - 1)
    window: Ranges = {
        "refit_at": (1, 2**53),
        "learnt": (0, count),
        "warned_until": soon,
        "inherited": (0, count),
        "skew": (-MOST_SCORE, MOST_SCORE),
        "bar": (-MOST_SCORE, MOST_SCORE),
        "bandwidth": None,
        "cap": None,
    }
    ledger: Ranges = {
        "regime_start": (0, now),
        "settles_at": soon,
        "is_first_cycle": (0, stream.settings.period not in (None, "auto")),
    }
    records: dict[str, tuple[np.ndarray, Ranges]] = {
        "window": (state, window),
        "features": (arena["window.features"], _FEATURES),
        "probes": (arena["window.probes"], DEPENDENCE),
        "ledger": (arena["ledger.state"], ledger),
        "coarse": (arena["coarse.state"], {"mix_rests_until": soon}),
        "tracks": (tracks, {"first_block": (0, now // BLOCK + 1), "rests_until": soon}),
    }
    if changes:
        change: Ranges = {
            "start": past,
            "move": None,
            "size": None,
            "track": (-1, track[1]),
            **dict.fromkeys(["lasted", "drifts"], (0, 2**31 - 1)),
            **dict.fromkeys(["is_plain", "is_return", "is_told"], _FLAG),
        }
        records["changes"] = (arena["ledger.changes"][-changes:], change)
    if is_waiting:  # It is measured anew at each point, so only the view's word is kept.
        candidate: Ranges = {
            "found_by": (0, MIX),
            "start": past,
            "earliest": (-(2**53), 2**53),
            "latest": (-(2**53), 2**53),
            "log_p": (-math.inf, 0),
            "suspect_count": (1, MOST_SUSPECTS),
            "suspects": track,
            "kinds": (0, IN_GAPS),
        }
        records["candidate"] = (arena["ledger.candidate"], candidate)
    return records


def _arrays(stream: Stream) -> dict[str, np.ndarray]:
    """A fleet's many young series have little history, and their snapshots should be as small."""
    arena = stream.arena
    now = stream.now
    return {
        "history.recent": arena["history.recent"][:, :now],
        "history.blocks": arena["history.blocks"][:, :, -1 - now // BLOCK :],
        "ledger.peaks": arena["ledger.peaks"][:, :, -2 - now // BLOCK :],
        **{name: arena[name] for name in _WHOLE},
    }


def dump(stream: Stream, outside: list[Any] | None) -> Body:
    is_held = stream.arena["ledger.changes"]["track"] >= 0
    changes = CHANGES_KEPT - int(is_held.argmax()) if is_held.any() else 0
    is_waiting = bool(stream.arena["ledger.candidate"][0]["verdict"] == WAIT)
    records = _records(stream, changes, is_waiting)
    return Body(
        **dump_common(stream, outside),
        records={name: dump_table(*each) for name, each in records.items()},
        arrays={name: array.tobytes() for name, array in _arrays(stream).items()},
        marks=StoredTimeline(**dump_timeline(stream.timeline.marks, outside)),
        change_count=changes,
        is_waiting=is_waiting,
        before_last=stream.told.before_last,
        origins=stream.told.origins,
        last_start=stream.told.last_start,
        left_out=sorted(stream.left_out),
        season=None if stream.season is None else _dump_season(stream.season),
    )


def load(stream: Stream, body: Body, outside: list[Any]) -> None:
    for name, (records, ranges) in _records(stream, body.change_count, body.is_waiting).items():
        load_table(records, body.records[name], ranges)
    if body.is_waiting:
        stream.arena["ledger.candidate"]["verdict"] = WAIT
    arrays = _arrays(stream)
    for name, target in arrays.items():
        target[:] = np.frombuffer(body.arrays[name], target.dtype).reshape(target.shape)
    require(not (arrays["ledger.usual"] < 0).any(), "usual")
    load_timeline(stream.timeline.marks, body.marks, outside)
    require(body.marks.accepted <= -(-stream.now // BLOCK), "marks")
    stream.told.before_last = body.before_last
    stream.told.origins = body.origins
    stream.told.last_start = body.last_start
    stream.left_out = frozenset(body.left_out)
    if body.season is not None:
        stream.season = _load_season(stream, body.season)
    rebuild_at(stream.arena.address)


def _dump_season(season: Season) -> _Season:
    arena = season.arena
    arrays = {name: dump_table(arena[name], fields) for name, fields in _SEASON_RECORDS.items()}
    for name in _SEASON_WHOLE:
        if not np.isnan(arena[name]).all():
            arrays[name] = arena[name].tobytes()
    if len(arena["first_clocks"]):
        arrays["first_clocks"] = arena["first_clocks"].tobytes()
    slots = (arena["short"].shape[2], arena["long"].shape[2])
    return _Season(season.is_timed, season.pace, slots, arrays)


def _load_season(stream: Stream, stored: _Season) -> Season:
    period = stream.settings.period
    width = len(stream.features.names)
    most = AUTO_SLOTS if period == "auto" else (period if isinstance(period, int) else MAX_SLOTS, 0)
    fits = all(slots <= limit for slots, limit in zip(stored.slots, most, strict=True))
    needs_pace = "first_clocks" in stored.arrays
    has_pace = needs_pace or not stored.pace <= 0
    require(period is not None and width and fits and has_pace, "period")
    season = Season.__new__(Season)
    season.period = period
    season.is_timed = stored.is_timed
    season.pace = stored.pace
    arena = season.arena = new_season_arena(period == "auto", width, *stored.slots, needs_pace)
    for name, ranges in _SEASON_RECORDS.items():
        load_table(arena[name], stored.arrays[name], ranges)
    for name in stored.arrays.keys() & _SEASON_WHOLE:
        target = arena[name]
        target[:] = np.frombuffer(stored.arrays[name], target.dtype).reshape(target.shape)
    choices = arena["features"]["choice"].tolist()
    require(all(choice == NEITHER or stored.slots[choice] for choice in choices), "choice")
    return season
