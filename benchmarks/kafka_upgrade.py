"""A rolling upgrade from an earlier commit under traffic, and the way back, on loopback.

    python benchmarks/kafka_upgrade.py [--commit 18faa0a]

The commit is taken from git. The two detectors differ, so the standard is the steps that the
traffic holds: each must be reported once. It exits with status 1 if one is not.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.broker import Broker
from support.pipeline import Pipeline
from support.traffic import STEP_EVERY, traffic, wait_for_new_events
from support.waiting import wait_for

PARTITIONS, WORKERS = 6, 3
NEAR = 10  # Points between a step and an event that reports it.
SETTLING = 40  # Points after a step that a detector may take to report it.


def check_out(commit, directory):
    """Return the environment in which `python -m streamcpd_connectors` runs that commit."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", commit], cwd=root, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", directory], input=archive.stdout, check=True)
    paths = os.pathsep.join([str(directory), str(directory / "connectors")])
    env = os.environ | {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}
    demo = [sys.executable, "-m", "streamcpd_connectors", "demo"]  # Compiles its detector.
    subprocess.run(demo, env=env, check=True, capture_output=True)
    return env


def start(pipeline, count, *flags, env=None):
    workers = [pipeline.serve(*flags, env=env) for _ in range(count)]
    for worker in workers:
        worker.wait_for_log("partitions: [0-9]")
    time.sleep(5)  # Some steps for each series, whoever holds it.
    return workers


def roll(pipeline, old):
    """Stop one old worker, start a new one, and so on."""
    olds, news = start(pipeline, WORKERS, env=old), []
    for worker in olds:
        worker.stop()
        news += start(pipeline, 1)
    return olds, news


def roll_and_lose_a_new_worker(pipeline, old):
    """Its partitions go back to old workers, which cannot read them."""
    olds = start(pipeline, WORKERS, env=old)
    olds[0].stop()
    (first,) = start(pipeline, 1)
    first.kill()
    wait_for(lambda: all(each.process.poll() is not None for each in olds), "old workers to stop")
    return olds, start(pipeline, WORKERS)


def go_back(pipeline, old):
    """Stop every new worker, and start old ones on a new changelog."""
    for worker in start(pipeline, WORKERS):
        assert worker.stop() == 0
    olds = start(pipeline, WORKERS, "--changelog-topic", f"{pipeline.group}-again", env=old)
    return olds, olds


def tally(pipeline):
    """An event's offset must be that of its point, which shows that the series counted them all."""
    offsets = defaultdict(list)
    for record in pipeline.read(pipeline.topic):
        offsets[record.key.decode()].append(record.offset)
    reports, miscounted = Counter(), 0
    for event in pipeline.events():
        key, detected = event["key"], offsets[event["key"]].index(event["offset"])
        miscounted += detected != event["detected_index"]
        began = detected - (event["detected_index"] - event["index"])
        step = round(began / STEP_EVERY[key]) * STEP_EVERY[key]
        reports[key, step] += event["kind"] == "location" and abs(began - step) <= NEAR
    due = [
        (key, step)
        for key, every in STEP_EVERY.items()
        for step in range(every, len(offsets[key]) - SETTLING, every)
    ]
    lost = sum(not reports[step] for step in due)
    return len(due), lost, sum(max(reports[step] - 1, 0) for step in due), miscounted


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Upgrade `streamcpd serve` under traffic.")
    parser.add_argument("--commit", default="18faa0a", help="the release to upgrade from")
    commit, exact = parser.parse_args().commit, True
    with Broker() as broker, tempfile.TemporaryDirectory() as scratch:
        old = check_out(commit, Path(scratch))
        print("| case | steps | missed | repeated | events counted afresh | old workers refused |")
        print("|---|---|---|---|---|---|")
        for case in (roll, roll_and_lose_a_new_worker, go_back):
            with Pipeline(broker, Path(scratch), PARTITIONS, forked=False) as pipeline:
                with traffic(pipeline, pause=0.05):
                    olds, running = case(pipeline, old)
                    wait_for_new_events(*running)
                pipeline.drain(running[0])
                due, lost, repeated, miscounted = tally(pipeline)
                refused = sum("a newer streamcpd" in worker.log for worker in olds)
            row = case.__name__.replace("_", " "), due, lost, repeated, miscounted, refused
            print(f"| {' | '.join(map(str, row))} |", flush=True)
            exact &= not repeated and (case is go_back or not (lost or miscounted))
    sys.exit(0 if exact else 1)
