"""The HTTP side of a service: /metrics, /healthz and /readyz, and the page of incidents."""

import logging
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import NamedTuple

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

log = logging.getLogger(__name__)


class Reply(NamedTuple):
    status: int
    body: bytes
    content_type: str = "text/plain"
    headers: Mapping[str, str] = {}


class Readiness:
    """Set by the source, read by /readyz. ``trouble`` is asked, for what a stuck one cannot say."""

    def __init__(self) -> None:
        self.obstacle: str | None = "starting"
        self.trouble: Callable[[], str | None] = lambda: None

    def why_not(self) -> str:
        return "; ".join(filter(None, [self.obstacle, self.trouble()]))


@contextmanager
def serve_endpoints(
    host: str,
    port: int,
    registry: CollectorRegistry,
    readiness: Readiness,
    page: Callable[[str], Reply] | None = None,
) -> Iterator[int]:
    """Answer from a background thread while the block runs, and yield the port: 0 takes any.

    ``page`` is given every other request's path and query.
    """

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self.reply(Reply(200, encode(registry), content_type))
            elif path == "/readyz" and (obstacle := readiness.why_not()):
                self.reply(Reply(503, f"{obstacle}\n".encode()))
            elif path in ("/healthz", "/readyz"):
                self.reply(Reply(200, b"ok\n"))
            elif page:
                self.reply(page(self.path))
            else:
                self.reply(Reply(404, b"try /metrics, /healthz or /readyz\n"))

        def reply(self, reply: Reply) -> None:
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.content_type)
            self.send_header("Content-Length", str(len(reply.body)))
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.body)

        def handle(self) -> None:
            with suppress(ConnectionError):  # A scraper that hangs up is not news.
                super().handle()

        def log_message(self, format: str, *args: object) -> None:
            pass

    class Server(socketserver.ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True
        request_queue_size = 64  # With the default of 5, a few browsers could delay a scrape.

    if not 0 <= port <= 65535:
        raise ValueError(f"--metrics-port must be from 0 to 65535, not {port}")
    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise OSError(
            f"cannot serve metrics on {host}:{port} ({error.strerror}): "
            "choose another --metrics-port or --metrics-host"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        shown_host = f"[{host}]" if ":" in host else host
        log.info("metrics are at http://%s:%d/metrics", shown_host, server.server_address[1])
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
