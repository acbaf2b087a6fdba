"""Follows one watch's query as time passes.

It keeps nothing between runs. Prometheus holds the past, so a start reads that again.
"""

import logging
import threading
import time
from dataclasses import dataclass, field

import numpy as np

from streamcpd import ChangeEvent
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.preparation import Preparation
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.service.judging import Judging, Progress
from streamcpd_connectors.service.log import say_to
from streamcpd_connectors.service.shutdown import Shutdown
from streamcpd_connectors.sinks.incidents.printing import print_change
from streamcpd_connectors.sinks.metrics import Metrics
from streamcpd_connectors.sinks.metrics.queries import QueryMetrics, position_query
from streamcpd_connectors.sinks.printing import print_events
from streamcpd_connectors.sources.prometheus.client import Client, Unavailable, growing_pauses
from streamcpd_connectors.sources.prometheus.pager import Pager
from streamcpd_connectors.sources.prometheus.plan import Plan
from streamcpd_connectors.sources.prometheus.runner import QueryRunner
from streamcpd_connectors.sources.prometheus.steps import now_ms

log = logging.getLogger(__name__)

_LONGEST_RESTART = "1h"  # After a longer stop, what was missed is history and not news.
_REPEAT_WARNING_SECONDS = 60
_WAIT_FOR_OTHERS_SECONDS = 0.05


@dataclass
class Shared:
    """What the followers of one service have in common. ``turn`` is held to feed and report."""

    metrics: Metrics
    queries: QueryMetrics
    shutdown: Shutdown
    startup_timeout: float
    records: RecordSettings = field(default_factory=RecordSettings)
    judging: Judging | None = None
    turn: threading.Lock = field(default_factory=threading.Lock)


