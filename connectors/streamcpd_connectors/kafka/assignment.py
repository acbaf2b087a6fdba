"""The partitions that this worker owns: taking them over, committing them, letting them go."""

import logging
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from kafka import ConsumerGroupMetadata, KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from streamcpd_connectors.kafka.clients import CALL_SECONDS, Clients, close_consumer
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.health import Health
from streamcpd_connectors.kafka.messages import Message
from streamcpd_connectors.kafka.output import Output
from streamcpd_connectors.kafka.pace import Pace
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.kafka.repartition.partition import InboxFacts, RoutedPartition
from streamcpd_connectors.kafka.restore import (
    OFFSET_MARK,
    WHY_UNSETTLED,
    Input,
    read_latest,
    restore_partition,
)
from streamcpd_connectors.kafka.topics import Layout
from streamcpd_connectors.kafka.workarounds import find_leaders_again
from streamcpd_connectors.kafka.writer import Offsets, Writer
from streamcpd_connectors.service.shutdown import Shutdown

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lasting:
    """The parts of a worker that outlive its sessions."""

    config: KafkaConfig
    clients: Clients
    pace: Pace
    health: Health
    shutdown: Shutdown


class Assignment:
    def __init__(self, lasting: Lasting, consumer: KafkaConsumer, layout: Layout) -> None:
        self.partitions: dict[TopicPartition, Partition] = {}
        self._config, self._clients, self._pace = lasting.config, lasting.clients, lasting.pace
        self._health, self._shutdown = lasting.health, lasting.shutdown
        self._consumer, self._layout = consumer, layout
        self._committed: Offsets = {}
        self._writer: Writer | None = None
        # Another worker can publish without moving an offset. It cannot without changing this.
        self._mark = f"{OFFSET_MARK} {uuid.uuid4().hex[:12]}"

    def close(self) -> None:
        self._close_writer()
        for tp in list(self.partitions):
            self._drop(tp)

    def _drop(self, tp: TopicPartition) -> None:
        del self.partitions[tp], self._committed[tp]
        self._config.budget.release(tuple(tp))

    def _close_writer(self) -> None:
        if self._writer:
            self._writer.close()
            self._writer = None

    def change_to(self, assigned: Collection[TopicPartition]) -> None:
        """Keep, with its uncommitted work, each partition that nobody else has touched."""
        self._close_writer()
        if assigned:
            self._writer = Writer(self._clients, min(assigned), self._layout)
            if self._config.transactional:
                self._writer.fence()
        committed = {tp: self._settled_offset(tp, tp != min(assigned)) for tp in sorted(assigned)}
        for tp in list(self.partitions):
            if committed.get(tp) != self._committed[tp]:
                self._drop(tp)
        self._restore({tp: found for tp, found in committed.items() if tp not in self.partitions})
        for tp, partition in self.partitions.items():
            self._consumer.seek(tp, partition.offset)
            self._consumer.resume(tp)

    def find_place(self, tp: TopicPartition, diverged_at: int | None = None) -> None:
        """Go on from an offset that the input does not have."""
        source, partition = self._input(tp, None), self.partitions[tp]
        name = f"{tp.topic} partition {tp.partition}"
        if (skipped := source.earliest - partition.offset) > 0:
            message = (
                "%s: %d record(s) were skipped: retention or a user deleted offsets %d to %d "
                "before they were read"
            )
            log.warning(message, name, skipped, partition.offset, source.earliest - 1)
            partition.output.skipped += skipped
            partition.offset = source.earliest
        elif diverged_at is not None or source.latest < partition.offset:
            end = source.latest if diverged_at is None else diverged_at
            message = "%s: the brokers have no records from offset %d, and %d was next to be read"
            log.warning(message, name, end, partition.offset)
            # Without ids, the likelier cause is a topic that was made anew.
            offset = min(end, self._committed[tp].offset) if source.topic_id else source.earliest
            self._restore({tp: OffsetAndMetadata(offset, "", -1)})
        self._consumer.seek(tp, self.partitions[tp].offset)

    @property
    def moved(self) -> list[TopicPartition]:
        return [
            tp
            for tp, held in self.partitions.items()
            if held.offset != self._committed[tp].offset or held.has_news
        ]

    @property
    def is_unclaimed(self) -> bool:
        """A partition was restored, and how it starts is not yet on record."""
        return any(position.metadata != self._mark for position in self._committed.values())

    def commit(self, member: ConsumerGroupMetadata) -> dict[TopicPartition, Output]:
        """Publish each partition's output, and return it. Offsets move in the last transaction."""
        moved, urgent_bytes = self.moved, self._pace.allowance / len(self.partitions)
        outputs = {tp: held.take_output(urgent_bytes) for tp, held in self.partitions.items()}
        steps = (step for output in outputs.values() for step in output.steps)
        after = {
            tp: OffsetAndMetadata(partition.offset, self._mark, -1)
            for tp, partition in self.partitions.items()
        }
        meanwhile = {
            tp: position._replace(metadata=position.metadata and self._mark)
            for tp, position in self._committed.items()
        }
        inboxes = {
            self._inbox_of(tp): OffsetAndMetadata(held.saved_inbox_offset, OFFSET_MARK, -1)
            for tp, held in self.partitions.items()
            if isinstance(held, RoutedPartition)
        }
        for messages, size, last in self._pace.transactions(steps):
            self._transact(messages, size, after | inboxes if last else meanwhile, member)
            self._health.advanced(moved, more_follow=not last)
        return outputs

    def _transact(
        self, messages: list[Message], size: int, offsets: Offsets, member: ConsumerGroupMetadata
    ) -> None:
        assert self._writer
        if pause := self._writer.throttled_seconds:  # Here, it uses none of a transaction's time.
            self._health.last_error = f"a quota on the brokers imposed a wait of {pause:.0f} s"
            time.sleep(pause)
        started = time.monotonic()
        try:
            if self._config.transactional:
                self._writer.commit_atomically(messages, offsets, member)
            else:
                self._writer.commit_in_order(messages, self._consumer, self._committed, offsets)
        except KafkaError:
            self._pace.failed(size)
            raise
        self._committed = {tp: offsets[tp] for tp in self.partitions}
        pause = self._writer.throttled_seconds
        self._pace.took(size, time.monotonic() - started + pause, throttled=pause > 0)

    def _settled_offset(self, tp: TopicPartition, may_fence: bool) -> OffsetAndMetadata | None:
        """The group's offset, once no transaction of an earlier owner can still change it."""
        deadline = time.monotonic() + 2 * CALL_SECONDS
        while time.monotonic() < deadline:
            self._shutdown.check()
            with suppress(KafkaTimeoutError):
                found = self._consumer.committed(tp, metadata=True, timeout_ms=1000)
                return found and OffsetAndMetadata(found.offset, found.metadata, -1)
            if may_fence and self._config.transactional:
                # Its last owner may have died mid-transaction, writing under this partition's name.
                with closing(Writer(self._clients, tp, self._layout)) as namesake:
                    namesake.fence()
                may_fence = False
        name = f"the group's offset for {tp.topic} partition {tp.partition}"
        raise KafkaTimeoutError(f"{name} did not settle in __consumer_offsets: {WHY_UNSETTLED}")

    def _input(self, tp: TopicPartition, committed: OffsetAndMetadata | None) -> Input:
        def first_stamped(timestamp: int) -> tuple[int, int] | None:
            found = self._consumer.offsets_for_times({tp: timestamp})[tp]
            return found and (found.offset, found.timestamp)

        earliest = self._offset(self._consumer.beginning_offsets, tp, self._consumer)
        latest = self._offset(self._consumer.end_offsets, tp, self._consumer)
        topic = self._layout.inputs[tp.topic]
        return Input(committed, earliest, latest, topic.id, first_stamped)

    def _inbox_of(self, tp: TopicPartition) -> TopicPartition:
        return TopicPartition(self._config.inputs[tp.topic].repartition_topic, tp.partition)

    def _inbox_facts(self, tp: TopicPartition, reader: KafkaConsumer) -> InboxFacts:
        inbox = self._inbox_of(tp)
        topic = self._layout.outputs[inbox.topic]
        committed = self._settled_offset(inbox, may_fence=False)
        earliest = self._offset(reader.beginning_offsets, inbox, reader)
        inputs = self._layout.inputs[tp.topic].partitions
        offset = committed.offset if committed else 0
        return InboxFacts(inputs, topic.id, earliest, offset, topic.max_bytes)

    def _offset(
        self, ask: Callable[..., dict[TopicPartition, int]], tp: TopicPartition, of: KafkaConsumer
    ) -> int:
        deadline = time.monotonic() + CALL_SECONDS
        while time.monotonic() < deadline:
            with suppress(KafkaTimeoutError, KeyError):  # KeyError: the partition has no leader.
                return ask([tp], timeout_ms=1000)[tp]
            find_leaders_again(of)
            self._shutdown.sleep(0.1)
        raise KafkaTimeoutError(f"no broker answers for {tp.topic} partition {tp.partition}")

    def _restore(self, committed: dict[TopicPartition, OffsetAndMetadata | None]) -> None:
        if not committed:
            return
        reader = self._clients.reader()
        try:
            for tp, position in committed.items():
                started, config = time.monotonic(), self._config.inputs[tp.topic]
                changelog = TopicPartition(config.changelog_topic, tp.partition)
                records = read_latest(reader, changelog, self._shutdown)
                max_bytes = self._layout.outputs[changelog.topic].max_bytes
                source = self._input(tp, position)
                if config.repartition:
                    source = replace(source, inbox=self._inbox_facts(tp, reader))
                held, self._committed[tp] = restore_partition(
                    tp.partition, config, records, source, max_bytes
                )
                self.partitions[tp] = held
                message = "%s partition %d: restored %d series in %.2f s, at offset %d"
                log.info(message, *tp, len(held.monitors), time.monotonic() - started, held.offset)
        finally:
            close_consumer(reader)
