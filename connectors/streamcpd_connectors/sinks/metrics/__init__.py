"""What a running service tells Prometheus.

A source calls these methods from one thread at a time, between batches, and reports
observations, changes and rejections only once they are committed.
"""

import time
from collections.abc import Mapping
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from streamcpd import ChangeEvent, Monitor
from streamcpd._internals import Kind
from streamcpd_connectors.pipeline.timeline import REASONS
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.board import Board
from streamcpd_connectors.sinks.metrics.incident_alerts import IncidentAlerts
from streamcpd_connectors.sinks.metrics.incidents import IncidentCollector
from streamcpd_connectors.sinks.metrics.last_change import LastChange
from streamcpd_connectors.sinks.metrics.series import SeriesCollector

DEFAULT_MAX_SERIES = 200

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)
_POINTS = (4, 8, 16, 32, 64, 128, 256, 512, 1024)


class Metrics:
    """Where a method takes a ``watch``, it is for a query's. A key finds its own in ``watches``."""

    def __init__(
        self, max_series: int = DEFAULT_MAX_SERIES, watches: Watches | None = None
    ) -> None:
        if max_series < 1:
            raise ValueError(f"--metrics-max-series must be at least 1, not {max_series}")
        disable_created_metrics()
        self.board: Board | None = None
        self._max_series = max_series
        self._watches = watches or Watches()
        self._held_by_source: dict[str, int] = {}
        self.registry = registry = CollectorRegistry()
        self._observations = Counter(
            "streamcpd_observations", "Points passed to a monitor.", registry=registry
        )
        self._changes = Counter("streamcpd_changes", "Changes found.", ["kind"], registry=registry)
        self._delay = Histogram(
            "streamcpd_detection_delay_points",
            "Points from the start of a change to its detection.",
            buckets=_POINTS,
            registry=registry,
        )
        self._rejected = Counter(
            "streamcpd_rejected_records", "Unusable records.", ["reason"], registry=registry
        )
        self._last_rejection = Gauge(
            "streamcpd_last_rejection_timestamp_seconds",
            "When a record was last rejected, or 0.",
            ["reason"],
            registry=registry,
        )
        self._left_out = Counter(
            "streamcpd_left_out_points",
            "Points that were repeated, late, or far ahead in time.",
            ["reason"],
            registry=registry,
        )
        self._lag = Gauge(
            "streamcpd_consumer_lag_records", "Records not yet read.", registry=registry
        )
        self._held = Gauge("streamcpd_series", "Series held.", registry=registry)
        self._processing = Histogram(
            "streamcpd_processing_seconds",
            "Time to process a batch.",
            buckets=_SECONDS,
            registry=registry,
        )
        self._commit = Histogram(
            "streamcpd_commit_seconds", "Time to commit.", buckets=_SECONDS, registry=registry
        )
        self._series = SeriesCollector(max_series)
        registry.register(self._series)
        ProcessCollector(registry=registry)
        for kind in get_args(Kind):
            self._changes.labels(kind)

    def alert_on_incidents(self, alerts: IncidentAlerts) -> Board:
        """From now on incidents page, and changes only inform. The source fills the board."""
        self.board = Board(alerts.watches.values())
        self.registry.register(IncidentCollector(self.board, alerts, self._max_series))
        self._series.forced_labels = {"severity": "info"}
        return self.board

    def observed(self, count: int) -> None:
        self._observations.inc(count)

    def changed(
        self,
        key: str,
        event: ChangeEvent,
        at: float | None = None,
        watch: Watch | None = None,
        alerts: bool = True,
    ) -> None:
        """Any alert counts from ``at``, in epoch seconds. By default that is now."""
        watch = watch or self._watches.of_key(key)
        change = LastChange.of(event, time.time() if at is None else at, key, watch)
        self._series.changed(key, watch, change, alerts)
        if self.board:
            self.board.changed(key, event, watch.name)
        self._changes.labels(event.kind).inc()
        self._delay.observe(event.detected_index - event.index)

    def restored(self, changes: Mapping[str, LastChange]) -> None:
        """The last change of every series now held, when partitions have moved.

        Its first owner may have gone before a scrape. It keeps its time, and is not counted again.
        """
        self._series.restored(changes, self._watches)

    def rejected(self, reason: str, count: int) -> None:
        """Also called at start with a count of 0, for each reason that the source can give."""
        self._rejected.labels(reason).inc(count)
        last = self._last_rejection.labels(reason)
        if count:
            last.set_to_current_time()

    def left_out(self, counts: Mapping[str, int]) -> None:
        """What the time stage has left out since the last call, by reason."""
        for reason in REASONS:
            self._left_out.labels(reason).inc(counts.get(reason, 0))

    def processed(self, seconds: float) -> None:
        self._processing.observe(seconds)

    def committed(self, seconds: float) -> None:
        self._commit.observe(seconds)

    def lagging(self, lag: Mapping[int, int]) -> None:
        """Unread records in each partition now owned."""
        self._lag.set(sum(lag.values()))

    def holding(self, monitors: Mapping[str, Monitor], watch: Watch | None = None) -> None:
        """Every series now held: called each second or two, and when partitions move."""
        source, watches = (watch.name, Watches(rest=watch)) if watch else ("", self._watches)
        self._series.holding(source, monitors, watches)
        self._held_by_source[source] = len(monitors)
        self._held.set(sum(self._held_by_source.values()))
