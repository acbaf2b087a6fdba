"""A partition's incidents, and their place in the changelog.

Their state is saved by *unit*: a group with all its series, or the groups that share peers. A unit
is saved just before any of its series, so it is never older than they are, and the journal that
their monitors need holds all that it needs too.
"""

import math
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import msgspec

from streamcpd import Incident
from streamcpd._internals import IncidentSettings, Tracker, labels_of
from streamcpd_connectors.kafka.changelog import Changelog, Tracking
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.pipeline.watches import Watch, Watches

_UNIT = b"unit/"
_CLOSED = b"closed"
# An alert is held for half an hour unless a worker says that its incident has closed.
_CLOSED_SECONDS = 1800
_MOST_CLOSED = 200
_MEMBERS_OF_CLOSED = 10


class _Unit(msgspec.Struct):
    """After every point before the position ``end``. It has no ``state`` once it is gone."""

    end: int
    state: bytes


class _Closed(msgspec.Struct):
    """Closing notices, each with the time at which it was committed."""

    notices: list[tuple[float, Incident]] = []


def wanted_tracking(config: KafkaConfig, since: int) -> Tracking | None:
    if config.incidents is None:
        return None
    watches = [(watch.name, list(watch.keys)) for watch in config.watches.named]
    settings = msgspec.to_builtins(config.incidents)
    return Tracking(settings, watches, since, uuid.uuid4().hex[:8])


def drop_other_units(changelog: Changelog, tracking: Tracking | None) -> None:
    """Those of other settings: from before a change, or from one that was cut short."""
    for name in changelog.store.names(_UNIT):
        if not (tracking and name.startswith(_prefix(tracking))):
            changelog.store.delete(name)


class Incidents:
    """The tracker for one choice of settings."""

    def __init__(self, tracking: Tracking, config: KafkaConfig, changelog: Changelog) -> None:
        self.tracking = tracking
        self.tracker = Tracker(IncidentSettings.checked(**tracking.settings))
        self._key_label = config.key_label
        self._changelog = changelog
        self._watches = Watches([Watch(name, keys=keys) for name, keys in tracking.watches])
        self._units: dict[str, str] = {}  # By key.
        self._members: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._ends: dict[str, int] = {}  # Of the saved units.
        self._gone: dict[str, int] = {}  # Saved as such, while the journal has their points.
        self._closed = _Closed()

    def watch_of(self, key: str) -> str:
        return self._watches.of_key(key).name

    def sketch_with(self, sketch: Callable[[Tracker, Incident], None]) -> None:
        self.tracker.on_notice = partial(_sketch, sketch, self.tracker)

    def unit_of(self, key: str) -> str:
        if (unit := self._units.get(key)) is None:
            labels = labels_of(key, self.watch_of(key), self._key_label)
            unit = self._units[key] = self.tracker.settings.unit_of(labels)
            self._members[unit][key] = None
        return unit

    def fellows(self, key: str) -> Collection[str]:
        """The series of its unit, itself included."""
        return self._members[self.unit_of(key)]

    def tracked_from(self, key: str) -> int:
        """The first position that its unit has not seen."""
        return self._ends.get(self.unit_of(key), self.tracking.since)

    def load(self) -> None:
        changelog, prefix = self._changelog, _prefix(self.tracking)
        outcome = "its group learns afresh, and an incident that it had open gets no closing notice"
        if _CLOSED in changelog.store.names(_CLOSED):
            self._closed = changelog.load(_CLOSED, _Closed, "an alert may linger") or _Closed()
        for name in changelog.store.names(prefix):
            unit = name.removeprefix(prefix).decode(errors="replace")
            saved = changelog.load(name, _Unit, outcome)
            try:
                if saved and saved.state:
                    self.tracker.load(saved.state)
            except ValueError as error:
                message = f"the incidents of {unit} are damaged ({error}): {outcome}"
                changelog.faults.add("damaged_state", message)
                saved = None
            if saved is None:
                self._write(unit)
                continue
            self._ends[unit] = saved.end
            if not saved.state:
                self._gone[unit] = saved.end

    def closed_lately(self) -> list[Incident]:
        return [n for at, n in self._closed.notices if time.time() - at < _CLOSED_SECONDS]

    def note_closings(self, notices: list[Incident]) -> None:
        """Save them for the next owner, in case this one goes before it has been scraped."""
        now = time.time()
        new = [
            (now, replace(n, members=n.members[:_MEMBERS_OF_CLOSED])) for n in notices if n.outcome
        ]
        if new:
            recent = [each for each in self._closed.notices if now - each[0] < _CLOSED_SECONDS]
            self._closed = _Closed([*recent, *new][-_MOST_CLOSED:])
            self._changelog.store.write(_CLOSED, self._closed)

    def take_over(self, earlier: "Incidents") -> None:
        """Go on from a tracker with other settings. Regrouped incidents close at ``judge``."""
        for unit in earlier.tracker.units():
            self.tracker.load(earlier.tracker.dump(unit))

    def forget(self, key: str, watch: str) -> None:
        """For a series that the tracker may know, though it has no monitor."""
        with suppress(KeyError):
            labels = self.tracker.group_of(key, watch)
            settings = self._changelog.tuning.settings_for(key)
            self.tracker.forget(self.tracker.enrol(key, labels, settings, watch))

    def forget_all_but(self, is_kept: Callable[[str], bool]) -> None:
        """Also forget what a series has learnt under another watch."""
        for watch, key in self.tracker.series():
            if not is_kept(key) or watch != self.watch_of(key):
                self.forget(key, watch)

    def save_all(self) -> None:
        for unit in self.tracker.units():
            self._write(unit)

    def save(self, key: str) -> int:
        """Save the series' unit, unless that has been done. Return the size written."""
        unit = self.unit_of(key)
        if self._ends.get(unit, -math.inf) >= self._changelog.end:
            return 0
        return self._write(unit)

    def leave(self, key: str) -> None:
        """The series is gone, from the changelog too."""
        if (unit := self._units.pop(key, None)) is not None:
            del self._members[unit][key]
            if not self._members[unit]:
                del self._members[unit]

    def tidy(self) -> None:
        for unit in [unit for unit, end in self._gone.items() if end <= self._changelog.start]:
            del self._gone[unit], self._ends[unit]
            self._changelog.store.delete(_prefix(self.tracking) + unit.encode())

    def _write(self, unit: str) -> int:
        saved = _Unit(self._changelog.end, self.tracker.dump(unit))
        self._ends[unit] = saved.end
        self._gone.pop(unit, None)
        if not saved.state:
            self._gone[unit] = saved.end
        return self._changelog.store.write(_prefix(self.tracking) + unit.encode(), saved)


def _prefix(tracking: Tracking) -> bytes:
    return b"%b%b/" % (_UNIT, tracking.generation.encode())


def _sketch(sketch: Callable[..., None], tracker: Tracker, notice: Incident, _: Any) -> None:
    sketch(tracker, notice)
