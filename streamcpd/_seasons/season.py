"""A stream's season: which cycles are followed, and the arrays in which they are learnt."""

import datetime
import functools
import math
from typing import Any

import numpy as np

from streamcpd._kernels.arena import Arena
from streamcpd._kernels.history import WORD_LENGTH
from streamcpd._kernels.jit import called_directly
from streamcpd._seasons.adjust import (
    ADJUSTED,
    CLOCKS,
    FEATURE,
    LONG,
    NEITHER,
    NOTHING,
    PACE_DUE,
    ROWS,
    SEARCH_DUE,
    SEASON,
    SHORT,
    WORDS,
    SeasonArrays,
    adjust,
)
from streamcpd._seasons.profile import CYCLE, FIT, SHAPE
from streamcpd._seasons.search import WEEK, find_cycle

MAX_SLOTS = 16_384  # Of a period that is given as a duration.
AUTO_SLOTS = (288, 672)  # Five minutes of a day, and a quarter of an hour of a week: under 16 kB.
PACE_POINTS = 16  # The median step between the first so many times is the stream's pace.
SAMPLE = 192  # Entries in which a cycle is looked for. When they are full, each pair becomes one...
MOST_STRIDE = 64  # ...until an entry is this many points. Then the sample begins anew.
_TRIAL_LAPS = 4  # A cycle is not replaced before it has had so many to prove itself.
_DAY = WEEK // 7


