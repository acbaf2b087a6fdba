"""Round times and round numbers, for the ticks under a chart."""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

_MOST_TICKS = 9
# The steps that a clock or a calendar makes round, in numpy's units, shortest first.
_ROUND_STEPS = {
    "ms": (1, 2, 5, 10, 20, 50, 100, 200, 500),
    "s": (1, 2, 5, 10, 15, 30),
    "m": (1, 2, 5, 10, 15, 30),
    "h": (1, 2, 3, 6, 12),
    "D": (1, 2, 7, 14),
    "M": (1, 2, 3, 6),
    "Y": (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000),
}
_FIRST_MONDAY = 4  # Days from 1970-01-01. Weeks start on one.


@dataclass(frozen=True)
class Tick:
    """``detail`` is a second line, such as the date under a time of day."""

    point: float
    label: str
    detail: str = ""


def round_numbers(low: float, high: float) -> list[float]:
    if not 0 < high - low < math.inf:
        return [low]
    power = math.floor(math.log10((high - low) / _MOST_TICKS))
    steps = (digit * 10.0**exponent for exponent in count(power) for digit in (1, 2, 5))
    step = next(step for step in steps if (high - low) / step < _MOST_TICKS)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def round_times(first: np.datetime64, last: np.datetime64, filled: float = 1) -> np.ndarray:
    for unit, steps in _ROUND_STEPS.items():
        kind, origin = f"datetime64[{unit}]", _FIRST_MONDAY if unit == "D" else 0
        origin -= 1970 if unit == "Y" else 0
        low, high = (int(end.astype(kind).astype(np.int64)) for end in (first, last))
        for step in steps:
            if filled * (high - low) / step < _MOST_TICKS:
                moments = np.arange(low - (low - origin) % step, high + 1, step).astype(kind)
                return moments[moments >= first]
    return np.array([first])


def time_labels(moment: np.datetime64, utc: bool) -> tuple[str, str]:
    date, _, clock = str(moment).partition("T")
    if not clock:
        return date, ""
    return clock if ":" in clock else f"{clock}:00", date + " UTC" * utc


def without_repeats(found: list[Tick]) -> list[Tick]:
    before = ["", *(tick.detail for tick in found)]
    return [
        Tick(tick.point, tick.label) if tick.detail == earlier else tick
        for tick, earlier in zip(found, before, strict=False)
    ]
