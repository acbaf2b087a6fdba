"""Take the season out of a whole series.

With hindsight, each time of the cycle is judged by all the cycles, later ones too. Their median is
the profile, so one outage leaves no echo on other days.
"""

import contextlib
import datetime
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamcpd._description.bisect import Split
from streamcpd._kernels.robust import CLIP, level_and_spread
from streamcpd._offline.cycles import cycle_lengths
from streamcpd._offline.partition import best_partition
from streamcpd._offline.series import Series
from streamcpd._offline.spikes import tamed
from streamcpd._seasons.period import clock_seconds

_FEWEST_CYCLES = 3  # Of two, neither can be told to be the odd one.
_OF_THE_CLOCK = (datetime.timedelta(days=1), datetime.timedelta(weeks=1))
_LONG_CYCLE = 24  # Points. A shorter one has many cycles to outvote one with a step in it.
_SD_IN_TYPICAL = 1.5  # Of normal noise, in its median deviations.
_SHORTEST_LEVEL = 9  # Points whose median is the level, however short the cycle.
# A profile that was not asked for must predict better than none by this, over the cycles seen.
_LUCK = 0.8
# A season may add to the level (1), or multiply it (0). Counts lie in between (Box and Cox, 1964).
_POWERS = (1.0, 0.5, 0.0)
_NEAR_ZERO = 0.01  # Of the mean. It is added before a logarithm, so that an outage stays finite.


class Cycle(NamedTuple):
    slots: np.ndarray  # For each point, its place in the cycle.
    length: int  # In slots, each about a point long.


class Profile(NamedTuple):
    """One feature's season, on the scale where it adds to the level."""

    expected: np.ndarray  # For each point.
    length: int
    power: float
    offset: float
    error: float  # The mean miss on a cycle not seen, in the data's units.

    def scaled(self, row: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return row
        if self.power == 0:
            return np.log(row + self.offset)
        return np.sqrt(row + self.offset)

    def unscaled(self, row: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return row
        if self.power == 0:
            return np.maximum(np.exp(row) - self.offset, 0)
        return np.maximum(np.maximum(row, 0) ** 2 - self.offset, 0)


@dataclass(frozen=True)
class Season:
    profiles: list[Profile | None]  # One for each feature.
    adjusted: np.ndarray  # The values without the season, a row a feature, on the profiles' scales.

    def as_during(self, part: slice, during: slice) -> np.ndarray:
        """A part of the series in the data's units, as if it all had the season of another."""
        values = self.adjusted[:, part].copy()
        for row, profile in zip(values, self.profiles, strict=True):
            if profile is not None:
                usual = profile.unscaled(profile.expected[during]).mean()
                row[:] = profile.unscaled(row - profile.expected.mean() + profile.scaled(usual))
        return values

    def without_echoes(self, splits: list[Split]) -> list[Split]:
        """Drop what comes back every cycle. It is left when the season itself has changed."""
        length = max(profile.length for profile in self.profiles if profile is not None)
        edges = [0, *(split.position for split in splits), self.adjusted.shape[1]]
        sides = np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:]).tolist()
        return [
            split
            for split, side in zip(splits, sides, strict=True)
            if side >= length or not self._recurs(split.position, side, length)
        ]

    def _recurs(self, at: int, side: int, length: int) -> bool:
        """Whether half of its move is there in two of the four cycles around it."""
        move = self._move(at, side)
        others = [at + cycles * length for cycles in (-2, -1, 1, 2)]
        others = [other for other in others if side <= other <= self.adjusted.shape[1] - side]
        unit = np.tile(np.nanstd(self.adjusted[:, at - side : at + side], axis=1), 2) + 1e-300
        lead = np.nan_to_num(np.abs(move) / unit).argmax()
        alike = [self._move(other, side)[lead] / move[lead] > 0.5 for other in others]
        return sum(alike) >= 2

    def _move(self, at: int, side: int) -> np.ndarray:
        """Each feature's change of level, and then each one's change of spread."""
        before = self.adjusted[:, at - side : at]
        after = self.adjusted[:, at : at + side]
        return np.concatenate([how(after, 1) - how(before, 1) for how in (np.nanmean, np.nanstd)])


def find_season(series: Series, period: Any) -> Season | None:
    """``period`` is "auto", a number of points or a duration. None if no feature has a profile."""
    assert series.values is not None
    powers = _POWERS if series.is_scaled else _POWERS[:1]
    if period == "auto":
        by_the_clock = _clock_cycles(series)
        profiles = [_found_profile(series, row, by_the_clock, powers) for row in series.values]
    elif cycle := _cycle(series, period):
        profiles = [_best_profile(row, cycle, powers) for row in series.values]
    else:
        warnings.warn(
            f"period {period} was not used: the series must hold {_FEWEST_CYCLES} cycles of it, "
            "of two points or more",
            stacklevel=4,
        )
        return None
    adjusted = series.values.copy()
    for row, profile in zip(adjusted, profiles, strict=True):
        if profile is not None:
            row[:] = profile.scaled(row) - profile.expected + profile.expected.mean()
    return Season(profiles, adjusted) if any(profiles) else None


