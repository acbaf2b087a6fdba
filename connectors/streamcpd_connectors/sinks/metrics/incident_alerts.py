"""The alerts of one incident, as label sets.

To Alertmanager, other labels are another alert, and the old one has resolved. So an alert's labels
never change, and news is a further alert beside it. All are worked out from the incident alone,
so a service that has restarted raises the very same ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from streamcpd import Incident, Member
from streamcpd_connectors.pipeline.watches import UNNAMED, Watch
from streamcpd_connectors.sinks.incidents.story import Story
from streamcpd_connectors.sinks.incidents.words import alert_summary
from streamcpd_connectors.sinks.metrics.labels import label_value, with_series_labels

_DEFAULT_SEVERITY = "warning"
# Lowest first. A name of the user's own, such as "p1", stands at the gap.
_SEVERITIES = ("none", "debug", "info", "low", "ticket", "warning", "", "error", "critical", "page")
# While an incident is open, a little noise is enough to join it. That must wake nobody else.
_SURPRISE_TO_ESCALATE = 2
_OWN_LABELS = ("incident", "stage", "severity", "summary", "link")


class Alert(NamedTuple):
    """``stage`` is "opened", "worsened", or "spread": it has reached a graver watch."""

    stage: str
    severity: str
    notice: Incident


def gravity(severity: str) -> tuple[int, list[int]]:
    """For sorting. Among names that are not known, p1 is graver than p2."""
    name = severity.lower()
    rank = _SEVERITIES.index(name if name in _SEVERITIES else "")
    return rank, [-ord(letter) for letter in name]


class IncidentAlerts:
    """``address`` is the page's, with a slash at its end, or "" if there is no page."""

    def __init__(self, watches: Sequence[Watch], address: str = "") -> None:
        self.address = address
        self.watches = {watch.name: watch for watch in watches}

    def alerts(self, story: Story) -> Iterator[Alert]:
        first, *later = story.notices
        opening = self.severity(first.members)
        yield Alert("opened", opening, first)
        for notice in later:
            if notice.status == "worsened":
                severity = self.severity([*first.members, *_involved(notice)])
                yield Alert("worsened", severity, notice)
        for severity in set(map(self._severity_of, _involved(story.current))):
            if gravity(severity) > gravity(opening):
                yield Alert("spread", severity, story.current)

    def severity(self, members: Sequence[Member]) -> str:
        return max(map(self._severity_of, members), key=gravity, default=_DEFAULT_SEVERITY)

    def labels(self, story: Story, alert: Alert) -> dict[str, str]:
        first = story.notices[0]
        labels = {
            "incident": story.id,
            "stage": alert.stage,
            "severity": alert.severity,
            "summary": alert_summary(alert.notice),
            "link": self.address and f"{self.address}incidents/{story.id}",
        }
        # An alert that wakes another watch's people must carry that watch's labels. Of its series'
        # labels it has only those that the first members have too, so later ones seldom matter.
        members = list(first.members)
        if gravity(alert.severity) > gravity(self.severity(first.members)):
            members = [m for m in _involved(alert.notice) if self._severity_of(m) == alert.severity]
        for name, value in _shared([self._watch(each).labels for each in members]).items():
            if name != "severity":
                labels[f"exported_{name}" if name in _OWN_LABELS else name] = value
        of_series = _shared([each.labels for each in (*first.members, *members)]) | dict(
            first.group
        )
        for name in ("watch", "key"):  # They mean here what they mean in a change's alert.
            if value := of_series.pop(name, ""):
                labels[name] = value
        if value := of_series.pop("__name__", ""):
            of_series = {"metric": value} | of_series
        labels = with_series_labels(labels, of_series)
        return {name: label_value(value) for name, value in labels.items() if value}

    def _severity_of(self, member: Member) -> str:
        return self._watch(member).labels.get("severity") or _DEFAULT_SEVERITY

    def _watch(self, member: Member) -> Watch:
        return self.watches.get(member.labels.get("watch", ""), self.watches.get("", UNNAMED))


def _involved(notice: Incident) -> list[Member]:
    """The surprise of a silent member, or one unlike its peers, is already past what is allowed."""
    return [
        member
        for member in notice.members
        if member.surprise >= _SURPRISE_TO_ESCALATE or member.reason in ("silent", "peers")
    ]


def _shared(label_sets: Sequence[Mapping[str, str]]) -> dict[str, str]:
    first, *others = label_sets or [{}]
    return {
        name: value
        for name, value in sorted(first.items())
        if all(other.get(name) == value for other in others)
    }
