"""The shipped watches.toml, on the real node exporter and on days of a generated HTTP service."""

import datetime
import json
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest

from support.pipeline import Service
from support.prometheus import ROOT, Prometheus, node_exporter, targets
from support.waiting import wait_for

FILE = ROOT / "connectors/prometheus/watches.toml"
NAMES = [watch["name"] for watch in tomllib.loads(FILE.read_text())["watch"]]
MINUTES = 4 * 1440
OUTAGE = MINUTES - 300
NIGHT_LOSS = range(MINUTES - 700, MINUTES - 640)


def http_service(start):
    """A daily cycle. From the outage on, most traffic is gone, and the rest is slow or fails.

    Another service loses 87% of its traffic for an hour in the dead of night, which is less than
    its traffic rises in half an hour of the morning.
    """
    random, minute = np.random.default_rng(0), np.arange(MINUTES)
    down = minute >= OUTAGE
    usual = 6000 + 2000 * np.sin(2 * np.pi * minute / 1440)
    requests = random.poisson(usual * np.where(down, 0.2, 1))
    failed = random.binomial(requests, np.where(down, 0.2, 0.001))
    quick = random.binomial(requests, np.where(down, 0.5, 0.998))
    by_day = 6000 - 5400 * np.cos(2 * np.pi * (minute - NIGHT_LOSS.start) / 1440)
    kept = np.where(np.isin(minute, NIGHT_LOSS), 0.13, 1)
    counts = {
        'http_requests_total{job="api",code="200"}': random.poisson(by_day * kept),
        'http_requests_total{job="shop",code="200"}': requests - failed,
        'http_requests_total{job="shop",code="503"}': failed,
        'http_request_duration_seconds_bucket{job="shop",le="0.1"}': quick,
        'http_request_duration_seconds_bucket{job="shop",le="1"}': requests,
        'http_request_duration_seconds_bucket{job="shop",le="+Inf"}': requests,
    }
    return {name: zip(start + 60 * minute, x.cumsum(), strict=True) for name, x in counts.items()}


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    directory = tmp_path_factory.mktemp("prometheus")
    with node_exporter(directory) as exporter:
        job = {"job_name": "node", "scrape_interval": "1s", **targets(exporter)}
        server = Prometheus(directory, {"scrape_configs": [job]})
        server.first_sample = int(time.time()) // 60 * 60 - 60 * (MINUTES - 1)
        with server.backfill(http_service(server.first_sample)):
            yield server


# First, while the generated samples are recent enough for a live query.
def test_every_watch_finds_series_and_the_nodes_make_sense(prometheus, tmp_path):
    wait_for(lambda: prometheus.query("sum_over_time(up[5m]) > 2"), "scrapes")
    text = FILE.read_text()
    flags = ["--config", FILE, "--prometheus", prometheus.url]
    flags += ["--metrics-port", 0, "--step", "1s", "--range", "1m", "--delay", "0s"]
    service = Service(flags, tmp_path / "log")
    try:
        service.wait_until_ready()
        found = {name: service.metric("streamcpd_watch_series", watch=name) for name in NAMES}
        assert all(found.values()), found
        assert "no series has the label" not in service.log
        assert service.stop() == 0
    finally:
        service.kill()
    for watch in tomllib.loads(text)["watch"]:
        if watch["name"] in ("memory use", "disk use"):
            assert all(0 <= float(x["value"][1]) <= 100 for x in prometheus.query(watch["query"]))


def test_a_replay_pages_once_for_each_outage_and_for_nothing_else(prometheus):
    command = [sys.executable, "-m", "streamcpd_connectors", "watch", prometheus.url]
    command += ["--config", FILE, "--range", "14d", "--json"]
    replay = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert replay.returncode == 0, replay.stderr
    lines = list(map(json.loads, replay.stdout.splitlines()))
    notices = [line for line in lines if line["type"] == "incident"]

    def minute(notice):
        noticed = datetime.datetime.fromisoformat(notice["detected_time"]).timestamp()
        return (noticed - prometheus.first_sample) / 60

    night, outage = (notice for notice in notices if notice["status"] == "opened")
    assert (night["group"]["job"], outage["group"]["job"]) == ("api", "shop")
    # A rate over five minutes takes that long to show all of a step.
    assert NIGHT_LOSS.start <= minute(night) <= NIGHT_LOSS.start + 15
    assert OUTAGE <= minute(outage) <= OUTAGE + 15
    ended = next(notice for notice in notices if notice["status"] == "closed")
    assert (ended["id"], ended["outcome"]) == (night["id"], "recovered")
    assert NIGHT_LOSS.stop <= minute(ended) <= NIGHT_LOSS.stop + 30
    (lost,) = ended["members"]
    # The worst of an hour's points, each of which has a noise of 0.7% of the usual level.
    assert lost["observed"] / lost["expected"] == pytest.approx(0.13, abs=0.03)
    assert "pages a week" in replay.stderr
