"""What Python does when the loop stops: bisect the window, describe each change, and go on."""

import math

import numpy as np

from streamcpd import _fitted
from streamcpd._description.bisect import Split, bisect
from streamcpd._events import ChangeEvent
from streamcpd._kernels.history import BLOCK
from streamcpd._kernels.jit import called_directly
from streamcpd._kernels.sums import rebuild
from streamcpd._kernels.window import LOCATION, Record, part
from streamcpd._ledger.candidate import CANDIDATE, COARSE, FOUND, MIX, REPORT, SILENT, WAIT
from streamcpd._ledger.judge import judge
from streamcpd._stream.arrays import ROWS, Arrays
from streamcpd._stream.describe import describe, find_bend
from streamcpd._stream.loop import advance
from streamcpd._stream.state import Stream
from streamcpd._views.coarse.mix import find_in_mix
from streamcpd._views.window.find import propose_split, strongest_split
from streamcpd._views.window.refit import is_filtered

_WORTH_CONFIRMING = 3.0  # A z-score.


def report(stream: Stream, arrays: Arrays | None = None) -> list[ChangeEvent]:
    """Call this whenever ``advance`` stops early. A batch may pass the same ``arrays``."""
    arrays = arrays or stream.arrays
    candidate = arrays.ledger.candidate[0]
    events = []
    with np.errstate(all="ignore"):  # Gaps and constants give NaN, which every step allows for.
        if candidate["verdict"] == FOUND:
            _judge_mix(arrays, candidate, stream.now)
        if candidate["verdict"] == REPORT:
            events = _tell(stream, arrays, candidate)
        elif candidate["verdict"] == SILENT:
            events = _tell_if_bent(stream, arrays, candidate)
    stream.arena.point_at(ROWS, 0, 0)
    called_directly(advance)(
        stream.arena.address
    )  # With no rows, it only goes on from the verdict.
    return events


def _judge_mix(arrays: Arrays, candidate: Record, now: int) -> None:
    state = arrays.window.state[0]
    find_in_mix(candidate, arrays.coarse, state, arrays.history.blocks)
    if candidate["verdict"] == FOUND:
        _judge(arrays, candidate, int(arrays.coarse.tracks["first_block"].max()) * BLOCK, now)
    if candidate["verdict"] == WAIT:
        state["warned_until"] = max(state["warned_until"], now + 1)


def _judge(arrays: Arrays, candidate: Record, first: int, stop: int) -> None:
    judge.py_func(_fitted.RECORD[0], candidate, *arrays[:3], first, stop)


def _tell(stream: Stream, arrays: Arrays, candidate: Record) -> list[ChangeEvent]:
    """The events of the candidate, and of any other change that the window holds beside it."""
    candidates = [candidate]
    if candidate["found_by"] < COARSE and not is_filtered(arrays.window.features):
        candidates = _bisect_around(arrays, candidate)
    first = int(arrays.ledger.state[0]["regime_start"])
    stops = [*(int(each["start"]) for each in candidates[1:]), stream.now]
    events = []
    for each, stop in zip(candidates, stops, strict=True):
        if each is not candidate:
            _judge(arrays, each, first, stop)
        if each["verdict"] == REPORT:
            bend = find_bend(stream, arrays, each) if len(candidates) == 1 else None
            event, movers = describe(stream, arrays, each, first, stop, bend)
            _note_telling(arrays, each, movers, is_told=event is not None)
            events += [event] if event else []
        first = int(each["start"])
    if len(candidates) > 1:
        changes = arrays.ledger.changes
        changes[:] = changes[np.argsort(changes["start"], kind="stable")]
        candidate["transition"] = max(candidate["transition"], first - candidate["start"])
    return events


def _tell_if_bent(stream: Stream, arrays: Arrays, candidate: Record) -> list[ChangeEvent]:
    """That a drift goes on is no news, unless it goes faster."""
    bend = find_bend(stream, arrays, candidate)
    if bend is None:
        return []
    first = int(arrays.ledger.state[0]["regime_start"])
    event, _ = describe(stream, arrays, candidate, first, stream.now, bend)
    return [event] if event else []


def _note_telling(arrays: Arrays, candidate: Record, movers: list[int], is_told: bool) -> None:
    """The coarse view goes on from the change in each track that moved, or in all if none led."""
    changes = arrays.ledger.changes
    changes["is_told"][changes["start"] == candidate["start"]] = is_told
    first_blocks = arrays.coarse.tracks["first_block"]
    chosen = movers if movers and candidate["found_by"] != MIX else slice(None)
    first_blocks[chosen] = np.maximum(first_blocks[chosen], -(-candidate["start"] // BLOCK))


def _bisect_around(arrays: Arrays, candidate: Record) -> list[Record]:
    """The candidate, in order among any others that the window holds on either side of it."""
    window = arrays.window
    state = window.state[0]
    count = int(state["count"])
    origin = int(state["accepted"]) - count
    known = int(candidate["start"]) - origin
    found = {known: candidate}

    def find(start: int, stop: int) -> Split | None:
        if stop - start == count:
            return Split(known, candidate["log_p"], LOCATION)
        side = part(window, start, stop)
        side.state["accepted"] = origin + stop
        rebuild(side)
        log_p, test, t = strongest_split(_fitted.RECORD[0], side, _WORTH_CONFIRMING)
        # These points have passed the scan before, so a second look must ask much more.
        if log_p + math.log(count) > state["log_budget"]:
            return None
        other = np.zeros(1, CANDIDATE)[0]
        propose_split(other, side, test, t, log_p)
        position = int(other["start"]) - origin
        found[position] = other
        return Split(position, log_p, test)

    if known > 0:
        bisect(count, int(state["min_size"]), find)
    return [found[position] for position in sorted(found)]