def _cycle(series: Series, period: float | datetime.timedelta) -> Cycle | None:
    """None if the series is too short for it, or too coarse."""
    if isinstance(period, datetime.timedelta):
        clock = clock_seconds(None if series.times is None else series.times[series.indices])
        spacing = np.median(np.diff(np.unique(clock))) if np.ptp(clock) else math.inf
        period = period.total_seconds()
    else:
        clock = series.indices.astype(float)
        spacing = 1
    length = round(period / spacing)
    if length < 2 or len(series) < _FEWEST_CYCLES * length:
        return None
    return Cycle(np.rint((clock - clock[0]) * length / period).astype(int) % length, length)


def _clock_cycles(series: Series) -> list[Cycle | None]:
    with contextlib.suppress(ValueError):  # There may be no times, or they may be mere labels.
        return [_cycle(series, period) for period in _OF_THE_CLOCK]
    return []


def _found_profile(
    series: Series, row: np.ndarray, by_the_clock: list[Cycle | None], powers: tuple[float, ...]
) -> Profile | None:
    """That of the cycle which predicts best, if it predicts better than none."""
    if np.isnan(row).all():
        return None
    spaced = np.full(series.seen, np.nan)
    spaced[series.indices] = row
    best, least = None, math.inf
    for cycle in [*by_the_clock, *(_cycle(series, length) for length in cycle_lengths(spaced))]:
        if cycle is not None:
            error = _profile(row, cycle, 1.0).error
            without = np.nanmean(np.abs(row - _level(row, cycle.length)))
            # A later cycle must be clearly better, for those of the clock survive gaps.
            if error < without * (1 - _LUCK * cycle.length / len(row)) and error < 0.98 * least:
                best, least = cycle, error
    return best and _best_profile(row, best, powers)


def _best_profile(row: np.ndarray, cycle: Cycle, powers: tuple[float, ...]) -> Profile | None:
    if np.isnan(row).all():
        return None
    if np.nanmin(row) < 0 or np.nanmax(row) == 0:
        powers = powers[:1]
    best = min((_profile(row, cycle, power) for power in powers), key=lambda found: found.error)
    scaled = best.scaled(row)
    if cycle.length < _LONG_CYCLE:
        level = _level(scaled - best.expected, cycle.length)
    else:
        # A running median leans towards a step for half a cycle, and the profile would keep that.
        level = _between_steps(scaled - best.expected)
    return best._replace(expected=_slot_means(scaled - level, cycle)[cycle.slots] + level.mean())


def _profile(row: np.ndarray, cycle: Cycle, power: float) -> Profile:
    """Fit the level and the profile in turns, each to what the other leaves (median polish)."""
    offset = _NEAR_ZERO * float(np.nanmean(row))
    profile = Profile(np.zeros(len(row)), cycle.length, power, offset, math.inf)
    scaled = profile.scaled(row)
    expected = profile.expected
    for _ in range(2):
        level = _level(scaled - expected, cycle.length)
        expected = _slot_medians(scaled - level, cycle)[cycle.slots]
    # The scales are compared by likelihood, so a miss is brought back to the data's units.
    slope = 1.0
    if power != 1:
        slope = (power or 1.0) * math.exp((power - 1) * np.nanmean(np.log(row + offset)))
    cycles = len(row) / cycle.length
    misses = np.abs(scaled - level - expected)
    error = np.nanmean(misses) / slope * (cycles + 1) / (cycles - 1)
    return profile._replace(expected=expected + level.mean(), error=float(error))


def _level(row: np.ndarray, length: int) -> np.ndarray:
    """The median over one cycle. Unlike a mean, it keeps a step sharp."""
    from scipy.ndimage import median_filter

    seen = np.flatnonzero(~np.isnan(row))
    size = min(length * math.ceil(_SHORTEST_LEVEL / length), len(seen))
    level = median_filter(row[seen], size, mode="nearest")
    # Near an end, the last whole cycle stands in.
    first, last = size // 2, len(seen) - (size + 1) // 2
    return np.interp(np.arange(len(row)), seen[first : last + 1], level[first : last + 1])


def _between_steps(row: np.ndarray) -> np.ndarray:
    """The mean between the steps that fit the row best."""
    seen = np.flatnonzero(~np.isnan(row))
    parts = np.split(row[seen], best_partition(tamed(row[None, seen]), _SHORTEST_LEVEL))
    means = np.repeat([level_and_spread(part, CLIP)[0] for part in parts], [*map(len, parts)])
    return np.interp(np.arange(len(row)), seen, means)


def _slot_means(row: np.ndarray, cycle: Cycle) -> np.ndarray:
    """With wild values pulled in. A median of few cycles would leave some exactly no noise."""
    medians = _slot_medians(row, cycle)
    seen = ~np.isnan(row)
    slots = cycle.slots[seen]
    misses = row[seen] - medians[slots]
    reach = CLIP * _SD_IN_TYPICAL * level_and_spread(misses, CLIP)[2]
    totals = np.bincount(slots, np.clip(misses, -reach, reach), cycle.length)
    return medians + totals / np.maximum(np.bincount(slots, minlength=cycle.length), 1)


def _slot_medians(row: np.ndarray, cycle: Cycle) -> np.ndarray:
    """A slot that no value fell in takes its neighbours'."""
    seen = ~np.isnan(row)
    slots = cycle.slots[seen]
    ordered = row[seen][np.lexsort([row[seen], slots])]
    filled, counts = np.unique(slots, return_counts=True)
    firsts = counts.cumsum() - counts
    medians = ordered[firsts + (counts - 1) // 2] / 2 + ordered[firsts + counts // 2] / 2
    return np.interp(np.arange(cycle.length), filled, medians, period=cycle.length)
