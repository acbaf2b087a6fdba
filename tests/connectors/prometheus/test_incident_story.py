"""One fault in 30 series, from Prometheus through `serve` and the shipped rules to a webhook."""

import json
import time
from contextlib import ExitStack
from functools import partial

import numpy as np
from prometheus_client import CollectorRegistry, Gauge, start_http_server

from support.pipeline import Service
from support.prometheus import Alertmanager, Prometheus, promtool, targets, webhook
from support.shipped import OF_INCIDENTS, alerting_config, grafana_queries
from support.waiting import free_port, wait_for

# The queries add the noise, so that it goes on while Prometheus starts and has no new samples.
SETTINGS = """
group_by = ["service"]
external_url = "https://example.com/cpd"
step = "200ms"
range = "4m"
delay = "1s"

[[watch]]
name = "latency"
query = "latency * (1 + sin(seed * (time() % 1e4) ^ 2) / 20)"
labels = { severity = "page", team = "shop" }

[[watch]]
name = "cpu"
query = "cpu * (1 + sin(seed * (time() % 1e3) ^ 3) / 20)"
step = "400ms"
labels = { severity = "ticket", team = "shop" }
"""


class Shop:
    """An exporter of 30 series, which ``slowness`` multiplies, and of a seed for each pod."""

    def __init__(self):
        self.port, self.slowness, self.registry = free_port(), 1, CollectorRegistry()
        self.past = {}  # Six minutes, as if it had been scraped.
        times = int(time.time()) + np.arange(-360, 0, 10)
        labels = f'service="checkout",zone="eu",job="shop",instance="127.0.0.1:{self.port}"'
        for metric in ("latency", "cpu", "seed"):
            gauge = Gauge(metric, metric, ["service", "zone", "pod"], registry=self.registry)
            for pod in range(1, 16):
                read = partial(self._read, metric, pod)
                gauge.labels("checkout", "eu", f"p{pod}").set_function(read)
                self.past[f'{metric}{{{labels},pod="p{pod}"}}'] = [(at, read()) for at in times]

    def _read(self, metric, pod):
        return pod if metric == "seed" else 100 * self.slowness


def test_the_pager_hears_firing_worse_and_resolved_though_the_service_is_killed(tmp_path):
    port, shop = free_port(), Shop()
    (tmp_path / "watches.toml").write_text(SETTINGS)
    with ExitStack() as stack:
        exporter, _ = start_http_server(shop.port, "127.0.0.1", shop.registry)
        stack.callback(exporter.server_close)
        stack.callback(exporter.shutdown)
        heard = []
        url, _ = stack.enter_context(webhook(heard))
        route = {"receiver": "nobody", "group_by": ["alertname", "incident"]}
        route |= {"group_wait": "0s", "group_interval": "1s"}
        route["routes"] = [{"matchers": ['severity!="info"'], "receiver": "pager"}]
        receivers = [{"name": "nobody"}, {"name": "pager", "webhook_configs": [{"url": url}]}]
        alertmanager = Alertmanager(tmp_path / "am", {"route": route, "receivers": receivers})
        config = alerting_config(port, stack.enter_context(alertmanager))
        config["scrape_configs"].append({"job_name": "shop", **targets(f"127.0.0.1:{shop.port}")})
        prometheus = Prometheus(tmp_path / "prometheus", config).backfill(shop.past)
        stack.enter_context(prometheus)

        def start(log):
            flags = "--config", tmp_path / "watches.toml", "--prometheus", prometheus.url
            service = Service([*flags, "--metrics-port", port], tmp_path / log)
            stack.callback(service.kill)
            return service.wait_until_ready()

        def evaluated_after_a_scrape(is_up):
            scraped = f'timestamp(up{{job="streamcpd"}} == {is_up:d}) > {time.time()}'
            wait_for(lambda: prometheus.query(scraped), "a scrape")
            time.sleep(3)  # For the rule, and then Alertmanager: either might speak now.

        service = start("first.log")
        wait_for(lambda: prometheus.query("count(up == 1) == 2"), "scrapes")
        shop.slowness = 3
        service.wait_until(lambda: heard, "the page")
        assert all(prometheus.query(q) for q in grafana_queries() if OF_INCIDENTS in q)
        (before,) = json.loads(service.get("/api/incidents")[1])["incidents"]

        service.kill()
        evaluated_after_a_scrape(is_up=False)
        service = start("second.log")
        evaluated_after_a_scrape(is_up=True)
        assert len(heard) == 1
        (after,) = json.loads(service.get("/api/incidents")[1])["incidents"]
        assert (after["id"], after["time"]) == (before["id"], before["time"])
        assert f"replayed: incident {before['id']} opened" in service.log

        shop.slowness = 60
        service.wait_until(lambda: len(heard) > 1, "the worsening")
        promtool("check", "metrics", input=service.get("/metrics")[1].encode())
        shop.slowness = 1
        service.wait_until(lambda: len(heard) > 2, "the end")
        evaluated_after_a_scrape(is_up=True)
        changes = alertmanager.alerts(alertname="StreamcpdChangeDetected")
        (closed,) = json.loads(service.get("/api/incidents")[1])["incidents"]

    told = [
        sorted((x["labels"].get("stage"), x["status"]) for x in each["alerts"]) for each in heard
    ]
    assert told == [
        [("opened", "firing")],
        [("opened", "firing"), ("worsened", "firing")],
        [("opened", "resolved"), ("worsened", "resolved")],
    ]
    (page,) = heard[0]["alerts"]
    routable = {"service": "checkout", "zone": "eu", "team": "shop", "severity": "page"}
    assert page["labels"].items() >= {"alertname": "StreamcpdIncident", **routable}.items()
    assert page["annotations"]["link"] == f"https://example.com/cpd/incidents/{before['id']}"
    assert page["annotations"]["summary"].startswith("service=checkout: ")
    assert "(expected " in page["annotations"]["summary"]
    assert (closed["outcome"], len(closed["members"])) == ("recovered", 30)
    assert {each["labels"]["severity"] for each in changes} == {"info"}
    assert "replayed: incident" not in service.log.split(" worsened: ")[1]
