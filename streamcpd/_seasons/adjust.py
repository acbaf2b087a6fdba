"""Take the season out of each point, learn from the point, and choose the cycle that helps most."""

import math
from typing import NamedTuple

import numpy as np
from numba import carray

from streamcpd._kernels.arena import cube_at, matrix_at, start_of, table_at
from streamcpd._kernels.history import LAST_MISS, OFFSET, UNEXPLAINED, UNIT
from streamcpd._kernels.jit import cold, inlined, leaf, merged
from streamcpd._kernels.robust import clipped
from streamcpd._kernels.window import Record
from streamcpd._seasons.profile import (
    CURRENT,
    CYCLE,
    FIT,
    LARGEST_SINGLE,
    MISS,
    SHAPE,
    close_lap,
    shape_at,
    unit_at,
)

# A period that is given is the SHORT cycle. With "auto" that is a day, or a cycle that was found,
# and the LONG one is a week.
SHORT, LONG, NEITHER = range(3)
# The table's entries for the caller's arrays: rows and their clocks in, rows and words out.
ROWS, CLOCKS, ADJUSTED, WORDS = range(4)
NOTHING, PACE_DUE, SEARCH_DUE, SWITCHED = range(4)  # What Python has to do before the next point.
_SMOOTHING = 16  # Points. A cycle helps if values stray less from their mean over about so many.
_MOST_STRAY = 20.0  # In usual strays: one wild value must not decide which cycle helps.
_JUDGED_LAPS = 3  # Of the short cycle, over which strays are averaged while there is no long one.
# Each choice must cut the strays to this share. Less is asked of the one in use, so that a holiday
# does not end it, and two that are as good do not take turns.
_WORTH_USING = (0.8, 0.7, 1.0)
_WORTH_KEEPING = 0.95

SEASON = np.dtype(
    [
        ("is_auto", "i8"),
        ("due", "i8"),
        ("seen", "i8"),  # Points.
        ("stride", "i8"),  # Points that each entry of the sample stands for.
        ("sampled", "i8"),  # Points in the sample.
    ],
    align=True,
)
FEATURE = np.dtype(
    [
        ("choice", "i8"),  # The cycle in use.
        ("is_switched", "i8"),
        ("adjusted", "f8"),  # The last value, less the season.
        ("first_value", "f8"),  # The sample is kept relative to it.
        ("level", "f8", 3),  # Of the values less each choice's shape...
        ("stray", "f8", 3),  # ...and their mean distance from that level.
    ],
    align=True,
)


class SeasonArrays(NamedTuple):
    state: np.ndarray  # One SEASON.
    cycles: np.ndarray  # A CYCLE for SHORT and for LONG.
    features: np.ndarray  # One FEATURE a feature.
    fits: np.ndarray  # [feature, cycle] of FIT.
    short: np.ndarray  # [feature, SHAPE or MISS or CURRENT, slot]. No slots if there is no cycle.
    long: np.ndarray
    sample: np.ndarray  # [feature, entry]: recent values, in which to look for a cycle.
    first_clocks: np.ndarray  # Empty once the pace is known.


@merged
def _arrays_at(address: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, SeasonArrays]:
    table = table_at(address, 12)
    season = SeasonArrays(
        carray(start_of(table, 4), table[4, 1], SEASON),
        carray(start_of(table, 5), table[5, 1], CYCLE),
        carray(start_of(table, 6), table[6, 1], FEATURE),
        matrix_at(table, 7, FIT),
        cube_at(table, 8, np.float32),
        cube_at(table, 9, np.float32),
        matrix_at(table, 10, np.float32),
        carray(start_of(table, 11), table[11, 1], np.float64),
    )
    return (
        matrix_at(table, ROWS, np.float64),
        carray(start_of(table, CLOCKS), table[CLOCKS, 1], np.float64),
        matrix_at(table, ADJUSTED, np.float64),
        cube_at(table, WORDS, np.float32),
        season,
    )


@inlined
def _profiles(season: SeasonArrays, which: int) -> np.ndarray:
    return season.short if which == SHORT else season.long


