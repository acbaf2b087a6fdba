"""The sliding-window monitor."""

import datetime
import math
import threading
from collections.abc import Callable
from typing import Any

from streamcpd import _fitted
from streamcpd._description.bisect import LEAST_LOG_P
from streamcpd._distances import DistanceArgument
from streamcpd._events import ChangeEvent
from streamcpd._input.frames import as_rows, is_short_list, series_name, unpack
from streamcpd._input.mistakes import warn_if_whole_series
from streamcpd._input.order import TimeOrder
from streamcpd._results import Changes
from streamcpd._settings import Settings
from streamcpd._stored import snapshot
from streamcpd._stream.intake import add_numbers, add_object, add_objects
from streamcpd._stream.slot import RowSlot, are_finite_floats, open_slot
from streamcpd._stream.state import Stream
from streamcpd._stream.stretches import Stretches
from streamcpd._views.size import strongest_move
from streamcpd._views.window.find import strongest_split


class Monitor:
    """Watch one stream, and report each change of its distribution once.

    Parameters
    ----------
    window
        The most recent points to keep. Longer windows find smaller changes, and cost more.
    arl
        The mean number of points between false alarms.
    min_size
        The fewest points that make a regime. A shorter burst is not a change.
    statistic
        "both", "s1" (location and shape), "s2" (scale) or "s3" (the same as "both").
    distance
        A name, or a function of two observations.
    scale
        "robust" puts features on one scale and bounds outliers. None uses raw values.
    dependence
        "auto" learns the stream's autocorrelation. None trusts that points are independent.
    period
        The season: points, a duration (a timedelta, or text such as "1d"), or "auto", which finds
        a day, a week or another cycle, and uses it for as long as it helps.
    min_effect
        Report only changes whose ``effect`` is at least this.
    seed
        Breaks ties when a missing feature is filled in. Nothing else is random.
    habit
        "auto" learns how far the stream usually moves: a move far beyond that is reported at
        once, and one within it is not reported. None reports every significant change.
    horizon
        How many points back the coarse view looks, for small and slow changes. None turns it off.
    missing
        "skip" passes over a missing value. "watch" also reports a change in how often a feature
        is missing. "zero" takes an absent key as 0, as in river's sparse dicts.
    direction
        "up" or "down" reports only changes that go that way.
    min_change
        Report only changes of at least this size: in the data's units, or relative, as "10%".
        Smaller ones add up, from the last level that was reported.
    stretch
        Compare stretches of this many points by their shape, as when a machine starts to rattle.
        It should hold a whole cycle of the stream, if that has one.

    Examples
    --------
    >>> import numpy as np
    >>> from streamcpd import Monitor
    >>> values = np.random.default_rng(0).normal(50, 2, 600)
    >>> values[400:] += 10
    >>> [(event.index, event.kind) for event in Monitor().update_many(values)]
    [(400, 'location')]
    """

    __slots__ = ("__weakref__", "_lock", "_order", "_slot", "_stream", "_stretches")

    def __init__(
        self,
        window: int = 256,
        arl: float = 10_000,
        min_size: int = 5,
        statistic: str = "both",
        distance: DistanceArgument = "euclidean",
        scale: str | None = "robust",
        dependence: str | None = "auto",
        period: int | datetime.timedelta | str | None = None,
        min_effect: float = 0.0,
        seed: int = 0,
        habit: str | None = "auto",
        horizon: int | None = 4096,
        missing: str = "skip",
        direction: str = "both",
        min_change: float | str = 0,
        stretch: int | None = None,
    ) -> None:
        settings = Settings.checked(
            window=window,
            arl=arl,
            min_size=min_size,
            statistic=statistic,
            distance=distance,
            scale=scale,
            dependence=dependence,
            period=period,
            min_effect=min_effect,
            seed=seed,
            habit=habit,
            horizon=horizon,
            missing=missing,
            direction=direction,
            min_change=min_change,
            stretch=stretch,
        )
        self._begin(Stream.empty(settings) if stretch is None else Stretches.empty(settings))

    def _begin(self, state: Stream | Stretches) -> None:
        self._stretches = state if isinstance(state, Stretches) else None
        self._stream = state.stream if isinstance(state, Stretches) else state
        self._order = TimeOrder()
        self._slot: RowSlot | None = None
        # The kernels run without the GIL and check no bounds, so threads must take turns.
        self._lock = threading.RLock()

    def update(self, x: Any, time: Any = None) -> list[ChangeEvent]:
        """Take one observation, and return the events that it raises: usually none."""
        self._lock.acquire()  # A with statement would take twice as long.
        try:
            slot = self._slot
            if type(x) is float and slot is not None and x - x == 0.0 and slot.is_single:
                slot.row[0] = x
            elif slot is None or not slot.fill(x):
                if not self.seen and self._stream.settings.distance == "euclidean":
                    warn_if_whole_series(x)
                if self._stretches is not None:
                    return self._update_slowly(x, time)
                slot = self._slot = open_slot(self._stream, x)
                if slot is None or not slot.fill(x):
                    return self._update_slowly(x, time)
            if slot.clock is not None and not slot.remove_season(self._stream, time):
                return self._update_slowly(x, time)
            timeline = self._stream.timeline
            if time is None and timeline.times is None and timeline.seen == timeline.accepted:
                timeline.seen = timeline.accepted = timeline.seen + 1  # Quicker than a call.
            else:
                self._order.check(time)
                timeline.add(time)
            return slot.report(self._stream) if slot.advance(slot.address) else []
        finally:
            self._lock.release()

    def update_many(self, xs: Any, times: Any = None) -> Changes:
        """Take observations in order, and return the events that ``update`` would, faster.

        ``xs`` is an array, a list, a pandas or polars frame, or a dict of columns. If any
        observation is unusable, none is taken. The list also has ``to_frame()``.
        """
        is_short = self._stretches is None and is_short_list(xs, times)
        if is_short and (events := self._update_quickly(xs, times)) is not None:
            return Changes(events)
        name = series_name(xs)
        xs, times = unpack(xs, times)
        with self._lock:
            if times is not None:
                self._order.check_all(times)
            if self._stream.objects is not None:
                return Changes(add_objects(self._stream, as_rows(xs), times))
            # Only the first Series names the feature. A later one goes on, whatever it is called.
            if name and not self.feature_names and getattr(xs, "dtype", object) != "O":
                xs = {name: xs}
            if self._stretches is not None:
                events = self._stretches.add(xs, times)
                self._stream = self._stretches.stream
                return Changes(events)
            self._slot = None
            return Changes(add_numbers(self._stream, xs, times))

    def _update_quickly(self, xs: Any, times: Any) -> list[ChangeEvent] | None:
        """Take a short list of plain observations. Return None, having taken nothing, if not."""
        with self._lock:
            slot = self._slot
            # A slot fixes a new stream's features, so it is opened only for a list that it takes.
            if slot is None and (self._stream.features.names or are_finite_floats(xs)):
                slot = self._slot = open_slot(self._stream, next(iter(as_rows(xs))))
            if slot is None or (rows := slot.gather(xs)) is None:
                return None
            if times is not None:
                self._order.check_run(times if type(times) is list else times.tolist())
            return slot.take(self._stream, rows, times)

    def _update_slowly(self, x: Any, time: Any) -> list[ChangeEvent]:
        if self._stream.objects is None:
            return self.update_many([x], None if time is None else [time])
        self._order.check(time)
        return add_object(self._stream, x, time)

    @property
    def _state(self) -> Stream | Stretches:
        """What takes the caller's points. With a stretch, the stream takes only summaries."""
        return self._stretches or self._stream

    @property
    def seen(self) -> int:
        """Observations passed in so far, which is the next one's index."""
        return self._state.timeline.seen

    @property
    def skipped(self) -> int:
        """Observations that held no usable value."""
        return self._state.timeline.skipped

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self._state.features.names

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that make a fresh monitor like this one."""
        return self._state.settings.as_dict()

    @property
    def score(self) -> float:
        """The present evidence of a change, as -log10 of its p-value. Computed when read."""
        with self._lock:
            window, history, ledger, size, _, _ = self._stream.arrays
            fitted = _fitted.RECORD[0]
            state = ledger.state[0]
            recent = history.recent
            log_p = strongest_move(fitted, size, state, recent, ledger.usual, window, 0.0)[0]
            if not state["is_first_cycle"]:
                log_p = min(log_p, strongest_split(fitted, window, 0.0)[0])
        if log_p < 0:  # With a stretch, the chance at each summary is shared among its points.
            log_p = min(log_p + math.log(self._stream.settings.arl / self._state.settings.arl), 0)
        return abs(max(log_p, LEAST_LOG_P)) / math.log(10)

    @property
    def threshold(self) -> float:
        """The score that an event needs: log10 of ``arl``."""
        return math.log10(self._state.settings.arl)

    def to_bytes(self) -> bytes:
        """Return a snapshot, which this and every later release can resume from."""
        with self._lock:
            return snapshot.dump(self._state)

    @classmethod
    def from_bytes(
        cls, data: bytes, distance: Callable[[Any, Any], float] | None = None
    ) -> "Monitor":
        """Resume from a snapshot. If the distance was a function, pass it again."""
        monitor = cls.__new__(cls)
        monitor.__setstate__((data, distance, []))
        return monitor

    def __getstate__(self) -> tuple[bytes, Any, list[Any]]:
        """A pickle is a snapshot plus what a snapshot cannot hold, so it lasts as long."""
        outside: list[Any] = []
        with self._lock:
            return snapshot.dump(self._state, outside), self._stream.settings.distance, outside

    def __setstate__(self, state: tuple[bytes, Any, list[Any]]) -> None:
        self._begin(snapshot.load(*state))

    def __repr__(self) -> str:
        return f"Monitor({', '.join(f'{name}={value!r}' for name, value in self.settings.items())})"
