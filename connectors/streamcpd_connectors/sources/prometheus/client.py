"""One range query over the HTTP API of Prometheus, or of a server that has the same API."""

import re
from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any
from urllib.parse import quote, urlencode

import msgspec
import urllib3

from streamcpd_connectors.sources.prometheus.access import Access

_QUERY_SECONDS = 40
_TIMEOUT = urllib3.Timeout(connect=10, read=_QUERY_SECONDS + 5)
_WORTH_RETRYING = (408, 429, 499, 500, 502, 503, 504)
# Gateways refuse long URLs, some from 2 kB. A read-only one refuses POST, so GET comes first.
_LONGEST_URL = 2000
_LONGEST_REASON = 500

# How each server says that a request covers too much. They use no one status for it.
_TOO_MUCH = re.compile(
    "|".join(
        [
            # Prometheus, and the others where they use its engine
            r"too many samples|exceeded maximum resolution",
            # Mimir, whose errors have ids, and Cortex, whose errors have only the words
            r"err-mimir-max-([\w-]+-per-query|(total-)?query-length)",
            r"query (time range exceeds|(hit|exceeded) the (max|aggregated))",
            # Thanos
            r"exceeded (samples?|chunks|series|bytes) limit|limit \d+ violated|pool exhausted",
            # Any of them that passes the answer between its parts by gRPC
            r"message larger than max",
            # VictoriaMetrics names the flag that sets the limit
            r"-search\.max(Points|Samples|UniqueTimeseries|ResponseSeries|Memory|QueryDuration)",
            r"not enough memory for processing",
        ]
    )
)


class Unavailable(OSError):
    """The same request may succeed later."""


class TooMuch(Unavailable):
    """A request for fewer steps may succeed."""


class Series(msgspec.Struct, gc=False):
    # Left as JSON: a series comes again in every page, and its labels need reading only once.
    metric: msgspec.Raw = msgspec.Raw(b"{}")
    values: list[tuple[float, str]] = []
    histograms: list[Any] = []


class _Matrix(msgspec.Struct):
    result: list[Series] | None = None


class Answer(msgspec.Struct, rename="camel"):
    status: str
    data: _Matrix | None = None
    error_type: str = ""
    error: str = ""
    warnings: list[str] | None = None
    infos: list[str] | None = None
    is_partial: bool = False  # A VictoriaMetrics cluster that has lost a storage node.

    @property
    def series(self) -> list[Series]:
        return (self.data and self.data.result) or []


class Client:
    def __init__(self, access: Access) -> None:
        self.address, self._access = access.address, access
        self._parameters = access.parameters
        self._pool = urllib3.PoolManager(timeout=_TIMEOUT, retries=False, ssl_context=access.tls())
        access.headers()  # A bad token or header fails at start.
        self._signer = access.signer()

    def query_range(self, query: str, steps: range) -> Answer:
        fields = {
            "query": query,
            "start": f"{steps[0] / 1000:.3f}",
            "end": f"{steps[-1] / 1000:.3f}",
            # In seconds, Prometheus would round a step such as 1.001 down, and drift.
            "step": f"{steps.step}ms" if steps.step % 1000 else str(steps.step // 1000),
        }
        if "timeout" not in dict(self._parameters):
            fields["timeout"] = f"{_QUERY_SECONDS}s"
        headers = self._access.headers()
        response = self._send(list(fields.items()), headers)
        try:
            answer = msgspec.json.decode(response.data, type=Answer)
        except (ValueError, RecursionError):
            if response.data.startswith(b'{"status":"success"'):
                raise Unavailable(
                    f"the answer from {self.address} is cut short or garbled"
                ) from None
            answer = Answer("unreadable")
        if response.status != 200 or answer.status != "success":
            raise self._failure(response, answer, headers)
        # Thanos leaves out a store that is over its limit, and calls the rest a success.
        if len(steps) > 1 and any(map(_TOO_MUCH.search, answer.warnings or ())):
            raise TooMuch(f"{self.address} left out some of the data")
        return answer

    def _send(
        self, fields: list[tuple[str, str]], headers: urllib3.HTTPHeaderDict
    ) -> urllib3.BaseHTTPResponse:
        method = "GET"
        url = self._url(self._parameters + fields)
        body = ""
        if len(url) > _LONGEST_URL:
            method = "POST"
            url = self._url(self._parameters)  # They stay where a gateway looks for them.
            body = urlencode(fields)
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        if self._signer:
            self._signer.sign(method, url, body, headers)
        try:
            return self._pool.request(method, url, body=body or None, headers=headers)
        except urllib3.exceptions.HTTPError as error:
            cause = str(error.__cause__ or error)
            if "CERTIFICATE_VERIFY_FAILED" in cause:
                cause += "; --ssl-cafile names the certificates to trust"
            elif re.search("ALERT_(CERTIFICATE_REQUIRED|BAD_CERTIFICATE|UNKNOWN_CA)", cause):
                cause += "; it wants a client certificate that it trusts: see --ssl-certfile"
            raise Unavailable(f"cannot reach Prometheus at {self.address} ({cause})") from None

    def _url(self, parameters: list[tuple[str, str]]) -> str:
        # A space must be %20 and not +, or Amazon would compute another signature.
        encoded = urlencode(parameters, quote_via=quote)
        return f"{self.address}/api/v1/query_range?{encoded}".removesuffix("?")

    def _failure(
        self, response: urllib3.BaseHTTPResponse, answer: Answer, sent: urllib3.HTTPHeaderDict
    ) -> Exception:
        status = response.status
        said = f"{self.address} answered HTTP {status}"
        words = answer.error or _words(response.data)
        reason = _shortened(self._access.without_secrets(words, sent))
        with_reason = f"{said}: {reason}" if reason else said
        if status in (401, 403) and self._signer:
            return ValueError(f"{with_reason}: the AWS credentials need aps:QueryMetrics")
        if status in (401, 403):
            return ValueError(
                f"{with_reason}: check STREAMCPD_PROMETHEUS_TOKEN, --token-file, --header, "
                "or the user and password in the URL"
            )
        if target := response.get_redirect_location():
            # Not followed: the credentials are for this address alone.
            return ValueError(f"{said}, a redirect to {target.partition('?')[0]}: check the URL")
        if answer.error_type == "timeout" or status in (413, 504) or _TOO_MUCH.search(words):
            return TooMuch(with_reason)
        if status in _WORTH_RETRYING:
            return Unavailable(with_reason)
        if answer.error:
            return ValueError(f"Prometheus refused the query: {reason}")
        quoted = f" ({reason})" if reason and status != 200 else ""
        return ValueError(f"{said}{quoted}, but not as Prometheus's query API would: check the URL")


def growing_pauses() -> Iterator[float]:
    """Seconds to wait between tries."""
    return chain((0.25, 0.5, 1, 2, 4), repeat(8))


def _words(body: bytes) -> str:
    """A gateway explains itself in plain text, in JSON of its own, or in a page."""
    text = body[: 20 * _LONGEST_REASON].decode(errors="replace")
    return " ".join(re.sub(r"(?is)<(head|style|script)\b.*?</\1>|<[^<>]*>", " ", text).split())


def _shortened(reason: str) -> str:
    """Both ends are kept: VictoriaMetrics repeats the query before it gives the cause."""
    half = _LONGEST_REASON // 2
    return reason if len(reason) <= _LONGEST_REASON else f"{reason[:half]} ... {reason[-half:]}"
