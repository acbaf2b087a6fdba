"""Chooses the features among a record's fields, and says what it chose."""

import difflib
from collections.abc import Collection
from typing import Any, NamedTuple

from streamcpd_connectors.records import names
from streamcpd_connectors.records.fields import check_name
from streamcpd_connectors.records.notices import Notices, listed
from streamcpd_connectors.records.numbers import read_number
from streamcpd_connectors.records.rejection import Rejection, shown
from streamcpd_connectors.records.sample import MAX_FEATURES, check_width
from streamcpd_connectors.records.settings import RecordSettings

EXCLUDED, NOT_ASKED = "excluded", "not in --columns"
TEXT, AN_ID, A_TIME = "text", "an id", "a time"

_FLOAT = frozenset([float])
_MOST_PLANNED_FIELDS = 100_000  # Bounds the memory that plans take, whatever the records.
_MOST_KNOWN_NAMES = 5000  # Kept to suggest from.
_FEWEST_TO_MISS = 10  # A field is missed only after this many records.


class _Plan(NamedTuple):
    """What the names alone decide, for all records with the same fields."""

    candidates: list[str]
    possible_times: list[str]
    ids: frozenset[str]
    left_out: dict[str, str]
    takes_all: bool = False  # So a record of floats is its own point.


class FeatureChoice:
    """``numeric`` is false for a distance that takes text too."""

    def __init__(self, settings: RecordSettings, numeric: bool, notices: Notices) -> None:
        self._settings, self._numeric, self._notices = settings, numeric, notices
        self._own = {*settings.key, settings.time} - {""}
        self._plans: dict[tuple[str, ...], _Plan] = {}
        self._planned_fields = self._records = self._last_news = 0
        self._known: set[str] = set()
        self._announced: set[tuple[str, str]] = set()
        flags = {"--columns": settings.columns, "--exclude": settings.exclude}
        flags |= {"--key": settings.key, "--time": [settings.time]}
        flags["--counters"] = settings.counter_names
        self._unseen = [(flag, name) for flag, asked in flags.items() for name in asked if name]

    def choose(self, fields: dict[str, Any], metric: str = "") -> tuple[dict[str, Any], list[str]]:
        """Return the point, which may be empty, and the names of the fields that were text."""
        self._records += 1
        layout = (metric, *fields)
        known = self._plans.get(layout)
        if known and known.takes_all and _FLOAT.issuperset(map(type, fields.values())):
            return fields, []
        plan = known or self._plan(layout)
        point, texts, blanks = {}, [], []
        for name in plan.candidates:
            item = fields[name]
            if type(item) is float or item is None or not self._numeric:
                point[name] = item
            elif isinstance(item, int):
                point[name] = as_number(item, f"the field {name}")
            elif (number := self._text_value(name, item, plan, metric)) != number:
                blanks.append(name)  # "N/A" is no proof that the field ever holds a number.
            else:
                texts.append(name)
                if number is not None:
                    point[name] = number
        for name in plan.possible_times:
            if isinstance(item := point.get(name), int | float) and names.is_epoch(item):
                del point[name]
                texts = [text for text in texts if text != name]
        if not known:
            self._announce(metric, fields, plan, point, texts + blanks)
        check_width(len(point))
        return point or dict.fromkeys(blanks), texts

    def review(self, ended: bool = False) -> None:
        """Warn of the named fields that no record has had, once no more names seem to be coming."""
        if not (ended or self._records >= 2 * self._last_news + _FEWEST_TO_MISS):
            return
        for flag, name in self._unseen if self._known else ():
            hint = (
                suggestion(name, self._known) or f"; the fields are {listed(sorted(self._known))}"
            )
            self._notices.once(
                "absent", f"warning: {flag}: no record so far has the field {name}{hint}", name
            )
        if self._known:
            self._unseen = []

    def _text_value(self, name: str, item: Any, plan: _Plan, metric: str) -> float | None:
        if type(item) is not str:  # Avro's bytes
            number = None
        elif self._settings.columns:
            number = read_number(item)
        else:
            number = None if name in plan.ids or names.is_padded(item) else read_number(item)
        if number is None and self._settings.columns and not metric:
            raise Rejection("wrong_shape", f"the field {name} must be a number: {shown(item)}")
        return number

    def _plan(self, layout: tuple[str, ...]) -> _Plan:
        metric, *fields = layout
        settings, left_out = self._settings, {}
        if len(fields) > 2 * MAX_FEATURES and not settings.columns:
            check_width(len(fields))  # At once, to spare the work on so many names.
        for name in fields:
            check_name(name)
            # A metric's field also goes by the metric's name, and by both.
            aliases = [name, f"{metric}.{name}"] if metric else [name]
            self._see(aliases, metric)
            if names.any_named(aliases, settings.exclude):
                left_out[name] = EXCLUDED
            elif settings.columns:
                if not names.any_named(aliases, settings.columns):
                    left_out[name] = NOT_ASKED
            elif names.names_time(name):
                left_out[name] = A_TIME
            elif settings.every and names.names_id(name):
                left_out[name] = AN_ID  # Among raw events, an id need not rise.
        own = () if settings.columns else self._own
        candidates = [name for name in fields if name not in left_out and name not in own]
        if not metric:
            asked = settings.columns
            candidates.sort(key=lambda n: [not names.is_named(n, each) for each in asked])
        suspects = [] if settings.columns or metric else candidates
        plan = _Plan(
            candidates,
            list(filter(names.hints_at_time, suspects)),
            frozenset(filter(names.names_id, candidates)),
            left_out,
        )
        if candidates == fields and not plan.possible_times and len(fields) <= MAX_FEATURES:
            plan = plan._replace(takes_all=True)
        self._planned_fields += len(layout)
        if self._planned_fields > _MOST_PLANNED_FIELDS:
            self._plans, self._planned_fields = {}, len(layout)
        self._plans[layout] = plan
        return plan

    def _see(self, aliases: list[str], metric: str) -> None:
        if self._unseen:
            self._unseen = [pair for pair in self._unseen if not names.any_named(aliases, pair[1:])]
            if aliases[-1] not in self._known and len(self._known) < _MOST_KNOWN_NAMES:
                self._known.update(filter(None, [*aliases, metric]))
                self._last_news = self._records

    def _announce(
        self, metric: str, fields: dict[str, Any], plan: _Plan, point: Any, texts: list[str]
    ) -> None:
        new = [name for name in fields if (metric, name) not in self._announced]
        if not new or len(self._announced) > _MOST_KNOWN_NAMES:
            return
        first = not self._announced
        self._announced.update((metric, name) for name in new)
        reasons = dict.fromkeys(plan.possible_times, A_TIME)
        for name in texts:
            is_id = name in plan.ids or names.is_padded(str(fields[name]))
            reasons[name] = AN_ID if is_id else TEXT
        reasons |= plan.left_out
        watched = [name for name in new if name in point]
        if self._settings.every:
            watched = described_buckets(watched, with_count=first or bool(metric))
        parts = {"watching" if first or metric else "also watching": watched}
        if first and not metric:
            parts["time"] = [self._settings.time or "the record's time stamp"]
            parts["key"] = list(self._settings.key) or ["the record's key"]
        unused = [name for name in new if name not in point and name not in self._own]
        parts["left out"] = [f"{name} ({reasons[name]})" for name in unused]
        said = "; ".join(f"{label}: {listed(found, 20)}" for label, found in parts.items() if found)
        if said:
            self._notices.once("fields", f"{metric}: {said}" if metric else said, (metric, said))


def described_buckets(fields: list[str], with_count: bool) -> list[str]:
    """What ``--every`` watches, for the log."""
    return ["count"] * with_count + [f"{name}.mean/p50/p99" for name in fields]


def as_number(item: Any, what: str) -> float:
    number = read_number(item) if type(item) is str else item
    if not isinstance(number, int | float):
        raise Rejection("wrong_shape", f"{what} must be a number: {shown(item)}")
    try:
        return float(number)
    except OverflowError:
        raise Rejection("wrong_shape", f"{what} must be a number below 1e308") from None


def suggestion(asked: str, known: Collection[str]) -> str:
    """The end of a message about a name that was not found, if another is like it."""
    ordered = sorted(known)
    wanted = names.loose(asked)
    alike = [n for n in ordered if wanted in (names.loose(n), names.loose(n.rpartition(".")[2]))]
    alike = alike or difflib.get_close_matches(asked, ordered, n=1)
    return f"; did you mean {alike[0]}?" if alike else ""