@inlined
def _position(cycle: Record, clock: float) -> float:
    if math.isnan(cycle.origin):
        cycle.origin = clock - cycle.step / 2
    return (clock - cycle.origin) / cycle.step


@inlined
def _is_borne_out(cycle: Record, position: float, slots: int) -> bool:
    """No single stamp may move the season: after a leap of a lap, the next point must follow it."""
    return abs(position - cycle.position) < slots


@inlined
def _ends_lap(cycle: Record, slots: int, clock: float) -> bool:
    if not slots:
        return False
    position = _position(cycle, clock)
    return np.floor(position / slots) != cycle.lap and _is_borne_out(cycle, position, slots)


@inlined
def _place(position: float, slots: int) -> tuple[int, float]:
    """The slot, and how far into it."""
    in_lap = position - np.floor(position / slots) * slots
    if not 0 <= in_lap < slots:  # By rounding.
        return 0, 0.0
    return int(in_lap), in_lap - int(in_lap)


@inlined
def _follow(
    cycle: Record, fits: np.ndarray, profiles: np.ndarray, row: np.ndarray, clock: float
) -> int:
    """Note what one cycle's shapes say of the row, and then learn from it. Return its slot."""
    slots = profiles.shape[2]
    if not slots or math.isnan(clock):
        return -1
    position = _position(cycle, clock)
    slot, within = _place(position, slots)
    is_learnt = _is_borne_out(cycle, position, slots)
    cycle.visits = cycle.visits + 1 if np.floor(position) == np.floor(cycle.position) else 1
    cycle.position = position
    cycle.points += is_learnt
    for f in range(len(row)):
        fit = fits[f]
        departure = shape_at(profiles[f, SHAPE], slot, within)
        if not math.isnan(departure):  # In a slot that was never seen, the last one holds.
            fit.departure = departure
        if is_learnt and not math.isnan(row[f]):
            if math.isnan(fit.reference):
                fit.reference = row[f]
            value = clipped(row[f] - fit.reference, LARGEST_SINGLE)
            so_far = profiles[f, CURRENT, slot]
            if cycle.visits > 1 and not math.isnan(so_far):
                value = so_far + (value - so_far) / cycle.visits
            profiles[f, CURRENT, slot] = value
    return slot


@inlined
def _keep_score(season: SeasonArrays, f: int, value: float, memory: int) -> None:
    """Note how far the value strays under each choice. A week not yet seen is as good as a day."""
    feature = season.features[f]
    if math.isnan(feature.first_value):
        feature.first_value = value
        for choice in range(3):
            feature.level[choice] = value
    most = _MOST_STRAY * feature.stray[NEITHER] or LARGEST_SINGLE
    long_or_short = LONG if season.cycles[LONG].laps else SHORT
    departures = (season.fits[f, SHORT].departure, season.fits[f, long_or_short].departure, 0.0)
    for choice in range(3):
        stray = clipped(value - departures[choice] - feature.level[choice], most)
        feature.level[choice] += stray / _SMOOTHING
        feature.stray[choice] += (abs(stray) - feature.stray[choice]) / memory


@inlined
def _take_sample(season: SeasonArrays, row: np.ndarray) -> None:
    state = season.state[0]
    entry, earlier = divmod(state.sampled, state.stride)
    state.sampled += 1
    for f in range(len(row)):
        value = clipped(row[f] - season.features[f].first_value, LARGEST_SINGLE)
        so_far = season.sample[f, entry]
        if earlier == 0 or math.isnan(so_far):
            season.sample[f, entry] = value
        elif not math.isnan(value):
            season.sample[f, entry] += (value - so_far) / (earlier + 1)


