"""`watch` and `segment` on a real Prometheus."""

import base64
import json
import time

import numpy as np
import pytest

import streamcpd
from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.sources.prometheus import history
from streamcpd_connectors.sources.prometheus.access import Access
from streamcpd_connectors.sources.prometheus.client import Client
from streamcpd_connectors.sources.prometheus.plan import Plan
from streamcpd_connectors.sources.prometheus.steps import chosen_steps
from support.prometheus import Prometheus
from support.proxy import proxy
from support.waiting import free_port

POINTS = 25_000  # More than two requests can hold.
START = int(time.time()) // 60 * 60 - POINTS - 600
TIMES = START + np.arange(POINTS)
STEADY = np.random.default_rng(0).normal(50, 2, POINTS)
STEPPED = np.random.default_rng(1).normal(50, 2, POINTS) + 20 * (np.arange(POINTS) >= 11_300)
STEPPED[[5, 6, 7]] = np.nan, np.inf, -np.inf
LATE = slice(20_000, None)
WHOLE = ["--step", "1s", "--start", START, "--end", TIMES[-1]]
STEPS = range(START * 1000, (START + POINTS) * 1000, 1000)


def backfilled(directory, *flags):
    series = {
        'load{host="a"}': zip(TIMES, STEADY, strict=True),
        r'load{host="b \"2\""}': zip(TIMES, STEPPED, strict=True),
        'load{host="late"}': zip(TIMES[LATE], STEADY[LATE], strict=True),
    }
    return Prometheus(directory, flags=flags).backfill(series)


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with backfilled(tmp_path_factory.mktemp("prometheus")) as server:
        yield server


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(history, "_PATIENCE_AT_START", 0)
    monkeypatch.setattr(history, "_PATIENCE_SECONDS", 0.5)


def read(url, say=print):
    return history.read_history(Client(Access(url)), "load", STEPS, say)


def assert_each_step_once(batches):
    parts = {}
    for batch in batches:
        for key, points, _ in batch.by_key():
            parts.setdefault(key, []).append(points)
    stored = {
        'load{host="a"}': (TIMES, STEADY),
        r'load{host="b \"2\""}': (TIMES, STEPPED),
        'load{host="late"}': (TIMES[LATE], STEADY[LATE]),
    }
    assert parts.keys() == stored.keys()
    for key, (times, values) in stored.items():
        got = np.concatenate([part.times for part in parts[key]])
        np.testing.assert_array_equal(got, times.astype("datetime64[s]"))
        got = np.concatenate([part.columns["value"] for part in parts[key]])
        np.testing.assert_array_equal(got, values)


def test_watch_finds_what_the_library_finds(prometheus, run):
    outcome = run("watch", prometheus.url, "--query", "load", *WHOLE, "--json")
    assert outcome.status == 0
    assert "55,000 points of 3 series; 3 had no value" in outcome.err
    found = [event for event in outcome.events if event["key"] == r'load{host="b \"2\""}']
    expected = streamcpd.Monitor().update_many(STEPPED)
    assert [event["index"] for event in found] == [event.index for event in expected]
    (step,) = (event for event in found if event["index"] == 11_300)
    assert step["time"] == f"{np.datetime64(START + 11_300, 's')}+00:00"
    noticed = [event["detected_time"] for event in outcome.events]
    assert noticed == sorted(noticed)


def test_segment_reads_a_range_up_to_now_and_writes_a_report(prometheus, run, tmp_path):
    flags = ["--query", 'sum(load{host=~"b.*"})', "--range", "6h", "--step", "20", "--json"]
    outcome = run("segment", f"{prometheus.url}/api/v1/", *flags, "--report", "r.html")
    largest = max(outcome.events, key=lambda event: event["effect"])
    assert (largest["key"], largest["time"]) == (
        "{}",
        f"{np.datetime64(START + 11_300, 's')}+00:00",
    )
    assert "value rose" in (tmp_path / "r.html").read_text("utf-8")


def test_steps_that_are_not_whole_seconds_do_not_drift(prometheus):
    steps = range(STEPS.start + 7, STEPS.stop, 1001)
    batches = history.read_history(Client(Access(prometheus.url)), "vector(1)", steps, print)
    assert np.concatenate([batch.times for batch in batches]).astype(int).tolist() == list(steps)


def test_pages_shrink_to_fit_the_servers_sample_limit(tmp_path):
    with backfilled(tmp_path, "--query.max-samples=3000") as prometheus:
        assert_each_step_once(read(prometheus.url))


def test_prometheus_is_killed_and_restarted_between_pages(prometheus):
    batches = read(prometheus.url, say=lambda warning: prometheus.start())
    first = next(batches)
    prometheus.kill()
    assert_each_step_once([first, *batches])


def test_failed_and_broken_answers_are_asked_for_again(prometheus):
    def spoil(request, body):
        faults = {1: (503, b"<html>"), 2: (0, b""), 4: (429, b""), 5: (200, body[:-99])}
        return faults.get(request.number)

    with proxy(prometheus.url, spoil) as gateway:
        assert_each_step_once(read(gateway.url))


def test_a_lasting_outage_is_an_error_and_not_a_short_answer(prometheus, run, impatient):
    with proxy(prometheus.url, lambda request, _: request.number and (502, b"")) as gateway:
        outcome = run("watch", gateway.url, "--query", "load", *WHOLE)
    assert outcome.status == 2
    assert f"error: {gateway.url} answered HTTP 502" in outcome.err


