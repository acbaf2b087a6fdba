"""`streamcpd serve` against Apache Kafka on loopback, with transactions on.

    python benchmarks/kafka_service.py [PART ...] [--scale 0.1]

The broker shares the machine. Memory is read from /proc, so that part needs Linux.
"""

import argparse
import io
import json
import re
import sys
import tempfile
import time
from pathlib import Path

import fastavro
import numpy as np
from kafka import KafkaConsumer, TopicPartition

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.broker import Broker
from support.pipeline import Pipeline
from support.registry import Registry
from support.waiting import wait_for

PARTITIONS = 4
ROUNDS = 5  # Where there is a target. On a shared machine, one round can be off by a fifth.
FIELDS = ("cpu", "memory", "latency")
AVRO = {"type": "record", "name": "Reading"}
AVRO["fields"] = [{"name": name, "type": "double"} for name in FIELDS]
PARSED_AVRO = fastavro.parse_schema(AVRO)
OBJECT = b'{"cpu":%.4f,"memory":%.4f,"latency":%.4f}'
TELEGRAF = b'{"fields":%b,"name":"app","tags":{"host":"%b","zone":"a"},"timestamp":%d}'


def write_avro(key, x, turn):
    value = io.BytesIO()
    fastavro.schemaless_writer(value, PARSED_AVRO, dict(zip(FIELDS, x, strict=True)))
    return b"\0\0\0\0\1" + value.getvalue()


def read_avro(value):
    return fastavro.schemaless_reader(io.BytesIO(value[5:]), PARSED_AVRO)


SHAPES = {
    "number": lambda key, x, turn: b"%.4f" % x[0],
    "object of 3": lambda key, x, turn: OBJECT % tuple(x),
    "telegraf": lambda key, x, turn: TELEGRAF % (OBJECT % tuple(x), key, 1_800_000_000 + 10 * turn),
    "avro": write_avro,
}
# The keys report in turn, one point each.
THROUGHPUT_CASES = [
    (1000, "number", "75%"),
    (20_000, "number", "60%"),
    (1000, "object of 3", "none"),
    (20_000, "object of 3", "none"),
    (1000, "telegraf", "none"),
    (1000, "avro", "none"),
]


