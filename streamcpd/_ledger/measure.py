"""Measure a candidate in one track: how far it moved, by what course, and how unusual that is."""

import math

import numpy as np

from streamcpd._kernels.contrast import WILD
from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.history import (
    BLOCK,
    LAST_MISS,
    MEAN,
    OFFSET,
    SPREAD,
    History,
    values_since,
)
from streamcpd._kernels.jit import cold, inlined
from streamcpd._kernels.order import middle
from streamcpd._kernels.robust import level_and_spread
from streamcpd._kernels.window import LOCATION, Record, Window
from streamcpd._ledger.candidate import COARSE, IN_LEVEL, IN_SHAPE, IN_SPREAD
from streamcpd._ledger.course import measure_jump, measure_transition, ramp_against_step
from streamcpd._ledger.habit import season_margin
from streamcpd._ledger.ledger import RUNS_BEFORE, Ledger
from streamcpd._ledger.routine import (
    count_spikes,
    is_new_level,
    past_blocks,
    routine_in_level,
    spread_over_routine,
    wander_of,
)


@inlined
def _note_size(candidate: Record, move: float, spread_before: float, spread_after: float) -> None:
    if candidate.kind == IN_LEVEL and not math.isnan(move):
        candidate.move = move
    candidate.size = math.hypot(move, spread_after - spread_before)
    candidate.effect = candidate.size / (spread_before or spread_after)


@inlined
def _measure_points(
    candidate: Record, ledger: Record, values: np.ndarray, t: int
) -> tuple[float, float]:
    """``values[t:]`` are the candidate's. Return the spread on each side."""
    after = values[t:]
    shortest_base = RUNS_BEFORE[0] * ledger.run
    # Levels are compared over like lengths, since older ones may have wandered off.
    near = values[max(t - max(shortest_base, 2 * len(after)), 0) : t]
    level_before, spread_before, _ = level_and_spread(values[max(t - 2 * BLOCK, 0) : t], WILD)
    level_after, spread_after, _ = level_and_spread(after, WILD)
    move = middle(after) - middle(near)
    if move == 0:  # Among many ties, as of errors, a median seldom moves.
        move = level_after - level_before
    _note_size(candidate, move, spread_before, spread_after)
    if len(after) <= ledger.longest_burst + 1:
        latest = values[max(t - shortest_base, 0) : t]
        candidate.jump, candidate.lasted = measure_jump(latest, after, ledger.min_size)
    if candidate.move and ledger.has_features:
        measure_transition(candidate, after, middle(near), spread_before)
    return spread_before, spread_after


@inlined
def _measure_blocks(candidate: Record, blocks: np.ndarray, t: int) -> tuple[float, float]:
    """Likewise for [MEAN or SPREAD, block]."""
    first = max(t - 2 * (blocks.shape[1] - t), 0)
    move = middle(blocks[MEAN][t:]) - middle(blocks[MEAN][first:t])
    spread_before = middle(blocks[SPREAD][first:t])
    spread_after = middle(blocks[SPREAD][t:])
    _note_size(candidate, move, spread_before, spread_after)
    return spread_before, spread_after


@cold
def _seasonal_move(ring: np.ndarray, first: int, start: int, stop: int) -> float:
    """The move, at ``start``, of what a season says of the points from ``first`` to ``stop``."""
    values = np.empty(stop - first)
    for i in range(len(values)):
        values[i] = ring[(first + i) & (len(ring) - 1)]
    return middle(values[start - first :]) - middle(values[: start - first])


