"""The monitor as a river drift detector, and as a step of a river pipeline."""

import datetime
import inspect
from collections.abc import Callable
from typing import Any

from river import base

from streamcpd._distances import DistanceArgument
from streamcpd._events import ChangeEvent
from streamcpd._monitor import Monitor
from streamcpd._stream.regime import Regime, present_regime

__all__ = ["DistanceDrift", "DriftWatcher"]

_PARAMETERS = tuple(inspect.signature(Monitor).parameters)


class DistanceDrift(base.DriftAndWarningDetector):
    """A drift detector for numbers, bools or dicts of features, usable wherever ADWIN is.

    The parameters are those of ``streamcpd.Monitor``.

    Attributes
    ----------
    drift_detected
        Whether the last update raised an event.
    warning_detected
        Whether the evidence is close to raising one. Never true together with ``drift_detected``.
    last_event
        The latest ``ChangeEvent``, or None before the first.
    n_detections
        The number of drifts so far.
    width, estimation, variance
        As ADWIN's: the number of points since the last change (4,096 at most, or ``horizon`` if
        that is more), their mean, and the sum of their squared deviations. With several
        features, the last two are of the one that led the last change.

    Examples
    --------
    >>> import numpy as np
    >>> from streamcpd.river import DistanceDrift
    >>> values = np.random.default_rng(0).normal(50, 2, 600)
    >>> values[400:] += 10
    >>> detector = DistanceDrift()
    >>> for value in values:
    ...     detector.update(value)
    ...     if detector.drift_detected:
    ...         print(detector.last_event.index, detector.last_event.kind)
    400 location
    """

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
        super().__init__()
        self.window = window
        self.arl = arl
        self.min_size = min_size
        self.statistic = statistic
        self.distance = distance
        self.scale = scale
        self.dependence = dependence
        self.period = period
        self.min_effect = min_effect
        self.seed = seed
        self.habit = habit
        self.horizon = horizon
        self.missing = missing
        self.direction = direction
        self.min_change = min_change
        self.stretch = stretch
        self._reset()

    def _reset(self) -> None:
        super()._reset()
        self._monitor = Monitor(**{name: getattr(self, name) for name in _PARAMETERS})
        self.last_event: ChangeEvent | None = None
        self.n_detections = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the later attributes.
        counted = {"n_detections": int(state["last_event"] is not None)}
        self.__dict__.update(state["_monitor"].settings | counted | state)

    def update(self, x: Any, time: Any = None) -> None:
        """Take one observation. After a drift the detector goes on from the change by itself."""
        self._note(self._monitor.update(x, time))

    @property
    def warning_detected(self) -> bool:
        if self._drift_detected:
            return False
        state = self._monitor._stream.arena["window.state"][0]
        return bool(state["warned_until"] > state["accepted"])

    @property
    def width(self) -> int:
        return self._regime().count

    @property
    def estimation(self) -> float:
        return self._regime().mean

    @property
    def variance(self) -> float:
        return self._regime().squares

    def _regime(self) -> Regime:
        if self._monitor._stretches is not None:
            return self._monitor._stretches.regime()
        return present_regime(self._monitor._stream)

    def _note(self, events: list[ChangeEvent]) -> None:
        self._drift_detected = bool(events)
        if events:
            self.last_event = events[-1]
            self.n_detections += 1


class DriftWatcher(base.MiniBatchTransformer):
    """A pipeline step that passes features on untouched, and reports when they drift.

    It needs no labels. It sees what the pipeline learns from, not what it only predicts. Text
    and dates pass through unwatched, with one warning, unless the detector's distance takes them.

    Parameters
    ----------
    detector
        What watches the features. The default is ``DistanceDrift()``.
    on_drift
        Called with each ``ChangeEvent``, for loops that are not your own.

    Examples
    --------
    >>> import numpy as np
    >>> from river import linear_model, preprocessing
    >>> from streamcpd.river import DriftWatcher
    >>> rows = np.random.default_rng(1).normal(size=(600, 2))
    >>> rows[400:, 1] += 6
    >>> watcher = DriftWatcher(on_drift=lambda event: print(event.index, event.features[0].name))
    >>> model = watcher | preprocessing.StandardScaler() | linear_model.LogisticRegression()
    >>> for age, income in rows.tolist():
    ...     model.learn_one({"age": age, "income": income}, age > 0)
    400 income
    """

    def __init__(
        self,
        detector: DistanceDrift | None = None,
        on_drift: Callable[[ChangeEvent], object] | None = None,
    ) -> None:
        if not isinstance(detector, DistanceDrift | None):
            raise TypeError(f"detector must be a DistanceDrift, not {type(detector).__name__}")
        if on_drift is not None and not callable(on_drift):
            raise TypeError(f"on_drift must be a function, not {type(on_drift).__name__}")
        self.detector = DistanceDrift() if detector is None else detector
        self.on_drift = on_drift

    @property
    def drift_detected(self) -> bool:
        """Whether the last row or batch learnt raised an event."""
        return self.detector.drift_detected

    @property
    def last_event(self) -> ChangeEvent | None:
        return self.detector.last_event

    def learn_one(self, x: dict[Any, Any], t: Any = None) -> None:
        """``t`` is the row's time, as a pipeline passes it on from its own ``learn_one``."""
        self._announce(self.detector._monitor.update(x, t))

    def learn_many(self, X: Any, t: Any = None) -> None:
        self._announce(self.detector._monitor.update_many(X, t))

    def transform_one(self, x: dict[Any, Any]) -> dict[Any, Any]:
        return x

    def transform_many(self, X: Any) -> Any:
        return X

    def _announce(self, events: list[ChangeEvent]) -> None:
        self.detector._note(events)
        if self.on_drift is not None:
            for event in events:
                self.on_drift(event)
