"""One worker on a large fleet of real metrics, against Apache Kafka on loopback.

    python benchmarks/kafka_fleet.py DATA [PART ...] [--scale 0.1] [--rounds 3]

DATA has a folder `hosts` of server metrics. Each series is a stretch of one of their columns.
Rates are compared by CPU time, the worker's and the bare loop's, which other work on the machine
disturbs less than it does the clock. That needs Linux.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from kafka_service import PARTITIONS, bare_loop_rate, catch_up, resident_mb
from support.broker import Broker
from support.pipeline import Pipeline
from support.waiting import wait_for

START_MS, STEP_MS = 1_700_000_000_000, 60_000
METRICS_A_HOST = 20
BY_HOST = ("--group-by", "host")
CASES = [
    ("changes", (), "60%"),
    ("incidents", BY_HOST, "45%"),
    ("incidents, repartitioned", (*BY_HOST, "--repartition"), "25%"),
]


def real_metrics(data, series, turns):
    """A row for each turn. The columns that vary are reused, each time from another place."""
    tables = (pd.read_csv(path) for path in sorted((data / "hosts").glob("*.csv*")))
    columns = [
        table[name].to_numpy(float)
        for table in tables
        for name in table.columns.difference(["time", "incident"])
        if table[name].nunique() > 1
    ]
    rng, values = np.random.default_rng(0), np.empty((turns, series))
    for number in range(series):
        column = columns[number % len(columns)]
        start = rng.integers(len(column) - turns)
        values[:, number] = column[start : start + turns]
    return np.nan_to_num(values)


def produce(pipeline, values, first_turn=0):
    """The series report in turn, and a host's are on one partition."""
    places = [divmod(number, METRICS_A_HOST) for number in range(values.shape[1])]
    keys = [b'm%d{host="h%d"}' % (metric, host) for host, metric in places]
    for turn, row in enumerate(values.tolist(), first_turn):
        stamp = START_MS + turn * STEP_MS
        for key, (host, _), value in zip(keys, places, row, strict=True):
            pipeline.producer.send(
                pipeline.topic, b"%g" % value, key, partition=host % PARTITIONS, timestamp_ms=stamp
            )
        pipeline.producer.flush(120)


def cpu_seconds(service):
    fields = Path(f"/proc/{service.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def wait_until_seen(service, count):
    """Asking costs the worker CPU, so it is done only once its input is committed."""

    def has_seen():
        return service.metric("streamcpd_observations_total") >= count

    wait_for(has_seen, lambda: service.log[-2000:], seconds=3600, every=1)


def served_cpu(pipeline, count, flags):
    """A new group reads the whole topic. Return its CPU seconds."""
    pipeline.group += "-again"
    service = pipeline.serve(*flags)
    service.wait_for_log("created the topic")
    started = cpu_seconds(service)
    catch_up(pipeline, count)
    wait_until_seen(service, count)
    seconds = cpu_seconds(service) - started
    service.kill()
    return seconds


def throughput(new_pipeline, data, scale, rounds):
    series, turns = int(20_000 * scale), 100
    count = series * turns
    with new_pipeline() as pipeline:
        produce(pipeline, real_metrics(data, series, turns))
        for name, flags, target in CASES:
            pairs = []
            for _ in range(rounds):
                started = time.process_time()
                bare_loop_rate(pipeline, count, json.loads)
                pairs.append((time.process_time() - started, served_cpu(pipeline, count, flags)))
            bare, own = 1e6 * np.median(pairs, axis=0) / count
            shares = ", ".join(f"{other / served:.0%}" for other, served in pairs)
            print(
                f"{name}, {series:,} series, {count:,} records: {own:.1f} µs a record, a bare loop "
                f"{bare:.1f}: {bare / own:.0%} of its rate (target: {target}; each round: {shares})"
            )


def caught_up(new_pipeline, data, scale, rounds):
    """Each series gets one point, and then no more until that is committed."""
    series, known, turns = int(20_000 * scale), 60, 10
    values = real_metrics(data, series, known + turns * len(CASES))
    with new_pipeline() as pipeline:
        produce(pipeline, values[:known])
        for name, flags, _ in CASES:
            pipeline.group += "-again"
            service = pipeline.serve(*flags)
            wait_until_seen(service, series * known)
            started = cpu_seconds(service)
            for turn in range(known, known + turns):
                produce(pipeline, values[turn : turn + 1], turn)
                catch_up(pipeline, series * (turn + 1))
            known += turns
            wait_until_seen(service, series * known)
            each = 1e6 * (cpu_seconds(service) - started) / (series * turns)
            print(f"caught up, {name}, {series:,} series: {each:.0f} µs of CPU a record")
            service.kill()


def restore(new_pipeline, data, scale, rounds):
    series, turns = int(100_000 * scale), 30
    with new_pipeline() as pipeline:
        produce(pipeline, real_metrics(data, series, turns))
        first = pipeline.serve()
        catch_up(pipeline, series * turns)
        first.stop()
        for _ in range(rounds):
            service = pipeline.serve()
            service.wait_for_log("metrics are at")
            wait_for(lambda s=service: "watching" in s.log, "the restore", seconds=3600)
            whole = cpu_seconds(service)
            seconds = sum(map(float, re.findall(r"series in ([\d.]+) s", service.log)))
            print(
                f"restore, {series:,} series of {turns} points: {whole:.1f} s of CPU from the "
                f"start, {seconds:.1f} s in restoring, peak {resident_mb(service, 'VmHWM'):.0f} MB"
            )
            service.stop()


PARTS = {part.__name__: part for part in (throughput, caught_up, restore)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure `streamcpd serve` on real metrics.")
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="multiplies the series")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    sys.stdout.reconfigure(line_buffering=True)
    with Broker() as broker, tempfile.TemporaryDirectory() as logs:
        for part in arguments.parts or PARTS:
            PARTS[part](
                lambda: Pipeline(broker, Path(logs), PARTITIONS, forked=False),
                arguments.data,
                arguments.scale,
                arguments.rounds,
            )