@leaf
def _adjust_within_laps(address: int, done: int) -> int:
    """Adjust rows until one ends a lap or Python is needed. Return how many are now done."""
    rows, clocks, adjusted, words, season = _arrays_at(address)
    state = season.state[0]
    short = season.cycles[SHORT]
    long = season.cycles[LONG]
    for i in range(done, len(rows)):
        if 0 < len(season.first_clocks) <= state.seen:
            state.due = PACE_DUE
        elif state.is_auto and state.sampled >= state.stride * season.sample.shape[1]:
            state.due = SEARCH_DUE
        ends_short = _ends_lap(short, season.short.shape[2], clocks[i])
        if state.due or ends_short or _ends_lap(long, season.long.shape[2], clocks[i]):
            return i
        if len(season.first_clocks):
            season.first_clocks[state.seen] = clocks[i]
        state.seen += 1
        slots = (
            _follow(short, season.fits[:, SHORT], season.short, rows[i], clocks[i]),
            _follow(long, season.fits[:, LONG], season.long, rows[i], clocks[i]),
        )
        memory = max(long.lap_points, _JUDGED_LAPS * short.lap_points, _SMOOTHING**2)
        for f in range(rows.shape[1]):
            feature = season.features[f]
            word = words[i, f]
            word[OFFSET] = word[LAST_MISS] = 0.0
            word[UNIT] = 1.0
            word[UNEXPLAINED] = np.nan
            rounding = 0.0
            if feature.choice != NEITHER:
                fit = season.fits[f, feature.choice]
                slot = slots[feature.choice]
                word[OFFSET] = fit.departure
                word[LAST_MISS] = _profiles(season, feature.choice)[f, MISS, slot]
                word[UNIT] = unit_at(fit, fit.departure)
                if state.is_auto:
                    word[UNEXPLAINED] = min(
                        feature.stray[feature.choice] / feature.stray[NEITHER], 1
                    )
                rounding = 1e-6 * (fit.height + abs(fit.departure))
            adjusted[i, f] = rows[i, f] - word[OFFSET]
            if math.isnan(rows[i, f]):
                continue
            if abs(adjusted[i, f] - feature.adjusted) < rounding:
                adjusted[i, f] = feature.adjusted  # So a noiseless cycle leaves a constant.
            feature.adjusted = adjusted[i, f]
            if state.is_auto:
                _keep_score(season, f, rows[i, f], min(state.seen, memory))
        if state.is_auto:
            _take_sample(season, rows[i])
    return len(rows)


@inlined
def _best_choice(season: SeasonArrays, feature: Record) -> int:
    if not season.state[0].is_auto:
        return SHORT
    best = feature.choice
    least = feature.stray[best] / max(_WORTH_USING[best], _WORTH_KEEPING)
    for choice in range(3):
        is_ready = choice == NEITHER or season.cycles[choice].laps > 1
        if is_ready and feature.stray[choice] / _WORTH_USING[choice] < least:
            least = feature.stray[choice] / _WORTH_USING[choice]
            best = choice
    return best


@inlined
def _end_lap(season: SeasonArrays, which: int, clock: float) -> None:
    cycle = season.cycles[which]
    profiles = _profiles(season, which)
    slots = profiles.shape[2]
    slot, within = _place(cycle.position, slots)
    cycle.lap = np.floor(_position(cycle, clock) / slots)
    if 8 * cycle.points < slots:  # A clock that was put back makes no lap.
        return
    cycle.laps += 1
    cycle.lap_points = cycle.points
    cycle.points = 0
    for f in range(len(profiles)):
        feature = season.features[f]
        was_wrong = close_lap(season.fits[f, which], profiles[f], cycle.laps)
        departure = shape_at(profiles[f, SHAPE], slot, within)
        if cycle.laps == 1 and not math.isnan(departure):
            feature.level[which] += season.fits[f, SHORT].departure - departure
            season.fits[f, which].departure = departure
        choice = _best_choice(season, feature)
        if choice != feature.choice or (was_wrong and choice == which):
            feature.is_switched = True
            feature.choice = choice
            season.state[0].due = SWITCHED


@cold
def adjust(address: int) -> int:
    """Adjust the offered rows, and return how many. If not all, the state says what is due."""
    done = np.int64(0)
    while True:
        done = _adjust_within_laps(address, done)
        rows, clocks, _, _, season = _arrays_at(address)
        if done == len(rows) or season.state[0].due:
            return done
        for which in range(2):
            if _ends_lap(season.cycles[which], _profiles(season, which).shape[2], clocks[done]):
                _end_lap(season, which, clocks[done])