def produce(pipeline, count, keys, shape="number", seed=0):
    """Noise, to each key in turn. The only events are false alarms, one in `arl` points."""
    rng, encode = np.random.default_rng(seed), SHAPES[shape]
    for start in range(0, count, 100_000):
        rows = rng.normal(50, 5, size=(min(100_000, count - start), 3)).tolist()
        named = ((b"sensor-%d" % (n % keys), x, n // keys) for n, x in enumerate(rows, start))
        pipeline.send((each[0], encode(*each)) for each in named)


def catch_up(pipeline, count):
    wait_for(lambda: pipeline.committed() >= count, f"{count} records", seconds=3600)


def resident_mb(service, field="VmRSS"):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


def bare_loop_rate(pipeline, count, parse):
    """The same client, which only polls and parses."""
    address = pipeline.broker.address
    options = {"auto_offset_reset": "earliest", "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=address, **options) as consumer:
        consumer.assign(pipeline.partitions)
        consumer.position(pipeline.partitions[0])
        started, seen = time.perf_counter(), 0
        while seen < count:
            for records in consumer.poll(1000, max_records=500).values():
                for record in records:
                    parse(record.value)
                seen += len(records)
        return count / (time.perf_counter() - started)


def served_rate(pipeline, count, flags):
    """A new group reads the whole topic. Return its rate over all, and after the first quarter."""
    pipeline.group += "-again"
    service = pipeline.serve(*flags)
    service.wait_for_log("watching")
    started = time.perf_counter()
    catch_up(pipeline, count // 4)
    under_way, left = time.perf_counter(), count - pipeline.committed()
    catch_up(pipeline, count)
    ended = time.perf_counter()
    service.stop()
    return count / (ended - started), left / (ended - under_way)


def throughput(new_pipeline, scale):
    count = int(1_000_000 * scale)
    for keys, shape, target in THROUGHPUT_CASES:
        with new_pipeline() as pipeline, Registry() as registry:
            registry.add(AVRO)
            flags = ["--format", shape] if shape in ("telegraf", "avro") else []
            flags += ["--schema-registry", registry.url] if shape == "avro" else []
            produce(pipeline, count, keys, shape)
            parse, rounds = read_avro if shape == "avro" else json.loads, []
            for _ in range(1 if target == "none" else ROUNDS):
                bare = bare_loop_rate(pipeline, count, parse)
                rounds.append((*served_rate(pipeline, count, flags), bare))
            rate, later, bare = np.median(rounds, axis=0)
            shares = ", ".join(f"{own / other:.0%}" for own, _, other in rounds)
            print(
                f"throughput, {keys:,} keys, {shape}: {rate:,.0f} records/s, {rate / bare:.0%} of "
                f"a bare loop's {bare:,.0f} (target: {target}; each round: {shares}); "
                f"{later / bare:.0%} after the first quarter"
            )


def latency(new_pipeline, scale):
    """From sending the record that raises an event to reading the committed event."""
    rng, delays = np.random.default_rng(0), []
    with new_pipeline() as pipeline:
        pipeline.serve().wait_until_ready()
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
        with (
            KafkaConsumer(bootstrap_servers=pipeline.broker.address, **options) as consumer,
            pipeline.new_producer(linger_ms=0) as producer,
        ):
            consumer.assign([TopicPartition(pipeline.events_topic, n) for n in range(PARTITIONS)])
            sent_at = {}
            for step in range(int(6000 * scale)):
                value = b"%.4f" % (rng.normal() + 8 * (step // 60 % 2))
                sent_at[step] = time.perf_counter()
                producer.send(pipeline.topic, value, b"sensor")
                for records in consumer.poll(10).values():
                    raised_by = [json.loads(record.value)["offset"] for record in records]
                    delays += [time.perf_counter() - sent_at[offset] for offset in raised_by]
    median, high, worst = 1000 * np.percentile(delays, [50, 95, 100])
    print(
        f"record to committed event, {len(delays)} events: median {median:.0f} ms, "
        f"95th percentile {high:.0f} ms, worst {worst:.0f} ms"
    )


def restore(new_pipeline, scale):
    keys = int(10_000 * scale)
    with new_pipeline() as pipeline:
        produce(pipeline, 300 * keys, keys)
        first = pipeline.serve()
        catch_up(pipeline, 300 * keys)
        first.stop()
        second = pipeline.serve().wait_until_ready()
        seconds = sum(map(float, re.findall(r"series in ([\d.]+) s", second.log)))
        peak = resident_mb(second, "VmHWM")
        print(f"restore, {keys:,} keys with full windows: {seconds:.1f} s, peak {peak:.0f} MB")


def changelog(new_pipeline, scale):
    """Bytes in the broker's log files, with compaction held off."""
    keys = int(50_000 * scale)
    with new_pipeline() as pipeline:
        uncompacted = {"cleanup.policy": "compact", "min.compaction.lag.ms": "86400000"}
        pipeline.create_topic(pipeline.changelog_topic, PARTITIONS, uncompacted)
        service = pipeline.serve().wait_until_ready()
        empty = resident_mb(service)
        for done in range(1, 11):
            produce(pipeline, keys, keys, seed=done)
            catch_up(pipeline, done * keys)

        def size(topic):
            logs = pipeline.broker.directory.glob(f"data/{topic}-*/*.log")
            return sum(log.stat().st_size for log in logs)

        ratio = size(pipeline.changelog_topic) / size(pipeline.topic)
        print(f"changelog, {keys:,} keys, one point each a commit: {ratio:.2f} x the input's bytes")
        print(f"memory, {keys:,} keys: {1000 * (resident_mb(service) - empty) / keys:.1f} kB a key")


def memory(new_pipeline, scale):
    tenth = int(1_000_000 * scale)
    with new_pipeline() as pipeline:
        service = pipeline.serve().wait_until_ready()
        readings = [resident_mb(service)]
        for done in range(1, 11):
            produce(pipeline, tenth, 1000, seed=done)
            catch_up(pipeline, done * tenth)
            readings.append(resident_mb(service))
        shown = ", ".join(f"{reading:.0f}" for reading in readings)
        print(f"memory, 1,000 keys, at each {tenth:,} of {10 * tenth:,} records: {shown} MB")


PARTS = {part.__name__: part for part in (throughput, latency, restore, changelog, memory)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure `streamcpd serve`.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="multiplies records or keys")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    sys.stdout.reconfigure(line_buffering=True)
    with Broker() as broker, tempfile.TemporaryDirectory() as logs:
        for name in arguments.parts or PARTS:
            PARTS[name](
                lambda: Pipeline(broker, Path(logs), PARTITIONS, forked=False), arguments.scale
            )
