"""A monitor for each key, and its place among the incidents: what Fleet and the commands share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from streamcpd._incidents.roster import Enrolled
from streamcpd._incidents.tracker import Tracker
from streamcpd._monitor import Monitor

DEFAULT_MAX_KEYS = 100_000

Settings = Mapping[str, Any]


class TooManyKeys(ValueError):
    """A new series would pass the cap on keys."""


@dataclass(slots=True)
class Watched:
    """A series. ``last_seen`` is on its owner's clock, and ``enrolled`` is in each tracker."""

    monitor: Monitor
    last_seen: Any = 0
    enrolled: tuple[Enrolled, ...] = ()


Series = TypeVar("Series", bound=Watched)


class FleetCore(Generic[Series]):
    """Admits, forgets and expires series.

    Parameters
    ----------
    settings
        The arguments of every monitor, or a function from a key to those of its own.
    max_keys
        The most series to admit.
    trackers
        Those that the series take part in. Several fleets may share one.
    make_series
        Makes the record of a series, given its monitor.
    """

    def __init__(
        self,
        settings: Settings | Callable[[Any], Settings],
        max_keys: int,
        trackers: Sequence[Tracker],
        make_series: Callable[[Monitor], Series],
    ) -> None:
        if callable(settings):
            self.settings_for = settings
        else:
            Monitor(**settings)  # Bad settings fail at start, not at the first point.
            self.settings_for = lambda _: settings
        self.max_keys = max_keys
        self.trackers = tuple(trackers)
        self.series: dict[Any, Series] = {}
        self._make_series = make_series

    @property
    def room(self) -> int:
        """How many more series may be admitted."""
        return max(self.max_keys - len(self.series), 0)

    def take_in(
        self, key: Any, monitor: Monitor, labels: dict[str, str], watch: str = ""
    ) -> Series:
        """Add a series, whatever the cap is. A tracker that has loaded its state keeps that."""
        series = self._make_series(monitor)
        self.series[key] = series
        if self.trackers:
            settings = self.settings_for(key)
            enrolled = [each.enrol(key, labels, settings, watch) for each in self.trackers]
            series.enrolled = tuple(enrolled)
        return series

    def forget(self, key: Any) -> None:
        series = self.series.pop(key)
        for tracker, enrolled in zip(self.trackers, series.enrolled, strict=True):
            tracker.forget(enrolled)

    def expire(self, before: float) -> list[Any]:
        """Forget the series that were last seen before this time, and return their keys."""
        idle = [key for key, series in self.series.items() if series.last_seen < before]
        for key in sorted(idle, key=str):
            self.forget(key)
        return idle
