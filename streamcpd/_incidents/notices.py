"""What a fleet says of an incident."""

import datetime
from dataclasses import dataclass, field
from typing import Any, Literal

from streamcpd._input.keys import series_key
from streamcpd._sentence import told_apart

Status = Literal["opened", "worsened", "closed"]
Outcome = Literal["recovered", "settled"]
Reason = Literal["level", "spread", "silent", "peers"]

_MOST_NAMED = 3  # Members in a sentence. More would not be read.


@dataclass(frozen=True, slots=True)
class Member:
    """One feature of one series, in an incident. ``str(member)`` is a clause.

    Attributes
    ----------
    key
        The series' name. None for a frame that has no key.
    feature
        The dict key or column name, the position ("0", "1", ...) in a sequence, or "value".
    time
        When it left its expected level, or last reported before it fell silent.
    expected, observed
        At its worst point so far, in the data's units. For "spread" they are standard deviations,
        for "peers" ``expected`` is their median, and for "silent" ``observed`` is None.
    surprise
        How far it went, in usual peaks of its moves. For "peers" and "silent", as a multiple of
        what is allowed.
    reason
        "level", "spread", "silent" or "peers".
    labels
        The series' labels.
    """

    key: str | None
    feature: str
    time: Any
    expected: float
    observed: float | None
    surprise: float
    reason: Reason
    labels: dict[str, str] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON-ready values, with dates and times in ISO 8601."""
        return {
            "key": self.key,
            "feature": self.feature,
            "time": _plain_time(self.time),
            "expected": self.expected,
            "observed": self.observed,
            "surprise": self.surprise,
            "reason": self.reason,
            "labels": dict(self.labels),
        }

    def __str__(self) -> str:
        name = _name(self)
        if self.observed is None:
            return f"{name} fell silent"
        expected, observed = told_apart(self.expected, self.observed)
        if self.reason == "peers":
            return f"{name} reached {observed} where its peers are at {expected}"
        if self.reason == "spread":
            return f"the spread of {name} rose from {expected} to {observed}"
        if self.observed < self.expected:
            return f"{name} fell to {observed} (expected {expected})"
        return f"{name} rose to {observed} (expected {expected})"


@dataclass(frozen=True, slots=True)
class Incident:
    """A notice that an incident has opened, worsened or closed. ``str(incident)`` is a sentence.

    Attributes
    ----------
    id
        Shared by the notices of one incident. The same input always gives the same id.
    group
        The labels that make the group.
    status
        "opened", "worsened" or "closed".
    outcome
        None while it is open; "recovered"; or "settled" if the new level is accepted as normal.
    time, detected_time
        When the incident began, and the time of the point that raised this notice. They are of the
        kind that the points came with. Without times, they count the group's points from 0.
    evidence
        The group's evidence at that point, as a multiple of what opens an incident.
    members
        All that have taken part so far, the most surprising first.
    """

    id: str
    group: dict[str, str] = field(hash=False)
    status: Status
    outcome: Outcome | None
    time: Any
    detected_time: Any
    evidence: float
    members: tuple[Member, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON-ready values, with dates and times in ISO 8601."""
        return {
            "id": self.id,
            "group": dict(self.group),
            "status": self.status,
            "outcome": self.outcome,
            "time": _plain_time(self.time),
            "detected_time": _plain_time(self.detected_time),
            "evidence": self.evidence,
            "members": [member.to_dict() for member in self.members],
        }

    def __str__(self) -> str:
        subject = "Incident"
        if self.group:
            subject += f" in {series_key('', self.group)}"
        what = ", ".join(map(str, self.members[:_MOST_NAMED]))
        if len(self.members) > _MOST_NAMED:
            what += f", and {len(self.members) - _MOST_NAMED:,} more"
        status = self.outcome or self.status
        return f"{subject} {status} at {self.detected_time}: since {self.time}, {what}"


def _name(member: Member) -> str:
    if not member.key:
        return member.feature
    if member.feature == "value":
        return member.key
    return f"{member.feature} of {member.key}"


def _plain_time(time: Any) -> Any:
    if isinstance(time, datetime.date):
        return time.isoformat()
    return time
