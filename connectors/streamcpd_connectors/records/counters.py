"""Turns a series' counters into rates, and drops the fields that only number its records.

A name only raises a suspicion. So a series with a suspect field has its first points held back,
and they go on, converted or not, once they have shown what the field is. What comes out depends
on the series' points alone, however they are batched.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import Any

import msgspec

from streamcpd_connectors.records import histograms, names, telegraf_counters
from streamcpd_connectors.records.histograms import Histogram
from streamcpd_connectors.records.keys import parse_key
from streamcpd_connectors.records.notices import Notices, listed
from streamcpd_connectors.records.settings import AUTO, RecordSettings

# Twelve unrelated values run upwards, with at most one fall, once in 100,000 times.
OPENING_POINTS = 12
# Starts the name of a field that its format declares to be a counter.
CUMULATIVE = "cumulative "
# The field that holds a cumulative histogram's bounds and counts.
BUCKETS = f"{CUMULATIVE}buckets"

# A supposed counter earns a point of doubt for each fall and loses this much for any other step.
# So it is taken for a gauge once it falls at more than one step in nine, and not for a restart.
_DOUBT_EASED, _MOST_DOUBT = 1 / 8, 4
_MOST_LAYOUTS = 2048  # A topic from Prometheus has about as many metric names.
_SURE_DIGITS = 14  # of the 15.9 that a float has
_VALUE = "value"  # What a series' only number is called.


class Suspicion(IntEnum):
    CERTAIN = 1  # declared by the format, or named in --counters
    COUNTER = 2  # a counter unless it falls
    SUMMARY = 3  # a counter if it keeps rising
    ROW_NUMBER = 4  # left out if it keeps rising


class Role(IntEnum):
    PLAIN = 0
    COUNTER = 1
    SUPPOSED_COUNTER = 2
    ROW_NUMBER = 3
    STEPPING = 4  # left out for as long as it goes up by exactly one


class Reading(msgspec.Struct, array_like=True, gc=False):
    """A field's role, and its latest value and time."""

    role: Role
    value: float | None = None
    time: float = 0.0
    doubt: float = 0.0
    has_risen: bool = False


class Counters(msgspec.Struct, array_like=True):
    """One series' state, which is stored with it. ``held`` is None once the opening is over."""

    name: str
    held: list[tuple[Any, float]] | None = []
    readings: dict[str, Reading] = {}
    histogram: Histogram | None = None


def rate_name(field: str) -> str:
    return f"rate({field.removeprefix(CUMULATIVE)})"


