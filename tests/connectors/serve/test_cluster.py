"""Three brokers, any one of which may be lost. benchmarks/kafka_soak.py times the recoveries."""

import signal
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource
from kafka.errors import KafkaConnectionError, KafkaTimeoutError

from streamcpd_connectors.kafka.topics import CHANGELOG_CONFIGS
from streamcpd_connectors.kafka.workarounds import find_leaders_again, open_client
from support.cluster import Cluster
from support.kafka_jars import MissingTool
from support.pipeline import Pipeline
from support.reference import assert_exactly_once, steps
from support.soak import Soak, Tally, tally
from support.traffic import traffic, wait_for_new_events
from support.waiting import wait_for


@pytest.fixture(scope="module")
def cluster():
    try:
        cluster = Cluster()
    except MissingTool as missing:
        pytest.skip(str(missing))
    with cluster:
        yield cluster


@pytest.fixture
def pipeline(cluster, tmp_path):
    with Pipeline(cluster, tmp_path, partitions=3) as pipeline:
        yield pipeline


def replicas(pipeline):
    names = [pipeline.events_topic, pipeline.changelog_topic, pipeline.dead_letter_topic]
    topics = {topic["name"]: topic for topic in pipeline.admin.describe_topics(names)}
    return [len(topics[name]["partitions"][0]["replica_nodes"]) for name in names]


def leader(pipeline, topic):
    """The test brokers' internal topics have one partition, whose leader is the coordinator."""

    def partitions():  # Empty at first, from a broker that has yet to hear of a new topic.
        return pipeline.admin.describe_topics([topic])[0]["partitions"]

    return wait_for(partitions, f"a broker to know {topic}")[0]["leader_id"]


def test_topics_have_the_inputs_replicas_and_a_weaker_one_gets_a_warning(pipeline):
    pipeline.create_topic(pipeline.dead_letter_topic, replicas=1)
    service = pipeline.serve().wait_until_ready()
    assert replicas(pipeline) == [3, 3, 1]
    assert service.log.count("replica(s) where") == 1
    assert f"WARNING the topic {pipeline.dead_letter_topic} has 1 replica(s) where 3" in service.log


def test_the_replication_factor_can_be_overruled(pipeline):
    assert "lower --replication-factor" in pipeline.serve("--replication-factor", 4).refusal()
    service = pipeline.serve("--replication-factor", 2).wait_until_ready()
    assert replicas(pipeline) == [2, 2, 2]
    assert "replica(s) where" not in service.log


@pytest.mark.parametrize("coordinated", ["__transaction_state", "__consumer_offsets"])
def test_a_killed_coordinator_costs_no_restore(cluster, pipeline, coordinated):
    with traffic(pipeline):
        service = pipeline.serve("--commit-interval", 0.1, "--session-timeout", 60)
        wait_for_new_events(service)
        coordinator = cluster.brokers[leader(pipeline, coordinated)]
        coordinator.kill()
        try:
            wait_for_new_events(service, service)
            assert service.log.count("restored") == 3, service.log
        finally:
            coordinator.start()
    cluster.wait_until_whole()
    pipeline.reconnect()
    pipeline.drain(service)
    assert_exactly_once(pipeline, at_least=6)


def test_with_a_broker_frozen_a_worker_starts_or_says_which_topic_stops_it(cluster, pipeline):
    every_replica = CHANGELOG_CONFIGS | {"min.insync.replicas": "3"}
    pipeline.create_topic(strict := f"{pipeline.topic}-strict", 3, every_replica)
    pipeline.send((f"key-{n}", value) for value in steps(110) for n in range(6))
    frozen = cluster.brokers[1]
    frozen.send_signal(signal.SIGSTOP)
    try:
        # Named thirty times, it is all but sure to be the one that the client tries first.
        service = pipeline.serve("--brokers", f"{frozen.address}," * 29 + cluster.address)
        service.wait_until(lambda: service.metric("streamcpd_observations_total") == 660, "all")
        stuck = pipeline.serve("--group", "strict", "--changelog-topic", strict)
        stuck.wait_until_unready(f"{strict} partition . refuses writes: .*NotEnoughReplicas")
        stuck.kill()
    finally:
        frozen.send_signal(signal.SIGCONT)
    assert "cannot reach" not in service.log
    cluster.wait_until_whole()
    pipeline.reconnect()
    assert_exactly_once(pipeline, at_least=6)


