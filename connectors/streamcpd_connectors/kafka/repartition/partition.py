"""A partition that forwards its own records, and watches the series that are sent to it."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamcpd_connectors.kafka.changelog import Changelog
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.journal import Standing
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.kafka.repartition.forwarder import Forwarder
from streamcpd_connectors.kafka.repartition.inbox import Inbox
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.kafka.store import part_bytes
from streamcpd_connectors.kafka.watcher import Origin
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample

log = logging.getLogger(__name__)


class InboxFacts(NamedTuple):
    """What the cluster says of the repartition topic, and of this partition of it.

    ``inputs`` is the number of the input's partitions. ``committed`` is the group's offset.
    """

    inputs: int
    topic_id: str = ""
    earliest: int = 0
    committed: int = 0
    max_bytes: int | None = None


class RoutedPartition(Partition):
    """``saved_inbox_offset`` is the oldest offset that the last commit still needs."""

    def __init__(
        self, number: int, config: KafkaConfig, changelog: Changelog, offset: int, facts: InboxFacts
    ) -> None:
        super().__init__(number, config, changelog, offset)
        assert changelog.header
        self._facts = facts
        self._watcher.refuse = self._outbox.reject_row
        self.inbox = Inbox(facts.inputs, config.routes, changelog.faults, changelog.standing.inbox)
        if not self.inbox.belongs_to(facts.topic_id):
            self.inbox.start_at(max(facts.earliest, facts.committed), facts.topic_id)
        run = changelog.header.run
        self._forwarder = Forwarder(number, facts.inputs, run, config.routes, self.inbox.marks)
        self.saved_inbox_offset = self.inbox.oldest_offset
        self._send_strangers_away()

    @property
    def has_news(self) -> bool:
        has_read = self.inbox.offset != self._changelog.standing.inbox_offset
        return super().has_news or has_read or self._forwarder.has_news

    @property
    def is_ahead(self) -> bool:
        return self._forwarder.is_ahead

    def looked(self, asked_at: float, end: int) -> None:
        self._forwarder.looked(asked_at, end)
        super().looked(asked_at, end)

    def receive(self, records: Sequence[Any]) -> int:
        """Take parcels from the inbox. Return how many points they let go."""
        count = 0
        for record in records:
            if released := self.inbox.take(record):
                rows, texts = released
                count += len(rows)
                are_numbers = self._decoder.numeric and set(map(type, rows.points)) == {float}
                if not (are_numbers and self._intake.take_numbers(rows)):
                    self._watch_each(rows, texts)
        return count

    def lose_inbox_before(self, offset: int) -> None:
        """The repartition topic no longer has what was to be read next."""
        message = "%s partition %d: points were deleted before they were read; going on at %d"
        log.warning(message, self._config.repartition_topic, self.number, offset)
        self.output.skipped += max(offset - self.inbox.next_offset, 1)
        self.inbox.start_at(offset, self._facts.topic_id)

    def _is_idle(self, end: int) -> bool:
        return super()._is_idle(end) and self.inbox.is_idle and not len(self._forwarder)

    def _take_numbers(self, rows: Rows) -> bool:
        self._forwarder.take_numbers(rows)
        return True

    def _take(self, samples: Sequence[Sample], origin: Origin) -> tuple[int, Rejection | None]:
        self._forwarder.take(samples, origin)
        return len(samples), None

    def _watch_each(self, rows: Rows, texts: list[Any]) -> None:
        for row, (key, time, point, stamp, partition, offset) in enumerate(rows):
            sample = key, time, point, texts[row]
            _, fault = self._intake.take([sample], (stamp, partition, offset))
            if fault:
                self._outbox.reject_row(rows, row, fault)

    def _hand_over(self) -> Standing:
        self._outbox.queue_writes()  # The header names the run, so it goes before the parcels.
        self.output.forwarded = len(self._forwarder)
        topic, most_bytes = self._config.repartition_topic, part_bytes(self._facts.max_bytes)
        messages = self._forwarder.messages(self.offset, topic, most_bytes)
        self.output.steps += [[message] for message in messages]
        self.saved_inbox_offset = self.inbox.oldest_offset
        standing = super()._hand_over()
        standing.inbox = self.inbox.to_bytes()
        standing.inbox_offset = self.inbox.offset
        return standing

    def _send_strangers_away(self) -> None:
        """Series that belong elsewhere, since the flag was added or the routes have changed."""
        routes, count = self._config.routes, self._facts.inputs
        strangers = [key for key in self._watcher.gate.shapes if routes[key] % count != self.number]
        for key in strangers:
            self._watcher.forget(key)
        if strangers:
            message = "%s partition %d: %d series now belong on other partitions, and start afresh"
            log.warning(message, self._config.topic, self.number, len(strangers))
