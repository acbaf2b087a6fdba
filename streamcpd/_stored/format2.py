"""Reads format 2: the window and the history beyond it, in named fields, and lists of memories."""

import math
from typing import Any

import msgspec
import numpy as np

from streamcpd._kernels.history import BLOCK
from streamcpd._kernels.sums import rebuild
from streamcpd._ledger.candidate import IN_LEVEL, SIZE, WAIT, WINDOW
from streamcpd._ledger.ledger import CHANGES_KEPT, SPANS
from streamcpd._stored.common import Common, Count, StoredTimeline, load_timeline, require
from streamcpd._stored.fields import DEPENDENCE, MOST_SCORE, SCALING, Ranges, load_fields
from streamcpd._stored.laps import StoredLaps, load_laps
from streamcpd._stream.arrays import Arrays
from streamcpd._stream.state import Stream

_NEVER = 2**62  # When the scans were to begin, while a season was being learnt.
_OUTLOOK = np.dtype([("regime_start", "<i8"), ("scans_from", "<i8"), ("mix_from", "<i8")])
_TRACK = np.dtype(
    [("usual", "<f8", SPANS), ("base", "<f8"), ("first_block", "<i8"), ("coarse_from", "<i8")]
)


class _Change(msgspec.Struct):
    at: Count
    track: Count
    move: float
    is_plain: bool
    drifts: Count
    withheld_from: float


class _Burst(msgspec.Struct):
    track: Count
    at: Count
    size: float
    length: Count


class _Excursion(msgspec.Struct):
    track: Count
    at: Count
    base: float
    size: float
    log_p: float
    until: Count
    is_held: bool


class _Doubt(msgspec.Struct):
    track: Count
    at: Count
    log_p: float
    test: Count


class Body(Common):
    records: dict[str, dict[str, bytes]]
    history: dict[str, bytes]  # Each array from the first moment at which it holds anything.
    marks: StoredTimeline
    changes: list[_Change]
    bursts: list[_Burst]
    excursion: _Excursion | None
    doubt: _Doubt | None
    left_out: list[str]
    season: StoredLaps | None


