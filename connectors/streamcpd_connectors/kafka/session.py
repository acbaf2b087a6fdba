"""One stay in the consumer group: poll, process, commit, until a stop or an error."""

import gc
import logging
import time
from collections.abc import Collection
from functools import partial
from operator import attrgetter
from typing import Any

from kafka import (
    ConsumerGroupMetadata,
    ConsumerRebalanceListener,
    KafkaAdminClient,
    KafkaConsumer,
    TopicPartition,
    errors,
)

from streamcpd_connectors.kafka.assignment import Assignment, Lasting
from streamcpd_connectors.kafka.clients import (
    CALL_SECONDS,
    REBALANCE_SECONDS,
    close_consumer,
    within,
)
from streamcpd_connectors.kafka.health import Backlog
from streamcpd_connectors.kafka.repartition.reader import InboxReader
from streamcpd_connectors.kafka.reporting import Reporter
from streamcpd_connectors.kafka.spread import Spread
from streamcpd_connectors.kafka.static_member import raise_if_replaced
from streamcpd_connectors.kafka.topics import Layout
from streamcpd_connectors.service.endpoints import Readiness
from streamcpd_connectors.sinks.metrics import Metrics

_POLL_RECORDS = 2_000  # A poll that is full shows that the worker is behind.
_RECORD_OVERHEAD = 100
_REPORT_SECONDS = 1
_ANSWER_SECONDS = 3  # Brokers that take longer over a report do not answer.
_BUSY_WORK_PER_COMMIT = 10  # Behind on input, events may have a tenth of the time for commits.
_NO_ANSWER = "the brokers do not answer"

log = logging.getLogger(__name__)


class _Membership(ConsumerRebalanceListener):
    """Called on the client's I/O thread, which must not block: it only takes notes."""

    def __init__(self, consumer: KafkaConsumer) -> None:
        self._consumer = consumer
        self.on_partitions_revoked(())

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self.member: ConsumerGroupMetadata | None = None
        self.new_assignment: Collection[TopicPartition] | None = None
        self.joining_since = time.monotonic()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        # Read now: later it could name a generation in which these partitions are not ours.
        self.member = self._consumer.group_metadata()
        self.new_assignment = assigned


