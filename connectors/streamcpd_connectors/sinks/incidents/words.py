"""An incident in words: "service=shop: latency of db rose to 5,000 (expected 100)"."""

from collections.abc import Mapping

from streamcpd import Incident, Member
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.printing import number_text

NAMED_MEMBERS = 3  # More would not be read on a phone at night.
_COMPARED_MEMBERS = 20
_UNNAMED_FEATURE = "value"
_BARE_LABELS = ("__name__", "watch", "key")  # Their values speak for themselves.
_LONGEST_NAME = 70  # So that a group and three members, with their figures, fit in a label.


def group_name(group: Mapping[str, str]) -> str:
    bare = [group[name] for name in _BARE_LABELS if group.get(name)]
    pairs = [
        f"{name}={value}" for name, value in group.items() if value and name not in _BARE_LABELS
    ]
    if bare or pairs:
        return ", ".join(bare + pairs)
    return f"no {' or '.join(group)}" if group else "all series"


def member_name(member: Member, notice: Incident) -> str:
    """What is measured, and of which part of the group."""
    labels = member.labels
    what = labels.get("watch") or labels.get("__name__", "")
    if labels.get("watch") and labels.get("__name__") not in (None, "", what):
        what = f"{what} {labels['__name__']}"
    if member.feature != _UNNAMED_FEATURE:
        what = f"{what} {member.feature}".lstrip()
    parts = _parts(member, notice)
    others = [_parts(other, notice) for other in notice.members[:_COMPARED_MEMBERS]]
    # Where members differ, what they all have in common only gets in the way.
    own = [value for name, value in parts.items() if any(x.get(name) != value for x in others)]
    own = own or list(parts.values())
    return " of ".join(filter(None, [what, " ".join(own)])) or member.feature


def _parts(member: Member, notice: Incident) -> dict[str, str]:
    return {
        name: value
        for name, value in member.labels.items()
        if value and name not in notice.group and name not in ("watch", "__name__")
    }


def figures(member: Member) -> str:
    """What came at its worst, and what was expected. It reads on from the member's name."""
    if member.reason == "silent" or member.observed is None:
        return "fell silent"
    observed, expected = distinct_numbers(member.observed, member.expected)
    if member.reason == "peers":
        return f"reached {observed} (its peers {expected})"
    if member.reason == "spread":
        return f"swung by {observed} (expected {expected})"
    if member.observed < member.expected:
        return f"fell to {observed} (expected {expected})"
    return f"rose to {observed} (expected {expected})"


def distinct_numbers(first: float, second: float) -> tuple[str, str]:
    """With three digits, or as many as it takes to tell the two apart."""
    digits = next((n for n in range(3, 13) if f"{first:.{n}g}" != f"{second:.{n}g}"), 3)
    return number_text(first, digits), number_text(second, digits)


def leading_members(notice: Incident) -> str:
    named = [
        f"{_shortened(member_name(member, notice))} {figures(member)}"
        for member in notice.members[:NAMED_MEMBERS]
    ]
    if others := len(notice.members) - len(named):
        named.append(f"and {others:,} more")
    return ", ".join(named)


def alert_summary(notice: Incident) -> str:
    clock = Clock.of(notice.time)
    since = clock.moment(seconds_of(notice.time), with_date=False)
    worse = " is worse" if notice.status == "worsened" else ""
    group = _shortened(group_name(notice.group))
    return f"{group}{worse}: {leading_members(notice)}, since {since}"


def notice_sentence(notice: Incident) -> str:
    """For a log."""
    subject = f"incident {notice.id} {notice.outcome or notice.status}"
    if notice.status != "closed":
        return f"{subject}: {alert_summary(notice)}"
    lasted = seconds_of(notice.detected_time) - seconds_of(notice.time)
    return f"{subject}: {group_name(notice.group)}, after {Clock.of(notice.time).length(lasted)}"


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    if len(text) <= _LONGEST_NAME:
        return text
    half = _LONGEST_NAME // 2 - 2  # Both ends are kept: the end tells one pod from another.
    return f"{text[:half]}...{text[-half:]}"