def test_the_plain_library_waits_on_a_broker_that_the_cluster_has_dropped(cluster):
    """When it no longer does, that workaround can go."""
    frozen, settings = cluster.brokers[2], {"bootstrap_servers": cluster.brokers[3].address}
    plain = KafkaAdminClient(**settings, request_timeout_ms=120_000)
    with plain, open_client(KafkaAdminClient, settings) as mended, ThreadPoolExecutor() as pool:

        def ask(admin):
            return admin.describe_configs([ConfigResource("broker", "2")])

        ask(plain), ask(mended)
        frozen.send_signal(signal.SIGSTOP)
        try:
            waiting = pool.submit(ask, plain)
            with pytest.raises(KafkaConnectionError, match="the cluster has dropped broker 2"):
                ask(mended)
            assert not wait([waiting], timeout=2).done
        finally:
            frozen.send_signal(signal.SIGCONT)
    cluster.wait_until_whole()


def test_the_plain_library_asks_a_former_leader_for_offsets(cluster, pipeline):
    """When it no longer does, that workaround can go."""
    pipeline.create_topic(topic := f"{pipeline.topic}-moving", replicas=1)
    tp, successor = TopicPartition(topic, 0), leader(pipeline, topic) % 3 + 1
    with KafkaConsumer(bootstrap_servers=cluster.address) as consumer:
        assert consumer.end_offsets([tp]) == {tp: 0}
        pipeline.admin.alter_partition_reassignments({tp: [successor]})

        def is_answered():
            with suppress(KafkaTimeoutError, KeyError):
                return consumer.end_offsets([tp], timeout_ms=1000)

        wait_for(lambda: leader(pipeline, topic) == successor, "the partition to move")
        wait_for(lambda: not is_answered(), "the former leader to refuse")
        assert not is_answered()
        wait_for(lambda: find_leaders_again(consumer) or is_answered(), "the new leader")


def test_the_brokers_finish_a_commit_whose_partition_had_no_leader(cluster, pipeline):
    """Kafka 4.3 and 4.4.0 do not (KAFKA-20734). The other tests would show that only by chance."""
    with closing(pipeline.new_producer(transactional_id=pipeline.group)) as producer:
        producer.init_transactions()
        holder = leader(pipeline, "__transaction_state") % 3 + 1  # Any but the coordinator.
        topic = f"{pipeline.topic}-alone"
        pipeline.admin.create_topics({topic: {"assignments": {0: [holder]}}})
        producer.begin_transaction()
        producer.send(topic, b"an event").get(60)
        cluster.brokers[holder].stop()
        try:
            producer.commit_transaction()
        finally:
            cluster.brokers[holder].start()
    cluster.wait_until_whole()
    pipeline.reconnect()
    assert [record.value for record in pipeline.read(topic)] == [b"an event"]


def test_a_short_soak(pipeline):
    soak = Soak(pipeline, seed=0, flags=("--session-timeout", 3))
    with traffic(pipeline):
        soak.wait_for_commits()
        soak.inflict("freeze_a_broker", leader(pipeline, "__transaction_state"))
        soak.inflict("kill_a_worker")
        soak.inflict("scale_up_or_down")
    pipeline.reconnect()
    pipeline.drain(soak.workers[0])
    result = tally(pipeline)
    assert result.due >= 20
    assert result == Tally(result.due, lost=0, repeated=0, undue=0)
    assert len(soak.pauses()) == 3
