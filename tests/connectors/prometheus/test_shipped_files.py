"""The rules, Grafana's files and the compose stack: valid, and in step with one another."""

import json
import re
import subprocess

from streamcpd_connectors.cli.serve import FLAGS
from support.prometheus import ROOT, program, promtool
from support.shipped import DASHBOARD, GRAFANA_RULES, PROMETHEUS_CONFIG, RULES, SERVICES, load

NPM_PACKAGES = ["@grafana/schema@13.2.3", "typescript@5.9.3"]
# JSON has strings where the schema has enums, and annotations carry their data source's fields.
DASHBOARD_TYPE = """
import type { Dashboard } from "@grafana/schema";
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
type Annotation = NonNullable<NonNullable<Dashboard["annotations"]>["list"]>[number] & {
  expr: string; step: string; useValueForTime: boolean;
  titleFormat: string; textFormat: string; tagKeys: string;
};
type Expected = Json<Omit<Dashboard, "annotations"> & { annotations: { list: Annotation[] } }>;
"""


def test_prometheus_accepts_its_files_and_the_rules_pass_their_unit_tests():
    promtool("check", "config", ROOT / "connectors/prometheus/prometheus.yml")
    promtool("test", "rules", ROOT / "connectors/prometheus/rules.test.yml")


def test_grafana_has_the_same_rules():
    def as_prometheus_rule(rule):
        query, threshold = rule["data"]
        assert rule["condition"] == threshold["refId"]
        assert threshold["model"]["expression"] == query["refId"]
        assert query["model"]["instant"]
        assert rule["noDataState"] == "OK"
        test = threshold["model"]["conditions"][0]["evaluator"]
        sign = {"lt": "<", "gt": ">"}[test["type"]]
        expression = f"{query['model']['expr']} {sign} {test['params'][0]}"
        shared = {name: rule[name] for name in ("for", "labels", "annotations")}
        return {"alert": rule["title"], "expr": expression, **shared}

    assert list(map(as_prometheus_rule, GRAFANA_RULES)) == [
        {"for": "0s", "labels": {}} | rule for rule in RULES
    ]


def test_grafanas_references_resolve():
    (source,) = load("connectors/grafana/provisioning/datasources/prometheus.yml")["datasources"]
    panels = DASHBOARD["panels"]
    users = panels + DASHBOARD["annotations"]["list"] + DASHBOARD["templating"]["list"]
    assert {user["datasource"]["uid"] for user in users} == {source["uid"]}
    for rule in GRAFANA_RULES:
        assert rule["data"][0]["datasourceUid"] == source["uid"]
        assert rule["dashboardUid"] == DASHBOARD["uid"]
        assert [panel["id"] for panel in panels].count(rule["panelId"]) == 1
    (provider,) = load("connectors/grafana/provisioning/dashboards/streamcpd.yml")["providers"]
    mount = f"./connectors/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in SERVICES["grafana"]["volumes"]


def test_the_dashboard_fits_grafanas_schema(tmp_path):
    install = [program("npm", "npm"), "install", "--prefix", tmp_path, "--prefer-offline"]
    install += ["--ignore-scripts", "--no-audit", "--no-fund", *NPM_PACKAGES]
    subprocess.run(install, check=True, timeout=600)
    spoiled = json.loads(json.dumps(DASHBOARD).replace('"gridPos"', '"gridPosition"'))
    (tmp_path / "check.ts").write_text(
        f"{DASHBOARD_TYPE}const shipped: Expected = {json.dumps(DASHBOARD, indent=1)};\n"
        f"// @ts-expect-error\nconst spoiled: Expected = {json.dumps(spoiled)};\n"
    )
    check = ["node", "node_modules/typescript/bin/tsc", "--noEmit", "--strict", "--skipLibCheck"]
    check += ["--module", "preserve", "--target", "es2022", "check.ts"]
    result = subprocess.run(check, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout


def test_the_compose_file_is_valid():
    command = [program("docker-compose", "docker-compose"), "config", "--quiet"]
    subprocess.run(command, cwd=ROOT, check=True, timeout=300)


def test_the_stack_is_pinned_checked_and_closed_to_other_machines():
    for name, service in SERVICES.items():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert name == "producer" or service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((ROOT / mount.split(":")[0]).is_dir() for mount in service.get("volumes", []))
    assert (
        SERVICES["grafana"]["environment"]["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"
    )
    assert re.findall(r"^USER (.*)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001"]


def test_the_services_point_at_one_another():
    variables = SERVICES["streamcpd"]["environment"]
    settings = {name.removeprefix("STREAMCPD_").lower(): x for name, x in variables.items()}
    assert settings.keys() <= FLAGS.keys()
    assert SERVICES["producer"]["command"] == [settings["brokers"], settings["topic"]]
    assert settings["brokers"] in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    (job,) = PROMETHEUS_CONFIG["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"streamcpd:{settings['metrics_port']}"]}]
