"""Sets up what a service shows on its metrics port, from its settings."""

import logging
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.service.endpoints import Readiness, serve_endpoints
from streamcpd_connectors.sinks.metrics import Metrics
from streamcpd_connectors.sinks.metrics.incident_alerts import IncidentAlerts

log = logging.getLogger(__name__)

_LONGEST_URL = 400  # With an incident's own part, a link must fit in a label.


class Serving:
    """Made before the source, which needs ``metrics.board`` if there are ``incidents``.

    Attributes
    ----------
    address
        The page's, once it is served.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        watches: Sequence[Watch],
        metrics: Metrics,
        incidents: bool,
    ) -> None:
        self.readiness = Readiness()
        self.address = _external_url(settings)
        self._host = settings.get("metrics_host", "127.0.0.1")
        self._port = settings.get("metrics_port")
        self._metrics = metrics
        self._alerts = IncidentAlerts(watches, self.address)
        self._page = None
        if not incidents:
            return
        board = metrics.alert_on_incidents(self._alerts)
        if not settings.get("no_page"):
            from streamcpd_connectors.service.page import Page

            self._page = Page(board, self.readiness, urlsplit(self.address).path)

    @contextmanager
    def started(self) -> Iterator[None]:
        if self._port is None:
            yield
            return
        registry = self._metrics.registry
        with serve_endpoints(self._host, self._port, registry, self.readiness, self._page) as port:
            if self._page:
                self.address = self.address or f"http://{_reachable(self._host)}:{port}/"
                self._alerts.address = self.address
                log.info("the page of incidents is at %s", self.address)
            yield


def _external_url(settings: Mapping[str, Any]) -> str:
    url = settings.get("external_url")
    if url is None:
        return ""
    if settings.get("no_page"):
        raise ValueError("--external-url is the address of the page, which --no-page turns off")
    if "metrics_port" not in settings:
        raise ValueError("--external-url needs --metrics-port, on which the page is served")
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    is_plain = url.isprintable() and not set(url) & set(" ?#@") and len(url) <= _LONGEST_URL
    if parts.scheme not in ("http", "https") or not parts.hostname or not is_plain:
        raise ValueError("--external-url must be like https://HOST/PATH, with no password or query")
    return url.rstrip("/") + "/"


def _reachable(host: str) -> str:
    if host in ("", "0.0.0.0", "::"):  # Every address, so none that a browser could be sent to.
        return socket.gethostname()
    return f"[{host}]" if ":" in host else host
