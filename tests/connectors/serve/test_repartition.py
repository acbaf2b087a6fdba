"""--repartition, and the warning without it, against Apache Kafka."""

import json
import re
import time

import pytest
from kafka import KafkaConsumer, TopicPartition

from support.reference import merged_events, published, steps
from support.waiting import wait_for

KEYS = [f"host-{n}" for n in range(6)]
START = 1_700_000_000
BY_FIELDS = "--key", "host", "--time", "at"


def send_unkeyed(pipeline, turns, only=None):
    """Each series' points go to each partition in turn, with no key."""
    count, values = len(pipeline.partitions), steps(turns.stop)
    for partition in only or range(count):
        points = (
            (None, {"host": key, "at": START + 10 * turn, "x": values[turn]})
            for turn in turns
            for n, key in enumerate(KEYS)
            if (turn + n) % count == partition
        )
        pipeline.send(points, partition=partition)


def found(pipeline):
    return sorted((event["key"], event["index"]) for event in pipeline.events())


def wait_for_events(pipeline, service, count):
    service.wait_until(lambda: len(pipeline.events()) >= count, f"{count} events")


@pytest.mark.parametrize("guarantee", ["exactly-once", "at-least-once"])
def test_an_unkeyed_topic_gives_the_events_of_its_series_through_a_kill(new_pipeline, guarantee):
    pipeline = new_pipeline(partitions=3)
    flags = "--repartition", *BY_FIELDS, "--session-timeout", 3, "--guarantee", guarantee
    send_unkeyed(pipeline, range(100))
    first, second = pipeline.serve(*flags), pipeline.serve(*flags)
    wait_for_events(pipeline, first, 6)
    send_unkeyed(pipeline, range(100, 230))
    pipeline.drain(first)  # Forwarded, and some of it waiting in the inboxes.
    second.kill()
    wait_for_events(pipeline, first, 18)
    first.wait_until(lambda: not first.metric("streamcpd_consumer_lag_records"), "no lag")
    events = published(pipeline.read(pipeline.events_topic))
    if guarantee == "at-least-once":
        events = list({json.dumps(event): event for event in events}.values())
    assert events == merged_events(pipeline.read(pipeline.topic))
    assert len(events) == 18 and "several partitions" not in first.log + second.log


def test_a_series_that_two_workers_each_see_a_part_of_is_named(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    workers = [pipeline.serve(*BY_FIELDS) for _ in range(2)]
    last_share = r"partitions: \d\n(?!.*partitions: )"
    for worker in workers:
        worker.wait_until(lambda w=worker: re.search(last_share, w.log, re.DOTALL), "a partition")
    send_unkeyed(pipeline, range(20))
    workers[0].wait_for_log(
        r"the series host-\d is on several partitions \(0 and 1\).*--repartition"
    )
    workers[0].wait_until(
        lambda: workers[0].metric("streamcpd_spread_over_partitions"), "the gauge"
    )


def test_adding_the_flag_keeps_the_series_that_stay_and_dropping_it_is_refused(new_pipeline):
    pipeline, values = new_pipeline(partitions=2), steps(170)
    pipeline.send((key, value) for value in values[:50] for key in KEYS)  # By Kafka's own hash.
    home = pipeline.producer.send(pipeline.topic, b"0", b"stray").get(30).partition
    pipeline.send((("stray", value) for value in values[:50]), partition=1 - home)
    pipeline.run_once()
    pipeline.send((key, value) for value in values[50:110] for key in KEYS)
    service = pipeline.serve("--repartition")
    wait_for_events(pipeline, service, 6)
    assert found(pipeline) == [(key, 60) for key in KEYS]
    assert "1 series now belong on other partitions" in service.log
    assert service.stop() == 0
    assert "this worker needs --repartition" in pipeline.serve().refusal()


def test_the_topic_is_emptied_and_an_idle_service_writes_nothing(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    send_unkeyed(pipeline, range(100))
    service = pipeline.serve("--repartition", *BY_FIELDS)
    wait_for_events(pipeline, service, 6)
    inboxes = [TopicPartition(f"{pipeline.group}-{pipeline.topic}-repartition", n) for n in (0, 1)]
    with KafkaConsumer(bootstrap_servers=pipeline.broker.address) as reader:

        def left():
            starts, ends = reader.beginning_offsets(inboxes), reader.end_offsets(inboxes)
            return max(ends[tp] - starts[tp] for tp in inboxes)

        wait_for(lambda: left() <= 1, "all to be deleted but a transaction's marker")
        time.sleep(2)
        assert left() <= 1
