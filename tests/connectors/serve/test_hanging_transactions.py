"""A transaction that the brokers never end is named as the likely cause, and is not read past."""

from contextlib import ExitStack, closing

import pytest
from kafka import OffsetAndMetadata
from kafka.errors import KafkaTimeoutError
from prometheus_client import CollectorRegistry

from streamcpd_connectors.kafka import assignment, restore
from streamcpd_connectors.kafka.assignment import Assignment, Lasting
from streamcpd_connectors.kafka.clients import Clients, close_consumer
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.health import Health
from streamcpd_connectors.kafka.pace import Pace
from streamcpd_connectors.kafka.topics import prepare_topics
from streamcpd_connectors.service.shutdown import Shutdown


@pytest.fixture
def owner(pipeline):
    config = KafkaConfig({}, pipeline.broker.address, pipeline.topic, group=pipeline.group)
    clients = Clients(config)
    lasting = Lasting(config, clients, Pace(), Health(CollectorRegistry(), 1), Shutdown())
    layout = prepare_topics(pipeline.admin, config, need_all=True)
    with ExitStack() as stack:
        consumer = clients.group_consumer()
        stack.callback(close_consumer, consumer)
        consumer.assign(pipeline.partitions)
        yield stack.enter_context(closing(Assignment(lasting, consumer, layout)))


def hold_the_offsets(producer, pipeline):
    offsets = dict.fromkeys(pipeline.partitions, OffsetAndMetadata(7, "", -1))
    producer.send_offsets_to_transaction(offsets, pipeline.group)


def hold_the_changelog(producer, pipeline):
    producer.send(pipeline.changelog_topic, b"a value", b"a key", partition=0).get(60)


@pytest.mark.parametrize(
    ("hold", "waiter", "place"),
    [
        (hold_the_offsets, assignment, "partition 0 did not settle in __consumer_offsets"),
        (hold_the_changelog, restore, "changelog partition 0 stalled"),
    ],
    ids=["offsets", "changelog"],
)
def test_a_takeover_says_what_holds_it_up(pipeline, owner, monkeypatch, hold, waiter, place):
    """No fencing ends a transaction under another name, so to a worker it is one that hangs."""
    stranger = pipeline.new_producer(
        transactional_id=f"stranger-{pipeline.group}", transaction_timeout_ms=600_000
    )
    with closing(stranger):
        stranger.init_transactions()
        stranger.begin_transaction()
        hold(stranger, pipeline)
        with monkeypatch.context() as patch:
            patch.setattr(waiter, "CALL_SECONDS", 1)
            with pytest.raises(KafkaTimeoutError, match=f"{place}.*hangs.*find-hanging"):
                owner.change_to(pipeline.partitions)
        assert not owner.partitions
        stranger.abort_transaction()
    owner.change_to(pipeline.partitions)
    assert [held.offset for held in owner.partitions.values()] == [0]
