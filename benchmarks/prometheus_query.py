"""A query of many series on a real Prometheus: the time to read the past, and each live step.

python benchmarks/prometheus_query.py [--series 10000] [--steps 300]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from streamcpd._warm_up import warm_up
from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.sinks.metrics import Metrics
from streamcpd_connectors.sources.prometheus.access import Access
from streamcpd_connectors.sources.prometheus.client import Client
from streamcpd_connectors.sources.prometheus.pager import Pager
from streamcpd_connectors.sources.prometheus.plan import Plan
from streamcpd_connectors.sources.prometheus.runner import QueryRunner
from support.prometheus import Prometheus

LIVE_STEPS = 20
STEP_SECONDS = 10
WATCH = Watch(query="load", settings={"arl": 1e9}, reading={"step": f"{STEP_SECONDS}s"})


class TimedClient(Client):
    """``seconds`` is spent waiting for the server, which has its own share of the work."""

    seconds = 0.0

    def _send(self, fields, headers):
        started = time.perf_counter()
        response = super()._send(fields, headers)
        self.seconds += time.perf_counter() - started
        return response


def fleet(series, times):
    """Noise. One series in a hundred steps up halfway through the live part."""
    random = np.random.default_rng(0)
    late = np.arange(len(times)) >= len(times) - LIVE_STEPS // 2
    for number in range(series):
        values = random.normal(50, 2, len(times)) + 40 * late * (number % 100 == 0)
        name = f'load{{instance="host-{number}:9100",job="node",team="team-{number % 20}"}}'
        yield name, zip(times, values.round(3).tolist(), strict=True)


def follow(url, times):
    """Yield the seconds and events of the past, and then of each step, read as `serve` does."""
    client, plan, metrics = TimedClient(Access(url)), Plan.of(WATCH), Metrics()
    pager = Pager(client, WATCH.query, times[0] * 1000, plan.step, print)
    runner = QueryRunner(WATCH.settings, plan, print)
    for until in times[-LIVE_STEPS - 1 :]:
        client.seconds, reading, feeding, events = 0, 0, 0, 0
        while pager.unread(until * 1000):
            started = time.perf_counter()
            page = pager.read(until * 1000)
            read = time.perf_counter()
            for key, event in runner.feed(page):
                metrics.changed(key, event, watch=WATCH)
                events += 1
            metrics.holding(runner.monitors, WATCH)
            reading, feeding = reading + read - started, feeding + time.perf_counter() - read
        yield client.seconds, reading - client.seconds, feeding, events


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--steps", type=int, default=300, help="of the past")
    options = parser.parse_args()
    end, length = int(time.time()) // 60 * 60 - 60, options.steps + LIVE_STEPS
    times = (end - STEP_SECONDS * np.arange(length)[::-1]).tolist()
    warm_up(lambda: print("compiling", file=sys.stderr))
    with tempfile.TemporaryDirectory() as directory:
        stored = dict(fleet(options.series, times))
        with Prometheus(Path(directory)).backfill(stored) as prometheus:
            past, *live = np.array(list(follow(prometheus.url, times)))
    print(f"| {options.series:,} series | server | decoding | monitors | our µs a point |")
    print("|---|---|---|---|---|")
    for name, (server, decoding, monitors, _), steps in (
        (f"the past, {options.steps} steps", past, options.steps),
        (f"one live step, median of {LIVE_STEPS}", np.median(live, axis=0), 1),
    ):
        each = 1e6 * (decoding + monitors) / (steps * options.series)
        print(f"| {name} | {server:.3f} s | {decoding:.3f} s | {monitors:.3f} s | {each:.1f} |")
    planted = len(range(0, options.series, 100))
    print(
        f"\n{past[3]:.0f} events in the past; {np.sum(live, 0)[3]:.0f} live, of {planted} planted"
    )


if __name__ == "__main__":
    main()