def test_a_real_warning_is_passed_on_once(tmp_path, run):
    unreachable = {"url": f"http://127.0.0.1:{free_port()}/read", "read_recent": True}
    with Prometheus(tmp_path / "server", {"remote_read": [unreachable]}) as prometheus:
        outcome = run("watch", prometheus.url, "--query", "load", *WHOLE)
    assert outcome.status == 0
    assert outcome.err.count("warning: Prometheus: remote_read") == 1


def test_native_histograms_are_named_and_left_out(prometheus, run):
    series = {"metric": {}, "histograms": [[START, {"count": "1", "sum": "2"}]]}
    body = json.dumps({"status": "success", "data": {"result": [series]}}).encode()
    with proxy(prometheus.url, lambda *_: (200, body)) as gateway:
        assert "histogram_quantile" in run("watch", gateway.url, "--query", "load").err


@pytest.mark.parametrize("command", ["watch", "segment"])
def test_an_empty_result_is_said(prometheus, run, command):
    outcome = run(command, prometheus.url, "--query", "absent_metric", "--json")
    assert (outcome.status, outcome.out) == (0, "")
    assert "the query returned no series" in outcome.err


def test_credentials_are_sent_and_never_shown(prometheus, run, monkeypatch, tmp_path):
    accepted = ["Bearer s3cret", "Basic " + base64.b64encode(b"me:s3cret@").decode()]

    def guard(request, _):
        return request.headers["Authorization"] not in accepted and (401, b"")

    with proxy(prometheus.url, guard) as gateway:
        flags = ["--query", "load", "--range", "1h", "--report", "r.html"]
        (tmp_path / "token").write_text("s3cret\r\n")
        outcomes = [
            run("watch", gateway.url, *flags),
            run("watch", gateway.url.replace("//", "//me:s3cret-old@"), *flags),
            run("watch", gateway.url, *flags, "--token-file", "token"),
        ]
        monkeypatch.setenv("STREAMCPD_PROMETHEUS_TOKEN", "s3cret")
        outcomes.append(run("watch", gateway.url, *flags))
        monkeypatch.delenv("STREAMCPD_PROMETHEUS_TOKEN")
        outcomes.append(run("watch", gateway.url.replace("//", "//me:s3cret%40@"), *flags))
    assert [outcome.status for outcome in outcomes] == [2, 2, 0, 0, 0]
    assert "HTTP 401: check STREAMCPD_PROMETHEUS_TOKEN" in outcomes[0].err
    assert "s3cret" not in str(outcomes) + (tmp_path / "r.html").read_text("utf-8")


def test_a_replaced_token_is_picked_up(prometheus, tmp_path):
    (file := tmp_path / "token").write_text("old")
    with proxy(prometheus.url) as gateway:
        client = Client(Access(gateway.url, token_file=str(file)))
        client.query_range("1", STEPS[:1])
        file.write_text("new")
        client.query_range("1", STEPS[:1])
    assert [r.headers["Authorization"] for r in gateway.requests] == ["Bearer old", "Bearer new"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("URL", "--query is needed"),
        ("URL --query rate(load", "parse error"),
        ("URL --query load[5m]", "range vector"),
        ("URL/elsewhere --query load", "HTTP 404"),
        ("URL/graph?g0.expr=load", "give the PromQL with --query"),
        ("CLOSED --query load", "cannot reach Prometheus"),
        ("http:// --query load", "must be like http://HOST:9090"),
        ("URL --query load --step soon", "--step must be a duration"),
        ("URL --query load --step 0s", "--step must be from 1ms"),
        ("URL --query load --end yesterday", "--end must be like"),
        ("URL --query load --start 2999-01-01", "must start before it ends"),
        ("URL --query load --start 1 --end 2 --range 1", "at most two"),
        ("URL --query load --token-file missing", "missing: No such file"),
        ("URL --query load --key host", "--key is for files"),
        ("data.csv --query load", "--query needs a Prometheus URL"),
        ("data.csv --metrics-host 127.0.0.1", "needs --metrics-port"),
        ("data.csv --metrics-port 0 --metrics-max-series 0", "at least 1"),
    ],
)
def test_refusals_name_the_cause(prometheus, run, impatient, arguments, message):
    closed = f"http://127.0.0.1:{free_port()}"
    outcome = run(
        "watch", *arguments.replace("URL", prometheus.url).replace("CLOSED", closed).split()
    )
    assert outcome.status == 2
    assert message in outcome.err


def steps_of(step, length, start, end):
    reading = {"step": step} | ({"range": length} if length else {})
    return chosen_steps(Plan.of(Watch(reading=reading)), start, end)


def test_the_steps_of_a_range():
    hour = range(0, 3_600_001, 90_000)
    assert steps_of("1m30s", None, "1970-01-01", "1970-01-01T02:00+01:00") == hour
    assert steps_of("90", "1h", "0", None) == steps_of("1.5m", "1h", None, "3600") == hour
    recent = steps_of("1m", None, None, None)
    assert (len(recent), recent[0] % 60_000) == (1441, 0)
    assert steps_of("1s", None, str(START), "2999-01-01")[-1] <= time.time() * 1000
