"""The changelog across restarts, against Apache Kafka."""

import base64
import json
import signal
from pathlib import Path

import numpy as np
from kafka import OffsetAndMetadata, TopicPartition

from streamcpd_connectors.kafka.store import VERSION
from streamcpd_connectors.kafka.topics import CHANGELOG_CONFIGS
from support.reference import assert_exactly_once, steps
from support.waiting import wait_for


def live_keys(pipeline):
    latest = {record.key: record.value for record in pipeline.read(pipeline.changelog_topic)}
    return {key for key, value in latest.items() if value is not None}


def test_a_killed_worker_is_replaced_with_no_flags(pipeline):
    values = steps(200)
    pipeline.send(("a", value) for value in values[:62])
    first = pipeline.serve()
    pipeline.drain(first)
    first.kill()
    pipeline.send(("a", value) for value in values[62:])
    pipeline.drain(pipeline.serve())
    assert_exactly_once(pipeline, at_least=3)


def test_state_survives_compaction_and_may_be_larger_than_a_record(pipeline):
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "0"}
    pipeline.create_topic(pipeline.changelog_topic, configs=CHANGELOG_CONFIGS | eager)
    wide = np.random.default_rng(0).normal(size=(460, 1500))
    wide[420:, :500] += 3
    points = [
        pair
        for row, value in zip(wide.tolist(), steps(460), strict=True)
        for pair in (("wide", row), ("a", value))
    ]
    service = pipeline.serve()
    for start in range(0, 800, 200):
        pipeline.send(points[start : start + 200])
        pipeline.drain(service)
    assert service.stop() == 0
    assert any(key.startswith(b"part/") for key in live_keys(pipeline))

    def was_compacted():
        return pipeline.read(pipeline.changelog_topic)[1].offset > 1

    wait_for(was_compacted, "the log cleaner", every=0.5)
    pipeline.send(points[800:])
    pipeline.run_once()
    assert_exactly_once(pipeline)
    assert ("wide", 420) in [(event["key"], event["index"]) for event in pipeline.events()]


def test_changed_settings_or_a_moved_offset_start_series_afresh(pipeline):
    pipeline.send(("a", value) for value in steps(50))
    pipeline.run_once()

    pipeline.send(("a", value) for value in steps(110))
    service = pipeline.run_once("--distance", "manhattan")
    assert "starts afresh, because distance changed from euclidean to manhattan" in service.log
    assert [event["index"] for event in pipeline.events()] == [60]

    rewound = {pipeline.partitions[0]: OffsetAndMetadata(0, "", -1)}
    pipeline.admin.alter_group_offsets(pipeline.group, rewound)
    service = pipeline.run_once("--distance", "manhattan")
    assert "offset was moved" in service.log
    assert [event["index"] for event in pipeline.events()] == [60, 110]


def test_an_input_topic_made_anew_starts_series_afresh(pipeline):
    pipeline.send(("a", 0.0) for _ in range(500))
    service = pipeline.serve()
    pipeline.drain(service)
    service.process.send_signal(signal.SIGSTOP)  # So the new topic fills before it looks.
    pipeline.admin.delete_topics([pipeline.topic])
    wait_for(lambda: pipeline.topic not in pipeline.admin.list_topics(), "the topic to go")
    pipeline.create_topic(pipeline.topic)
    pipeline.reconnect()
    pipeline.send(("a", value) for value in steps(110))
    service.process.send_signal(signal.SIGCONT)
    pipeline.drain(service)
    assert_exactly_once(pipeline)


def test_an_idle_series_expires_leaves_the_changelog_and_frees_its_place(pipeline):
    flags, start = ("--expire-after", "1h", "--max-keys", 2), 1_700_000_000_000
    pipeline.send([("idle", 1), ("busy", 1), ("third", 1)], timestamp_ms=start)
    pipeline.run_once(*flags)
    assert b"series/idle" in live_keys(pipeline)
    (letter,) = pipeline.read(pipeline.dead_letter_topic)
    assert dict(letter.headers)["streamcpd.reason"] == b"too_many_keys"
    assert b"--max-keys" in dict(letter.headers)["streamcpd.detail"]

    # It takes several records to bear out a leap in time.
    pipeline.send([("busy", 1)] * 16 + [("third", 1)], timestamp_ms=start + 2 * 3_600_000)
    pipeline.run_once(*flags)
    assert b"series/idle" not in live_keys(pipeline)
    assert len(pipeline.read(pipeline.dead_letter_topic)) == 1


def test_fifty_thousand_keys_in_one_worker(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    pipeline.send((f"sensor-{n}", 0.5 + n) for n in range(50_000))
    pipeline.run_once()
    service = pipeline.serve().wait_until_ready()
    service.wait_until(lambda: service.metric("streamcpd_series") == 50_000, "every series")

    def size(topic):
        return sum(len(record.key) + len(record.value or b"") for record in pipeline.read(topic))

    # A snapshot of each series would be many times the input.
    assert size(pipeline.changelog_topic) < 3 * size(pipeline.topic)


def test_a_changelog_of_format_1_is_taken_over_and_then_closed_to_its_release(pipeline):
    """As at an upgrade. That release wipes state on offsets that it does not know as its own."""
    sample = json.loads((Path(__file__).parent / "data" / "changelog-v1.json").read_text())
    pipeline.topic, pipeline.group, pipeline.changelog_topic = "in", "streamcpd", "format-1"
    pipeline.partitions = [TopicPartition("in", 0)]
    pipeline.create_topic("in")
    pipeline.create_topic("format-1", configs=CHANGELOG_CONFIGS)
    for key, value in sample["records"].items():
        pipeline.producer.send("format-1", base64.b64decode(value), key.encode())
    pipeline.send(("read before", 0) for _ in range(sample["offset"]))
    position = {pipeline.partitions[0]: OffsetAndMetadata(sample["offset"], "streamcpd", -1)}
    wait_for(lambda: pipeline.committed() == 0, "the group's coordinator")
    pipeline.admin.alter_group_offsets("streamcpd", position)

    service = pipeline.run_once("--changelog-topic", "format-1")
    assert "restored 3 series" in service.log and "WARNING" not in service.log
    headers = [record for record in pipeline.read("format-1") if record.key == b"header"]
    assert [record.value[0] for record in headers] == [1, VERSION]  # It stops at any format but 1.
    pipeline.send(("number", 50 + value) for value in steps(30))
    pipeline.run_once("--changelog-topic", "format-1")
    assert [event["index"] for event in pipeline.events()] == [sample["seen"]["number"]]


def test_a_changed_bar_keeps_what_the_series_has_learnt(pipeline):
    values = steps(130, every=100)
    pipeline.send(("a", value) for value in values[:99])
    pipeline.run_once()
    pipeline.send(("a", value) for value in values[99:])
    assert "afresh" not in pipeline.run_once("--min-effect", 2, "--arl", 1e6).log
    assert [event["index"] for event in pipeline.events()] == [100]
