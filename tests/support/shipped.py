"""The configuration files that ship with the project."""

import json
import re

import yaml

from support.prometheus import ROOT, targets


def load(path):
    return yaml.safe_load((ROOT / path).read_text())


RULES_FILE = ROOT / "connectors/prometheus/rules.yml"
RULES = load(RULES_FILE)["groups"][0]["rules"]
PROMETHEUS_CONFIG = load("connectors/prometheus/prometheus.yml")
GRAFANA_RULES = load("connectors/grafana/provisioning/alerting/streamcpd.yml")["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "connectors/grafana/dashboards/streamcpd.json").read_text())
SERVICES = load("docker-compose.yml")["services"]
ONLY_FOR_QUERIES = "max by (job, watch) (streamcpd_watch_"  # Kafka has no such metrics.
OF_INCIDENTS = "incident"


def alerting_config(port, alertmanager):
    """Prometheus's settings: scrape the service on this port, and apply the shipped rules."""
    return {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES_FILE)],
        "scrape_configs": [{"job_name": "streamcpd", **targets(f"127.0.0.1:{port}")}],
        "alerting": {"alertmanagers": [targets(alertmanager.address)]},
    }


def grafana_queries(**chosen):
    """With the variables filled in as Grafana documents it. Those not chosen are set to All."""
    parts = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    parts += DASHBOARD["annotations"]["list"]
    parts += [rule["data"][0]["model"] for rule in GRAFANA_RULES]
    queries = [part["expr"] for part in parts]
    values = {"__rate_interval": "1m"}
    for variable in DASHBOARD["templating"]["list"]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f"count by ({label}) ({selector})")
        values[variable["name"]] = variable["allValue"]

    def filled(use):
        name = use[1] or use[2]
        if name not in chosen:
            return values[name]
        # Neither format escapes a quote. The default one doubles its backslashes for a string.
        escape = r"\\\g<0>" if use[2] else r"\\\\\g<0>"
        return "({})".format("|".join(re.sub(r"[^\w\s\"=,:-]", escape, x) for x in chosen[name]))

    return [re.sub(r"\$(?:(\w+)|\{(\w+):regex\})", filled, query) for query in queries]
