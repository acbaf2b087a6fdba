"""A runner, a tracker, the metrics and the page in this process, fed by the test."""

from contextlib import contextmanager

import numpy as np
import urllib3
from prometheus_client.parser import text_string_to_metric_families

from streamcpd._internals import IncidentSettings, Tracker
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import KeyedRunner
from streamcpd_connectors.pipeline.watches import Watches
from streamcpd_connectors.service.serving import Serving
from streamcpd_connectors.sinks.metrics import Metrics
from support.waiting import free_port

START = np.datetime64("2026-03-02T00:00", "ms")


class System:
    def __init__(self, watches, settings, cap, group_by):
        self.watches, self.points, self.noise = watches, 0, np.random.default_rng(0)
        self.metrics = Metrics(cap, watches)
        self.serving = Serving(settings, [*watches.named, watches.rest], self.metrics, True)
        self.serving.readiness.obstacle = None
        self.board, self.url = self.metrics.board, f"http://127.0.0.1:{settings['metrics_port']}"
        self.tracker = Tracker(
            IncidentSettings.checked(group_by=group_by),
            on_notice=lambda notice, _: self.board.sketch(self.tracker, notice),
        )
        self.runner = KeyedRunner(
            {"period": "auto"},
            trackers=[self.tracker],
            watch_of=lambda key: watches.of_key(key).name,
        )

    def feed(self, count, levels):
        """So many five-minute points of each series in ``levels``: a number, or one a point."""
        table = np.column_stack([np.broadcast_to(level, count) for level in levels.values()])
        values = table * self.noise.normal(1, 0.03, table.shape)
        times = START + (self.points + np.arange(count)) * np.timedelta64(5, "m")
        self.points += count
        batch = Batch({"value": values.ravel()}, times.repeat(len(levels)), True, [*levels] * count)
        for key, event in self.runner.feed(batch):
            self.metrics.changed(key, event)
        self.board.noticed(self.tracker.judge())
        self.board.holding([self.tracker])
        self.metrics.holding(self.runner.monitors)

    def get(self, path):
        return urllib3.request("GET", self.url + path, retries=False, timeout=60)

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics").data.decode())
        return [x for family in families for x in family.samples if x.name == f"streamcpd_{name}"]


@contextmanager
def running(watches=None, cap=200, group_by=("service",), **settings):
    settings["metrics_port"] = free_port()
    system = System(watches or Watches(), settings, cap, group_by)
    with system.serving.started():
        yield system


def series(service, pod):
    return f'latency{{pod="{pod}",service="{service}"}}'
