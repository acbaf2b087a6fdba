"""Whether the worker is getting anywhere, for /readyz and /metrics."""

import math
import time
from collections import Counter as Tally
from collections.abc import Collection, Mapping
from typing import NamedTuple, get_args

from kafka import TopicPartition
from prometheus_client import CollectorRegistry, Counter, Gauge

from streamcpd_connectors.kafka.faults import Fault
from streamcpd_connectors.kafka.output import Output

STALL_SECONDS = 15  # Longer than a cluster takes to replace a broker.
_REJECTED_IN_A_ROW = 10  # Fewer are stray records, unless nothing else was ever taken.


class Backlog(NamedTuple):
    """``held_back`` are among the ``unread``: they lie behind an open transaction."""

    unread: int
    held_back: int
    uncommitted: bool


class Health:
    """The worker's thread tells it, and the endpoints' threads ask: it may be the one stuck."""

    def __init__(self, registry: CollectorRegistry, commit_interval: float) -> None:
        self.last_error = ""
        self.missing: list[str] = []
        self.busy = False  # Behind on its input, so that partitions must wait their turn.
        self._commit_interval = commit_interval
        self._heard_at = math.inf  # Nothing is expected until the detector has been compiled.
        self._due_at: dict[TopicPartition, float] = {}
        self._backlogs: Mapping[TopicPartition, Backlog] = {}
        self._rejected_in_a_row: Tally[str] = Tally()
        self._all_rejected: dict[str, str] = {}

        def gauge(name: str, text: str) -> Gauge:
            return Gauge(f"streamcpd_{name}", text, registry=registry)

        def counter(name: str, text: str) -> Counter:
            return Counter(f"streamcpd_{name}", text, registry=registry)

        stalled = gauge("stalled_seconds", "How long input has waited with no commit, or 0.")
        stalled.set_function(self._stalled_seconds)
        all_rejected = gauge("all_records_rejected", "1 while a topic's every record is rejected.")
        all_rejected.set_function(lambda: bool(self._all_rejected))
        self._held_back = gauge("held_back_records", "Records behind an open upstream transaction.")
        missing = gauge("missing_topics", "Input topics that do not exist.")
        missing.set_function(lambda: len(self.missing))
        self._skipped = counter("skipped_records", "Records deleted before they were read.")
        self._last_skip = gauge("last_skip_timestamp_seconds", "When some last were, or 0.")
        self._refused = counter("replay_refused_points", "Saved points that a restore refused.")
        self._last_refusal = gauge(
            "last_replay_refusal_timestamp_seconds", "When a restore last refused one, or 0."
        )
        self.spread = gauge("spread_over_partitions", "1 if a series or a group is on several.")
        self._faults = Counter(
            "streamcpd_series_faults",
            "Troubles that cost one record or series.",
            ["reason"],
            registry=registry,
        )
        self._last_fault = Gauge(
            "streamcpd_last_series_fault_timestamp_seconds",
            "When there last was one, or 0.",
            ["reason"],
            registry=registry,
        )
        for fault in get_args(Fault):
            self._faults.labels(fault)
            self._last_fault.labels(fault)

    def begin(self) -> None:
        self._heard_at = time.monotonic()

    def looked(self, backlogs: Mapping[TopicPartition, Backlog]) -> None:
        """The brokers have answered for every partition now owned."""
        self._heard_at, self._backlogs = time.monotonic(), backlogs
        due = self._heard_at + self._commit_interval
        waiting = [tp for tp, backlog in backlogs.items() if backlog.unread or backlog.uncommitted]
        self._due_at = {tp: self._due_at.get(tp, due) for tp in waiting}
        self._held_back.set(sum(backlog.held_back for backlog in backlogs.values()))
        topics = {tp.topic for tp in backlogs}
        self._all_rejected = {t: why for t, why in self._all_rejected.items() if t in topics}
        if not waiting:
            self.last_error = ""

    def advanced(self, partitions: Collection[TopicPartition], more_follow: bool) -> None:
        """A transaction has committed something of these."""
        if more_follow:  # The worker cannot look until the commit is over.
            self._heard_at = time.monotonic()
        if partitions:
            others = {tp: due for tp, due in self._due_at.items() if tp not in partitions}
            self._due_at, self.last_error = {} if self.busy else others, ""

    def committed(self, topic: str, outputs: Collection[Output], holds_series: bool) -> None:
        if skipped := sum(output.skipped for output in outputs):
            self._skipped.inc(skipped)
            self._last_skip.set_to_current_time()
        if refused := sum(output.refused_in_replay for output in outputs):
            self._refused.inc(refused)
            self._last_refusal.set_to_current_time()
        for output in outputs:
            for fault, count in output.faults.items():
                self._faults.labels(fault).inc(count)
                self._last_fault.labels(fault).set_to_current_time()
        if any(output.observations or output.forwarded for output in outputs):
            self._rejected_in_a_row[topic] = 0
            self._all_rejected = {t: why for t, why in self._all_rejected.items() if t != topic}
            return
        for output in outputs:
            self._rejected_in_a_row[topic] += output.rejected.total()
            enough = _REJECTED_IN_A_ROW if holds_series else 1
            if output.rejected and self._rejected_in_a_row[topic] >= enough:
                self._all_rejected = self._all_rejected | {topic: output.last_rejection}

    def trouble(self) -> str | None:
        troubles = [f"the topic {name} does not exist" for name in self.missing]
        troubles += [
            f"every record of {topic} is being rejected; the last, at {why}"
            for topic, why in self._all_rejected.items()
        ]
        if seconds := self._stalled_seconds():
            troubles.append(
                f"nothing has been committed for {seconds:.0f} s{self._stall_details()}"
            )
        return "; ".join(troubles) or None

    def _stalled_seconds(self) -> float:
        """A worker that is cut off cannot tell whether input is waiting, so that counts too."""
        seconds = time.monotonic() - min([self._heard_at, *self._due_at.values()])
        return seconds if seconds >= STALL_SECONDS else 0

    def _stall_details(self) -> str:
        details, due_at = "", self._due_at
        tp = min(due_at, key=due_at.__getitem__, default=None)
        if tp and (backlog := self._backlogs.get(tp)):
            details = f" of {tp.topic} partition {tp.partition}, where input is waiting"
            if backlog.held_back:
                details += (
                    f": {backlog.held_back:,} record(s) are held back by a transaction "
                    "that their producer has left open"
                )
        return details + (f" (the last error: {self.last_error})" if self.last_error else "")
