"""Stands in front of a real Prometheus, as a gateway would, to see requests and to spoil some."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl

import urllib3


@contextmanager
def proxy(upstream, spoil=lambda request, body: None):
    """``spoil`` may return (status, body) to send instead, or (0, b"") to hang up."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            form = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            in_url = self.path.partition("?")[2]
            fields = parse_qsl(in_url) + parse_qsl(form)
            url = upstream + self.path.partition("?")[0]
            answer = urllib3.request("GET", url, fields=fields, retries=False, timeout=60)
            request = SimpleNamespace(
                number=len(requests),
                method=self.command,
                headers=self.headers,
                in_url=in_url,
                fields=dict(fields),
            )
            requests.append(request)
            status, body = spoil(request, answer.data) or (answer.status, answer.data)
            if status:
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", requests=requests)
        finally:
            server.shutdown()


@contextmanager
def proxy_under(prefix, upstream):
    """Serves ``upstream`` below a path, and nothing elsewhere. Yields that address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(f"{prefix}/"):
                return self.send_error(404)
            url = upstream + self.path.removeprefix(prefix)
            answer = urllib3.request("GET", url, retries=False, timeout=60)
            self.send_response_only(answer.status)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.data)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}"
        finally:
            server.shutdown()
