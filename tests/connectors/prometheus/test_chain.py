"""The demo producer, Apache Kafka, `serve`, Prometheus with the shipped rules, and Alertmanager."""

import re
import subprocess
import sys
import time
from contextlib import ExitStack

from support.prometheus import ROOT, Alertmanager, Prometheus, promtool, routing, webhook
from support.shipped import (
    ONLY_FOR_QUERIES,
    SERVICES,
    alerting_config,
    grafana_queries,
)
from support.waiting import free_port, wait_for

CHANGED = "streamcpd_series_last_change_timestamp_seconds"


def has_data(prometheus, query):
    return any(series["value"][1] != "NaN" for series in prometheus.query(query))


def test_a_change_and_an_incident_arrive_as_alerts(pipeline, tmp_path):
    port = free_port()
    composed = SERVICES["streamcpd"]["environment"]
    assert composed["STREAMCPD_INCIDENTS"] == "true"
    flags = "--metrics-port", port, "--incidents", "--arl", composed["STREAMCPD_ARL"]
    flags += "--external-url", composed["STREAMCPD_EXTERNAL_URL"]
    with ExitStack() as stack:
        alertmanager = stack.enter_context(Alertmanager(tmp_path / "alertmanager"))
        prometheus = Prometheus(tmp_path / "prometheus", alerting_config(port, alertmanager))
        stack.enter_context(prometheus)
        service = pipeline.serve(*flags).wait_until_ready()
        wait_for(lambda: prometheus.query("streamcpd_series"), "a scrape")
        assert not prometheus.query('ALERTS{alertname="StreamcpdChangeDetected"}')

        command = [sys.executable, ROOT / "examples/demo_producer.py", "--rate", "50"]
        producer = subprocess.Popen([*command, pipeline.broker.address, pipeline.topic])
        stack.callback(producer.wait)
        stack.callback(producer.kill)
        pipeline.send([("web-1", b"not JSON")])

        def alert(**labels):
            return service.wait_until(lambda: alertmanager.alerts(**labels), f"{labels}")[0]

        slow = alert(alertname="StreamcpdChangeDetected", key="web-2", feature="latency_ms")
        sentence = r"latency_ms of web-2 rose from [\d.]+ to [\d.]+ \(\+\d+%\) at .*\d:\d\d UTC"
        assert re.fullmatch(sentence, slow["annotations"]["summary"])
        assert slow["labels"]["severity"] == "info"
        paged = alert(alertname="StreamcpdIncident", key="web-2", stage="opened")
        assert paged["annotations"]["summary"].startswith("web-2: latency_ms rose to ")
        path = paged["annotations"]["link"].removeprefix(composed["STREAMCPD_EXTERNAL_URL"])
        assert 'class="observed"' in service.get(path)[1]
        alert(alertname="StreamcpdChangeDetected", key="web-3", kind="scale", feature="cpu")
        alert(alertname="StreamcpdRecordsRejected", reason="not_json")
        producer.kill()
        of_kafka = [query for query in grafana_queries() if ONLY_FOR_QUERIES not in query]
        assert [query for query in of_kafka if not has_data(prometheus, query)] == []
        promtool("check", "metrics", input=service.get("/metrics")[1].encode())

        # After a restart the series are back, the change is not news, and its alert still stands.
        pipeline.drain(service)
        reported_at = service.metric(CHANGED, key="web-2")
        service.kill()
        service = pipeline.serve(*flags).wait_until_ready()
        scraped = f"timestamp(streamcpd_series == 4) > {time.time()}"
        wait_for(lambda: prometheus.query(scraped), "a scrape of the new worker")
        assert service.metric(CHANGED, key="web-2") == reported_at
        assert service.metric("streamcpd_changes_total") == 0
        assert alert(key="web-2", feature="latency_ms")["startsAt"] == slow["startsAt"]
        assert f'incident="{paged["labels"]["incident"]}"' in service.get("/metrics")[1]
        still = alert(alertname="StreamcpdIncident", key="web-2", stage="opened")
        assert (still["labels"], still["startsAt"]) == (paged["labels"], paged["startsAt"])


def test_a_records_tags_and_its_watchs_labels_route_its_alert(pipeline, tmp_path):
    port, file = free_port(), tmp_path / "watches.toml"
    file.write_text(
        """
        format = "telegraf"
        arl = 1e8
        [[watch]]
        name = "quiet"
        keys = '*"test"*'
        direction = "down"
        [[watch]]
        name = "hosts"
        keys = "cpu{*"
        labels = { severity = "page" }
        """
    )

    def record(team, minute):
        fields = {"busy": 20 + 60 * (minute >= 122) + minute % 3 / 100}
        body = {"name": "cpu", "tags": {"team": team}, "fields": fields}
        return None, body | {"timestamp": 1_772_366_400 + 60 * minute}  # From 12:00 UTC.

    with ExitStack() as stack:
        url, delivered = stack.enter_context(webhook())
        alertmanager = Alertmanager(tmp_path / "alertmanager", routing(url, "team", "infra"))
        config = alerting_config(port, stack.enter_context(alertmanager))
        stack.enter_context(Prometheus(tmp_path / "prometheus", config))
        pipeline.send(record(team, at) for at in range(200) for team in ("test", "infra"))
        service = pipeline.serve("--config", file, "--metrics-port", port)
        ((path, alert),) = service.wait_until(
            lambda: [each for each in delivered if "key" in each[1]["labels"]], "a notification"
        )
    assert path == "/infra"
    assert alert["labels"].items() >= {"watch": "hosts", "severity": "page"}.items()
    sentence = "cpu busy of infra rose from 20 to 80 (+300%) at 14:02 UTC"
    assert alert["annotations"]["summary"] == sentence
    assert [event["watch"] for event in pipeline.events()] == ["hosts"]


def test_a_series_that_moves_leaves_its_workers_page(new_pipeline):
    pipeline = new_pipeline(partitions=2)
    keys = {f"host-{number}" for number in range(8)}
    pipeline.send((key, 100 * (step >= 60) + step % 3) for step in range(120) for key in keys)

    def shown(service):
        return set(re.findall(r'key="(.*?)"', service.get("/metrics")[1]))

    first = pipeline.serve()
    first.wait_until(lambda: all(first.metric(CHANGED, key=key) for key in keys), "the changes")
    pipeline.drain(first)
    reported_at = {key: first.metric(CHANGED, key=key) for key in keys}
    second = pipeline.serve()
    second.wait_until(lambda: shown(second) and shown(first) == keys - shown(second), "the move")
    assert shown(first)
    assert all(second.metric(CHANGED, key=key) == reported_at[key] for key in shown(second))
    assert second.metric("streamcpd_changes_total") == 0
