"""From a reported candidate to an event: choose the values on its two sides, and explain them."""

import dataclasses

import numpy as np

from streamcpd._description.bend import steepening
from streamcpd._description.contrast import contrast, contrast_of_blocks
from streamcpd._description.explain import Explanation, explain_contrast, explain_features
from streamcpd._description.fields import explain_objects
from streamcpd._description.telling import Offsets
from streamcpd._events import ChangeEvent
from streamcpd._kernels.contrast import WILD
from streamcpd._kernels.history import BLOCK, OFFSET
from streamcpd._kernels.order import middle
from streamcpd._kernels.robust import level_and_spread
from streamcpd._kernels.window import Record
from streamcpd._ledger.candidate import COARSE, IN_GAPS, IN_SHAPE, MIX, NARROW, SILENT, SIZE, WINDOW
from streamcpd._ledger.ledger import RUNS_BEFORE
from streamcpd._stream.arrays import Arrays
from streamcpd._stream.state import Stream
from streamcpd._views.window.find import inflations_of

_SAME_LEVEL = 0.25  # Older points describe the old regime if within this share of the move.


def describe(
    stream: Stream, arrays: Arrays, candidate: Record, first: int, stop: int, bend: int | None
) -> tuple[ChangeEvent | None, list[int]]:
    """Return the event, unless the filters keep it back, and the tracks that moved.

    The regime before it began at ``first``, and its own has lasted to ``stop``. ``bend`` is where
    its drift became steeper, if it did.
    """
    start = int(candidate["start"])
    if candidate["found_by"] >= COARSE:
        found = _explain_blocks(stream, arrays, candidate)
    elif stream.objects is not None:
        found = _explain_objects(stream, arrays, candidate, first, stop)
    else:
        found = _explain_points(stream, arrays, candidate, first, stop)
    if candidate["drifts"] and found.level_move:
        found = found._replace(pattern="drift")
        start = _drift_start(stream, arrays, candidate)
    has_bent = bend is not None and found.pattern == "drift"
    if candidate["verdict"] == SILENT and not has_bent:
        return None, []
    if bend is not None and has_bent:
        start = bend
    stream.told.last_start = start
    index, time = stream.timeline.find(start)
    detected_index, detected_time = stream.timeline.look_back(1)
    shape_only = bool(found.is_faint and candidate["kind"] == IN_SHAPE)
    log_p = float(candidate["log_p"])
    event = found.as_event(index, detected_index, time, detected_time, log_p, shape_only)
    if has_bent:
        event = dataclasses.replace(event, shape="faster")
    offsets = _offsets(stream, arrays, candidate, stop)
    movers = [] if found.pattern == "mix" or stream.objects else list(found.movers)
    return stream.told.tell(event, stream.settings.filters, offsets), movers


def find_bend(stream: Stream, arrays: Arrays, candidate: Record) -> int | None:
    """Where a drift became steeper, since the last change that was described. That is news."""
    has_season = (
        arrays.ledger.state[0]["is_first_cycle"] or arrays.history.seasonal[:, OFFSET].any()
    )
    if not candidate["drifts"] or has_season:
        return None
    held = min(arrays.history.recent.shape[1], stream.settings.window)
    first = max(stream.now - held, stream.told.last_start)
    values = latest(arrays.history.recent, first, stream.now)[candidate["track"]]
    knee = steepening(values, stream.settings.min_size)
    return None if knee is None else first + knee


def latest(rings: np.ndarray, first: int, stop: int) -> np.ndarray:
    """[track, point] for these points, which the rings must still hold."""
    return rings.take(np.arange(first, stop) % rings.shape[1], axis=1)


def _explain_points(
    stream: Stream, arrays: Arrays, candidate: Record, first: int, stop: int
) -> Explanation:
    window = arrays.window
    names = stream.features.names
    view = int(candidate["found_by"])
    start = int(candidate["start"])
    track = int(candidate["track"])
    transition = int(candidate["transition"])
    origin = stream.now - int(window.state[0]["count"])
    if view == SIZE or start - origin < stream.settings.min_size // 2:
        first = max(first, stream.now - arrays.history.recent.shape[1])
        values = latest(arrays.history.recent, first, stop)
    else:
        first = max(first, origin)
        values = window.raw[:, first - origin : stop - origin]
    t = min(max(start - first, 0), values.shape[1] - 1)
    if candidate["kind"] == IN_GAPS:
        return explain_contrast(contrast(values, t), values.shape[1], names, track, in_gaps=True)
    if view == SIZE:
        unlike = _unlike_points(values[track], t, int(arrays.ledger.state[0]["run"]))
        values = values[:, unlike:]
        t -= unlike
    inflations = inflations_of(window.features, max(min(t, stop - start), 1))
    if 0 < transition < values.shape[1] - t:
        values = np.delete(values, np.s_[t : t + transition], axis=1)
    if view == WINDOW:
        return explain_features(values, t, names, inflations)
    return explain_features(values, t, names, inflations, track, has_stepped=view != NARROW)


