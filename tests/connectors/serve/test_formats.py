"""The same records through Apache Kafka and through a file give the same events."""

import json
import struct

import numpy as np
import pytest

from streamcpd_connectors.cli.runs import file_run
from streamcpd_connectors.records.formats import FORMATS
from support.collectors import START, Telemetry, adapter, avro_record, framer, iso, telegraf
from support.reference import published, steps
from support.registry import Registry

POINTS = 100
TIMES = [START + 10 * n + n % 3 for n in range(POINTS)]
LEVELS = [100 + x for x in steps(POINTS)]
TOTALS = np.cumsum(np.diff([START, *TIMES]) * LEVELS).round().astype(int).tolist()
READINGS = list(zip(TIMES, LEVELS, TOTALS, strict=True))
HOSTS = ("a", "b")


def lines(documents):
    values = [json.dumps(document).encode() for document in documents]
    return values, b"\n".join(values)


def rows():
    for n, (time, level, total) in enumerate(READINGS):
        for host in HOSTS:
            cpu = {"user": str(level), "cores": [4, 8]}
            ids = {"seq": n, "order_id": str(n * 7919 % 1000), "created_at": time * 1000}
            yield {"at": iso(time), "host": host, "cpu": cpu, "jobs_total": total, **ids}


def in_json(_):
    changes = ({"op": "c", "after": row, "source": {"lsn": n}} for n, row in enumerate(rows()))
    return lines({"schema": {}, "payload": change} for change in changes)


def in_avro(registry):
    cpu = avro_record("Cpu", user="string", cores={"type": "array", "items": "int"})
    texts = dict.fromkeys(["at", "host", "order_id"], "string")
    longs = dict.fromkeys(["jobs_total", "seq", "created_at"], "long")
    values = list(map(framer(registry, avro_record(cpu=cpu, **texts, **longs)), rows()))
    return values, b"".join(values)


def in_telegraf(_):
    return lines(
        {"metrics": [telegraf("cpu", {"host": h}, {"user": x, "n_total": n}, time) for h in HOSTS]}
        for time, x, n in READINGS
    )


def in_influx(_):
    values = [
        "".join(f"cpu,host={h} user={x},n_total={n}i {time}000000000\n" for h in HOSTS).encode()
        for time, x, n in READINGS
    ]
    return values, b"".join(values)


def in_prometheus(_):
    return lines(
        adapter(name, {"job": "web"}, value, time)
        for time, level, total in READINGS
        for name, value in (("load", level), ("jobs_total", total))
    )


def in_otlp(_, as_json=False):
    sdk, values = Telemetry(), []
    gauge, counter = sdk.meter.create_gauge("load"), sdk.meter.create_counter("jobs")
    for (time, level, _), increase in zip(READINGS, np.diff([0, *TOTALS]).tolist(), strict=True):
        gauge.set(level)
        counter.add(increase)
        values.append(sdk.export(time, as_json))
    prefixed = (len(value).to_bytes(4) + value for value in values)
    return values, b"\n".join(values) if as_json else b"".join(prefixed)


def in_binary(layout):
    values = [struct.pack(layout, round(100 * level)) for level in LEVELS]
    return lambda _: (values, b"".join(values))


WRITERS = {
    "json": in_json,
    "avro": in_avro,
    "telegraf": in_telegraf,
    "influx": in_influx,
    "prometheus": in_prometheus,
    "otlp": in_otlp,
    "otlp as json": lambda registry: in_otlp(registry, as_json=True),
    "double": in_binary(">d"),
    "float": in_binary(">f"),
    "long": in_binary(">q"),
}


@pytest.fixture
def registry():
    with Registry() as registry:
        yield registry


def flags_of(settings):
    return [
        part for name, text in settings.items() for part in (f"--{name.replace('_', '-')}", text)
    ]


def test_every_format_is_compared():
    assert set(FORMATS) <= WRITERS.keys()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_and_a_topic_give_the_same_events(name, pipeline, registry, tmp_path):
    values, content = WRITERS[name](registry)
    settings = {"format": name.split()[0], "arl": 1e6}
    if name in ("json", "avro"):
        settings |= {"key": "host", "time": "at"}
    if name == "avro":
        settings["schema_registry"] = registry.url
    pipeline.send((None, value) for value in values)
    pipeline.drain(pipeline.serve(*flags_of(settings)))
    (tmp_path / "saved").write_bytes(content)
    run = file_run(str(tmp_path / "saved"), settings | {"key": settings.get("key", "").split()}, {})
    in_file = [
        {"key": key or None, **event.to_dict()}
        for batch in run.batches
        for key, event in run.runner.feed(batch)
    ]
    is_bare = name in ("double", "float", "long")
    assert [event["index"] for event in in_file] == [60] * (1 if is_bare else 2)
    on_topic = published(pipeline.read(pipeline.events_topic))
    compared = in_file[0].keys() - ({"time", "detected_time"} if is_bare else set())

    def essence(events):
        events = sorted(events, key=lambda event: event["key"])
        return [{field: event[field] for field in compared} for event in events]

    assert essence(on_topic) == essence(in_file)


def test_a_registry_outage_holds_the_worker_up_and_loses_nothing(pipeline, registry):
    values, _ = in_avro(registry)
    registry.status = 503
    pipeline.send((None, value) for value in values)
    service = pipeline.serve("--format", "avro", "--schema-registry", registry.url, "--key", "host")
    service.wait_until_unready("the schema registry at .* answers 503")
    registry.status = None
    pipeline.drain(service)
    service.wait_until(lambda: service.metric("streamcpd_observations_total") == 200, "the count")
    assert pipeline.read(pipeline.dead_letter_topic) == []
    assert "watching: cpu.user" in service.log and "order_id (an id)" in service.log


def test_a_kill_between_the_series_of_one_record_repeats_nothing(pipeline):
    batches = [
        {"metrics": [telegraf("cpu", {"core": str(c)}, {"v": x}, START + n) for c in range(20)]}
        for n, x in enumerate(steps(200))
    ]
    flags = "--format", "telegraf", "--arl", "1e6", "--session-timeout", 2
    pipeline.send((None, batch) for batch in batches[:130])
    first = pipeline.serve(*flags)
    first.wait_until(lambda: pipeline.committed() > 0, "a commit")
    pipeline.send((None, batch) for batch in batches[130:])
    first.kill()
    pipeline.drain(pipeline.serve(*flags))
    events = pipeline.events()
    assert sorted((event["index"], event["key"]) for event in events) == sorted(
        (index, f'cpu{{core="{core}"}}') for index in (60, 120, 180) for core in range(20)
    )
    assert len({event["id"] for event in events}) == len(events)


def test_a_series_on_two_partitions_gets_one_warning_with_the_remedy(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    for partition in (0, 1):
        pipeline.send(((None, f"m,host={h} v=1".encode()) for h in HOSTS), partition=partition)
    service = pipeline.serve("--format", "influx")
    pipeline.drain(service)
    service.wait_for_log("is on several")
    assert service.log.count("is on several partitions") == 1
    assert "routing_tag" in service.log
