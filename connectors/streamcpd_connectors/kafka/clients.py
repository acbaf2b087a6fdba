"""kafka-python's clients, set up for this service and kept from waiting for ever."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from kafka.errors import KafkaError, KafkaTimeoutError

from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.security import security_settings
from streamcpd_connectors.kafka.unpacking import bound_polls
from streamcpd_connectors.kafka.workarounds import open_client

CALL_SECONDS = 30  # For any one exchange with the brokers, and for an open transaction.
REBALANCE_SECONDS = 300  # How long the group waits for a worker that is restoring.
_BATCH_BYTES = 500_000
# A worker that is behind reads this much of one partition before the next. The longer the run,
# the more points each series has by a commit, and visiting a series costs more than its points.
_RUN_BYTES = 4 << 20
# While one of its replicas is dead, a coordinator may sit on a heartbeat for 5 s. The next must
# follow at once, or every worker's 6 s session ends and all of them restore.
_HEARTBEATS_A_SESSION = 24

T = TypeVar("T")


class Clients:
    def __init__(self, config: KafkaConfig) -> None:
        self._config = config
        self._addresses = config.addresses  # Those that answered last.
        self._common = {
            "client_id": "streamcpd",
            "bootstrap_timeout_ms": 4000,
            "reconnect_backoff_max_ms": 1000,
            "metrics_enabled": False,
            "allow_auto_create_topics": False,
            "isolation_level": "read_committed",
            "enable_auto_commit": False,
            "fetch_max_bytes": 16 << 20,
            **security_settings(config),
        }

    def admin(self) -> KafkaAdminClient:
        return self._open(KafkaAdminClient)

    def group_consumer(self) -> KafkaConsumer:
        session_ms = round(self._config.session_seconds * 1000)
        consumer = self._open(
            KafkaConsumer,
            group_id=self._config.group,
            group_instance_id=self._config.instance_id or None,
            auto_offset_reset="none",  # Or it would jump over lost records, and not say so.
            partition_assignment_strategy=[StickyPartitionAssignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(session_ms // _HEARTBEATS_A_SESSION, 3000),
            max_poll_interval_ms=REBALANCE_SECONDS * 1000,
            fetch_max_wait_ms=250,
            max_partition_fetch_bytes=_RUN_BYTES,
        )
        bound_polls(consumer)
        return consumer

    def reader(self, wait_ms: int = 20, auto_offset_reset: str = "earliest") -> KafkaConsumer:
        """A consumer outside the group."""
        consumer = self._open(
            KafkaConsumer,
            auto_offset_reset=auto_offset_reset,
            fetch_max_wait_ms=wait_ms,
            max_partition_fetch_bytes=8 << 20,
        )
        bound_polls(consumer)
        return consumer

    def producer(self, namesake: TopicPartition, max_bytes: int | None) -> KafkaProducer:
        """A producer named after a partition, whose next owner can thus fence it at once.

        ``max_bytes`` is the largest batch that all of its topics take, if that is known.
        """
        guarantee: dict[str, Any]
        if self._config.transactional:
            guarantee = {
                "transactional_id": f"{self._config.group}-{namesake.topic}-{namesake.partition}",
                "transaction_timeout_ms": CALL_SECONDS * 1000,
            }
        else:
            guarantee = {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        return self._open(
            KafkaProducer,
            **guarantee,
            acks="all",
            linger_ms=50,
            batch_size=min(_BATCH_BYTES, max_bytes or _BATCH_BYTES),
            retry_backoff_ms=20,
            max_block_ms=CALL_SECONDS * 1000,
        )

    def _open(self, kind: Any, **own: Any) -> Any:
        """The library may spend its whole time on one frozen broker. Then each is tried alone."""
        settings = self._common | own | self._config.client_settings
        settings = {name: value for name, value in settings.items() if name in kind.DEFAULT_CONFIG}
        alone = [[each] for each in set(self._config.addresses) if [each] != self._addresses]
        random.shuffle(alone)
        while True:
            try:
                return open_client(kind, settings | {"bootstrap_servers": self._addresses})
            except KafkaTimeoutError:
                if not alone:
                    self._addresses = self._config.addresses
                    raise
                self._addresses = alone.pop()


def within(seconds: float, what: str, call: Callable[[], T]) -> T:
    """Give up on a call that has no time limit of its own. Its client must then be closed."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(seconds)
    if not outcome.done():
        raise KafkaTimeoutError(f"{what} took more than {seconds:g} s")
    return outcome.result()


def close_consumer(consumer: KafkaConsumer) -> None:
    with suppress(KafkaError):
        within(4, "leaving", lambda: consumer.close(autocommit=False, timeout_ms=3000))
