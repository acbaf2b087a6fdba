"""Three brokers and three workers under seeded random faults, on loopback.

    python benchmarks/kafka_soak.py [--faults 100] [--seed 0] [--logs DIRECTORY] [--keyed]

The producer sets no key, and the workers repartition and track incidents by host. With --keyed
they do neither. It exits with status 1 unless what is committed is exactly what the library gives.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.cluster import Cluster
from support.hosts import FLAGS
from support.pipeline import Pipeline
from support.soak import FAULTS, Soak, tally, tally_unkeyed, wait_until_watched
from support.traffic import traffic, unkeyed_traffic

PARTITIONS = 6
# The tests' brokers give each other up sooner than real ones do. These are Kafka's defaults.
USUAL_PATIENCE = {"broker.session.timeout.ms": 9000, "broker.heartbeat.interval.ms": 2000}
SPREAD_COORDINATORS = {"offsets.topic.num.partitions": 3, "transaction.state.log.num.partitions": 3}


def run(pipeline, faults, seed, keyed):
    soak = Soak(pipeline, seed, () if keyed else ("--repartition", *FLAGS))
    started = time.monotonic()
    with (traffic if keyed else unkeyed_traffic)(pipeline, pause=0.2):
        soak.wait_for_commits()
        for number, fault in enumerate(soak.draw(faults), 1):
            print(f"{time.strftime('%H:%M:%S')} {number}: {fault}", file=sys.stderr)
            soak.inflict(fault)
    minutes = (time.monotonic() - started) / 60
    pipeline.reconnect()
    wait_until_watched(pipeline, soak.workers)
    pauses = soak.pauses()
    results = [tally(pipeline)] if keyed else tally_unkeyed(pipeline)
    print("| fault | times | median pause, s | longest, s |\n|---|---|---|---|")
    for fault in filter(pauses.get, FAULTS):
        times, name = pauses[fault], fault.replace("_", " ")
        print(f"| {name} | {len(times)} | {statistics.median(times):.1f} | {max(times):.1f} |")
    print(f"\n{faults} faults in {minutes:.0f} minutes.")
    for name, result in zip(("Changes", "Notices of incidents"), results, strict=False):
        print(
            f"{name}: {result.due:,} due, {result.lost} lost, {result.repeated} repeated, "
            f"{result.undue} not due."
        )
    return all(each.due and not (each.lost or each.repeated or each.undue) for each in results)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Soak `streamcpd serve` in faults.")
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="a directory in which to keep the workers' logs")
    parser.add_argument("--keyed", action="store_true", help="no repartitioning or incidents")
    arguments = parser.parse_args()
    with (
        Cluster(USUAL_PATIENCE | SPREAD_COORDINATORS) as cluster,
        tempfile.TemporaryDirectory() as scratch,
        Pipeline(cluster, arguments.logs or Path(scratch), PARTITIONS) as pipeline,
    ):
        exact = run(pipeline, arguments.faults, arguments.seed, arguments.keyed)
    sys.exit(0 if exact else 1)