class CounterRules:
    """``row_numbers`` is for records that come one by one: a table's reader can look ahead."""

    def __init__(self, settings: RecordSettings, notices: Notices, row_numbers: bool) -> None:
        self._named, self._notices, self._row_numbers = settings.counter_names, notices, row_numbers
        self._guesses = AUTO in settings.counters and settings.format != "otlp"
        self._from_prometheus = settings.format == "prometheus"
        self._from_telegraf = settings.format in ("telegraf", "influx")
        self._keyed_by_fields = len(settings.key) > 1
        self._suspects = lru_cache(_MOST_LAYOUTS)(self._find_suspects)

    def start(self, key: str, point: Any) -> Counters | None:
        """The state of a series with this first point, or None if it can never need any."""
        name, labels = parse_key(key)
        if not name and self._keyed_by_fields:
            # Of several --key fields, one may hold the metric's name.
            name = next((text for text in labels.values() if self._suspicion(text, _VALUE)), "")
        elif not (labels or self._suspicion(name, _VALUE) or self._is_telegrafs(name)):
            # A name that says nothing is dropped, so that series share one look at their fields.
            name = name if any(each.startswith(f"{name}.") for each in self._named) else ""
        if type(point) is dict or (type(point) is float and self._suspects(name, (_VALUE,))):
            return Counters(name)
        return None

    def review(self, state: Counters) -> Counters:
        """Saved state, less what an earlier release took for counters among Telegraf's gauges."""
        if self._is_telegrafs(state.name):
            for field in list(state.readings):
                is_gauge = telegraf_counters.is_gauge(state.name, field)
                if is_gauge and not self._suspicion(state.name, field):
                    del state.readings[field]
        return state

    def is_idle(self, state: Counters, fields: tuple[str, ...]) -> bool:
        """Whether points with these fields would come out as they are."""
        if state.held or not self._suspects(state.name, fields).keys() <= state.readings.keys():
            return False
        return not (state.readings and any(reading.role for reading in state.readings.values()))

    def convert(
        self, state: Counters, points: Sequence[Any], times: Sequence[float], key: str
    ) -> tuple[list[Any], int]:
        """Return the points that may go on: none, or all that were held and then all of these.

        With them comes the position, among these, of the point that ended the opening.
        """
        if state.held is None:
            return self._converted(state, points, times, key), 0
        for position, point in enumerate(points):
            state.held.append((_as_object(point), times[position]))
            if len(state.held) >= OPENING_POINTS or not self._is_in_doubt(state):
                rest = slice(position + 1, None)
                opening = self.release(state, key)
                return opening + self._converted(state, points[rest], times[rest], key), position
        return [], 0

    def release(self, state: Counters, key: str) -> list[Any]:
        """End the opening, as the end of a short file must, and return its points."""
        held, state.held = state.held or [], None
        points = [point for point, _ in held]
        fields = tuple(dict.fromkeys(name for point in points for name in point))
        suspects = self._suspects(state.name, fields)
        roles = {name: self._role(suspects.get(name), _values(points, name)) for name in fields}
        if all(role >= Role.ROW_NUMBER for role in roles.values()):
            roles = dict.fromkeys(roles, Role.PLAIN)  # With nothing else, it must be the data.
        self._adopt(state, {n: role for n, role in roles.items() if role or n in suspects})
        return self._converted(state, points, [time for _, time in held], key)

    def _is_in_doubt(self, state: Counters) -> bool:
        points = [point for point, _ in state.held or ()]
        suspects = self._suspects(state.name, tuple(points[0]))
        for name in points[0]:
            suspicion, values = suspects.get(name), _values(points, name)
            if suspicion is Suspicion.CERTAIN:
                continue
            if suspicion and _falls(values) <= (suspicion is not Suspicion.ROW_NUMBER):
                return True
            if self._row_numbers and len(points[0]) > 1 and _steps_by_one(values, len(points)):
                return True
        return False

    def _role(self, suspicion: Suspicion | None, values: list[float]) -> Role:
        if suspicion is Suspicion.CERTAIN:
            return Role.COUNTER
        falls, rises = _falls(values), _falls(values[::-1])
        keeps_rising = rises >= max(len(values) // 2, 2)
        if suspicion is Suspicion.ROW_NUMBER:
            if keeps_rising and not falls:
                return Role.ROW_NUMBER
        elif suspicion and min(values, default=0) >= 0:
            if (keeps_rising and falls <= 1) or (suspicion is Suspicion.COUNTER and not falls):
                return Role.SUPPOSED_COUNTER
        elif self._row_numbers and _steps_by_one(values, OPENING_POINTS):
            return Role.STEPPING
        return Role.PLAIN

    def _adopt(self, state: Counters, roles: dict[str, Role]) -> None:
        state.readings.update({name: Reading(role) for name, role in roles.items()})
        of = f"{state.name}: " if state.name else ""
        counting = (Role.COUNTER, Role.SUPPOSED_COUNTER)
        counters = [name for name in roles if roles[name] in counting and name != BUCKETS]
        if rates := listed(name.removeprefix(CUMULATIVE) for name in counters):
            note = f"{of}watching the rate of each counter: {rates} (--counters none: the values)"
            self._notices.once("rates", note, note)
        if numbers := listed(name for name, role in roles.items() if role >= Role.ROW_NUMBER):
            self._notices.once("numbering", f"left out: {numbers} (row number)", numbers)

    def _converted(
        self, state: Counters, points: Sequence[Any], times: Sequence[float], key: str
    ) -> list[Any]:
        converted, readings = [], state.readings
        for point, time in zip(points, times, strict=True):
            point = point if type(point) is dict else _as_object(point)
            suspects = self._suspects(state.name, tuple(point))
            if suspects and not suspects.keys() <= readings.keys():
                # A field that comes late cannot hold up the others, so its name decides.
                late = {name: kind for name, kind in suspects.items() if name not in readings}
                self._adopt(state, {name: self._role(kind, []) for name, kind in late.items()})
            if BUCKETS in point:
                point = _with_quantiles(state, point)
            converted.append(self._with_rates(readings, point, time, key) if readings else point)
        return converted

    def _with_rates(
        self, readings: dict[str, Reading], point: dict[str, Any], time: float, key: str
    ) -> dict[str, Any]:
        result = {}
        for name, value in point.items():
            reading = readings.get(name)
            if reading is None or not reading.role:
                result[name] = value
            elif reading.role is Role.STEPPING:
                if reading.value is not None and value != reading.value + 1:
                    reading.role, result[name] = Role.PLAIN, value
                    self._notices.once("stepping", f"also watching: {name}", name)
                reading.value = value if _is_number(value) else None
            elif reading.role is not Role.ROW_NUMBER:
                rate = _rate(reading, value, time)
                if reading.doubt < _MOST_DOUBT or reading.role is Role.COUNTER:
                    result[rate_name(name)] = rate
                    continue
                reading.role, result[name] = Role.PLAIN, value
                warning = (
                    f"warning: {name}{f' of {key}' if key else ''} falls, so it is no counter: "
                    "its values are watched from here on (--counters none does so from the start)"
                )
                self._notices.once("gauge", warning, name)
        if f"{CUMULATIVE}sum" in point and f"{CUMULATIVE}count" in point:
            # A histogram's sum rises with its count. Their ratio says how large the values are.
            total, count = result.pop("rate(sum)", None), result.get("rate(count)")
            result["mean"] = total / count if count and total is not None else None
        return result

    def _find_suspects(self, name: str, fields: tuple[str, ...]) -> dict[str, Suspicion]:
        return {field: found for field in fields if (found := self._suspicion(name, field))}

    def _is_telegrafs(self, name: str) -> bool:
        return self._from_telegraf and telegraf_counters.is_known(name)

    def _suspicion(self, name: str, field: str) -> Suspicion | None:
        if field.startswith(CUMULATIVE):
            return Suspicion.CERTAIN
        named = self._named
        is_telegrafs = self._is_telegrafs(name)
        if is_telegrafs and telegraf_counters.is_gauge(name, field):
            named = tuple(each for each in named if each != name)  # Not for its gauges.
        if named and names.any_named([field, f"{name}.{field}"], named):
            return Suspicion.CERTAIN
        if is_telegrafs and self._guesses and telegraf_counters.is_counter(name, field):
            return Suspicion.COUNTER
        if is_telegrafs and telegraf_counters.is_gauge(name, field):
            return None
        judged = name if field == _VALUE else field
        if self._guesses:
            # Telegraf calls the value "counter" where Prometheus has typed it so.
            if names.names_counter(judged) or (field == "counter" and name):
                return Suspicion.COUNTER
            if names.names_summary(judged):
                return Suspicion.COUNTER if self._from_prometheus else Suspicion.SUMMARY
        return Suspicion.ROW_NUMBER if self._row_numbers and names.names_row_number(field) else None


def _with_quantiles(state: Counters, point: dict[str, Any]) -> dict[str, Any]:
    """Fill in the quantiles of the values that came since the histogram before."""
    before = state.histogram
    now = state.histogram = Histogram(*point[BUCKETS])
    found = histograms.quantiles(histograms.increase(before, now) if before else None)
    return {name: found.get(name, value) for name, value in point.items() if name != BUCKETS}


def _rate(reading: Reading, value: Any, time: float) -> float | None:
    """The increase a second since the last reading. Over a restart it is unknown."""
    if (
        not _is_number(value)
        or time != time
        or (time == reading.time and reading.value is not None)
    ):
        return None
    before, elapsed = reading.value, round(time - reading.time, 6)
    reading.value, reading.time = value, time
    if before is None or elapsed <= 0:
        return None
    if value < before:
        # A counter that stood still would restart at 0, and not move to another level.
        reading.doubt += 1 if reading.has_risen or value == 0 else _MOST_DOUBT
        return None
    reading.has_risen |= value > before
    if reading.doubt:
        reading.doubt = max(reading.doubt - _DOUBT_EASED, 0)
    increase = value - before
    if increase % 1 > 0 and value:
        # The error of the subtraction grows with the counter. In a steady rate it would be all
        # the spread that there is, and its growth would be reported as a change.
        increase = round(increase, _SURE_DIGITS - math.ceil(math.log10(abs(value))))
    return increase / elapsed


def _as_object(point: Any) -> dict[str, Any]:
    return point if type(point) is dict else {_VALUE: point}


def _is_number(value: Any) -> bool:
    return type(value) in (float, int) and math.isfinite(value)


def _values(points: list[dict[str, Any]], name: str) -> list[float]:
    return [point[name] for point in points if _is_number(point.get(name))]


def _falls(values: list[float]) -> int:
    return sum(later < earlier for earlier, later in pairwise(values))


def _steps_by_one(values: list[float], count: int) -> bool:
    whole = len(values) == count and values[0] % 1 == 0
    return whole and all(later - earlier == 1 for earlier, later in pairwise(values))
