"""A steady flow of records with changes in it, for faults to land in."""

import json
import random
import threading
from contextlib import contextmanager
from itertools import count, cycle

from support.hosts import system
from support.reference import steps

STEP_EVERY = {f"series-{n}": 60 + n for n in range(12)}  # In points.
_POINTS = 15_000  # Then it starts again.


@contextmanager
def traffic(pipeline, pause=0.04):
    """Twelve series, by default at 25 points a second each: about five changes a second."""
    series = {key.encode(): steps(_POINTS, every, every) for key, every in STEP_EVERY.items()}
    # A record that a retry repeats is just another record.
    producer, done = pipeline.new_producer(enable_idempotence=False), threading.Event()

    def produce():
        for values in cycle(zip(*series.values(), strict=True)):
            for key, value, tp in zip(series, values, cycle(pipeline.partitions), strict=False):
                producer.send(tp.topic, json.dumps(value).encode(), key, partition=tp.partition)
            if done.wait(pause):
                return

    with _running(produce, done, producer):
        yield


@contextmanager
def unkeyed_traffic(pipeline, pause=0.04):
    """Four hosts of three metrics, each record on any partition. An outage begins every 60 turns.

    Like a collector, it sends a turn only once the brokers have the last one.
    """
    producer, done = pipeline.new_producer(delivery_timeout_ms=600_000), threading.Event()
    choose = random.Random(0).choice

    def produce():
        for turn in system(count(), hosts=4, every=60):
            for point in turn:
                value = json.dumps(point).encode()
                producer.send(
                    pipeline.topic, value, partition=choose(pipeline.partitions).partition
                )
            producer.flush()
            if done.wait(pause):
                return

    with _running(produce, done, producer):
        yield


@contextmanager
def _running(produce, done, producer):
    thread = threading.Thread(target=produce)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        producer.close(timeout=120)


def wait_for_new_events(*services):
    for service in services:
        target = service.metric("streamcpd_changes_total") + 2
        service.wait_until(
            lambda s=service, n=target: s.metric("streamcpd_changes_total") >= n, "two more events"
        )
