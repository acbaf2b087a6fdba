"""Incidents against Apache Kafka."""

import json
import random

from prometheus_client.parser import text_string_to_metric_families

from streamcpd_connectors.kafka.changelog import Header
from streamcpd_connectors.kafka.store import Store
from support.hosts import FLAGS, fleet_notices, published_notices, system
from support.soak import tally_unkeyed, wait_until_watched
from support.waiting import wait_for

TURNS = list(system(range(300)))  # h0 is down from turn 150 to 170, and h1 from 250 to 270.


def send(pipeline, turns, keyed=False):
    for turn in turns:
        for point in turn:
            if keyed:
                pipeline.producer.send(
                    pipeline.topic, json.dumps(point).encode(), point["host"].encode()
                )
            else:
                partition = random.Random(str(point)).choice(pipeline.partitions).partition
                pipeline.producer.send(
                    pipeline.topic, json.dumps(point).encode(), partition=partition
                )
    pipeline.producer.flush(60)


def notices(pipeline, topic=None):
    return published_notices(pipeline.read(topic or f"{pipeline.topic}-incidents"))


def alerts(service):
    families = text_string_to_metric_families(service.get("/metrics")[1])
    name = "streamcpd_incident_alert_timestamp_seconds"
    return [s.labels for family in families for s in family.samples if s.name == name]


def test_an_open_incident_moves_with_its_partition_and_is_told_once(new_pipeline):
    pipeline = new_pipeline(partitions=3)
    flags = "--repartition", *FLAGS, "--session-timeout", 3, "--external-url", "http://pages"
    send(pipeline, TURNS[:160])
    first = pipeline.serve(*flags)
    (opened,) = first.wait_until(lambda: alerts(first), "an alert")
    assert opened["host"] == "h0"
    first.kill()
    workers = [pipeline.serve(*flags) for _ in range(2)]
    for worker in workers:
        worker.wait_until_ready()
    # The same labels, so Prometheus sees one alert throughout.
    wait_for(lambda: [each for w in workers for each in alerts(w)] == [opened], "it to move")
    send(pipeline, TURNS[160:])
    wait_until_watched(pipeline, workers)
    for worker in workers:
        worker.stop()
    last = pipeline.serve(*flags)
    closed = "streamcpd_incident_closed"
    last.wait_until(lambda: last.metric(closed, incident=opened["incident"]), "word that it closed")
    assert not alerts(last)
    changes, incidents = tally_unkeyed(pipeline)
    assert changes.due >= 6 and incidents.due >= 4
    for each in (changes, incidents):
        assert (each.lost, each.repeated, each.undue) == (0, 0, 0)


def test_turning_incidents_on_keeps_the_state_of_a_running_service(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    send(pipeline, TURNS[:20], keyed=True)
    pipeline.run_once(*FLAGS[:4])
    before = {(record.partition, record.offset) for record in pipeline.read(pipeline.topic)}
    send(pipeline, TURNS[20:], keyed=True)
    topic = f"pages-{pipeline.group}"
    service = pipeline.run_once(*FLAGS, "--incidents-topic", topic)
    assert "WARNING" not in service.log
    saved = {record.key: record.value for record in pipeline.read(pipeline.changelog_topic)}
    header = Store({b"header": saved[b"header"]}).load(b"header", Header)
    assert header.tunings[-1].settings_for("any")["period"] == "auto"  # As in a Fleet.
    assert 150 in {event["index"] for event in pipeline.events()}
    since = [r for r in pipeline.read(pipeline.topic) if (r.partition, r.offset) not in before]
    assert notices(pipeline, topic) == fleet_notices(since) != {}


def test_a_group_on_several_partitions_is_named(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    for partition in (0, 1):
        pipeline.send([(None, TURNS[0][partition])], partition=partition)
    pipeline.serve(*FLAGS).wait_for_log('the group {host="h0"} is on several .*--repartition')
