"""An event in the words that a person would use."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamcpd._events import ChangeEvent

_MOST_COMPANIONS = 3  # Other features named beside the leading one. More would not be read.


def sentence(event: ChangeEvent) -> str:
    since = f"point {event.index}" if event.time is None else f"{event.time} (point {event.index})"
    return f"{what_moved(event)} since {since}, effect {event.effect:.3g}"


def what_moved(event: ChangeEvent) -> str:
    """Such as "cpu rose from 40 to 60". It reads on with "since" and a time."""
    if event.pattern == "shape" and event.features:
        return _new_shape(event)
    if event.shape_only:
        return f"the shape {'or correlation ' if len(event.features) > 1 else ''}changed"
    if not event.features:
        return "the distribution moved" if event.kind == "location" else "the spread changed"
    if event.pattern == "mix":
        return f"the mix of {len(event.features):,} features moved by {event.effect:.2g} sd"
    lead = event.features[0]
    others = event.features[1 : 1 + _MOST_COMPANIONS]
    names = [other.name for other in others if other.share >= lead.share / 2]
    company = f" (with {', '.join(names)})" if names else ""
    if event.pattern == "missing":
        shares = _share_and_way(lead.missing_before, lead.missing_after)
        return f"{lead.name} is missing in {shares}{company}"
    if event.pattern == "category":
        shares = _share_and_way(lead.level_before, lead.level_after)
        return f"{lead.name} is {lead.category!r} in {shares}{company}"
    if event.kind == "location":
        subject, start, end = lead.name, lead.level_before, lead.level_after
    else:
        subject, start, end = f"the spread of {lead.name}", lead.spread_before, lead.spread_after
    verb, going = ("rose", "climbing") if end > start else ("fell", "sinking")
    moved = f"{subject} {verb} {_from_and_to(start, end)}{company}"
    if event.shape == "faster":
        going += " faster"
    return f"{moved}, {going}" if event.pattern == "drift" else moved


def _new_shape(event: ChangeEvent) -> str:
    name = event.features[0].name
    if event.shape == "correlation":
        return f"the shape changed: {name} moves differently beside the other features"
    if event.shape is not None:
        return f"the shape changed: {name} is {event.shape}"
    if len(event.features) == 1:
        return f"the shape of {name} changed"
    return "the shape changed"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """With three digits, or as many as it takes to tell the two apart."""
    digits = next((n for n in range(3, 16) if f"{first:.{n}g}" != f"{second:.{n}g}"), 3)
    return f"{float(f'{first:.{digits}g}'):.15g}", f"{float(f'{second:.{digits}g}'):.15g}"


def _from_and_to(start: float, end: float) -> str:
    return "from {} to {}".format(*told_apart(start, end))


def _share_and_way(before: float, after: float) -> str:
    return (
        f"{_percent(after)} of rows, {'up' if after > before else 'down'} from {_percent(before)}"
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"
