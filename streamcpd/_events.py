"""What a detector reports."""

import datetime
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

from streamcpd._sentence import sentence

Kind = Literal["location", "scale"]
Direction = Literal["up", "down"]
Pattern = Literal["step", "drift", "missing", "category", "mix", "shape"]
Shape = Literal["faster", "slower", "rougher", "smoother", "correlation"]


@dataclass(frozen=True, slots=True)
class FeatureChange:
    """One feature's part in a change.

    Attributes
    ----------
    name
        The dict key or column name, the position ("0", "1", ...) in a sequence, or "value".
    share
        Its part of the change, from 0 to 1. An event's shares sum to 1.
    level_before, level_after, spread_before, spread_after
        Mean and standard deviation on each side, in the data's units, with wild values pulled in.
    missing_before, missing_after
        The share of the rows on each side that had no value for it.
    category
        For a field that is not a number, the value whose share moved most. The levels are then
        that value's share of the rows.
    """

    name: str
    share: float
    level_before: float
    level_after: float
    spread_before: float
    spread_after: float
    missing_before: float = 0.0
    missing_after: float = 0.0
    category: str | None = None


@dataclass(frozen=True, slots=True)
class ChangeEvent:
    """A change of distribution. ``str(event)`` is a sentence.

    Attributes
    ----------
    index
        0-based position of the new regime's first point. Skipped points count.
    detected_index
        Position of the point that raised the event.
    time, detected_time
        The times given with those two points, or None.
    kind
        "location" if mainly the level moved, "scale" if mainly the spread.
    p_value
        From a monitor, the chance at each point that an unchanged stream raises evidence this
        strong: at most ``1 / arl``. From ``segment``, the p-value of the split.
    effect
        How far the leading feature moved: ``hypot(change of level, change of spread)``, in
        standard deviations from before the change.
    features
        The features, largest share first. Empty when observations are not numeric.
    shape_only
        No level or spread moved by more than chance: the shape or the correlation changed.
    direction
        "up" or "down": of the leading feature's level, or for "scale" of its spread. None if the
        change has no such way.
    pattern
        "step"; "drift" if the level is moving gradually; "missing" if what changed is how often
        the leading feature has no value; "category" if that feature is not a number; "mix" if
        many features moved a little and none stands out. Then ``effect`` is over all of them.
        "shape" is found with ``stretch``. Then ``effect`` is how far the stretches moved.
    is_return
        The series is back where it was before its last reported change.
    key
        The series' name, from a ``Fleet`` or a long frame. Otherwise None.
    shape
        How the shape changed, where that can be told: "faster", "slower", "rougher", "smoother",
        or "correlation" if features no longer move together as they did. A drift that has
        become steeper is "faster" too. Otherwise None.
    """

    index: int
    detected_index: int
    time: Any
    detected_time: Any
    kind: Kind
    p_value: float
    effect: float
    features: tuple[FeatureChange, ...]
    shape_only: bool = False
    direction: Direction | None = None
    pattern: Pattern = "step"
    is_return: bool = False
    key: Any = None
    shape: Shape | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON-ready values, with dates and times in ISO 8601.

        ``key`` is there only if the event has one, so that it cannot overwrite a caller's own.
        ``shape`` is there only if the pattern is "shape", or a drift has become steeper.
        """
        plain = {
            "index": self.index,
            "detected_index": self.detected_index,
            "time": _plain_time(self.time),
            "detected_time": _plain_time(self.detected_time),
            "kind": self.kind,
            "p_value": self.p_value,
            "effect": self.effect,
            "features": [asdict(feature) for feature in self.features],
            "shape_only": self.shape_only,
            "direction": self.direction,
            "pattern": self.pattern,
            "is_return": self.is_return,
        }
        if self.key is not None:
            plain["key"] = self.key
        if self.pattern == "shape" or self.shape is not None:
            plain["shape"] = self.shape
        return plain

    def __str__(self) -> str:
        return sentence(self)


def _fill_in_old_pickle(self: Any, state: list[Any]) -> None:
    """A pickle holds the fields in order. Those added since it was written take their defaults."""
    for position, field in enumerate(fields(self)):
        value = state[position] if position < len(state) else field.default
        object.__setattr__(self, field.name, value)
    if isinstance(self, ChangeEvent) and self.direction is None and self.pattern == "step":
        way = None if self.shape_only else direction_of(self.kind, self.features)
        object.__setattr__(self, "direction", way)


for _stored in (FeatureChange, ChangeEvent):
    _stored.__setstate__ = _fill_in_old_pickle  # type: ignore[union-attr]


def direction_of(kind: Kind, features: tuple[FeatureChange, ...]) -> Direction | None:
    """Which way the leading feature's level went, or its spread."""
    if not features:
        return None
    lead = features[0]
    if kind == "location":
        return "up" if lead.level_after > lead.level_before else "down"
    return "up" if lead.spread_after > lead.spread_before else "down"


def _plain_time(time: Any) -> Any:
    if time is None or isinstance(time, str | int | float):
        return time
    return time.isoformat() if isinstance(time, datetime.date) else str(time)
