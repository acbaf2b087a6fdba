"""Real Prometheus and Alertmanager servers on loopback."""

import json
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import urllib3

from support.waiting import free_port, wait_for

ROOT = Path(__file__).parents[2]


def program(name, package):
    """The program's path. Without it, the test is skipped."""
    if path := shutil.which(name):
        return path
    pytest.skip(f"{name} is needed: apt install --no-install-recommends {package}")


def promtool(*arguments, **options):
    command = [program("promtool", "prometheus"), *arguments]
    result = subprocess.run(command, capture_output=True, timeout=300, **options)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


class Server:
    """Keeps its port and its data from one start to the next."""

    def __init__(self, command, directory, config):
        self.directory, self.address = directory, f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        directory.mkdir(exist_ok=True)
        (directory / "config.yml").write_text(json.dumps(config))
        flags = ["--config.file=config.yml", f"--web.listen-address={self.address}"]
        self._command = [*command, *flags]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        log = self.directory / "log"
        with log.open("w") as file:
            self._process = subprocess.Popen(self._command, cwd=self.directory, stderr=file)
        try:
            wait_for(self._is_ready, log.read_text)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self._process.kill()
        self._process.wait()

    def get(self, path, **fields):
        return urllib3.request("GET", self.url + path, fields=fields, timeout=60, retries=False)

    def _is_ready(self):
        assert self._process.poll() is None, (self.directory / "log").read_text()
        try:
            return self.get("/-/ready").status == 200
        except urllib3.exceptions.HTTPError:
            return False


class Prometheus(Server):
    def __init__(self, directory, config=None, flags=()):
        command = [program("prometheus", "prometheus"), "--storage.tsdb.path=data", *flags]
        super().__init__(command, directory, config or {})

    def backfill(self, series):
        """Store {name: [(epoch seconds, value), ...]}, before the start. Times may be to come."""
        lines = [f"{name} {x} {at}\n" for name, samples in series.items() for at, x in samples]
        (self.directory / "samples").write_text("".join(lines) + "# EOF\n")
        arguments = "tsdb", "create-blocks-from", "--max-block-duration=480h", "openmetrics"
        arguments += "samples", "data"
        promtool(*arguments, cwd=self.directory)
        return self

    def query(self, expression):
        answer = self.get("/api/v1/query", query=expression).json()
        assert answer["status"] == "success", (expression, answer)
        return answer["data"]["result"]


@contextmanager
def node_exporter(directory):
    """Yields the address of the real exporter, reporting on this machine."""
    name, address = "prometheus-node-exporter", f"127.0.0.1:{free_port()}"
    collectors = [f"--collector.{each}" for each in ("cpu", "meminfo", "filesystem", "netdev")]
    command = [program(name, name), f"--web.listen-address={address}"]
    # In a container, the defaults would leave out every file system.
    command += ["--collector.filesystem.fs-types-exclude=^$", "--collector.disable-defaults"]
    with (
        (directory / "exporter.log").open("w") as log,
        subprocess.Popen([*command, *collectors], stderr=log) as process,
    ):
        try:
            yield address
        finally:
            process.kill()


@contextmanager
def webhook(notifications=None):
    """Yields a URL, and the list of (path, alert) that Alertmanager delivers below it.

    Each whole message is added to ``notifications``.
    """
    delivered = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            delivered.extend((self.path, alert) for alert in body["alerts"])
            if notifications is not None:
                notifications.append(body)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", delivered
        finally:
            server.shutdown()


def targets(*addresses):
    return {"static_configs": [{"targets": list(addresses)}]}


def routing(url, label, value):
    """Alertmanager's settings: alerts with the label go to /VALUE, and the rest to /others."""
    route = {"receiver": "others", "group_by": ["..."], "group_wait": "0s"}
    route["routes"] = [{"matchers": [f'{label}="{value}"'], "receiver": value}]
    hooks = [{"name": x, "webhook_configs": [{"url": f"{url}/{x}"}]} for x in ("others", value)]
    return {"route": route, "receivers": hooks}


class Alertmanager(Server):
    def __init__(self, directory, config=None):
        name = "prometheus-alertmanager"
        command = [program(name, name), "--storage.path=data", "--cluster.listen-address="]
        config = config or {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
        super().__init__(command, directory, config)

    def alerts(self, **labels):
        alerts = self.get("/api/v2/alerts").json()
        return [alert for alert in alerts if labels.items() <= alert["labels"].items()]
