"""What the user has been told: so a creep adds up, and a return is known for one."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamcpd._description.filters import Filters
from streamcpd._events import ChangeEvent, FeatureChange, direction_of
from streamcpd._ledger.course import BACK

MOST_FEATURES = 32  # That are remembered. A stream of records may bring new fields without end.


class Offsets(NamedTuple):
    """What is needed to put the season back into one feature's levels. NaN is not known."""

    since: float  # The mean of what the season took from the points since the change.
    came: float  # Their real level...
    came_before: float  # ...and that of the last few points before.
    lowest: float  # The least real value among both.


@dataclass(slots=True)
class Told:
    """By the leading feature, and what changed in it. Levels are less the season."""

    # Where it was before its last reported change. A return is not entered: what follows is news.
    before_last: dict[str, float] = field(default_factory=dict)
    # The last level that was reported, if changes since then were too small for min_change.
    origins: dict[str, float] = field(default_factory=dict)
    last_start: int = 0  # Of the last change that was described, among the accepted points.

    def tell(
        self, event: ChangeEvent, filters: Filters, offsets: Mapping[str, Offsets]
    ) -> ChangeEvent | None:
        """Return the event as it is reported, or None if the filters keep it back."""
        if not event.features or event.shape_only:
            return event if filters.allow(event) else None
        subject, before, after = _reading(event)
        was = self.before_last.get(subject, math.nan)
        if abs(after - was) <= BACK * abs(after - before):
            event = dataclasses.replace(event, is_return=True)
        origin = self.origins.pop(subject, before)
        real = _with_real_levels(event, offsets)
        shown = real if origin == before else _counted_from(origin - before, real, filters)
        if shown is None or not filters.is_large_enough(shown):
            _enter(self.origins, subject, origin)
            return None
        if not filters.allow(shown):
            return None
        self.before_last.pop(subject, None)
        if not event.is_return:
            _enter(self.before_last, subject, before)
        return shown

    def forget(self, feature: str) -> None:
        """Its season has changed, so levels less the old one say nothing of those to come."""
        for memory in (self.before_last, self.origins):
            memory.pop(f"level {feature}", None)
            memory.pop(f"spread {feature}", None)


def _reading(event: ChangeEvent) -> tuple[str, float, float]:
    """What changed, as a key, and from what to what."""
    lead = event.features[0]
    if event.pattern == "missing":
        return f"gaps {lead.name}", lead.missing_before, lead.missing_after
    if event.kind == "scale":
        return f"spread {lead.name}", lead.spread_before, lead.spread_after
    if lead.category is not None:
        return f"share {lead.name} {lead.category}", lead.level_before, lead.level_after
    return f"level {lead.name}", lead.level_before, lead.level_after


def _enter(memory: dict[str, float], subject: str, value: float) -> None:
    memory[subject] = value
    if len(memory) > MOST_FEATURES:
        del memory[next(iter(memory))]


def _with_real_levels(event: ChangeEvent, offsets: Mapping[str, Offsets]) -> ChangeEvent:
    if not offsets:
        return event
    features = tuple(
        _real(each, offsets[each.name], event.is_return) if each.name in offsets else each
        for each in event.features
    )
    direction = event.direction and direction_of(event.kind, features)
    return dataclasses.replace(event, features=features, direction=direction)


def _real(feature: FeatureChange, offsets: Offsets, is_return: bool) -> FeatureChange:
    """Before: what was expected of the points since the change. After: what came."""
    before = feature.level_before + offsets.since
    after = feature.level_after + offsets.since
    if not math.isnan(offsets.came):
        after = offsets.came
    if is_return and (after - offsets.came_before) * (after - before) > 0:
        before = offsets.came_before  # Nothing was expected of the outage itself.
    if offsets.lowest >= 0:  # Nobody expects a negative rate.
        before = max(before, 0.0)
        after = max(after, 0.0)
    return dataclasses.replace(feature, level_before=before, level_after=after)


def _counted_from(shift: float, event: ChangeEvent, filters: Filters) -> ChangeEvent | None:
    """The event as measured from the last reported level, ``shift`` from its own level before.

    None if it has not come far enough from there. One that is large by itself is shown as it is.
    """
    lead, *others = event.features
    name = "level" if event.kind == "location" else "spread"
    before = getattr(lead, f"{name}_before")

    def from_origin_to(end: float) -> ChangeEvent:
        moved = dataclasses.replace(
            lead, **{f"{name}_before": before + shift, f"{name}_after": end}
        )
        return dataclasses.replace(event, features=(moved, *others))

    whole = from_origin_to(getattr(lead, f"{name}_after"))
    is_far = filters.is_large_enough(whole)
    if filters.is_large_enough(event):
        # A series that wandered far off unnoticed must not hide a large step back.
        has_wandered = filters.is_large_enough(from_origin_to(before))
        return event if is_far or has_wandered else None
    goes_on = direction_of(whole.kind, whole.features) == event.direction
    return whole if is_far and goes_on else None
