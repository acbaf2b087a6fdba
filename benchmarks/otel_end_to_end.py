"""OpenTelemetry's SDK, its collector, Apache Kafka and `streamcpd serve` together, on loopback.

    cp -r benchmarks/otel_collector FOLDER && go build -C FOLDER -mod=mod -o otelcol .
    python benchmarks/otel_end_to_end.py FOLDER/otelcol [--keep tests/records/data]

Any collector with the OTLP receiver and the Kafka exporter will do. One request in twenty turns
slow part-way. Each histogram must report that once, with a rise of p99, and nothing else may be
reported; otherwise it exits with status 1. ``--keep`` saves the collector's records.
"""

import argparse
import gzip
import json
import logging
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
from opentelemetry.sdk.resources import Resource

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.broker import Broker
from support.pipeline import Pipeline
from support.waiting import free_port, wait_for

EXPORTS, SLOW_FROM, REQUESTS = 100, 60, 300
INTERVAL = 0.4  # seconds
ENCODINGS = ("otlp_proto", "otlp_json")
RESOURCE = {"service.name": "shop", "process.command_args": ["shop", "--password=EXAMPLE"]}


def collector_settings(port, broker, pipelines):
    exporters = {
        f"kafka/{encoding}": {
            "brokers": [broker.address],
            "metrics": {"topic": pipeline.topic, "encoding": encoding},
            "partition_metrics_by_resource_attributes": True,
        }
        for encoding, pipeline in pipelines.items()
    }
    return {
        "receivers": {"otlp": {"protocols": {"http": {"endpoint": f"127.0.0.1:{port}"}}}},
        "exporters": exporters,
        "service": {
            "telemetry": {"metrics": {"level": "none"}, "logs": {"level": "warn"}},
            "pipelines": {"metrics": {"receivers": ["otlp"], "exporters": list(exporters)}},
        },
    }


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def serve_requests(port, halfway):
    """An instrumented application. Two libraries each have a gauge of the same name."""
    exporter = OTLPMetricExporter(f"http://127.0.0.1:{port}/v1/metrics")
    reader = PeriodicExportingMetricReader(exporter, export_interval_millis=float("inf"))
    exponential = ExponentialBucketHistogramAggregation(max_size=40)
    views = [View(instrument_name="db.duration", aggregation=exponential)]
    provider = MeterProvider([reader], Resource(RESOURCE), shutdown_on_exit=False, views=views)
    web, db = provider.get_meter("web"), provider.get_meter("db")
    histograms = web.create_histogram("http.duration"), db.create_histogram("db.duration")
    pools = {web.create_gauge("pool.size"): 20, db.create_gauge("pool.size"): 200}
    random, start = np.random.default_rng(0), time.monotonic()
    for export in range(EXPORTS):
        for histogram in histograms:
            ms = random.lognormal(3, 0.3, random.poisson(REQUESTS))
            if export >= SLOW_FROM:
                ms[::20] += 400
            for value in ms.tolist():
                histogram.record(value)
        for gauge, size in pools.items():
            gauge.set(random.normal(size))
        time.sleep(max(start + INTERVAL * (export + 1) - time.monotonic(), 0))
        provider.force_flush()
        if export == EXPORTS // 2:
            halfway()


def keep(folder, encoding, values):
    """In the forms that the collector's file exporter uses."""
    if encoding == "otlp_json":
        name, data = "collector.jsonl.gz", b"".join(value + b"\n" for value in values)
    else:
        name, data = "collector.pb.gz", b"".join(len(each).to_bytes(4) + each for each in values)
    (folder / name).write_bytes(gzip.compress(data, mtime=0))


def rise_of_p99(event):
    tails = (each for each in event["features"] if each["name"] == "p99")
    return next((round(each["level_after"] / each["level_before"], 1) for each in tails), 0)


def run(options, scratch, stack):
    broker = stack.enter_context(Broker())
    pipelines = {each: stack.enter_context(Pipeline(broker, scratch, 3)) for each in ENCODINGS}
    port, flags = free_port(), ("--format", "otlp", "--arl", "1e6")
    (scratch / "collector.yaml").write_text(json.dumps(collector_settings(port, broker, pipelines)))
    collector = subprocess.Popen([options.collector, "--config", scratch / "collector.yaml"])
    stack.callback(collector.kill)
    wait_for(lambda: is_listening(port), "the collector")
    for pipeline in pipelines.values():
        pipeline.serve(*flags).wait_until_ready()

    def kill_the_workers():
        for pipeline in pipelines.values():
            pipeline.services[-1].process.kill()

    serve_requests(port, kill_the_workers)
    collector.terminate()
    collector.wait()
    is_right = True
    for encoding, pipeline in pipelines.items():
        pipeline.run_once(*flags)
        events, values = pipeline.events(), [each.value for each in pipeline.read(pipeline.topic)]
        found = sorted((event["key"], event["index"], rise_of_p99(event)) for event in events)
        print(f"{encoding}: {len(values)} records, events {found}")
        written = json.dumps(events) + "".join(service.log for service in pipeline.services)
        keys = (f'{name}.duration{{service.name="shop"}}' for name in ("db", "http"))
        is_right &= [each[:2] for each in found] == [(key, SLOW_FROM) for key in keys]
        is_right &= all(rise > 5 for _, _, rise in found)  # In truth from 40 to 425.
        is_right &= "EXAMPLE" not in written and not pipeline.read(pipeline.dead_letter_topic)
        if options.keep:
            keep(options.keep, encoding, values)
    return is_right


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collector", type=Path)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        is_right = run(parser.parse_args(), Path(folder), cleanup)
    sys.exit(0 if is_right else 1)