class Session:
    def __init__(
        self,
        lasting: Lasting,
        admin: KafkaAdminClient,
        layout: Layout,
        metrics: Metrics,
        readiness: Readiness,
    ) -> None:
        self._config, self._health = lasting.config, lasting.health
        self._pace, self._shutdown = lasting.pace, lasting.shutdown
        self._poll_records = self._config.client_settings.get("max_poll_records", _POLL_RECORDS)
        self._admin, self._layout = admin, layout
        self._metrics, self._readiness = metrics, readiness
        self._consumer = lasting.clients.group_consumer()
        self._membership = _Membership(self._consumer)
        self._assignment = Assignment(lasting, self._consumer, layout)
        self._partitions = self._assignment.partitions
        self._reporter = Reporter(self._config, metrics)
        self._spread = Spread(self._config, lasting.clients, layout)
        self._inboxes: InboxReader | None = None
        self._ahead: set[TopicPartition] = set()  # Inputs that are paused, for slower ones.
        self._clients = lasting.clients
        self._last_commit = time.monotonic()
        self._last_report = self._commit_seconds = 0.0
        self._uncommitted_bytes = 0

    def close(self) -> None:
        self._assignment.close()
        close_consumer(self._consumer)
        if self._inboxes:
            self._inboxes.close()
        self._reporter.holding({})

    def run(self) -> None:
        try:
            self._run()
        except errors.KafkaError:
            if self._config.instance_id and (member := self._membership.member):
                raise_if_replaced(self._admin, self._config, member.member_id)
            raise

    def _run(self) -> None:
        self._readiness.obstacle = "joining the group"
        if self._config.repartition:
            self._inboxes = InboxReader(self._config, self._clients, self._admin)
        self._consumer.subscribe(list(self._layout.inputs), listener=self._membership)
        for topic in self._layout.inputs:
            find = partial(self._consumer.partitions_for_topic, topic)
            within(CALL_SECONDS, "finding the topic", find)
        while not self._shutdown.requested:
            polled = self._poll()
            if self._membership.member is None:
                self._keep_joining()
            elif (assigned := self._membership.new_assignment) is not None:
                self._take_over(assigned)  # It seeks, so whatever was just polled comes again.
            else:
                self._work(polled)
        if self._membership.member and self._assignment.moved:
            self._commit()

    def _poll(self) -> dict[TopicPartition, list[Any]]:
        try:
            return self._consumer.poll(self._poll_ms(), max_records=self._poll_records)
        except errors.NoOffsetForPartitionError:
            return {}  # It was assigned just now, and the restore will find where it starts.
        except errors.OffsetOutOfRangeError as error:
            lost = dict.fromkeys(error.args[0])
        except errors.LogTruncationError as error:
            lost = {tp: place and place.offset for tp, place in error.divergent_offsets.items()}
        self._check_topics()
        if self._membership.member and self._membership.new_assignment is None:
            for tp, diverged_at in lost.items():
                self._assignment.find_place(tp, diverged_at)
            self._follow_inboxes()
            self._commit()
        return {}

    def _poll_ms(self) -> float:
        if self._membership.member is None:
            return 1000  # The client throws away a join that ends between two polls.
        if self._inboxes and self._inboxes.is_busy:
            return 0
        if self._has_events():
            return 10
        return min(200, self._config.commit_interval * 1000)

    def _keep_joining(self) -> None:
        self._readiness.obstacle = "joining the group"
        if time.monotonic() - self._membership.joining_since > REBALANCE_SECONDS + CALL_SECONDS:
            raise errors.KafkaTimeoutError(
                f"the group {self._config.group} did not finish rebalancing"
            )

    def _take_over(self, assigned: Collection[TopicPartition]) -> None:
        self._membership.new_assignment = None
        self._readiness.obstacle = "restoring from the changelog"
        self._check_topics()
        self._assignment.change_to(assigned)
        self._spread.begin(self._partitions)
        self._follow_inboxes()
        if self._assignment.is_unclaimed:
            self._commit()
        self._reporter.took_over(self._partitions)
        for topic in self._layout.inputs:
            numbers = ", ".join(str(tp.partition) for tp in sorted(assigned) if tp.topic == topic)
            log.info("watching %s, partitions: %s", topic, numbers or "none (standing by)")
        self._report()

    def _follow_inboxes(self) -> None:
        if self._inboxes:
            self._inboxes.follow(self._partitions)
            self._ahead &= self._partitions.keys()

    def _read_inboxes(self, inboxes: InboxReader) -> None:
        self._uncommitted_bytes += inboxes.read() * _RECORD_OVERHEAD
        ahead = {tp for tp, held in self._partitions.items() if held.is_ahead}
        if ahead or self._ahead:
            self._consumer.pause(*ahead)
            self._consumer.resume(*self._ahead - ahead)
        self._ahead = ahead

    def _work(self, polled: dict[TopicPartition, list[Any]]) -> None:
        started, count = time.monotonic(), 0
        for tp, records in polled.items():
            partition = self._partitions[tp]
            partition.read(records)
            if partition.waiting_for:  # The next report resumes it.
                self._consumer.seek(tp, partition.offset)
                self._consumer.pause(tp)
            count += len(records)
            self._uncommitted_bytes += sum(map(attrgetter("serialized_value_size"), records))
        self._health.busy = count == self._poll_records
        self._uncommitted_bytes += count * _RECORD_OVERHEAD
        if self._inboxes:
            self._read_inboxes(self._inboxes)
        # A monitor takes ten points of a large fleet in little more time than one, most of which
        # goes on fetching it from memory. So a worker that is behind reads on until it must commit.
        if not self._health.busy or self._commit_is_due(behind=True):
            for partition in self._partitions.values():
                partition.watch()
        if count:
            self._metrics.processed(time.monotonic() - started)
        if self._commit_is_due(behind=self._health.busy):
            self._commit()
        if time.monotonic() - self._last_report >= _REPORT_SECONDS:
            self._report()

    def _has_events(self) -> bool:
        return any(held.output.events or held.output.notices for held in self._partitions.values())

    def _commit_is_due(self, behind: bool) -> bool:
        waited = time.monotonic() - self._last_commit
        if self._has_events() and waited >= behind * _BUSY_WORK_PER_COMMIT * self._commit_seconds:
            return True
        full = self._uncommitted_bytes >= self._pace.input_bytes
        return (full or waited >= self._config.commit_interval) and bool(self._assignment.moved)

    def _check_topics(self, seconds: float = CALL_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while True:
            try:
                return within(
                    seconds, "checking the topics", lambda: self._layout.check(self._admin)
                )
            except errors.RetriableError:  # Another broker may answer.
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)

    def _commit(self) -> None:
        started = time.monotonic()
        self._check_topics()  # After the fetch, so these records are of the topic that was known.
        self._health.spread.set(self._spread.look(self._partitions))
        outputs = self._assignment.commit(self._membership.member)
        self._last_commit, self._uncommitted_bytes = time.monotonic(), 0
        self._commit_seconds = self._last_commit - started
        self._metrics.committed(self._commit_seconds)
        for tp, output in outputs.items():
            self._reporter.committed(tp, output)
        if any(output.notices for output in outputs.values()):
            self._reporter.holding(self._partitions)
        for topic in self._layout.inputs:
            own = [tp for tp in outputs if tp.topic == topic]
            holds_series = any(self._partitions[tp].monitors for tp in own)
            self._health.committed(topic, [outputs[tp] for tp in own], holds_series)
        # A handled error, such as a poll that ran out of time, leaves a cycle that holds fetched
        # records. Those are many bytes in few objects, so the collector seldom starts by itself.
        gc.collect(1)

    def _report(self) -> None:
        """Asking for the lag is also how an idle worker learns that the brokers have gone."""
        self._reporter.holding(self._partitions)
        try:
            self._check_topics(_ANSWER_SECONDS)
            asked_at = time.time()
            ends = self._consumer.end_offsets(list(self._partitions), _ANSWER_SECONDS * 1000)
        except (errors.RetriableError, KeyError):  # KeyError: a partition has no leader.
            if self._readiness.obstacle != _NO_ANSWER:
                log.warning("the brokers at %s do not answer; still trying", self._config.brokers)
            self._readiness.obstacle = _NO_ANSWER
        else:
            if self._readiness.obstacle == _NO_ANSWER:
                log.info("the brokers answer again")
            self._report_backlogs(ends)
            for tp, held in self._partitions.items():
                held.looked(asked_at, ends[tp])
            if self._inboxes:
                self._inboxes.purge()
            waits = (held.waiting_for for held in self._partitions.values())
            self._readiness.obstacle = next(filter(None, waits), None)
        self._consumer.resume(*self._partitions.keys() - self._ahead)
        self._health.spread.set(self._spread.look(self._partitions))
        self._last_report = time.monotonic()

    def _report_backlogs(self, readable_ends: dict[TopicPartition, int]) -> None:
        for tp, held in self._partitions.items():
            # Transaction markers and aborted records move the position, and yield no record.
            held.offset = max(held.offset, self._consumer.position(tp, timeout_ms=100) or 0)
        backlogs, moved = {}, set(self._assignment.moved)
        for tp, held in self._partitions.items():
            end = max(self._consumer.highwater(tp) or 0, readable_ends[tp])
            backlogs[tp] = Backlog(max(end - held.offset, 0), end - readable_ends[tp], tp in moved)
        self._health.looked(backlogs)
        lags = [each.unread for each in backlogs.values()]
        lags += [self._inboxes.waiting()] if self._inboxes else []
        self._metrics.lagging(dict(enumerate(lags)))
