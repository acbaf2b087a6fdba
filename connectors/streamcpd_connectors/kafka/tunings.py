"""The monitors' settings in one partition, and the positions at which they changed.

The journal is replayed under the settings that it was written with. Otherwise a lower bar would
report old changes, or not, according to when each series happened to be saved.
"""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, NamedTuple, Self

import msgspec

from streamcpd import Monitor
from streamcpd._internals import NEEDS_FRESH_STATE, needing_fresh_state, retuned
from streamcpd_connectors.pipeline.watches import Watches

# Format 1 wrote every setting as text, and not which of them the user had given.
_FORMAT_1_DEFAULTS = {"window": 256, "distance": "euclidean", "period": None}
_FORMAT_1_NUMBERS = {"window": int, "min_size": int, "seed": int, "arl": float, "min_effect": float}
_TIMEDELTA = re.compile(r"(?:(\d+) days?, )?(\d+):(\d\d):([\d.]+)")


class NeedsFreshState(Exception):
    """It says which settings changed."""


class _Choice(NamedTuple):
    keys: list[str]
    arguments: dict[str, Any]
    settings: dict[str, Any]  # As a monitor spells them, so that "1d" is the same as "24h".


class Tuning(msgspec.Struct, dict=True):
    """The settings of the points from the position ``since``.

    ``watches`` has each watch's key patterns and the settings that the user gave. The last takes
    every key. ``defaults`` are those of the release that ran.
    """

    since: int
    watches: list[tuple[list[str], dict[str, Any]]]
    defaults: dict[str, Any]

    @classmethod
    def of(cls, watches: Watches, since: int, earlier: "Tuning | None" = None) -> Self:
        """A default that only fresh state could take stays as it was."""
        defaults = Monitor().settings
        if earlier:
            kept = NEEDS_FRESH_STATE & earlier.defaults.keys()
            defaults |= {name: earlier.defaults[name] for name in kept}
        given = [(list(watch.keys), dict(watch.settings)) for watch in watches.named]
        return cls(since, [*given, (["*"], dict(watches.rest.settings))], defaults)

    @classmethod
    def from_format_1(cls, texts: Mapping[str, str]) -> Self:
        defaults = Monitor().settings | _FORMAT_1_DEFAULTS
        given = {name: _from_text(name, text) for name, text in texts.items() if name in defaults}
        return cls(0, [(["*"], given)], defaults)

    def same_as(self, other: "Tuning") -> bool:
        return (self.watches, self.defaults) == (other.watches, other.defaults)

    def settings_for(self, key: str) -> Mapping[str, Any]:
        return self._choice(key).arguments

    def spelt_for(self, key: str) -> Mapping[str, Any]:
        """Every setting, as a monitor spells it."""
        return self._choice(key).settings

    def applied_to(self, key: str, monitor: Monitor) -> Monitor:
        """Raise ``NeedsFreshState`` if the monitor cannot go on under these settings."""
        choice, before = self._choice(key), monitor.settings
        now = choice.settings
        if before == now:  # The usual case, and much quicker.
            return monitor
        if changed := needing_fresh_state(before, now):
            raise NeedsFreshState(
                ", ".join(
                    f"{name} changed from {before[name] or 'nothing'} to {now[name] or 'nothing'}"
                    for name in changed
                )
            )
        return retuned(monitor, choice.arguments)

    def _choice(self, key: str) -> _Choice:
        if len(self.watches) == 1:
            return self._choices[0]
        for choice in self._choices[:-1]:
            if any(fnmatchcase(key, pattern) for pattern in choice.keys):
                return choice
        return self._choices[-1]

    @cached_property
    def _choices(self) -> list[_Choice]:
        known, choices = Monitor().settings, []
        for keys, given in self.watches:
            # A later release may have run here, with settings that this one lacks.
            arguments = {n: value for n, value in (self.defaults | given).items() if n in known}
            choices.append(_Choice(keys, arguments, Monitor(**arguments).settings))
        return choices


def _from_text(name: str, text: str) -> Any:
    if text == "None":
        return None
    if duration := _TIMEDELTA.fullmatch(text):
        days, hours, minutes, seconds = duration.groups("0")
        return f"{days}d{hours}h{minutes}m{seconds}s"
    return _FORMAT_1_NUMBERS.get(name, str)(text)
