"""Slots that are buckets of raw events, for ``--every``."""

import math
from functools import lru_cache
from typing import Any

from streamcpd_connectors.pipeline.timeline.spread import EXACT_VALUES, Spread
from streamcpd_connectors.pipeline.timeline.state import NEVER, Series, Slot, State
from streamcpd_connectors.records.quantiles import QUANTILES
from streamcpd_connectors.records.sample import MAX_FEATURES, Sample, Time

# After so many empty buckets in a row a series rests until its next event. Its fall has long
# been reported, and neither a key that is gone nor a leap of years may cost work without end.
MOST_EMPTY = 1000

_STATISTICS = ("mean", *QUANTILES)
_MOST_FIELDS = (MAX_FEATURES - 1) // len(_STATISTICS)
_MISSING_SDS = 2  # A count is unknown if the stream's start or end cut off more than this.


class Buckets:
    """Its methods are those of ``Points``. A bucket's time is its start."""

    def __init__(self, lateness: float, every_ms: int) -> None:
        self._lateness = lateness
        self._every_ms = every_ms
        self._every = every_ms / 1000
        self.support = self._every  # A burst of events shares one bad clock.

    def slot_of(self, seconds: float) -> float:
        return seconds * 1000 // self._every_ms * self._every_ms / 1000

    def ripe_at(self, at: float) -> float:
        return at + self._every + self._lateness

    def reach(self, series: Series) -> float:
        return self._lateness + self._every

    def patience(self, series: Series) -> float:
        return self._every  # Producers send in batches, each at its own moment.

    def next_at(self, series: Series) -> float:
        """The bucket after the last, even if it is empty."""
        first_held = series.held[0].at if series.held else NEVER
        if series.taken == -math.inf or series.empty >= MOST_EMPTY:
            return first_held
        following = self.slot_of(series.taken + 1.5 * self._every)
        if following < series.resumes_at:
            return first_held
        return following

    def take_routine(
        self, series: Series, sample: Sample, seconds: float, ready: list[Sample]
    ) -> bool:
        """The usual event is its series' newest, falls in an open bucket, and closes none."""
        held = series.held
        clock = series.clock
        if not held or series.behind or series.lag or clock.leap < NEVER:
            return False
        slot = held[-1]
        if not slot.at <= clock.now <= seconds < slot.at + self._every:
            return False
        if self._lateness and seconds >= self.ripe_at(self.next_at(series)):
            return False
        self.add(series, slot, sample)
        slot.samples += 1
        series.used += 1
        clock.now = seconds
        return True

    def add(self, series: Series, slot: Slot, sample: Sample) -> bool:
        _, time, point, _ = sample
        if type(time) is tuple:
            series.offset = time[1]
        if type(point) is not dict:
            point = _as_object(point)
        spreads = slot.spreads
        for name, value in point.items():
            if type(value) is not float or not math.isfinite(value):
                continue
            spread = spreads.get(name)
            if spread is None:
                if len(spreads) == _MOST_FIELDS:
                    continue
                spread = spreads[name] = Spread()
            spread.values.append(value)
            if len(spread.values) == EXACT_VALUES:
                spread.fold()
        return True

    def is_whole(self, series: Series) -> bool:
        return False

    def note_late(self, series: Series, at: float, point: Any) -> bool:
        return False  # Two events may well be alike.

    def close(self, key: str, series: Series, slot: Slot) -> Sample:
        series.empty = 0 if slot.samples else series.empty + 1
        if series.fields is None:
            series.fields = set()
        for name in sorted(slot.spreads.keys() - series.fields):
            if len(series.fields) < _MOST_FIELDS:
                series.fields.add(name)
        point: dict[str, float | None] = {"count": float(slot.samples)}
        for name in sorted(series.fields):
            summary = slot.spreads[name].summary() if name in slot.spreads else {}
            for statistic, feature in _features(name).items():
                point[feature] = summary.get(statistic)
        time: Time = slot.at if series.offset is None else (slot.at, series.offset)
        return key, time, point, ()

    def is_cut_short(self, slot: Slot, state: State, ended: float) -> bool:
        """Whether the stream began or ended so far inside the bucket as to lower its count."""
        if state.began <= slot.at and ended >= slot.at + self._every:
            return False
        covered = min(ended, slot.at + self._every) - max(state.began, slot.at)
        if covered <= 0:
            return True
        unseen_events = slot.samples * (self._every - covered) / covered
        return unseen_events >= _MISSING_SDS * math.sqrt(slot.samples)


@lru_cache(maxsize=4096)
def _features(field: str) -> dict[str, str]:
    return {statistic: f"{field}.{statistic}" for statistic in _STATISTICS}


def _as_object(point: Any) -> dict[str, Any]:
    if type(point) is list:
        return {str(place): value for place, value in enumerate(point)}
    return {"value": point}
