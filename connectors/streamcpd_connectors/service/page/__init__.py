"""The live page of incidents, and /api/incidents. It only reads.

Pages are drawn here and not in the browser, so they work without a script. The one script fetches
the page again. Every link is relative, so a proxy may serve it under any path.
"""

import threading
from collections.abc import Mapping
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from streamcpd_connectors.service.endpoints import Readiness, Reply
from streamcpd_connectors.service.page import views
from streamcpd_connectors.sinks.board import Board
from streamcpd_connectors.sinks.drawing import STYLE, templates

_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_HTML = "text/html; charset=utf-8"
_PATIENCE_SECONDS = 5


def _asset(name: str) -> bytes:
    return files(__package__).joinpath(name).read_bytes()


_ASSETS = {
    "/page.css": Reply(200, STYLE.encode() + _asset("page.css"), "text/css"),
    "/page.js": Reply(200, _asset("page.js"), "text/javascript"),
    "/icon.svg": Reply(200, _asset("icon.svg"), "image/svg+xml"),
}


class Page:
    """Answers a request's path and query. ``prefix`` is a path that a proxy may leave on them."""

    def __init__(self, board: Board, readiness: Readiness, prefix: str = "") -> None:
        self._board = board
        self._readiness = readiness
        self._prefix = prefix.rstrip("/")
        self._templates = templates(__name__)
        # One answer is made at a time, so a crowd gets no more of the interpreter than one visitor.
        # It is sent outside this lock, however slowly.
        self._drawing = threading.Lock()
        self._encoded: dict[tuple[str, str], msgspec.Raw] = {}

    def __call__(self, target: str) -> Reply:
        path, _, query = target.partition("?")
        if self._prefix and path == self._prefix:
            return Reply(308, b"", headers={"Location": f"{self._prefix}/"})
        if path.startswith(f"{self._prefix}/"):
            path = path.removeprefix(self._prefix)
        if path in _ASSETS:
            return _ASSETS[path]._replace(headers=_HEADERS)
        if not self._drawing.acquire(timeout=_PATIENCE_SECONDS):
            return Reply(503, b"too many visitors: try again\n", headers={"Retry-After": "5"})
        try:
            return self._answer(path, dict(parse_qsl(query)))._replace(headers=_HEADERS)
        finally:
            self._drawing.release()

    def _answer(self, path: str, asked: Mapping[str, str]) -> Reply:
        board = self._board
        if path == "/api/incidents":
            return Reply(200, self._latest_notices(), "application/json")
        if path == "/":
            return self._render("overview.html", path, views.overview(board, asked.get("page", "")))
        if path == "/search":
            return self._render("search.html", path, views.search(board, asked.get("q", "")))
        if path == "/series":
            shown = views.series(board, asked.get("watch", ""), asked.get("key", ""))
            return self._render("series.html", path, shown)
        if path.startswith("/incidents/"):
            shown = views.incident(board, path.removeprefix("/incidents/"))
            return self._render("incident.html", path, shown)
        return self._render("", path, None)

    def _render(self, template: str, path: str, shown: Mapping[str, Any] | None) -> Reply:
        root = "../" * (path.count("/") - 1) or "./"
        text = self._templates.get_template(template if shown else "missing.html").render(
            root=root,
            path=path,
            link=lambda member: root + views.member_address(self._board, member),
            series_link=lambda watch, key: root + views.series_address(watch, key),
            health=views.health(self._board, self._readiness),
            **(shown or {}),
        )
        return Reply(200 if shown else 404, text.encode(errors="backslashreplace"), _HTML)

    def _latest_notices(self) -> bytes:
        """A notice never changes, so it is encoded once however often it is asked for."""
        stories = self._board.open_stories() + self._board.closed_stories()
        encoded: dict[tuple[str, str], msgspec.Raw] = {}
        for notice in (story.notices[-1] for story in stories):
            name = notice.id, notice.status
            encoded[name] = self._encoded.get(name) or views.as_json(notice)
        self._encoded = encoded
        return msgspec.json.encode({"incidents": list(encoded.values())})
