"""The service's metrics for `watch`, whose own thread may wait on a quiet pipe for hours."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from streamcpd import ChangeEvent, Monitor
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import KeyedRunner
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.service.serving import Serving
from streamcpd_connectors.sinks.metrics import DEFAULT_MAX_SERIES, Metrics

_REFRESH_SECONDS = 1


class WatchMetrics:
    """An observer. Scores are read by a second thread, between batches.

    ``address`` is the page's, if there is one.
    """

    def __init__(self, metrics: Metrics, address: str = "") -> None:
        self.board = metrics.board
        self.address = address
        self.left_out: Counter[str] = Counter()  # The source's totals, which it keeps up to date.
        self._reported: Counter[str] = Counter()
        self._metrics = metrics
        self._runner: KeyedRunner | None = None
        self._watch: Watch | None = None
        self._feeding = threading.RLock()  # A run that fails leaves it held by its thread.

    def timed(
        self, batches: Iterable[Batch], runner: KeyedRunner, watch: Watch | None
    ) -> Iterator[Batch]:
        """A batch is being fed from when it is yielded until the next is asked for."""
        for batch in batches:
            with self.feeding(runner, watch):
                yield batch

    @contextmanager
    def feeding(self, runner: KeyedRunner, watch: Watch | None) -> Iterator[None]:
        with self._feeding:
            self._runner, self._watch = runner, watch
            started = time.monotonic()
            yield
            self._metrics.processed(time.monotonic() - started)

    def observe(self, key: str, points: Batch, events: list[ChangeEvent], monitor: Monitor) -> None:
        for event in events:
            self._metrics.changed(key, event, watch=self._watch)
        self._metrics.observed(len(points))

    def refresh_until(self, ended: threading.Event) -> None:
        while not ended.wait(_REFRESH_SECONDS):
            left_out = self.left_out.copy()
            self._metrics.left_out(left_out - self._reported)
            self._reported = left_out
            with self._feeding:
                if self._runner:
                    self._metrics.holding(self._runner.monitors, self._watch)
                if self.board:
                    self.board.holding(self.board.trackers)


@contextmanager
def watch_metrics(
    watches: Watches,
    settings: Mapping[str, Any],
    incidents: bool = False,
    of_queries: Sequence[Watch] = (),
) -> Iterator[WatchMetrics]:
    """``settings`` are those of the metrics port. ``of_queries`` are any watches besides."""
    if "metrics_port" not in settings:
        raise ValueError(f"--{min(settings).replace('_', '-')} needs --metrics-port")
    metrics = Metrics(settings.get("metrics_max_series", DEFAULT_MAX_SERIES), watches)
    serving = Serving(settings, [*watches.named, watches.rest, *of_queries], metrics, incidents)
    serving.readiness.obstacle = None
    ended = threading.Event()
    with serving.started():
        observer = WatchMetrics(metrics, serving.address)
        threading.Thread(target=observer.refresh_until, args=(ended,), daemon=True).start()
        try:
            yield observer
        finally:
            ended.set()
