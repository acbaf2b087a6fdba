"""The flags for reading from Prometheus, and for being scraped by it."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from streamcpd_connectors.cli.options import Flag
from streamcpd_connectors.terminal import say

if TYPE_CHECKING:
    from streamcpd_connectors.pipeline.batch import Batch

METRICS_FLAGS = {
    "metrics_port": Flag(int, "PORT", "none", "Serve /metrics, /healthz and /readyz here."),
    "metrics_host": Flag(str, "ADDRESS", "127.0.0.1", "Address to serve them on."),
    "metrics_max_series": Flag(int, "N", "200", "Most series to name in /metrics."),
}
_QUERY_FLAGS = {
    "query": Flag(list[str], "PROMQL", "none", "What to read from Prometheus; one watch for each."),
    "step": Flag(str, "DURATION", "1m", "Time between the query's points."),
    "range": Flag(str, "DURATION", "1d, more with a --period", "How much of the past to read."),
    "token_file": Flag(str, "FILE", "none", "Bearer token; or set STREAMCPD_PROMETHEUS_TOKEN."),
    "header": Flag(list[str], "'NAME: VALUE'|@FILE", "none", "Sent with each query; repeatable."),
    "aws_region": Flag(str, "NAME", "the URL's", "Sign queries for Amazon's managed Prometheus."),
}
HISTORY_FLAGS = {
    **_QUERY_FLAGS,
    "start": Flag(str, "TIME", "by --range", "The first point, in ISO 8601 or epoch seconds."),
    "end": Flag(str, "TIME", "now", "The last point."),
    "ssl_cafile": Flag(str, "FILE", "the system's", "Certificates to trust (PEM)."),
    "ssl_certfile": Flag(str, "FILE", "none", "Client certificate (PEM)."),
    "ssl_keyfile": Flag(str, "FILE", "none", "Its key; a password is STREAMCPD_SSL_PASSWORD."),
}
FOLLOW_FLAGS = {
    "prometheus": Flag(str, "URL", "none", "Follow a query here, in place of a Kafka topic."),
    **_QUERY_FLAGS,
    "delay": Flag(str, "DURATION", "15s", "How long to wait for a step's samples to arrive."),
}
# What `serve --prometheus` shares with Kafka.
SHARED_SETTINGS = frozenset(
    {"startup_timeout", "expire_after", "max_keys"}
    | {"ssl_cafile", "ssl_certfile", "ssl_keyfile", "ssl_password"}
)


def is_url(location: str) -> bool:
    return location.lower().startswith(("http://", "https://"))


def refuse_flags(names: Iterable[str], why: str) -> None:
    """A flag for another source is a mistake, not something to ignore."""
    if name := min(names, default=None):
        raise ValueError(f"--{name.replace('_', '-')} {why}")


def refuse_file_flags(given: Mapping[str, Any]) -> None:
    refuse_flags(given.keys() - HISTORY_FLAGS, "is for files: shape the series with --query")


def secrets_in_environment() -> dict[str, Any]:
    """The only variables that count without a settings file: a command line is public."""
    names = ("prometheus_token", "ssl_password", "header")
    found = {name: text for name in names if (text := os.getenv(f"STREAMCPD_{name.upper()}"))}
    return {name: [text] if name == "header" else text for name, text in found.items()}


def open_history(url: str, given: Mapping[str, Any]) -> Iterable["Batch"]:
    """The past of a single query."""
    from streamcpd_connectors.cli.watches import query_watches
    from streamcpd_connectors.sources.prometheus.access import Access
    from streamcpd_connectors.sources.prometheus.client import Client
    from streamcpd_connectors.sources.prometheus.history import read_history
    from streamcpd_connectors.sources.prometheus.plan import Plan
    from streamcpd_connectors.sources.prometheus.steps import chosen_steps

    refuse_file_flags(given)
    client = Client(Access.among({**secrets_in_environment(), **given, "prometheus": url}))
    watch, *others = query_watches(given)
    if others:
        raise ValueError("this command takes one --query: run it for each, or use watch")
    steps = chosen_steps(Plan.of(watch), given.get("start"), given.get("end"))
    return read_history(client, watch.query, steps, say)
