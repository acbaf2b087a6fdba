"""Each trouble costs at most its own record or series, and is logged and counted. On Kafka."""

import os
import re
import resource
import time
from pathlib import Path

import pytest

from streamcpd_connectors.kafka.store import VERSION
from support.poison import POISON
from support.reference import steps

HOUR_MS = 3_600_000
STEPPED = steps(110)  # It steps at 60.


def bystander(pipeline, values, **options):
    pipeline.send((("bystander", value) for value in values), **options)


def found(pipeline):
    return sorted((event["key"], event["index"]) for event in pipeline.events())


def reasons(pipeline):
    letters = pipeline.read(pipeline.dead_letter_topic)
    return [dict(letter.headers)["streamcpd.reason"].decode() for letter in letters]


def assert_told(service, fault, words):
    service.wait_for_log(f"WARNING .*{words}")
    service.wait_until(lambda: service.metric("streamcpd_series_faults_total", reason=fault), fault)
    assert service.metric("streamcpd_last_series_fault_timestamp_seconds", reason=fault) > 0


def capped(service, more_bytes):
    """From now on the system refuses it memory beyond what it has, and so much more."""
    service.wait_until_ready()
    most = memory_of(service, "VmData") + more_bytes
    resource.prlimit(service.process.pid, resource.RLIMIT_DATA, (most, most))
    return service


def memory_of(service, field):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", status)[1])


def test_a_record_stamped_a_year_ahead_neither_wipes_the_others_nor_stops_expiry(pipeline):
    pipeline.delete_topic(pipeline.topic)
    pipeline.create_topic(pipeline.topic, configs={"message.timestamp.after.max.ms": str(2**62)})
    start = int(time.time() * 1000) - 9 * HOUR_MS
    pipeline.send([("idle", 1)], timestamp_ms=start)
    bystander(pipeline, STEPPED[:50], timestamp_ms=start)
    pipeline.send([("ahead", 1)], timestamp_ms=start + 365 * 24 * HOUR_MS)
    bystander(pipeline, STEPPED[50:], timestamp_ms=start + 1)
    service = pipeline.serve("--expire-after", "1h")
    pipeline.drain(service)
    assert found(pipeline) == [("bystander", 60)]
    assert_told(service, "stamp_ahead", "stamped far ahead")
    service.wait_until(lambda: service.metric("streamcpd_series") == 3, "all three series")
    bystander(pipeline, STEPPED[90:], timestamp_ms=start + 2 * HOUR_MS)
    service.wait_until(lambda: service.metric("streamcpd_series") == 2, "the idle one to expire")


def test_wide_series_stop_at_the_budget_and_leave_room_for_narrow_ones(pipeline):
    service = capped(pipeline.serve("--max-memory", "600MB"), 400_000_000)
    row = [float(n) for n in range(4096)]
    pipeline.send((f"wide-{n}", row) for _ in range(2) for n in range(120))
    bystander(pipeline, STEPPED)
    pipeline.drain(service)
    assert found(pipeline) == [("bystander", 60)]
    assert set(reasons(pipeline)) == {"over_memory"} and 200 < len(reasons(pipeline)) < 240
    service.wait_for_log("WARNING .*raise --max-memory")
    assert service.metric("streamcpd_last_rejection_timestamp_seconds", reason="over_memory")
    assert memory_of(service, "VmHWM") < 600_000_000
    service.stop()

    smaller = pipeline.serve("--max-memory", "400MB")
    assert_told(smaller, "over_memory", "the series wide-\\d+ is not restored")
    bystander(pipeline, steps(170)[110:])
    pipeline.drain(smaller)
    assert found(pipeline) == [("bystander", 60), ("bystander", 120)]


