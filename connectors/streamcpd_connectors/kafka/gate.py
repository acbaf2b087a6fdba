"""Decides which points reach a monitor, so that one bad series costs no other anything.

It stands before the journal. What it lets through is replayed as it is, and what it knows of a
series is saved as a ``Note`` in each commit that changes it.
"""

from collections.abc import Collection
from typing import Any

import msgspec

from streamcpd_connectors.kafka.clock import DAY_MS
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.faults import Faults, named
from streamcpd_connectors.kafka.field_names import FieldNames
from streamcpd_connectors.kafka.memory import series_bytes
from streamcpd_connectors.kafka.tunings import Tuning
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import MAX_FEATURES, Shape, check_shape, shape_of

_MISFITS_IN_A_ROW = 10  # Fewer are stray records. So many are the series' new form.
_MOST_FAILURES = 2  # Within a day. The series is then set aside for a day.


class Quirks(msgspec.Struct, omit_defaults=True):
    """What is out of the ordinary about a series. Most have none."""

    misfits: int = 0
    failures: int = 0
    failed_at: int = 0
    names: FieldNames | None = None  # Once they differ from those of its first point.


class Note(msgspec.Struct, array_like=True):
    shape: Shape
    last_seen: int
    quirks: Quirks | None = None


class Gate:
    """``restarts`` are the series whose monitors must end before they take another point."""

    def __init__(self, number: int, config: KafkaConfig, tuning: Tuning, faults: Faults) -> None:
        self.shapes: dict[str, Shape] = {}
        self.last_seen: dict[str, int] = {}
        self.changed: set[str] = set()  # Those whose notes must be saved.
        self.restarts: list[str] = []
        self.newcomers: list[tuple[str, Any]] = []  # Each with its first point.
        self._number = number
        self._config = config
        self._tuning = tuning
        self._faults = faults
        self._numeric = config.reading.decoder.numeric
        self._quirks: dict[str, Quirks] = {}
        self._sizes: dict[str, int] = {}
        self._budget = config.budget
        self._holder = config.topic, number
        self._budget.release(self._holder)

    def admit_numbers(self, keys: list[str]) -> bool:
        """Admit series that each report a bare number, unless one of them needs ``check``."""
        distinct = dict.fromkeys(keys)
        if self._quirks and not self._quirks.keys().isdisjoint(distinct):
            return False
        if set(map(self.shapes.get, distinct)) != {None}:
            return False
        new = [key for key in distinct if key not in self.shapes]
        if len(self.shapes) + len(new) > self._config.max_keys:
            return False
        if new and not self._budget.has_room(sum(self._size(key, 1) for key in new)):
            return False
        for key in new:
            self._begin(key, 0.0, ())
        return True

    def check(self, key: str, point: Any, texts: Collection[str], now: int) -> Any:
        """Return the point as its monitor is to see it, or raise a Rejection."""
        if key not in self.shapes:
            self._admit(key, point, texts)
            return point
        shape = self.shapes[key]
        quirks = self._quirks.get(key)
        if quirks is None:
            if type(point) is float and shape is None:
                return point
            if type(point) is dict and point.keys() == shape:
                return point
            quirks = Quirks()
        try:
            if self.is_set_aside(key, now):
                raise self.aside(key)
            self._check_form(key, quirks, point, texts)
            if type(point) is dict and self._numeric:
                point = self._check_names(key, quirks, point)
        finally:
            self._keep(key, quirks)
        return point

    def failed(self, key: str, error: Exception, stamp: int) -> None:
        """Its monitor has raised an error, and has been ended."""
        quirks = self._quirks.setdefault(key, Quirks())
        self._forgive(key, quirks, stamp)
        quirks.failures += 1
        quirks.failed_at = stamp
        self.changed.add(key)
        cause = f"its monitor failed ({type(error).__name__}: {error})"
        if quirks.failures >= _MOST_FAILURES:
            self._faults.add("set_aside", f"{named(key)} is set aside for a day: again {cause}")
        else:
            self._faults.add("monitor_failed", f"{named(key)} starts afresh: {cause}")

    def aside(self, key: str) -> Rejection:
        return Rejection("set_aside", f"{named(key)} is set aside: its monitor failed twice")

    def is_set_aside(self, key: str, now: int) -> bool:
        if (quirks := self._quirks.get(key)) is None:
            return False
        self._forgive(key, quirks, now)
        return quirks.failures >= _MOST_FAILURES

    def idle_since(self, before: float) -> list[str]:
        return [key for key in self.shapes if self.last_seen.get(key, 0) < before]

    def forget(self, key: str) -> None:
        self._budget.take(self._holder, -self._sizes.pop(key, 0))
        for each in (self.shapes, self.last_seen, self._quirks):
            each.pop(key, None)
        self.changed.add(key)

    def note(self, key: str) -> Note | None:
        if key not in self.shapes:
            return None
        last_seen = self.last_seen.get(key, 0)
        return Note(self.shapes[key], last_seen, self._quirks.get(key))

    def resume(self, key: str, note: Note) -> bool:
        """Take in a series from an earlier run, whatever --max-keys is now, if memory allows."""
        names = note.quirks and note.quirks.names
        size = self._size(key, len(names.known) if names else _width(note.shape))
        if not self._budget.has_room_for_saved(size):
            refusal = self._budget.refusal(size)
            self._faults.add("over_memory", f"{named(key)} is not restored: {refusal}")
            return False
        self._charge(key, size)
        self.shapes[key] = note.shape
        self.last_seen[key] = note.last_seen
        if note.quirks:
            self._quirks[key] = note.quirks
        return True

    def recount(self, key: str, features: Collection[str]) -> None:
        """Before format 3, only a monitor knew of the names that came after its first point."""
        shape = self.shapes[key]
        if isinstance(shape, frozenset) and len(features) > len(shape) and key not in self._quirks:
            self._quirks[key] = Quirks(names=FieldNames({*shape, *features}))
            self._charge(key, self._size(key, len(features)))

    def _admit(self, key: str, point: Any, texts: Collection[str]) -> None:
        if len(self.shapes) >= (most := self._config.max_keys):
            detail = f"partition {self._number}: more than {most:,} series: raise --max-keys"
            raise Rejection("too_many_keys", detail)
        self._require_room(key, _width(shape_of(point, texts, self._numeric)))
        self._begin(key, point, texts)

    def _begin(self, key: str, point: Any, texts: Collection[str]) -> None:
        shape = self.shapes[key] = shape_of(point, texts, self._numeric)
        width = _width(shape)
        if isinstance(shape, frozenset) and len(point) > len(shape) and self._numeric:
            self._quirks.setdefault(key, Quirks()).names = FieldNames(set(point))
            width = len(point)
        self._charge(key, self._size(key, width))
        self.changed.add(key)
        self.newcomers.append((key, point))

    def _forgive(self, key: str, quirks: Quirks, now: int) -> None:
        if quirks.failures and now > quirks.failed_at + DAY_MS:
            quirks.failures = quirks.failed_at = 0
            self.changed.add(key)

    def _check_form(self, key: str, quirks: Quirks, point: Any, texts: Collection[str]) -> None:
        try:
            check_shape(self.shapes[key], point, texts, self._numeric)
        except Rejection as misfit:
            quirks.misfits += 1
            self.changed.add(key)
            if quirks.misfits < _MISFITS_IN_A_ROW:
                raise
            shape = shape_of(point, texts, self._numeric)
            self._require_room(key, _width(shape))
            self.shapes[key] = shape
            self._charge(key, self._size(key, _width(shape)))
            quirks.names = None
            self.restarts.append(key)
            cause = f"{quirks.misfits} records in a row had another form ({misfit})"
            self._faults.add("changed_form", f"{named(key)} starts afresh: {cause}")
        if quirks.misfits:
            quirks.misfits = 0
            self.changed.add(key)

    def _check_names(self, key: str, quirks: Quirks, point: dict[str, Any]) -> dict[str, Any]:
        shape = self.shapes[key]
        assert isinstance(shape, frozenset)
        if quirks.names is None and point.keys() <= shape:
            return point
        names = quirks.names = quirks.names or FieldNames(set(shape))
        was_wary = names.sightings is not None
        if not was_wary and point.keys() <= names.known:
            return point
        self.changed.add(key)
        if dead := names.drop_the_dead(point):
            self.shapes[key] = shape & names.known
            self._charge(key, self._size(key, len(names.known)))
            self.restarts.append(key)
            cause = f"{dead:,} of its fields no longer come"
            self._faults.add("passing_fields", f"{named(key)} starts afresh: {cause}")
        self._add_names(key, names, names.lasting(point))
        if names.sightings is not None and not was_wary:
            advice = "a new one is now watched only once it recurs. See --columns and --exclude"
            self._faults.add("passing_fields", f"{named(key)} has ever new fields: {advice}")
        kept = {name: value for name, value in point.items() if name in names.known}
        if point and not kept:
            raise Rejection("too_many_features", f"{named(key)} has had none of these fields")
        return kept

    def _add_names(self, key: str, names: FieldNames, new: list[str]) -> None:
        width = len(names.known) + len(new)
        if width > MAX_FEATURES:
            raise Rejection("too_many_features", f"{width} features, over {MAX_FEATURES}")
        if new:
            self._require_room(key, width)
            self._charge(key, self._size(key, width))
            names.known.update(new)

    def _keep(self, key: str, quirks: Quirks) -> None:
        if quirks.misfits or quirks.failures or quirks.names:
            self._quirks[key] = quirks
        else:
            self._quirks.pop(key, None)

    def _size(self, key: str, features: int) -> int:
        settings = self._tuning.spelt_for(key)
        return series_bytes(settings, features, self._numeric, self._config.incidents is not None)

    def _require_room(self, key: str, features: int) -> None:
        more = self._size(key, features) - self._sizes.get(key, 0)
        if more > 0 and not self._budget.has_room(more):
            raise Rejection("over_memory", f"{named(key)}: {self._budget.refusal(more)}")

    def _charge(self, key: str, size: int) -> None:
        self._budget.take(self._holder, size - self._sizes.get(key, 0))
        self._sizes[key] = size


def _width(shape: Shape) -> int:
    if isinstance(shape, frozenset):
        return len(shape)
    return shape if isinstance(shape, int) else 1