class Follower:
    """Runs on a thread of its own. Its public attributes tell another how it is doing.

    Attributes
    ----------
    caught_up
        It has read the past, up to its start.
    failure
        Why its query fails at present.
    hopeless
        The query has never worked, and waiting is unlikely to help.
    """

    def __init__(self, watch: Watch, client: Client, shared: Shared) -> None:
        self.watch, self.caught_up, self.hopeless = watch, False, False
        self.failure: Exception | None = None
        self._client, self._shared = client, shared
        self._prefix = f"watch {watch.name}: " if watch.name else ""
        self._plan = plan = Plan.of(watch)
        self._started = self._horizon()
        first = (self._started - plan.range) // plan.step * plan.step
        if shared.judging:
            first = plan.repeatable_start(self._started)
        self.progress = Progress(self._prefix, first - 1, self._started)
        trackers = [shared.judging.tracker] if shared.judging else []
        self._pager = Pager(client, watch.query, first, plan.step, self._warn)
        preparation = Preparation(shared.records, Notices(say_to(log, self._prefix)))
        self._runner = QueryRunner(
            watch.settings, plan, self._warn, preparation, trackers, watch.name
        )
        self._old_until: int | None = None  # Known once the server has answered.
        self._first_point: int | None = None
        self._was_empty = False
        shared.queries.failing(watch, False)

    @property
    def answered(self) -> bool:
        return self._old_until is not None

    @property
    def lag(self) -> int:
        """Points that are due and not yet read."""
        return len(self._pager.unread(self._horizon())) * max(self._pager.series_in_page, 1)

    def run(self) -> None:
        log.info("%sfollowing %s at %s", self._prefix, self.watch.query, self._client.address)
        while not self._shared.shutdown.requested:
            if not self._pager.unread(self._horizon()):
                self._shared.shutdown.sleep(min(1, (self._pager.position - self._horizon()) / 1000))
                continue
            if (judging := self._shared.judging) and not judging.may_read(self.progress):
                self._shared.shutdown.sleep(_WAIT_FOR_OTHERS_SECONDS)
                continue
            self.progress.is_reading = True
            page = self._read_patiently()
            if self._old_until is None:
                self._old_until = self._where_the_last_run_stopped()
            with self._shared.turn:
                self._process(page, self._old_until)

    def _horizon(self) -> int:
        return now_ms() - self._plan.delay

    def _warn(self, message: str) -> None:
        log.warning("%s%s", self._prefix, message)

    def _read_patiently(self) -> Batch:
        give_up_at = time.monotonic() + self._shared.startup_timeout
        pauses, quiet_until = growing_pauses(), 0.0
        while True:
            try:
                page = self._pager.read(max(self._horizon(), self._pager.position))
                break
            except (OSError, ValueError) as error:
                may_pass = isinstance(error, Unavailable) and time.monotonic() < give_up_at
                hopeless = not self.answered and not may_pass
                if str(error) != str(self.failure) or time.monotonic() > quiet_until:
                    self._warn(str(error) if hopeless else f"{error}; trying again")
                    quiet_until = time.monotonic() + _REPEAT_WARNING_SECONDS
                self.failure, self.hopeless = error, hopeless
                self.progress.is_hopeless = hopeless
            self._shared.queries.failing(self.watch, True)
            self._shared.shutdown.sleep(next(pauses))
        if self.failure:
            log.info("%sthe query works again", self._prefix)
        self.hopeless, self.failure = False, None
        self.progress.is_hopeless = False
        self._shared.queries.failing(self.watch, False)
        return page

    def _where_the_last_run_stopped(self) -> int:
        """The server knows, if it scrapes us. If not, all that came before this start is old."""
        now = now_ms()
        query = position_query(self.watch, _LONGEST_RESTART)
        try:
            answer = self._client.query_range(query, range(now, now + 1, self._plan.step))
            found = [round(float(x) * 1000) for each in answer.series for _, x in each.values]
        except (OSError, ValueError, OverflowError) as error:
            self._warn(f"cannot tell where the last run stopped, so alerts start from now: {error}")
            found = []
        return min([self._started, *found])

    def _process(self, page: Batch, old_until: int) -> None:
        metrics, started = self._shared.metrics, time.monotonic()
        last_step = self._pager.position - self._plan.step
        found = self._runner.feed(page, last_step)
        for key, event in found:
            self._report(key, event, old_until)
        if judging := self._shared.judging:
            # Another watch's steps were judged right up to this one's next step.
            next_step = (old_until // self._plan.step + 1) * self._plan.step
            judging.advanced(self.progress, self._pager.position - 1, next_step - 1)
        metrics.observed(len(page) - self._runner.turned_away)
        metrics.rejected("too_many_keys", self._runner.turned_away)
        metrics.processed(time.monotonic() - started)
        metrics.holding(self._runner.monitors, self.watch)
        self._shared.queries.read(self.watch, self._pager.series_in_page, max(last_step, old_until))
        if self._first_point is None and page.times is not None and len(page):
            self._first_point = int(page.times.view(np.int64).min())
        if self._pager.position > self._started:
            self._say_if_blind(page)
            self.caught_up = True

    def _report(self, key: str, event: ChangeEvent, old_until: int) -> None:
        noticed = event.detected_time.timestamp()
        is_news = round(noticed * 1000) > old_until
        self._shared.metrics.changed(key, event, None if is_news else noticed, self.watch, is_news)
        if self._shared.judging:
            print_change(key, event, self.watch.name, replayed=not is_news)
        else:
            print_events([(key, event)], as_json=True, watches=Watches(rest=self.watch))
        level = logging.DEBUG if self._shared.judging else logging.INFO
        log.log(level, "%s%s%s: %s", "replayed: " * (not is_news), self._prefix, key, event)

    def _say_if_blind(self, page: Batch) -> None:
        if not len(page) and not self._was_empty:
            self._warn("the query returns no series; still following it")
        self._was_empty = not len(page)
        if not self.caught_up:
            history = self._started - (self._first_point or self._started)
            if warning := self._plan.still_learning(max(history, 0)):
                self._warn(warning)
