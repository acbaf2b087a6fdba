"""Publishes messages together with the input offsets that they account for."""

from collections.abc import Sequence
from itertools import compress
from operator import not_
from typing import Any

from kafka import ConsumerGroupMetadata, KafkaConsumer, OffsetAndMetadata, TopicPartition, errors

from streamcpd_connectors.kafka.clients import CALL_SECONDS, Clients, within
from streamcpd_connectors.kafka.messages import Message
from streamcpd_connectors.kafka.output import size_of
from streamcpd_connectors.kafka.topics import Layout
from streamcpd_connectors.kafka.workarounds import close_producer, throttled_seconds

Offsets = dict[TopicPartition, OffsetAndMetadata]

# A coordinator that was ending the last transaction on a broker as it froze waits out its own
# request.timeout.ms, 30 s by default. Giving up at that very moment would only add a restore.
_TRANSACTION_SECONDS = CALL_SECONDS + 15
_TOO_LARGE = errors.MessageSizeTooLargeError, errors.RecordListTooLargeError
_BATCH_FRAMING_BYTES = 200  # With room for a record's own, and its headers'.
_TRUNCATED = "streamcpd.truncated"


class Writer:
    """After any error it can only be closed; the next writer of its name aborts what it began."""

    def __init__(self, clients: Clients, namesake: TopicPartition, layout: Layout) -> None:
        self._topics = layout.outputs
        limits = [topic.max_bytes for topic in self._topics.values() if topic.max_bytes]
        self._producer = clients.producer(namesake, min(limits, default=None))

    def close(self) -> None:
        close_producer(self._producer)

    @property
    def throttled_seconds(self) -> float:
        return throttled_seconds(self._producer)

    def fence(self) -> None:
        """Lock out any earlier writer of this name, and abort its open transaction."""
        try:
            self._producer.init_transactions()
        except errors.KafkaTimeoutError:
            raise errors.KafkaTimeoutError(
                "no transaction coordinator answered, or it could not end the last transaction: "
                "check the leaders and min.insync.replicas of the service's topics; "
                "on a cluster without transactions use --guarantee at-least-once"
            ) from None

    def commit_atomically(
        self, messages: Sequence[Message], offsets: Offsets, member: ConsumerGroupMetadata
    ) -> None:
        def transact() -> None:
            self._producer.begin_transaction()
            # Offsets go first. A worker that has lost its place is then refused before it writes,
            # and one that dies here leaves pending offsets, which its successor waits for.
            self._producer.send_offsets_to_transaction(offsets, member)
            self._send(messages)
            self._producer.commit_transaction()

        within(_TRANSACTION_SECONDS, "a transaction", transact)

    def commit_in_order(
        self, messages: Sequence[Message], consumer: KafkaConsumer, before: Offsets, after: Offsets
    ) -> None:
        """Without transactions: a crash between stages repeats messages, and loses none."""

        def write() -> None:
            consumer.commit(before)  # Changes nothing, but fails if this worker was replaced.
            # Only the changelog's messages have both a key and a partition.
            is_state = [bool(each.key) and each.partition is not None for each in messages]
            self._send(list(compress(messages, map(not_, is_state))))
            self._send(list(compress(messages, is_state)))
            consumer.commit(after)

        within(CALL_SECONDS, "a commit", write)

    def _send(self, messages: Sequence[Message]) -> None:
        sent = []
        try:
            for message in map(self._fitted, messages):
                sent.append((message, self._producer.send(**message._asdict())))
            self._producer.flush(CALL_SECONDS)
        except _TOO_LARGE as error:
            raise ValueError(f"{error}: raise max_request_size under [kafka]") from None
        except errors.KafkaError as error:
            # `flush` gives this up as "Future not done" when it splits a batch that was too large.
            if not isinstance(error, errors.UnknownError):
                _explain_refusal(sent)
                raise _named(error, sent) from None
        try:
            for _, future in sent:
                future.get(CALL_SECONDS)
        except errors.KafkaError:
            _explain_refusal(sent)
            raise

    def _fitted(self, message: Message) -> Message:
        topic = self._topics[message.topic]
        if message.key is None and topic.compacted:
            message = message._replace(key=b"")  # Kafka refuses a null key there.
        headers = dict(message.headers or ())
        if topic.max_bytes and message.value and _TRUNCATED in headers:
            room = topic.max_bytes - _BATCH_FRAMING_BYTES - size_of(message._replace(value=b""))
            if 0 <= room < len(message.value):  # One bad record must not stop the service.
                headers[_TRUNCATED] = b"true"
                return message._replace(value=message.value[:room], headers=list(headers.items()))
        return message


def _named(error: errors.KafkaError, sent: Sequence[tuple[Message, Any]]) -> errors.KafkaError:
    stuck = sorted({message.topic for message, future in sent if not future.is_done})
    if not (stuck and isinstance(error, errors.KafkaTimeoutError)):
        return error
    return errors.KafkaTimeoutError(
        f"{', '.join(stuck)} took no write in {CALL_SECONDS} s: "
        "check its leaders, its min.insync.replicas and any quota"
    )


def _explain_refusal(sent: Sequence[tuple[Message, Any]]) -> None:
    """Raise a ValueError if a topic's settings are to blame, since trying again cannot help."""
    for message, future in sent:
        error = future.exception
        if isinstance(error, _TOO_LARGE):
            raise ValueError(
                f"the topic {message.topic} refused a record of {size_of(message):,} bytes: "
                "raise its max.message.bytes to 1048588, which is Kafka's default"
            ) from None
        if isinstance(error, errors.InvalidRecordError) and message.key is None:
            raise ValueError(
                f"the topic {message.topic} refused a record with no key ({error}): "
                "set its cleanup.policy to delete, or allow this client to describe its configs"
            ) from None
