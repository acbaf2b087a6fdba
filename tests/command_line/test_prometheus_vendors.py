"""A real VictoriaMetrics, and Amazon's signatures on queries to a real Prometheus."""

import hashlib
import hmac
import re
import subprocess
import time
from urllib.parse import parse_qsl, quote, urlencode

import numpy as np
import pytest
import urllib3

from streamcpd_connectors.sources.prometheus.signing import region_of
from support.prometheus import Prometheus, program
from support.proxy import proxy
from support.waiting import free_port, wait_for

KEY, SECRET, TOKEN = "AKIDEXAMPLE", "not/a/real/secret", "not-a-real-token"
LONG_QUERY = "vector(1)" + ' or absent_metric{a="&=+ é"}' * 100


@pytest.fixture
def victoria(tmp_path):
    """It takes at most 200 steps in a request, and wants a password."""
    address = f"127.0.0.1:{free_port()}"
    command = [program("victoria-metrics", "victoria-metrics"), f"-httpListenAddr={address}"]
    command += [f"-storageDataPath={tmp_path / 'data'}", "-search.maxPointsPerTimeseries=200"]
    command += ["-httpAuth.username=me", "-httpAuth.password=s3cret"]
    login = urllib3.make_headers(basic_auth="me:s3cret")

    def send(path, body=None):
        try:
            return urllib3.request("POST", f"http://{address}{path}", body=body, headers=login)
        except urllib3.exceptions.HTTPError:
            return None

    with (tmp_path / "log").open("w") as log, subprocess.Popen(command, stderr=log) as process:
        try:
            wait_for(lambda: send("/health"), "VictoriaMetrics")
            yield address, send
        finally:
            process.kill()


def test_victoriametrics_is_read_in_pages_with_a_password_and_parameters(victoria, run):
    address, send = victoria
    start = (int(time.time()) // 60 - 700) * 60
    values = np.random.default_rng(0).normal(np.repeat([10, 30], 300))
    lines = [
        f'load{{team="{team}"}} {value} {1000 * (start + 60 * minute)}\n'
        for team in ("shop", "other")
        for minute, value in enumerate(values)
    ]
    assert send("/api/v1/import/prometheus", "".join(lines)).status == 204

    def stored():
        send("/internal/force_flush")
        return send("/api/v1/export?match=load").data.count(b"timestamps") == 2

    wait_for(stored, "the samples")
    url = f"http://me:s3cret@{address}?extra_label=team=shop"
    flags = "--start", start, "--end", start + 599 * 60, "--arl", 1e7, "--json"
    for query in ("load", "load" + " " * 2000 + "+ 0"):  # The second is sent by POST.
        outcome = run("watch", url, "--query", query, *flags)
        assert "1 change in 600 points" in outcome.err
        assert [(event["index"], "shop" in event["key"]) for event in outcome.events] == [
            (300, True)
        ]
    assert "HTTP 401" in run("watch", f"http://{address}", "--query", "load", *flags).err


@pytest.fixture
def credentials(monkeypatch, tmp_path):
    """Made-up ones. botocore is kept from looking anywhere else."""
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    for name in ("PROFILE", "WEB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(f"AWS_{name}", raising=False)
    for name in ("RELATIVE_URI", "FULL_URI"):
        monkeypatch.delenv(f"AWS_CONTAINER_CREDENTIALS_{name}", raising=False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("AWS_SESSION_TOKEN", TOKEN)


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus")) as server:
        yield server


def right_signature(request, scope, signed):
    """From the request as it arrived, by the steps of Signature Version 4."""

    def digest(text):
        return hashlib.sha256(text.encode()).hexdigest()

    body = urlencode(request.fields) if request.method == "POST" else ""
    query = urlencode(sorted(parse_qsl(request.in_url)), quote_via=quote)
    headers = "".join(f"{name}:{request.headers[name]}\n" for name in signed.split(";"))
    canonical = [request.method, "/api/v1/query_range", query, headers, signed, digest(body)]
    text = ["AWS4-HMAC-SHA256", request.headers["X-Amz-Date"], scope, digest("\n".join(canonical))]
    key = f"AWS4{SECRET}".encode()
    for part in (*scope.split("/"), "\n".join(text)):
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex()


@pytest.mark.parametrize("query", ["vector(1) + 1", LONG_QUERY], ids=["GET", "POST"])
def test_queries_are_signed_for_amazon(prometheus, credentials, run, query):
    with proxy(prometheus.url) as gateway:
        flags = "--query", query, "--range", "10m", "--aws-region", "eu-west-1"
        assert "11 points" in run("watch", gateway.url, *flags).err
    (request,) = gateway.requests
    form = rf"AWS4-HMAC-SHA256 Credential={KEY}/(.*), SignedHeaders=(.*), Signature=(.*)"
    scope, signed, signature = re.fullmatch(form, request.headers["Authorization"]).groups()
    assert scope.endswith("/eu-west-1/aps/aws4_request")
    assert request.headers["X-Amz-Security-Token"] == TOKEN
    assert signature == right_signature(request, scope, signed)


def test_trouble_with_amazons_credentials_is_explained(prometheus, credentials, run, monkeypatch):
    flags = "--query", "vector(1)", "--range", "10m", "--aws-region", "eu-west-1"
    with proxy(prometheus.url, lambda *_: (403, f"bad token {TOKEN}".encode())) as gateway:
        assert "bad token ***: the AWS credentials need" in run("watch", gateway.url, *flags).err
        with_password = gateway.url.replace("//", "//me:pw@")
        assert "cannot be used with a token" in run("watch", with_password, *flags).err
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
        assert "no AWS credentials" in run("watch", gateway.url, *flags).err


def test_a_workspaces_host_gives_its_region():
    assert region_of("aps-workspaces.us-east-2.amazonaws.com") == "us-east-2"
    assert region_of("aps-workspaces-fips.us-east-2.api.aws") == "us-east-2"
    assert region_of("aps-workspaces.us-east-2.amazonaws.com.example") is None