def test_a_batch_that_unpacks_to_900_mb_costs_only_its_large_records(pipeline):
    service = capped(pipeline.serve(), 300_000_000)
    sizes = {"batch_size": 2**30, "max_request_size": 2**30, "linger_ms": 60_000}
    bystander(pipeline, STEPPED[:30])
    with pipeline.new_producer(compression_type="zstd", **sizes) as producer:
        huge = [("huge", bytes(450_000_000))] + [("large", bytes(3_000_000))] * 150
        pipeline.send([("bystander", STEPPED[30]), *huge, ("bystander", STEPPED[31])], producer)
    bystander(pipeline, STEPPED[32:])
    pipeline.drain(service)
    assert found(pipeline) == [("bystander", 60)]
    assert service.metric("streamcpd_rejected_records_total", reason="too_large") == 151
    assert "trying again" not in service.log


def test_a_monitor_that_breaks_starts_afresh_and_is_set_aside_if_it_breaks_again(pipeline):
    env = os.environ | {POISON: "666"}
    pipeline.send(("broken", value) for value in [1, 2, 666, *STEPPED])
    bystander(pipeline, STEPPED[:50])
    service = pipeline.serve(env=env)
    pipeline.drain(service)
    assert_told(service, "monitor_failed", "the series broken starts afresh.*ZeroDivisionError")
    service.stop()

    service = pipeline.serve(env=env)
    pipeline.send(("broken", value) for value in [666, 1, 2])
    bystander(pipeline, STEPPED[50:])
    pipeline.drain(service)
    assert_told(service, "set_aside", "the series broken is set aside")
    assert found(pipeline) == [("broken", 60), ("bystander", 60)]
    assert reasons(pipeline) == ["monitor_failed", "monitor_failed", "set_aside", "set_aside"]


def test_a_damaged_changelog_record_costs_its_series_and_a_newer_one_stops_the_worker(pipeline):
    def overwrite(value):
        pipeline.producer.send(pipeline.changelog_topic, value, b"series/hurt", partition=0).get(30)

    pipeline.send(("hurt", value) for value in STEPPED[:50])
    bystander(pipeline, STEPPED[:50])
    pipeline.run_once()
    overwrite(bytes([VERSION]) + b"\x92\x90\xc4\x03bad")
    pipeline.send(("hurt", value) for value in STEPPED)
    bystander(pipeline, STEPPED[50:])
    service = pipeline.serve()
    pipeline.drain(service)
    assert_told(service, "damaged_state", "series/hurt is damaged")
    assert found(pipeline) == [("bystander", 60), ("hurt", 60)]
    service.stop()
    assert "damaged" not in pipeline.run_once().log

    overwrite(bytes([VERSION + 1]) + b"\x92\x90\xc4\x03new")
    assert "a newer streamcpd" in pipeline.serve().refusal()


def test_a_series_that_changes_form_for_good_starts_afresh_in_the_new_one(pipeline):
    pipeline.send(("turned", value) for value in [1, 2, {"stray": 1}, 3])
    pipeline.send(("turned", {"x": value}) for value in STEPPED)
    service = pipeline.serve()
    pipeline.drain(service)
    assert_told(service, "changed_form", "the series turned starts afresh")
    assert reasons(pipeline) == ["wrong_shape"] * 10
    assert found(pipeline) == [("turned", 51)]


def test_field_names_that_come_and_go_do_not_fill_their_series(pipeline):
    values = enumerate(steps(700, every=600))
    pipeline.send(("a", {"cpu": x} | {f"f{n}x{m}y": 1 for m in range(8)}) for n, x in values)
    service = pipeline.serve()
    pipeline.drain(service)
    assert_told(service, "passing_fields", "the series a has ever new fields")
    assert (found(pipeline), reasons(pipeline)) == ([("a", 600)], [])


def test_a_broker_that_refuses_some_settings_gets_a_changelog_with_the_needed_ones(pipeline):
    if not pipeline.broker.has_policy:
        pytest.skip("the broker's policy needs javac: apt install default-jdk-headless")
    name = f"managed-{pipeline.group}"
    bystander(pipeline, STEPPED[:50])
    service = pipeline.run_once("--changelog-topic", name)
    assert re.search(f"WARNING the cluster refused the settings of {name}", service.log)
    bystander(pipeline, STEPPED[50:])
    pipeline.run_once("--changelog-topic", name)  # It would refuse one that is not compacted.
    assert found(pipeline) == [("bystander", 60)]