@inlined
def _measure_season(candidate: Record, ledger: Record, seasonal: np.ndarray, now: int) -> None:
    """Note how much of the move is the season's doing. ``seasonal`` is the track's two rings."""
    newest = (now - 1) & (seasonal.shape[1] - 1)
    if seasonal[OFFSET, newest] == 0 and seasonal[LAST_MISS, newest] == 0:  # None is in use.
        return
    oldest = max(now - seasonal.shape[1], 0)
    base = max(RUNS_BEFORE[0] * ledger.run, 2 * candidate.age)
    if candidate.move and candidate.start > oldest and candidate.found_by < COARSE:
        first = max(candidate.start - base, oldest, min(ledger.regime_start, candidate.start - 1))
        stop = candidate.start + candidate.age
        expected_move = _seasonal_move(seasonal[OFFSET], first, candidate.start, stop)
        last_miss = _seasonal_move(seasonal[LAST_MISS], first, candidate.start, stop)
        candidate.as_it_is = 1 + expected_move / candidate.move
        candidate.last_cycle = last_miss / candidate.move
    else:  # Only a season that has proved itself is trusted for anything else.
        candidate.as_it_is = np.nan
        first = max(candidate.start - base, oldest)
        candidate.last_cycle = 0 * seasonal[LAST_MISS, first & (seasonal.shape[1] - 1)]


@cold
def measure(
    fitted: Record, candidate: Record, window: Window, history: History, ledger: Ledger, first: int
) -> None:
    """Fill in the candidate for its ``track``, ``kind`` and ``age``.

    ``first`` is where the regime before it began.
    """
    state = ledger.state[0]
    track = candidate.track
    now = window.state[0].accepted
    candidate.move = candidate.jump = candidate.last_cycle = 0.0
    candidate.lasted = candidate.is_moving = candidate.transition = 0
    candidate.as_it_is = 1.0

    values = values_since(window, history.recent, track, first)
    origin = now - len(values)
    unit = 1
    if candidate.found_by < COARSE and candidate.start > origin:
        values = values[: candidate.start + candidate.age - origin]
        before, after = _measure_points(candidate, state, values, candidate.start - origin)
    else:
        held = min(now // BLOCK - (first + BLOCK - 1) // BLOCK, history.blocks.shape[2])
        blocks = history.blocks[track, :, history.blocks.shape[2] - max(held, 0) :].copy()
        values = blocks[MEAN]
        origin = (now // BLOCK - len(values)) * BLOCK
        unit = BLOCK
        t = min(max((candidate.start - origin + BLOCK // 2) // BLOCK, 0), len(values))
        before, after = _measure_blocks(candidate, blocks, t)
    candidate.ramp_gain, knee = ramp_against_step(values, (candidate.start - origin) // unit)
    candidate.ramp_start = origin + knee * unit
    if candidate.jump and unit == 1:
        t = candidate.start - origin
        if (values[t] - values[t - 1]) / candidate.move > 0.5:  # Most of it came at one point.
            candidate.ramp_gain = -np.inf
    if len(history.seasonal):
        _measure_season(candidate, state, history.seasonal[track], now)

    model = window.features[track] if state.has_features else window.probes[LOCATION]
    past = past_blocks(history.blocks[track], ledger.changes, candidate.start, now)
    wander = wander_of(past, inflation(model.phi, model.share, np.int64(BLOCK)))
    candidate.spikes = count_spikes(fitted, past, candidate.size)
    if not wander or (not state.has_features and candidate.effect < 1):
        # The p-value stands. Nor does the habit of the mean distance speak for other changes.
        candidate.unusual = np.inf
    elif candidate.kind == IN_LEVEL:
        level = middle(values[max((candidate.start - origin) // unit, 0) :])
        routine = routine_in_level(fitted, state, ledger.peaks[track], past, candidate.age)
        if is_new_level(past, level, candidate.move):
            routine /= fitted.new_level_relief
        routine *= wander * season_margin(fitted, ledger.unexplained[track])
        candidate.unusual = abs(candidate.move) / routine
    elif candidate.kind == IN_SPREAD:
        candidate.unusual = spread_over_routine(fitted, past, before, after, candidate.age) / wander
    elif candidate.kind == IN_SHAPE:  # If a track wanders, no two stretches have one shape.
        candidate.unusual = 0.25 / wander
    else:
        candidate.unusual = np.inf
