"""`streamcpd serve --prometheus`: a thread for each watch, so that no query waits on another."""

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.service.endpoints import Readiness
from streamcpd_connectors.service.follower import Follower, Shared
from streamcpd_connectors.service.judging import Judging
from streamcpd_connectors.service.shutdown import Shutdown, Stopped
from streamcpd_connectors.sinks.metrics import Metrics
from streamcpd_connectors.sinks.metrics.queries import QueryMetrics
from streamcpd_connectors.sources.prometheus.access import Access
from streamcpd_connectors.sources.prometheus.client import Client

log = logging.getLogger(__name__)

_DEFAULT_STARTUP_SECONDS = 20
_CHECK_EVERY_SECONDS = 0.05
_JUDGE_EVERY_SECONDS = 1


class Queries:
    def __init__(
        self,
        settings: Mapping[str, Any],
        watches: Sequence[Watch],
        records: RecordSettings,
        incidents: Mapping[str, Any] | None,
        metrics: Metrics,
        readiness: Readiness,
        shutdown: Shutdown,
    ) -> None:
        """``incidents`` are a fleet's own arguments. With them, ``metrics`` must have a board."""
        if not (timeout := settings.get("startup_timeout", _DEFAULT_STARTUP_SECONDS)) >= 1:
            raise ValueError(f"--startup-timeout must be at least 1, not {timeout}")
        self._readiness = readiness
        self._shared = Shared(metrics, QueryMetrics(metrics.registry), shutdown, timeout, records)
        if incidents is not None and metrics.board:
            self._shared.judging = Judging(incidents, metrics.board)
        access = Access.among(settings)
        self._followers = [Follower(watch, Client(access), self._shared) for watch in watches]
        if self._shared.judging:
            self._shared.judging.followers = [each.progress for each in self._followers]
        self._judged_at = 0.0
        self._crashes: list[Exception] = []
        metrics.rejected("too_many_keys", 0)

    def run(self) -> None:
        self._patient_until = time.monotonic() + self._shared.startup_timeout
        for follower in self._followers:
            # Daemons, because a stop does not wait for a server that is slow to answer.
            threading.Thread(target=self._follow, args=(follower,), daemon=True).start()
        try:
            with suppress(Stopped):
                while True:
                    self._judge_between_pages()
                    self._check()
                    self._shared.shutdown.sleep(_CHECK_EVERY_SECONDS)
        finally:
            self._shared.turn.acquire()  # For good: no event is cut off half printed.
        log.info("stopped")

    def _follow(self, follower: Follower) -> None:
        try:
            with suppress(Stopped):
                follower.run()
        except Exception as error:  # The service must not run on with a watch gone.
            self._crashes.append(error)

    def _judge_between_pages(self) -> None:
        """A query that is stuck cannot say so itself, and the board wants fresh points."""
        judging, turn = self._shared.judging, self._shared.turn
        is_due = time.monotonic() - self._judged_at > _JUDGE_EVERY_SECONDS
        if judging and is_due and turn.acquire(blocking=False):
            try:
                judging.judge()
            finally:
                turn.release()
            self._judged_at = time.monotonic()

    def _check(self) -> None:
        """The service ends if no query has ever worked, and is ready while any of them does."""
        followers = self._followers
        if self._crashes:
            raise self._crashes[0]
        if all(each.hopeless for each in followers) and (failure := followers[0].failure):
            raise failure
        patient = time.monotonic() < self._patient_until
        working = [each for each in followers if not each.failure and (each.answered or patient)]
        if not working:
            obstacle = "the query is failing" if len(followers) == 1 else "every query is failing"
        else:
            obstacle = "" if all(each.caught_up for each in working) else "starting"
        if board := self._shared.metrics.board:
            failing = [each.watch.name for each in followers if each.failure and working]
            board.troubles = [
                f"the query of {name} is failing; the log says why" for name in failing
            ]
            if not board.is_current:
                obstacle = obstacle or "starting"
        self._readiness.obstacle = obstacle or None
        self._shared.metrics.lagging(dict(enumerate(each.lag for each in followers)))
