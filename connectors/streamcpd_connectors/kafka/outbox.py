"""Turns what a partition finds into messages, each of which goes out once."""

import time
from typing import Any

import msgspec

from streamcpd import ChangeEvent, Incident
from streamcpd_connectors.kafka.changelog import Changelog
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.journal import Reached
from streamcpd_connectors.kafka.messages import (
    Message,
    Record,
    dead_letter,
    event_message,
    notice_message,
)
from streamcpd_connectors.kafka.output import STEP_BYTES, Output, Step, size_of
from streamcpd_connectors.kafka.receipts import Receipt, SentEvent, span_of
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.sinks.metrics.last_change import LastChange

# What a message's receipt is made from: an event with its key and position, an offset, or a name.
_Subject = tuple[str, ChangeEvent, int] | int | str


class Outbox:
    """While ``muted``, whatever is found is taken to have been published already.

    It still gets a receipt, for the next replay.
    """

    def __init__(self, number: int, config: KafkaConfig, changelog: Changelog) -> None:
        self.output = Output()
        self.last_changes: dict[str, LastChange] = {}
        self.muted = False
        self.keeps_notices = True  # Without incidents there is no topic for them.
        self._number = number
        self._config = config
        self._store = changelog.store
        self._receipts = changelog.receipts
        self._outgoing: list[tuple[Message | None, _Subject]] = []

    def event(self, event: ChangeEvent, rows: Rows, row: int, position: int) -> None:
        key, config = rows.keys[row], self._config
        if sent := self._receipts.claim_event(key, event):
            self.last_changes[key] = sent.change
        elif self.muted:
            self._outgoing.append((None, (key, event, position)))
        else:
            origin = config.topic, rows.partitions[row], rows.offsets[row]
            watch = config.watches.of_key(key).name
            message = event_message(config.events_topic, key, event, *origin, watch)
            self.output.events.append((key, event))
            self._outgoing.append((message, (key, event, position)))

    def notice(self, notice: Incident) -> None:
        name = f"{notice.status} {notice.id} {notice.detected_time}"
        if self._receipts.claim(name) or not self.keeps_notices:
            return
        if self.muted:
            self._outgoing.append((None, name))
        else:
            self.output.notices.append(notice)
            self._outgoing.append((notice_message(self._config.incidents_topic, notice), name))

    def reject(self, record: Any, rejection: Rejection) -> None:
        self._letter(record, rejection, record.offset)

    def reject_row(self, rows: Rows, row: int, rejection: Rejection) -> None:
        """Its record is no longer at hand, so the letter holds the series' key and the point."""
        key, partition, offset = rows.keys[row], rows.partitions[row], rows.offsets[row]
        value = msgspec.json.encode(rows.points[row])
        record = Record(
            self._config.topic, partition, offset, rows.stamps[row], key.encode() or None, value
        )
        self._letter(record, rejection, f"letter {partition} {offset} {key}")

    def seal(self, reached: Reached) -> None:
        """Make steps of the messages, a few at a time, each lot with its receipt."""
        self.queue_writes()
        self.output.reported_at = time.time()
        step: Step = []
        receipt, size = Receipt(reached.position, reached), 0
        for count, (message, subject) in enumerate(self._outgoing, 1):
            if message:
                step.append(message)
                size += size_of(message)
            self._enter(subject, receipt)
            if size >= STEP_BYTES or count == len(self._outgoing):
                self._receipts.write(receipt)
                self.output.steps.append(step + self._writes())
                step, receipt, size = [], Receipt(reached.position, reached), 0
        self._outgoing = []

    def queue_writes(self) -> None:
        self.output.steps += [[write] for write in self._writes()]

    def _letter(self, record: Any, rejection: Rejection, name: int | str) -> None:
        if not self._receipts.claim(name):
            self.output.rejected[rejection.reason] += 1
            self.output.last_rejection = f"offset {record.offset}: {rejection}"
            letter = dead_letter(self._config.dead_letter_topic, record, rejection)
            self._outgoing.append((letter, name))

    def _enter(self, subject: _Subject, receipt: Receipt) -> None:
        if isinstance(subject, int):
            receipt.letters.append(subject)
        elif isinstance(subject, str):
            receipt.others.append(subject)
        else:
            key, event, position = subject
            watch = self._config.watches.of_key(key)
            change = LastChange.of(event, self.output.reported_at, key, watch)
            self.last_changes[key] = change
            place = position, event.index, event.detected_index
            receipt.events.append(SentEvent(key, *place, change, span_of(event)))

    def _writes(self) -> list[Message]:
        topic = self._config.changelog_topic
        return [Message(topic, *write, self._number) for write in self._store.take_writes()]
