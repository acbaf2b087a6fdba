"""The coarse view of each track alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamcpd._kernels.history import BLOCK, MEAN
from streamcpd._kernels.jit import cold, inlined, uncounted
from streamcpd._kernels.one_series import (
    EVEN_ODDS,
    best_suffix,
    bounded,
    inflation_within_sides,
    log_rate,
    longest_side,
    split_score,
)
from streamcpd._kernels.order import IN_ORDER, extremes, greater, lesser, median, running_sums
from streamcpd._kernels.robust import CLIP, standardise
from streamcpd._kernels.scratch import scratch_row
from streamcpd._kernels.window import Record
from streamcpd._ledger.budget import GATE_SLACK, SHARES, needed_score
from streamcpd._ledger.candidate import (
    COARSE,
    IN_GAPS,
    IN_LEVEL,
    IN_SPREAD,
    MIX,
    NO_CANDIDATE,
    propose,
)

FEWEST_BLOCKS = 8  # Fewer show too little of how blocks vary.
SHORTEST_BLOCKS = 2  # One block may owe its mean to a single spike.
_LANE_SHARES = (0.8, 0.1, 0.1)  # Of a track's budget: means, spreads and gaps.
_SAMPLE = 7  # Blocks from which the gate bounds wild values, roughly.
# The blocks of independent points count as independent unless that has under this chance.
_CAUTION = 0.1
_AS_LIKELY = 10.6  # Splits within this of the best squared z-score are in its 99% interval.
_HOPELESS = 4.0  # A log p-value this far short of the budget will not reach it soon...
_REST = 4  # ...so the track rests for this many blocks. Spreads and gaps are always scanned so.
_FEWEST_TO_MIX = 4  # With fewer features, a look at each one does as well as a look at all.

COARSE_VIEW = np.dtype(
    [
        ("needed", "f8"),  # The z-score at which the gate opens.
        ("mix_needed", "f8"),  # The same for all tracks together: a sum of squared z-scores.
        ("horizon", "i8"),  # In blocks.
        ("sees", "i8", len(_LANE_SHARES)),
        ("mix_rests_until", "i8"),  # A point.
    ],
    align=True,
)
COARSE_TRACK = np.dtype(
    [
        ("first_block", "i8"),  # Of its present regime, counted from the start of the stream.
        ("rests_until", "i8"),  # A point.
    ]
)


class CoarseView(NamedTuple):
    state: np.ndarray  # One COARSE_VIEW.
    tracks: np.ndarray  # One COARSE_TRACK a track.


def set_coarse_gates(view: Record, arl: float, tracks: int) -> None:
    rate_a_block = BLOCK / arl
    view["needed"] = needed_score(SHARES[COARSE] * rate_a_block / tracks, 2, 32) - GATE_SLACK
    # A chi-square's quantile, by Wilson and Hilferty's cube root.
    score = needed_score(SHARES[MIX] * rate_a_block, 2, 32)
    variance = 2 / (9 * tracks)
    view["mix_needed"] = tracks * (1 - variance + score * math.sqrt(variance)) ** 3


@inlined
def rest(track: Record, now: int) -> None:
    track.rests_until = now + (_REST - 1) * BLOCK + 1


@inlined
def restart_track(track: Record, start: int) -> None:
    """Go on from a change. Other tracks keep their evidence of slow ones."""
    track.first_block = max(track.first_block, (start + BLOCK - 1) // BLOCK)


@inlined
def _bound_roughly(blocks: np.ndarray, out: np.ndarray) -> None:
    """Write the blocks, centred and clipped, newest first: a running sum is then a suffix's."""
    n = len(blocks)
    for k in range(_SAMPLE):
        out[k] = blocks[(2 * k + 1) * n // (2 * _SAMPLE)]
    centre = median(out, 0, _SAMPLE)
    for k in range(_SAMPLE):
        out[k] = abs(out[k] - centre)
    reach = 2 * CLIP * median(out, 0, _SAMPLE)  # In median deviations: about 4 sd.
    if not reach > 0:  # Among many ties, none is bounded.
        low, high, _ = extremes(blocks, 0, n, IN_ORDER)
        reach = high - low
    for i in range(n):
        value = (blocks[np.uint64(n - 1 - i)] - centre) / reach
        out[i] = lesser(greater(value, -1.0), 1.0) if value == value else 0.0


@inlined
def _discount(roughness: float) -> float:
    """One over the variance inflation, from von Neumann's ratio: 1 for independent values."""
    return lesser(roughness / greater(2 - roughness, 1e-12), 1.0)


@uncounted
def _rough_score(blocks: np.ndarray, joint: np.ndarray, room: np.ndarray) -> float:
    """The gate: the best split's squared z-score, discounted if the blocks follow each other.

    Each suffix's own is added to ``joint``, which so gathers S1 over all the features. ``room``
    holds twice as many values as there are blocks.
    """
    n = len(blocks)
    _bound_roughly(blocks, room)
    total = squares = steps = tilt = 0.0
    for i in range(n):
        total += room[i]
        squares += room[i] * room[i]
        tilt += (i - (n - 1) / 2) * room[i]
    for i in range(np.uint64(n - 1)):
        step = room[i + np.uint64(1)] - room[i]
        steps += step * step
    variance = (squares - total * total / n) / n
    if not variance > 1e-13:
        return 0.0
    roughness = steps / (2 * (n - 1) * variance)
    standard_error = 1 / math.sqrt(n)
    longest = longest_side(n)
    scores = room[n:]
    running_sums(room[:longest], scores)
    best_bits: Any = 0  # Positive floats are in the order of their bits, whose maximum vectorises.
    for m in range(SHORTEST_BLOCKS, longest + 1):
        size = float(np.int32(m))
        after = scores[np.uint64(m)] - size * (total / n)
        score = after * after * (n / variance) / (size * (n - size))
        scores[np.uint64(m)] = score
        best_bits = max(best_bits, np.float64(score).view(np.int64))
    for m in range(SHORTEST_BLOCKS, min(longest + 1, len(joint))):
        joint[np.uint64(m)] += _discount(roughness + standard_error) * scores[np.uint64(m)]
    best = np.int64(best_bits).view(np.float64)
    # What the split explains is no dependence, and nor is what a straight line does.
    explained = greater(best / n, 12 * tilt * tilt / (n * n * (n * n - 1) * variance))
    return best * _discount(roughness / greater(1 - explained, 1e-12) + standard_error)


@inlined
def _without_slope(values: np.ndarray) -> np.ndarray:
    n = len(values)
    slope = 0.0
    for i in range(n):
        slope += 12 * (i - (n - 1) / 2) * values[i] / (n * (n * n - 1.0))
    residuals = np.empty(n)
    for i in range(n):
        residuals[i] = values[i] - slope * (i - (n - 1) / 2)
    return residuals


@inlined
def _note_interval(candidate: Record, values: np.ndarray, best: float, now: int) -> None:
    """Note the first and last point at which the change is nearly as likely to have begun."""
    total = 0.0
    for m in range(1, len(values)):
        total += values[len(values) - m]
        if split_score(total, m, len(values)) > best - _AS_LIKELY:
            candidate.earliest = min(candidate.earliest, now - (m + 1) * BLOCK + 1)
            candidate.latest = max(candidate.latest, now - (m - 1) * BLOCK - 1)


@cold
def find_coarsely(
    candidate: Record,
    view: CoarseView,
    window_state: Record,
    features: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Scan each track's blocks since its last change, and propose the strongest one confirmed.

    Failing that, if the tracks together are promising, leave a candidate for the mix to test.
    """
    state = view.state[0]
    now = window_state.accepted
    tracks, lanes, end = blocks.shape
    joint = np.zeros(state.horizon if tracks >= _FEWEST_TO_MIX else 0)
    room = scratch_row(2 * end)
    best = window_state.log_budget
    for f in range(tracks):
        track = view.tracks[f]
        count = min(now // BLOCK - track.first_block, state.horizon)
        if count < FEWEST_BLOCKS or now < track.rests_until:
            continue
        chosen = -1
        highest = state.needed * state.needed
        for lane in range(lanes if now // BLOCK % _REST == 0 else 1):
            if state.sees[lane]:
                gathered = joint[: len(joint) if lane == MEAN else 0]
                score = _rough_score(blocks[f, lane][end - count :], gathered, room)
                if score > highest:
                    highest = score
                    chosen = lane
        if chosen < 0:
            continue
        values = bounded(blocks[f, chosen][end - count :])
        if not standardise(values):
            continue
        t, total = best_suffix(values, np.int64(SHORTEST_BLOCKS))
        widening = 1.0
        if window_state.guarded:
            widening = inflation_within_sides(values, t, EVEN_ODDS if features[f].phi else _CAUTION)
        may_climb = widening > 1 and chosen == MEAN  # A steady climb is a change, and no wandering.
        if may_climb and inflation_within_sides(_without_slope(values), t, EVEN_ODDS) == 1:
            widening = 1.0
        log_p = log_rate(values, t, total, np.int64(SHORTEST_BLOCKS), widening)
        log_p -= math.log(BLOCK * SHARES[COARSE] * _LANE_SHARES[chosen] / tracks)
        if log_p > window_state.log_budget + _HOPELESS:
            rest(track, now)
        elif log_p <= best:
            best = log_p
            kind = (IN_LEVEL, IN_SPREAD, IN_GAPS)[chosen]
            propose(candidate, COARSE, now - (count - t) * BLOCK, log_p, f, kind)
            _note_interval(candidate, values, split_score(total, count - t, count), now)
    for score in joint:
        is_free = candidate.verdict == NO_CANDIDATE and now >= state.mix_rests_until
        if score > state.mix_needed and is_free:
            propose(candidate, MIX, now, 0.0, 0, IN_LEVEL)