def load(stream: Stream, body: Body, outside: list[Any]) -> None:
    arrays = stream.arrays
    is_learning = _load_records(stream, arrays, body)
    if len(arrays.history.recent):
        _load_history(stream, arrays, body)
    load_timeline(stream.timeline.marks, body.marks, outside)
    require(body.marks.accepted <= -(-stream.now // BLOCK), "marks")
    _load_changes(stream, arrays, body)
    _load_waiting(stream, arrays, body)
    stream.left_out = frozenset(body.left_out)
    rebuild(arrays.window)
    load_laps(stream, body.season, was_in_use=not is_learning)


def _load_records(stream: Stream, arrays: Arrays, body: Body) -> bool:
    """Return whether it was still learning its season."""
    window = arrays.window
    now = stream.now
    count = int(window.state[0]["count"])
    soon = now + 8 * BLOCK + int(arrays.ledger.state[0]["duration"][-1])
    state: Ranges = {
        "refit_at": (1, math.inf),
        "learnt": (0, count),
        "warned_until": (0, soon),
        "inherited": (0, count),
        "skew": (-MOST_SCORE, MOST_SCORE),
        "bar": (-MOST_SCORE, MOST_SCORE),
        "bandwidth": None,
        "cap": None,
    }
    load_fields(window.state, body.records["state"], state)
    load_fields(window.features, body.records["features"], {**DEPENDENCE, **SCALING})
    load_fields(window.probes, body.records["probes"], DEPENDENCE)
    outlook = np.zeros(1, _OUTLOOK)
    asleep = soon if stream.settings.period is None else _NEVER
    limits = {"regime_start": (0, now), "scans_from": (0, asleep), "mix_from": (0, soon)}
    load_fields(outlook, body.records["outlook"], limits)
    tracks = np.zeros(len(arrays.history.recent), _TRACK)
    blocks: Ranges = {"first_block": (0, now // BLOCK + 1), "coarse_from": (0, soon)}
    load_fields(tracks, body.records["tracks"], {"usual": None, "base": None, **blocks})
    require(not (tracks["usual"] < 0).any(), "usual")
    arrays.ledger.state["regime_start"] = outlook["regime_start"]
    arrays.ledger.usual[:] = tracks["usual"]
    arrays.size.bases[:] = tracks["base"]
    arrays.coarse.state["mix_rests_until"] = outlook["mix_from"]
    arrays.coarse.tracks["first_block"] = tracks["first_block"]
    arrays.coarse.tracks["rests_until"] = tracks["coarse_from"]
    return bool(outlook[0]["scans_from"] == _NEVER)


def _load_history(stream: Stream, arrays: Arrays, body: Body) -> None:
    recent = arrays.history.recent
    targets = {"recent": recent, "peaks": arrays.ledger.peaks, "blocks": arrays.history.blocks}
    for name, target in targets.items():
        stored = np.frombuffer(body.history[name]).reshape(*target.shape[:-1], -1)
        target[..., target.shape[-1] - stored.shape[-1] :] = stored
    recent[:] = np.roll(recent, stream.now % recent.shape[1], axis=1)
    middles = np.frombuffer(body.history["middles"]).reshape(len(recent), 2, -1)
    arrays.size.middles[:] = middles[:, 0]
    arrays.ledger.middles[:] = middles[:, 1]


def _load_changes(stream: Stream, arrays: Arrays, body: Body) -> None:
    """Changes and bursts were two lists, and a burst that was reported was in both."""
    rows: dict[int, dict[str, Any]] = {}
    memories: list[Any] = [*body.changes, *body.bursts]
    for each in memories:
        require(each.track < len(arrays.history.recent) and each.at < stream.now, "change")
    latest: dict[int, dict[str, Any]] = {}
    for change in body.changes:
        last = latest.get(change.track, {"move": 0.0, "is_return": True})
        latest[change.track] = rows[change.at] = {
            "track": change.track,
            "move": change.move,
            "size": abs(change.move),
            "drifts": min(change.drifts, 2**30),
            "is_plain": change.is_plain,
            "is_return": change.move * last["move"] < 0 and not last["is_return"],
            "is_told": math.isnan(change.withheld_from),
            "origin": change.withheld_from,
        }
    for burst in body.bursts:
        fields = {"track": burst.track, "move": burst.size, "lasted": min(burst.length, 2**30)}
        rows[burst.at] = rows.get(burst.at, {}) | fields | {"is_return": False}
    kept = sorted(rows)[-CHANGES_KEPT:]
    for record, start in zip(arrays.ledger.changes[CHANGES_KEPT - len(kept) :], kept, strict=True):
        record["start"] = start
        for name in rows[start].keys() - {"origin"}:
            record[name] = rows[start][name]
    for track, row in latest.items() if stream.objects is None else ():
        subject = f"level {stream.features.names[track]}"
        if not row["is_told"]:
            stream.told.origins[subject] = row["origin"]
        elif row["move"] and not row["is_return"]:
            stream.told.before_last[subject] = float(arrays.size.bases[track]) - row["move"]


def _load_waiting(stream: Stream, arrays: Arrays, body: Body) -> None:
    """A burst that was held, or a move that was due a second look, is judged at the next point."""
    is_held = body.excursion is not None and body.excursion.is_held
    waiting = body.excursion if is_held else body.doubt
    if waiting is None:
        return
    is_recent = 0 < stream.now - waiting.at <= stream.settings.window
    require(waiting.track < len(arrays.history.recent) and is_recent, "change")
    require(waiting.log_p <= 0, "change")
    if waiting.at <= arrays.ledger.state[0]["regime_start"]:
        return
    candidate = arrays.ledger.candidate[0]
    candidate["verdict"] = WAIT
    candidate["found_by"] = SIZE if is_held else WINDOW
    candidate["start"] = waiting.at
    candidate["log_p"] = waiting.log_p
    candidate["suspect_count"] = 1
    candidate["suspects"] = waiting.track
    candidate["kinds"] = IN_LEVEL
