"""The metrics from which ``StreamcpdIncident`` fires. Only so many incidents are named."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamcpd_connectors.sinks.board import Board
from streamcpd_connectors.sinks.incidents.story import Story
from streamcpd_connectors.sinks.metrics.incident_alerts import IncidentAlerts, gravity
from streamcpd_connectors.sinks.metrics.labels import label_value


@dataclass
class _Named:
    """``alerts`` holds the labels by stage and severity. Each text is written once."""

    story: Story
    alerts: dict[tuple[str, str], dict[str, str]] = field(default_factory=dict)


class IncidentCollector(Collector):
    """An incident that has a place keeps it until it closes. Then it is named as closed.

    The rule holds an alert until it sees that, because silence may only mean a restart.
    """

    def __init__(self, board: Board, alerts: IncidentAlerts, cap: int) -> None:
        self._board = board
        self._alerts = alerts
        self._cap = cap
        self._lock = threading.Lock()  # Two servers may scrape at once.
        self._named: dict[str, _Named] = {}
        self._closed: list[str] = []  # Of those that were named, the latest first.

    def collect(self) -> Iterator[Metric]:
        stories = self._board.open_stories() if self._board.is_current else []
        with self._lock:
            left_out = self._give_places(stories)
            label_sets = [each for named in self._named.values() for each in self._labels(named)]
            # An earlier run, or another worker, may have named those that this one has not.
            lately = [story.id for story in self._board.closed_stories()[: self._cap]]
            closed_ids = dict.fromkeys(self._closed + lately)
        alert = _gauge("incident_alert_timestamp_seconds", "Now, for each open incident's alerts.")
        now = time.time()
        for labels in label_sets:
            alert.add_sample(alert.name, labels, now)
        closed = _gauge("incident_closed", "1 for each incident that closed lately.")
        for id_ in closed_ids:
            closed.add_sample(closed.name, {"incident": id_}, 1)
        unnamed = _gauge("unnamed_incidents", "Open incidents that there is no room to name.")
        for severity, count in (dict(left_out) or {"warning": 0}).items():
            unnamed.add_sample(unnamed.name, {"severity": label_value(severity)}, count)
        total = _gauge("open_incidents", "Incidents that are open.")
        total.add_sample(total.name, {}, len(stories))
        yield from (alert, closed, unnamed, total)

    def _give_places(self, stories: list[Story]) -> Counter[str]:
        """The gravest come first, then the oldest. Count the others by severity."""
        ended = [id_ for id_, named in self._named.items() if named.story.is_closed]
        self._closed = (ended + self._closed)[: self._cap]
        self._named = {each.id: self._named[each.id] for each in stories if each.id in self._named}
        waiting = [
            (self._alerts.severity(story.current.members), story)
            for story in reversed(stories)
            if story.id not in self._named
        ]
        waiting.sort(key=lambda entry: gravity(entry[0]), reverse=True)
        room = self._cap - len(self._named)
        self._named |= {story.id: _Named(story) for _, story in waiting[:room]}
        return Counter(severity for severity, _ in waiting[room:])

    def _labels(self, named: _Named) -> list[dict[str, str]]:
        for alert in self._alerts.alerts(named.story):
            if (alert.stage, alert.severity) not in named.alerts:
                named.alerts[alert.stage, alert.severity] = self._alerts.labels(named.story, alert)
        return list(named.alerts.values())


def _gauge(name: str, documentation: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamcpd_{name}", documentation)