class Season:
    """Its clock is the points' time in seconds if ``is_timed``, and otherwise their index."""

    __slots__ = ("arena", "is_timed", "pace", "period")

    def __init__(self, period: Any, features: int, is_timed: bool) -> None:
        self.period = period
        self.is_timed = is_timed
        self.pace = math.nan if is_timed else 1.0
        slots = period if isinstance(period, int) else 0
        self.arena = new_season_arena(period == "auto", features, slots, 0, is_timed)

    @property
    def arrays(self) -> SeasonArrays:
        return SeasonArrays(*map(self.arena.__getitem__, SeasonArrays._fields))

    def offer(
        self, rows: int, clocks: int, adjusted: int, words: int, count: int, width: int
    ) -> None:
        """Point the kernel at the arrays that have these addresses."""
        self.arena.point_at(ROWS, rows, count, width)
        self.arena.point_at(CLOCKS, clocks, count)
        self.arena.point_at(ADJUSTED, adjusted, count, width)
        self.arena.point_at(WORDS, words, count, width, WORD_LENGTH)

    def adjust(self, rows: np.ndarray, clocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return leading rows less the season, and its word on each, as [row, feature, part].

        If they are not all the rows, call ``attend`` before going on.
        """
        adjusted = np.empty(rows.shape)
        words = np.empty((*rows.shape, WORD_LENGTH), np.float32)
        self.offer(*(each.ctypes.data for each in (rows, clocks, adjusted, words)), *rows.shape)
        done = called_directly(adjust)(self.arena.address)
        return adjusted[:done], words[:done]

    def attend(self) -> list[int]:
        """Do what the kernel stopped for. Return the features that have changed their cycle."""
        state = self.arena["state"][0]
        due = state["due"]
        state["due"] = NOTHING
        if due == PACE_DUE:
            self._find_pace()
        elif due == SEARCH_DUE:
            self._search()
        flags = self.arena["features"]["is_switched"]
        switched = np.flatnonzero(flags).tolist()
        flags[:] = False
        return switched

    def past_offsets(self, feature: int, count: int) -> np.ndarray:
        """What its present cycle says of the last so many points, taken to be evenly paced."""
        arrays = self.arrays
        which = arrays.features[feature]["choice"]
        if which == NEITHER:
            return np.zeros(count, np.float32)
        cycle = arrays.cycles[which]
        shape = (arrays.short, arrays.long)[which][feature, SHAPE]
        positions = cycle["position"] - np.arange(count)[::-1] * (self.pace / cycle["step"])
        slots = np.nan_to_num(positions % len(shape)).astype(int) % len(shape)
        return np.nan_to_num(shape[slots])

    def widen(self, features: int) -> None:
        self._rebuild(features, self._slots(), len(self.arena["first_clocks"]) > 0)

    def set_cycle(self, which: int, length: float, slots: int) -> None:
        """Begin to learn a cycle of this length on the clock, in place of the one before."""
        sizes = self._slots()
        sizes[which] = slots
        self._rebuild(len(self.arena["features"]), sizes, False)
        arrays = self.arrays
        blank = _template(self.period == "auto", len(arrays.features), 0, 0, False)
        arrays.cycles[which] = blank["cycles"][which]
        arrays.fits[:, which] = blank["fits"][:, which]
        arrays.cycles[which]["step"] = length / max(slots, 1)
        (arrays.short, arrays.long)[which][:] = np.nan
        for score in (arrays.features["level"], arrays.features["stray"]):
            score[:, which] = score[:, NEITHER]

    def _slots(self) -> list[int]:
        return [self.arena["short"].shape[2], self.arena["long"].shape[2]]

    def _rebuild(self, features: int, slots: list[int], needs_pace: bool) -> None:
        old = self.arena
        self.arena = new_season_arena(
            self.period == "auto", features, slots[0], slots[1], needs_pace
        )
        for name in old.names():
            source = old[name]
            target = self.arena[name]
            if len(target) and source.shape[1:] == target.shape[1:]:
                target[: len(source)] = source

    def _find_pace(self) -> None:
        clocks = self.arena["first_clocks"]
        latest = clocks[-1]
        steps = np.diff(np.unique(clocks[~np.isnan(clocks)]))
        if len(steps):
            self.pace = float(np.sort(steps)[len(steps) // 2])
        if isinstance(self.period, datetime.timedelta):
            seconds = self.period.total_seconds()
            slots = min(seconds / self.pace, MAX_SLOTS) if len(steps) else MAX_SLOTS
            self.set_cycle(SHORT, seconds, max(round(slots), 2))
        elif len(steps):
            self._follow_calendar(SHORT, latest)
            self._follow_calendar(LONG, latest)
        else:  # Times that never move are labels.
            self.is_timed = False
            self.pace = 1.0
            self.set_cycle(SHORT, 0.0, 0)

    def _follow_calendar(self, which: int, latest: float) -> None:
        """Follow the day or the week, if the points come often enough to show it."""
        length = (_DAY, WEEK)[which]
        slots = round(min(length / self.pace, AUTO_SLOTS[which]))
        self.set_cycle(which, length, slots if slots >= 4 else 0)
        if slots == AUTO_SLOTS[which] and length / slots > self.pace:
            # Slots that hold several points begin on the clock's marks, as cron jobs do.
            step = length / slots
            self.arena["cycles"][which]["origin"] = latest // step * step - self.pace / 2

    def _search(self) -> None:
        arrays = self.arrays
        state = arrays.state[0]
        stride = int(state["stride"])
        is_needed = (arrays.features["choice"] == NEITHER).all()
        found = find_cycle(arrays.sample, stride) if is_needed else None
        if stride < MOST_STRIDE:
            arrays.sample[:, : SAMPLE // 2] = (arrays.sample[:, ::2] + arrays.sample[:, 1::2]) / 2
            state["stride"] = 2 * stride
        else:
            state["stride"] = 1
            state["sampled"] = 0
        if is_needed:
            self._try(found, stride)

    def _try(self, points: int | None, stride: int) -> None:
        """Follow a cycle that was found, unless the calendar has it. After it, follow the day."""
        cycle = self.arena["cycles"][SHORT]
        slots = self._slots()[SHORT]
        present = cycle["step"] * slots
        is_day = self.is_timed and math.isclose(present, _DAY)
        # One outage among the first few days can pass for a cycle of about a day's length. Only a
        # cycle that proves itself within a day is worth cutting the day's own trial short for.
        is_brief = is_day and _TRIAL_LAPS * (points or 0) * self.pace < _DAY
        if slots and cycle["laps"] < _TRIAL_LAPS and not is_brief:
            return
        if points is None or self._is_on_the_calendar(points, stride):
            if self.is_timed and slots and not is_day:
                self._follow_calendar(SHORT, cycle["origin"] + cycle["position"] * cycle["step"])
        elif not math.isclose(present, points * self.pace):
            self.set_cycle(SHORT, points * self.pace, min(points, AUTO_SLOTS[SHORT]))

    def _is_on_the_calendar(self, points: int, stride: int) -> bool:
        if not self.is_timed:
            return False
        day = _DAY / self.pace
        days = max(round(points / day), 1)
        is_whole_days = days in (1, 7) and abs(points - days * day) <= max(stride, day / 20)
        return is_whole_days or (day <= AUTO_SLOTS[SHORT] and round(day) % points == 0)


def new_season_arena(
    is_auto: bool, features: int, short: int, long: int, needs_pace: bool
) -> Arena:
    if features * (short + long + SAMPLE) > MAX_SLOTS:
        return _template.__wrapped__(is_auto, features, short, long, needs_pace)
    return _template(is_auto, features, short, long, needs_pace).copy()


@functools.lru_cache(maxsize=32)
def _template(is_auto: bool, features: int, short: int, long: int, needs_pace: bool) -> Arena:
    arrays = SeasonArrays(
        state=np.zeros(1, SEASON),
        cycles=np.zeros(2, CYCLE),
        features=np.zeros(features, FEATURE),
        fits=np.zeros((features, 2), FIT),
        short=np.full((features, 3, short), np.nan, np.float32),
        long=np.full((features, 3, long), np.nan, np.float32),
        sample=np.full((features, SAMPLE * is_auto), np.nan, np.float32),
        first_clocks=np.full(PACE_POINTS * needs_pace, np.nan),
    )
    arrays.state["is_auto"] = is_auto
    arrays.state["stride"] = 1
    arrays.cycles["step"] = 1.0
    arrays.cycles["origin"] = np.nan
    arrays.features["choice"] = NEITHER
    arrays.features["first_value"] = np.nan
    arrays.fits["reference"] = np.nan
    arrays.fits["climb"] = np.nan
    return Arena(WORDS + 1, arrays._asdict())
