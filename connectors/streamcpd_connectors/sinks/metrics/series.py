"""The metrics that name a series. Only so many series are shown, the last to change first."""

import heapq
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamcpd import Monitor
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.metrics.labels import (
    alert_labels,
    change_labels,
    series_labels,
    watch_label,
)
from streamcpd_connectors.sinks.metrics.last_change import LastChange

_Item = TypeVar("_Item")
_Id = tuple[str, str]  # The name of a series' watch, and its key.


@dataclass
class _Change:
    watch: Watch
    last: LastChange
    alerts: bool
    awaits_scrape: bool


class SeriesCollector(Collector):
    """Scrapes come on other threads, so they see copies and never touch a monitor."""

    def __init__(self, cap: int) -> None:
        self.forced_labels: dict[str, str] = {}  # These overrule a watch's, in every alert.
        self._cap = cap
        self._lock = threading.Lock()
        self._changes: dict[_Id, _Change] = {}  # Oldest first.
        self._scores: dict[str, dict[_Id, tuple[Watch, float]]] = {}  # By source.
        self._thresholds: dict[str, tuple[Watch, float]] = {}
        self._dropped, self._last_drop = 0, 0.0

    def changed(self, key: str, watch: Watch, change: LastChange, alerts: bool) -> None:
        with self._lock:
            self._changes.pop((watch.name, key), None)
            self._changes[watch.name, key] = _Change(watch, change, alerts, awaits_scrape=alerts)
            if len(self._changes) > self._cap:
                self._make_room()

    def restored(self, changes: Mapping[str, LastChange], watches: Watches) -> None:
        latest = heapq.nlargest(self._cap, changes.items(), key=lambda item: item[1].at)
        with self._lock:
            before, self._changes = self._changes, {}
            for key, change in reversed(latest):
                watch = watches.of_key(key)
                waits = (watch.name, key) in before and before[watch.name, key].awaits_scrape
                self._changes[watch.name, key] = _Change(watch, change, True, waits)

    def holding(self, source: str, monitors: Mapping[str, Monitor], watches: Watches) -> None:
        """All the series of one source: a topic, or one query among several."""
        names = {watch.name for watch in (*watches.named, watches.rest)}
        changed = [key for name, key in reversed(self._changes) if name in names]
        # Those already shown come before the rest, so that the choice is steady.
        candidates = chain(changed, (key for _, key in self._scores.get(source, ())), monitors)
        share = max(self._cap // len({source, *self._scores}), len(changed), 1)
        shown = _first_distinct((key for key in candidates if key in monitors), share)
        scores, thresholds = {}, {}
        for key in shown:
            watch = watches.of_key(key)
            scores[watch.name, key] = watch, monitors[key].score
            thresholds[watch.name] = watch, monitors[key].threshold
        with self._lock:
            self._scores[source] = scores
            self._thresholds |= thresholds
            for name, key in self._changes.keys() - scores:
                if name in names:
                    del self._changes[name, key]

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            changes, thresholds = dict(self._changes), list(self._thresholds.values())
            scores = dict(chain.from_iterable(each.items() for each in self._scores.values()))
            for change in changes.values():
                change.awaits_scrape = False
        score = _Gauge("series_score", "Evidence of a change now, as -log10 p.")
        at = _Gauge(
            "series_last_change_timestamp_seconds", "When the series' last change was reported."
        )
        effect = _Gauge(
            "series_last_change_effect", "Size of the series' last change, in standard deviations."
        )
        alert = _Gauge(
            "series_alert_timestamp_seconds",
            "When the series' last change was reported, with its alert's labels and text.",
        )
        for name, key in _first_distinct(chain(changes, scores), self._cap):
            if scored := scores.get((name, key)):
                score.add(series_labels(key, scored[0]), scored[1])
            if shown := changes.get((name, key)):
                labels = change_labels(key, shown.watch, shown.last)
                at.add(labels, shown.last.at)
                effect.add(labels, shown.last.effect)
                if shown.alerts:
                    labels = alert_labels(key, shown.watch, shown.last) | self.forced_labels
                    alert.add(labels, shown.last.at)
        threshold = _Gauge("threshold", "The score that a change needs.")
        for watch, needed in thresholds:
            threshold.add(watch_label(watch), needed)
        yield from (score, at, effect, alert, threshold)
        yield CounterMetricFamily(
            "streamcpd_dropped_changes",
            "Changes that lost their place on this page before a scrape, and raised no alert.",
            self._dropped,
        )
        yield GaugeMetricFamily(
            "streamcpd_last_dropped_change_timestamp_seconds",
            "When a change was last dropped, or 0.",
            self._last_drop,
        )

    def _make_room(self) -> None:
        """Remove the oldest change that has been scraped, or else one of the busiest watch's."""
        spare = next((at for at, each in self._changes.items() if not each.awaits_scrape), None)
        if spare is None:
            ((busiest, _),) = Counter(name for name, _ in self._changes).most_common(1)
            spare = next(at for at in self._changes if at[0] == busiest)
            self._dropped, self._last_drop = self._dropped + 1, time.time()
        del self._changes[spare]


class _Gauge(GaugeMetricFamily):
    """Its samples need not all have the same label names."""

    def __init__(self, name: str, documentation: str) -> None:
        super().__init__(f"streamcpd_{name}", documentation)

    def add(self, labels: dict[str, str], value: float) -> None:
        self.add_sample(self.name, labels, value)


def _first_distinct(items: Iterable[_Item], most: int) -> list[_Item]:
    distinct: dict[_Item, None] = {}
    for item in items:
        distinct[item] = None
        if len(distinct) == most:
            break
    return list(distinct)
