"""Times reading records: python benchmarks/record_speed.py [--before PATH/bin/streamcpd]

Each figure is the least processor time of the repeats, for a whole `streamcpd watch` less its
start-up. ``--before`` is the command of an earlier release, to compare clean input with.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

COMMAND = Path(sys.executable).with_name("streamcpd")
START = 1_800_000_000
SERIES = 100


def seconds(command, path, *flags):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([command, "watch", path, *flags], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def metric_lines(form, points):
    """A fleet's points, in order and once each."""
    for n, value in enumerate(np.random.default_rng(0).normal(50, 5, points).round(3).tolist()):
        host, time = f"host-{n % SERIES}", START + 10 * (n // SERIES)
        if form == "influx":
            yield f"app,host={host} load={value},idle={100 - value} {time}000000000"
        elif form == "telegraf":
            fields = {"load": value, "idle": 100 - value}
            yield json.dumps(
                {"name": "app", "tags": {"host": host}, "fields": fields, "timestamp": time}
            )
        else:
            labels = {"host": host}
            yield json.dumps(
                {"name": "load", "labels": labels, "value": str(value), "timestamp": time}
            )


def otlp_messages(points):
    """As protobuf: each has one host's ten gauges, after its length."""
    values = np.random.default_rng(0).normal(50, 5, (points // 10, 10)).tolist()
    for n, gauges in enumerate(values):
        message = MetricsData()
        resource = message.resource_metrics.add()
        for name, text in (("service.name", "shop"), ("host.name", f"host-{n % 10}")):
            resource.resource.attributes.add(key=name, value={"string_value": text})
        scope = resource.scope_metrics.add(scope={"name": "hostmetrics"})
        for number, value in enumerate(gauges):
            point = {"time_unix_nano": (START + 10 * (n // 10)) * 10**9, "as_double": value}
            scope.metrics.add(name=f"load{number}", gauge={"data_points": [point]})
        yield message.ByteSize().to_bytes(4) + message.SerializeToString()


def event_lines(form, events):
    """Requests to 20 services, 500 a second in all."""
    random = np.random.default_rng(0)
    times = (START + np.cumsum(random.exponential(1 / 500, events))).round(3).tolist()
    services = random.integers(20, size=events).tolist()
    latencies = random.lognormal(3, 0.5, events).round(2).tolist()
    if form == "csv":
        yield "ts,service,ms"
    for time, service, ms in zip(times, services, latencies, strict=True):
        row = {"ts": time, "service": f"s{service}", "ms": ms}
        yield ",".join(map(str, row.values())) if form == "csv" else json.dumps(row)


def net_seconds(folder, lines, runs, repeats):
    """For each command and its flags. They take turns, so that a busy spell slows all alike."""
    records = [line if isinstance(line, bytes) else f"{line}\n".encode() for line in lines]
    whole, head = folder / "whole", folder / "head"
    whole.write_bytes(b"".join(records))
    head.write_bytes(b"".join(records[:SERIES]))
    taken = [
        [[seconds(command, path, *flags) for path in (head, whole)] for command, *flags in runs]
        for _ in range(repeats)
    ]
    return np.diff(np.min(taken, axis=0)).ravel()


def measure(folder, options):
    print("| input | a second | time, against before | target |")
    print("|---|---|---|---|")
    for form in options.formats:
        points = options.points
        lines = otlp_messages(points) if form == "otlp" else metric_lines(form, points)
        runs = [(command, "--format", form) for command in (COMMAND, options.before) if command]
        now, *before = net_seconds(folder, lines, runs, options.repeats)
        ratio = f"{now / before[0]:.2f}" if before else ""
        print(f"| {form} | {points / now:,.0f} | {ratio} | 1.10 |", flush=True)
    for form in options.events:
        events = 3 * options.points
        runs = [(COMMAND, "--key", "service", "--every", "1m")]
        (taken,) = net_seconds(folder, event_lines(form, events), runs, options.repeats)
        print(f"| raw events, {form} | {events / taken:,.0f} | | 100,000 |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path)
    parser.add_argument("--points", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--formats", nargs="*", default=["influx", "telegraf", "prometheus", "otlp"]
    )
    parser.add_argument("--events", nargs="*", default=["jsonl", "csv"])
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), parser.parse_args())
