"""How one watch's query is read: its settings, checked, with their defaults."""

import datetime
import math
from dataclasses import dataclass
from typing import Self

from streamcpd._internals import read_period
from streamcpd_connectors.durations import duration_ms, expiry_ms
from streamcpd_connectors.pipeline.runner import DEFAULT_MAX_KEYS
from streamcpd_connectors.pipeline.watches import Watch

_UNITS_MS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000}
_DEFAULT_STEP = "1m"
_DEFAULT_DELAY = "15s"  # A sample is stamped when its scrape starts, and that may take 10 s.
_DEFAULT_EXPIRY = "30d"
_CYCLES_TO_LEARN = 2  # Until it has seen this many, a monitor trusts its season only for steps.
# With a season to find: two whole weeks and a day, which is also what Prometheus keeps by default.
_HISTORY_FOR_SEASONS = 15 * _UNITS_MS["d"]
_STEPS_FOR_SEASONS = (300, 50_000)  # Enough to learn from at a long step, and quick at a short one.


@dataclass(frozen=True)
class Plan:
    """Times are in milliseconds. ``learning`` is how long a period takes to learn."""

    step: int
    range: int
    range_given: bool
    learning: int
    delay: int
    expiry: float
    max_keys: int

    @classmethod
    def of(cls, watch: Watch) -> Self:
        given = watch.reading
        step = duration_ms("--step", given.get("step", _DEFAULT_STEP))
        period = watch.settings.get("period")
        cycle = _cycle_ms(read_period(period), step)
        learning = _CYCLES_TO_LEARN * cycle
        # Once it knows the season, a monitor has still to learn what is usual beside it.
        length = learning + max(cycle, _UNITS_MS["d"])
        if period == "auto":
            fewest, most = _STEPS_FOR_SEASONS
            length = min(max(_HISTORY_FOR_SEASONS, fewest * step), most * step)
        if "range" in given:
            length = duration_ms("--range", given["range"], least=0)
        if (max_keys := given.get("max_keys", DEFAULT_MAX_KEYS)) < 1:
            raise ValueError(f"--max-keys must be at least 1, not {max_keys}")
        delay = duration_ms("--delay", given.get("delay", _DEFAULT_DELAY), least=0)
        expiry = expiry_ms(given.get("expire_after", _DEFAULT_EXPIRY)) or math.inf
        return cls(step, length, "range" in given, learning, delay, expiry, max_keys)

    def repeatable_start(self, now: int) -> int:
        """The first step to read, moved back to a round time so that a restart reads the same past.

        The further back it goes, the more restarts agree. It adds at most a quarter to the range.
        """
        grain = next((length for length in _UNITS_MS.values() if 4 * length <= self.range), 1)
        return (now - self.range) // grain * grain // self.step * self.step

    def still_learning(self, history: int) -> str | None:
        """A warning, if this much of the past leaves the period unlearnt."""
        if history >= self.learning:
            return None
        cure = ": raise --range" if self.range_given and self.range < self.learning else ""
        return (
            f"--period takes {duration_text(self.learning)} to learn, and the data cover "
            f"{duration_text(history)}, so some changes cannot be reported for another "
            f"{duration_text(self.learning - history)}{cure}"
        )


def _cycle_ms(period: int | datetime.timedelta | str | None, step: int) -> int:
    if isinstance(period, datetime.timedelta):
        return round(period.total_seconds() * 1000)
    return period * step if isinstance(period, int) else 0


def duration_text(ms: float) -> str:
    """Roughly, in the largest unit that fits: 1.5d."""
    unit = next((unit for unit, length in _UNITS_MS.items() if ms >= length), "s")
    return f"{round(ms / _UNITS_MS[unit], 1):g}{unit}"
