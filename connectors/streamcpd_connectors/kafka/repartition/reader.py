"""Reads the inboxes of a worker's partitions, and deletes what has been read."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from kafka import KafkaAdminClient, TopicPartition, errors

from streamcpd_connectors.kafka.clients import CALL_SECONDS, Clients, close_consumer, within
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.partition import Partition
from streamcpd_connectors.kafka.repartition.partition import RoutedPartition

_POLL_PARCELS = 32  # Each may hold tens of thousands of points.
_WAIT_MS = 250
_PURGE_SECONDS = 15
_ANSWER_SECONDS = 3

log = logging.getLogger(__name__)


class InboxReader:
    """``is_busy`` says that the last poll brought something."""

    def __init__(self, config: KafkaConfig, clients: Clients, admin: KafkaAdminClient) -> None:
        self.is_busy = False
        self._config = config
        self._admin = admin
        self._consumer = clients.reader(_WAIT_MS, auto_offset_reset="none")
        self._held: dict[TopicPartition, RoutedPartition] = {}
        self._purged: dict[TopicPartition, int] = {}
        self._next_purge = time.monotonic() + _PURGE_SECONDS
        self._was_refused = False

    def close(self) -> None:
        close_consumer(self._consumer)

    def follow(self, partitions: Mapping[TopicPartition, Partition]) -> None:
        self._held = {
            TopicPartition(self._config.inputs[tp.topic].repartition_topic, tp.partition): held
            for tp, held in partitions.items()
            if isinstance(held, RoutedPartition)
        }
        self._consumer.assign(list(self._held))
        for tp, held in self._held.items():
            self._consumer.seek(tp, held.inbox.next_offset)

    def read(self) -> int:
        """Hand each partition what has come for it. Return how many points that let go."""
        self.is_busy = False
        if not self._held:
            return 0
        try:
            polled = self._consumer.poll(0, max_records=_POLL_PARCELS)
        except errors.OffsetOutOfRangeError as error:
            self._find_places(list(error.args[0]))
            return 0
        self.is_busy = bool(polled)
        return sum(self._held[tp].receive(records) for tp, records in polled.items())

    def waiting(self) -> int:
        """Points that have been forwarded here and are not yet watched, as far as it can tell."""
        return sum(held.inbox.waiting for held in self._held.values())

    def purge(self) -> None:
        """Call it only when no commit is under way."""
        if time.monotonic() < self._next_purge:
            return
        self._next_purge = time.monotonic() + _PURGE_SECONDS
        needed = {tp: held.saved_inbox_offset for tp, held in self._held.items()}
        due = {tp: offset for tp, offset in needed.items() if offset > self._purged.get(tp, 0)}
        try:
            with suppress(errors.RetriableError):
                if due:
                    within(_ANSWER_SECONDS, "deleting", lambda: self._admin.delete_records(due))
                self._purged |= due
        except errors.KafkaError as error:
            if not self._was_refused:
                message = "cannot delete what was read of %s (%s): only its retention limits it"
                log.warning(message, self._config.repartition_topic, error)
            self._was_refused = True

    def _find_places(self, lost: list[TopicPartition]) -> None:
        starts = self._consumer.beginning_offsets(lost, CALL_SECONDS * 1000)
        ends = self._consumer.end_offsets(lost, CALL_SECONDS * 1000)
        for tp in lost:
            held = self._held[tp]
            offset = min(max(held.inbox.next_offset, starts[tp]), ends[tp])
            if offset != held.inbox.next_offset:
                held.lose_inbox_before(offset)
            self._consumer.seek(tp, offset)
