"""Files and pipes of records that come twice, late, in pieces, or one a request."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import urllib3

from streamcpd_connectors.pipeline.timeline import pauses
from streamcpd_connectors.records.settings import RecordSettings
from streamcpd_connectors.sources.files import Request, read_batches
from support.arrivals import STREAMS, assert_only_the_rises, from_telegraf
from support.waiting import wait_for


@pytest.mark.parametrize("stream", STREAMS)
def test_an_untidy_file_gives_only_the_true_changes(run, stream):
    arrivals = stream()
    Path("records").write_bytes(b"\n".join(arrivals.records))
    outcome = run("watch", "records", "--json", "--arl", "1e6", *arrivals.flags)
    assert_only_the_rises(arrivals, outcome.events)
    assert ("points left out" in outcome.err) == bool(arrivals.left_out)
    assert "warning" not in outcome.err and "EXAMPLE" not in outcome.err


def test_lateness_none_takes_every_record_as_it_comes(run):
    records = from_telegraf().records
    Path("records").write_bytes(b"\n".join(records))
    outcome = run("watch", "records", "--format", "influx", "--lateness", "none")
    assert f"in {len(records):,} points" in outcome.err


@pytest.mark.filterwarnings("ignore:the times run backwards")
@pytest.mark.parametrize("command", ["watch", "segment"])
def test_a_shuffled_table_with_repeats_gives_the_events_of_the_clean_one(run, step, command):
    random = np.random.default_rng(0)
    rows = np.r_[np.arange(600), random.integers(600, size=200)]
    step.iloc[rows[np.argsort(rows + random.uniform(0, 30, 800))]].to_csv("mixed.csv", index=False)
    outcome = run(command, "mixed.csv", "--json", "--lateness", "30m")
    assert outcome.events == run(command, "step.csv", "--json").events != []
    assert "points left out: 200 repeated" in outcome.err
    assert "in 800 points" in run(command, "mixed.csv").err


def test_events_with_no_number_are_counted(run):
    minutes = np.repeat(np.arange(100), np.repeat([9, 30], 50) + np.arange(100) % 3)
    times = np.datetime64("2026-01-05T00:00:30") + 60 * minutes
    Path("log.csv").write_text("time,path\n" + "".join(f"{each},/cart\n" for each in times))
    outcome = run("watch", "log.csv", "--every", "1m", "--json")
    assert [(event["time"], event["direction"]) for event in outcome.events] == [
        ("2026-01-05T00:50:00", "up")
    ]
    assert "watching: count;" in outcome.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--every", "1m", "--time", "none"], "--every needs each row's date and time"),
        (["--lateness", "1m", "--time", "none"], "--lateness needs each row's date and time"),
        (["--every", "1m", "--distance", "gower"], "--every makes numbers"),
        (["--every", "1m", "--key", "load", "--max-keys", "5"], "raise --max-keys"),
    ],
)
def test_refusals(run, step, flags, cause):
    outcome = run("watch", "step.csv", *flags)
    assert outcome.status == 2 and cause in outcome.err


def test_a_live_pipe_that_goes_quiet_gets_empty_buckets(tmp_path, monkeypatch):
    monkeypatch.setattr(pauses, "_TICK_SECONDS", 0.05)
    os.mkfifo(tmp_path / "pipe")
    seen_enough = threading.Event()

    def write():
        with (tmp_path / "pipe").open("w") as pipe:
            now = time.time()
            pipe.writelines(json.dumps({"ts": now + k / 50, "ms": 1}) + "\n" for k in range(50))
            pipe.flush()
            seen_enough.wait(60)

    threading.Thread(target=write, daemon=True).start()
    request = Request(str(tmp_path / "pipe"), records=RecordSettings(every="100ms"))
    counts = []
    for batch in read_batches(request, lambda _: None):
        counts += batch.columns["count"].tolist()
        if counts[-3:] == [0, 0, 0]:
            seen_enough.set()
    assert seen_enough.is_set() and 5 in counts


def test_a_pipe_that_stays_open_does_not_hold_up_the_end(step):
    """The reader's thread is still waiting on it when the command gives up."""
    command = [sys.executable, "-m", "streamcpd_connectors", "watch", "-", "--every", "1m"]
    command += ["--key", "load", "--max-keys", "5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(step.to_csv(index=False).encode())
        process.stdin.flush()
        assert process.wait(300) == 2
        assert process.stderr.read().endswith(b"raise --max-keys\n")


def test_a_pipes_metrics_count_what_is_left_out(tmp_path):
    command = [sys.executable, "-m", "streamcpd_connectors", "watch", "-", "--format", "influx"]
    log = tmp_path / "log"
    with (
        log.open("w") as out,
        subprocess.Popen(
            [*command, "--metrics-port", "0"], stdin=subprocess.PIPE, stderr=out
        ) as watch,
    ):
        url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\S+", log.read_text()), "the URL")[0]
        watch.stdin.write(b"".join(b"m v=1 %d\n" % second for second in (1, 2, 3, 3, 3, 4)))
        watch.stdin.flush()
        line = b'streamcpd_left_out_points_total{reason="repeated"} 2.0'
        wait_for(lambda: line in urllib3.request("GET", url).data, log.read_text, 300)


@pytest.mark.parametrize("name", ["collector.pb.gz", "collector.jsonl.gz"])
def test_what_opentelemetrys_own_collector_wrote_to_kafka(run, name):
    """From benchmarks/otel_end_to_end.py: from point 60, one request in 20 is 400 ms slower."""
    path = Path(__file__).parents[1] / "records/data" / name
    outcome = run("watch", path, "--format", "otlp", "--json", "--arl", "1e6")
    assert "in 400 points of 4 series" in outcome.err  # Two scopes have a gauge of one name.
    assert "EXAMPLE" not in outcome.out + outcome.err
    tails = {
        (event["key"], event["index"]): feature["level_after"]
        for event in outcome.events
        for feature in event["features"]
        if feature["name"] == "p99"
    }
    # The true p99 is 426. The explicit histogram only knows that it is from 250 to 500.
    assert len(outcome.events) == 2 and tails == {
        ('db.duration{service.name="shop"}', 60): pytest.approx(426, rel=0.2),
        ('http.duration{service.name="shop"}', 60): pytest.approx(426, rel=0.2),
    }
