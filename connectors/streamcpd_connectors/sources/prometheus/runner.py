"""The keyed runner for a query, whose series come and go: the dead make room for the new."""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamcpd import ChangeEvent
from streamcpd._internals import Tracker
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.preparation import Preparation
from streamcpd_connectors.pipeline.runner import KeyedRunner, Settings
from streamcpd_connectors.sources.prometheus.plan import Plan

# A series that has missed this many steps is taken for dead, but only when its place is needed.
# Prometheus itself bridges a failed scrape or two.
DEAD_STEPS = 5
_WARNING_EVERY_MS = 3_600_000  # Of the series' own time.

_Events = list[tuple[str, ChangeEvent]]


class QueryRunner(KeyedRunner):
    """``turned_away`` is how many points of the last page found no room."""

    def __init__(
        self,
        settings: Settings,
        plan: Plan,
        warn: Callable[[str], None],
        preparation: Preparation | None = None,
        trackers: Sequence[Tracker] = (),
        watch: str = "",
    ) -> None:
        super().__init__(settings, plan.max_keys, preparation, trackers, lambda _: watch)
        self.turned_away = 0
        self._plan, self._warn = plan, warn
        self._warned_at: dict[bool, float] = {}

    def feed(self, batch: Batch, now: int = 0, **watching: Any) -> _Events:
        """Take a pager's page, which ends at ``now``. Its events come in the order of time."""
        assert batch.times is not None
        now = now or int(batch.times.view(np.int64).max())
        self.turned_away = 0
        if len(set(batch.key).difference(self.series)) <= self.room:
            events = self._feed(batch, now, watching)
        else:
            events = self._feed_crowd(batch, now, watching)
        self.expire(now - self._plan.expiry)
        return sorted(events, key=lambda pair: (pair[1].detected_time, pair[0]))

    def _feed(self, batch: Batch, now: int, watching: dict[str, Any]) -> _Events:
        assert batch.times is not None
        events = super().feed(batch, now, **watching) if len(batch) else []
        times = batch.times.view(np.int64)
        rows = np.fromiter(_last_rows(batch).values(), np.intp)
        for row in rows[times[rows] < now].tolist():  # The series that end before the page does.
            self.series[batch.key[row]].last_seen = int(times[row])
        return events

    def _feed_crowd(self, batch: Batch, now: int, watching: dict[str, Any]) -> _Events:
        """A place is free from when its series is dead, so paging does not change who gets it."""
        assert batch.times is not None
        times, last_rows = batch.times.view(np.int64), _last_rows(batch)
        ends = [row + 1 for row in last_rows.values()]
        spans = zip(last_rows, [0, *ends], ends, strict=False)
        new = sorted((times[span[1]], *span) for span in spans if span[0] not in self.series)
        waiting, has_place = new[self.room :], np.ones(len(batch), bool)
        for _, _, start, end in waiting:
            has_place[start:end] = False
        events = self._feed(batch[np.flatnonzero(has_place)], now, watching)
        silence = DEAD_STEPS * self._plan.step
        dead = sorted(
            (series.last_seen + silence, key)
            for key, series in self.series.items()
            if series.last_seen + silence <= now
        )
        left_out = 0
        for _, key, start, end in waiting:
            first = end
            if dead and dead[0][0] <= times[end - 1]:
                free_from, dead_key = heapq.heappop(dead)
                self.forget(dead_key)
                first = start + int(np.searchsorted(times[start:end], free_from))
                events += self._feed(batch[first:end], now, watching)
                heapq.heappush(dead, (int(times[end - 1]) + silence, key))
            self.turned_away += first - start
            left_out += first == end
        self._say_full(left_out, now)
        return events

    def _say_full(self, left_out: int, now: int) -> None:
        if now - self._warned_at.get(bool(left_out), -math.inf) >= _WARNING_EVERY_MS:
            self._warned_at[bool(left_out)] = now
            outcome = f"{left_out:,} more are not watched" if left_out else "dead ones made room"
            self._warn(
                f"reached --max-keys, {self.max_keys:,} series, and {outcome}: raise it, or "
                "aggregate away labels that keep changing, such as pod names"
            )


def _last_rows(page: Batch) -> dict[str, int]:
    return dict(zip(page.key, range(len(page)), strict=True))