def _unlike_points(row: np.ndarray, t: int, run: int) -> int:
    """How many leading points to leave out, because the level has wandered since then."""
    near = max(t - RUNS_BEFORE[0] * run, 0)
    level = middle(row[near:t])
    has_wandered = abs(middle(row[:t]) - level) > _SAME_LEVEL * abs(middle(row[t:]) - level)
    return near if has_wandered else 0


def _explain_objects(
    stream: Stream, arrays: Arrays, candidate: Record, first: int, stop: int
) -> Explanation:
    objects = stream.objects
    assert objects is not None
    origin = stream.now - int(arrays.window.state[0]["count"])
    held = slice(max(first - origin, 0), stop - origin)
    t = int(candidate["start"]) - origin - held.start
    if t < 1:  # The observations from before it have left the window.
        return Explanation("location", float(np.nan_to_num(candidate["effect"], posinf=0)))
    return explain_objects(
        objects.given[held], arrays.window.matrix[held, held], t, objects.distance
    )


def _explain_blocks(stream: Stream, arrays: Arrays, candidate: Record) -> Explanation:
    first_blocks = arrays.coarse.tracks["first_block"]
    track = None if candidate["found_by"] == MIX else int(candidate["track"])
    first = first_blocks.max() if track is None else first_blocks[track]
    after = stream.now // BLOCK - int(candidate["start"]) // BLOCK
    count = min(stream.now // BLOCK - first, arrays.coarse.state[0]["horizon"])
    blocks = arrays.history.blocks[:, :, -max(count, after + 1) :]
    found = contrast_of_blocks(blocks, max(blocks.shape[2] - after, 1), BLOCK)
    in_gaps = bool(candidate["kind"] == IN_GAPS)
    return explain_contrast(found, BLOCK * blocks.shape[2], stream.features.names, track, in_gaps)


def _drift_start(stream: Stream, arrays: Arrays, candidate: Record) -> int:
    """Where the ramp begins, but no earlier than its time is known, nor than the change before."""
    start = int(candidate["start"])
    changes = arrays.ledger.changes
    earlier = changes["start"][(changes["start"] < start) & (changes["track"] >= 0)]
    since = max(int(candidate["ramp_start"]), int(earlier.max(initial=-1)) + 1)
    if candidate["found_by"] >= COARSE:
        oldest = stream.now // BLOCK - int(arrays.coarse.state[0]["horizon"])
        return min(max(-(-since // BLOCK), oldest) * BLOCK, start)
    return min(max(since, stream.now - stream.settings.window), start)


def _offsets(stream: Stream, arrays: Arrays, candidate: Record, stop: int) -> dict[str, Offsets]:
    """For each feature that has a season, what turns its levels into real ones."""
    history = arrays.history
    if stream.season is None or not history.seasonal[:, OFFSET].any():
        return {}
    oldest = max(stream.now - history.recent.shape[1], 0)
    start = min(max(int(candidate["start"]), oldest + 1), stream.now - 1)
    settled = min(start + int(candidate["transition"]), stream.now - 1)
    first = max(start - stream.settings.min_size, oldest)
    offsets = latest(history.seasonal[:, OFFSET], first, max(stop, settled + 1)).astype(float)
    real = latest(history.recent, first, max(stop, settled + 1)) + offsets
    is_whole = candidate["found_by"] < COARSE and start == candidate["start"]
    found = {}
    for track in np.flatnonzero(offsets.any(axis=1)).tolist():
        came = level_and_spread(real[track, settled - first :], WILD)[0]
        found[stream.features.names[track]] = Offsets(
            since=float(offsets[track, settled - first :].mean()),
            came=came if is_whole else np.nan,
            came_before=middle(real[track, : start - first]) if is_whole else np.nan,
            lowest=float(np.fmin.reduce(real[track])),
        )
    return found
