"""`serve --prometheus` on a real Prometheus. Samples are stored ahead, and come due in time."""

import datetime
import json
import os
import threading
import time

import numpy as np
import pytest

from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.sources.prometheus.plan import Plan
from support.pipeline import Service
from support.prometheus import Prometheus
from support.proxy import proxy
from support.waiting import free_port

CHANGED = "streamcpd_series_last_change_timestamp_seconds"


@pytest.fixture
def follow(tmp_path):
    services = []

    def follow(url, query, *flags, env=None):
        arguments = ["--prometheus", url, "--query", query, "--metrics-port", 0, "--arl", 1e6]
        arguments += ["--step", "100ms", "--range", "30s", "--delay", "0s", *flags]
        services.append(Service(arguments, tmp_path / f"{len(services)}.log", env))
        return services[-1]

    yield follow
    for service in services:
        service.kill()


@pytest.fixture
def prometheus(tmp_path):
    """`noise` has a sample every 100 ms, from two minutes ago until ten minutes from now."""
    times = (int(time.time()) * 10 + np.arange(-1200, 6000)) / 10
    values = np.random.default_rng(0).normal(size=len(times))
    samples = {"noise": zip(times, values, strict=True)}
    with Prometheus(tmp_path / "prometheus").backfill(samples) as server:
        yield server


def events(service):
    return [json.loads(line) for line in service.log.splitlines() if line.startswith("{")]


def seconds(text):
    return datetime.datetime.fromisoformat(text).timestamp()


def test_no_step_is_lost_or_read_twice_in_an_outage(prometheus, follow):
    # The level jumps every ten seconds, so two events are 100 points apart if no step went astray.
    service = follow(
        prometheus.url, "noise + 50 * scalar(floor(vector(time() / 10)))"
    ).wait_until_ready()
    prometheus.kill()
    killed = time.time()
    service.wait_until(lambda: service.get("/readyz")[0] == 503, "the outage to show")
    service.wait_until(lambda: service.metric("streamcpd_consumer_lag_records") > 20, "lag")
    prometheus.start()
    restarted = time.time()
    service.wait_until(lambda: seconds(events(service)[-1]["time"]) > restarted, "a later event")
    service.wait_until_ready()
    found = events(service)
    assert seconds(found[0]["time"]) < killed
    steps = [round(seconds(event["time"]) * 10) for event in found]
    assert len({step - event["index"] for step, event in zip(steps, found, strict=True)}) == 1
    assert set(steps) >= set(range(-(-steps[0] // 100) * 100, steps[-1] + 1, 100))
    assert service.metric(CHANGED) > restarted
    assert service.stop() == 0


def test_a_change_in_the_past_keeps_its_time_so_a_restart_does_not_alert(prometheus, follow):
    at = int(time.time()) - 20
    service = follow(prometheus.url, f"noise + 50 * (time() >= bool {at})", "--range", "2m")
    (event,) = events(service.wait_until_ready())
    assert (event["key"], seconds(event["time"])) == ("{}", at)
    assert service.metric(CHANGED) == pytest.approx(seconds(event["detected_time"]), abs=1e-3)
    assert service.metric("streamcpd_series_alert_timestamp_seconds") == 0
    assert "INFO replayed: {}: value rose" in service.log


def test_with_incidents_a_query_that_never_works_silences_no_other(prometheus, follow):
    broken = f"noise + 500 * (time() >= bool {int(time.time()) - 10})"
    env = os.environ | {"STREAMCPD_INCIDENTS": "true"}
    service = follow(prometheus.url, broken, "--query", "rate(", "--range", "90s", env=env)
    assert service.wait_until_ready().metric("streamcpd_open_incidents") == 1
    assert "Not healthy: the query of rate( is failing" in service.get("/")[1]
    told = {(line["type"], line["replayed"]) for line in events(service)}
    assert told == {("change", True), ("incident", True)}


@pytest.mark.parametrize(("step", "days"), [("1m", 15), ("1s", 50_000 / 86_400), ("1d", 300)])
def test_with_a_season_to_find_restarts_read_the_same_long_past(step, days):
    plan = Plan.of(Watch(settings={"period": "auto"}, reading={"step": step}))
    assert plan.range == round(days * 86_400_000)
    now = 1_800_000_000_000
    assert plan.repeatable_start(now) == plan.repeatable_start(now + 60_000) <= now - plan.range


def test_series_past_the_cap_are_rejected_until_an_idle_one_is_forgotten(prometheus, follow):
    at = time.time() - 10
    old = f'label_replace(noise and on () vector(time()) < {at}, "pod", "old", "", "")'
    new = f'label_replace(noise and on () vector(time()) > {at - 5}, "pod", "successor", "", "")'
    flags = "--range", "1m", "--max-keys", 1, "--expire-after", "2s"
    service = follow(prometheus.url, f"{old} or {new}", *flags)
    service.wait_until(lambda: "successor" in service.get("/metrics")[1], "the new series")
    assert service.metric("streamcpd_series") == 1
    assert service.metric("streamcpd_rejected_records_total", reason="too_many_keys") > 0
    assert "reached --max-keys" in service.log


def test_an_empty_result_and_a_later_refusal_are_waited_out(prometheus, follow):
    def spoil(request, _):
        return request.number == 4 and (401, b"")

    with proxy(prometheus.url, spoil) as gateway:
        env = os.environ | {"STREAMCPD_PROMETHEUS_TOKEN": "s3cret"}
        service = follow(gateway.url, "absent_metric", env=env)
        service.wait_until(lambda: len(gateway.requests) > 6, "more requests")
        assert service.stop() == 0
    assert {request.headers["Authorization"] for request in gateway.requests} == {"Bearer s3cret"}
    assert service.log.count("returns no series") == service.log.count("HTTP 401") == 1


def test_a_query_that_hangs_holds_up_neither_another_nor_a_stop(prometheus, follow):
    released = threading.Event()

    def hang(request, _):
        if request.fields["query"] == "slow":
            released.wait(300)
            return 0, b""

    with proxy(prometheus.url, hang) as gateway:
        try:
            service = follow(gateway.url, "slow", "--query", "noise", "--startup-timeout", 1)
            seen = service.wait_until_ready().metric("streamcpd_observations_total")
            service.wait_until(
                lambda: service.metric("streamcpd_observations_total") > seen, "more"
            )
            assert service.metric("streamcpd_watch_series", watch="noise") == 1
            assert service.stop() == 0
        finally:
            released.set()
    assert "no clean stop" not in service.log


def test_problems_at_start_are_errors(prometheus, follow):
    closed = f"http://127.0.0.1:{free_port()}"
    services = {
        "parse error": follow(prometheus.url, "rate("),
        "cannot reach Prometheus": follow(closed, "noise", "--startup-timeout", 1),
        "--topic is for Kafka only": follow(prometheus.url, "noise", "--topic", "readings"),
    }
    for message, service in services.items():
        assert service.process.wait(300) == 2
        assert message in service.log
        assert "Traceback" not in service.log
