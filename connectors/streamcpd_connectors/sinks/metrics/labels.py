"""An alert's labels: ours, its watch's, and those of the series that changed."""

import hashlib
import re
from collections.abc import Mapping
from itertools import islice

from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.records.keys import parse_key
from streamcpd_connectors.sinks.metrics.last_change import LastChange

MAX_LABEL_CHARACTERS = 500
MAX_SERIES_LABELS = 64  # More than any real series has. It bounds what a record can put on a page.

# Set here, or by Prometheus as it scrapes and alerts.
TAKEN = frozenset(
    {"key", "kind", "feature", "direction", "watch", "summary"}
    | {"job", "instance", "alertname", "alertstate"}
)
LABEL_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")

# The format escapes line feeds and carries tabs. Lone surrogates are not UTF-8.
_UNSAFE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def series_labels(key: str, watch: Watch) -> dict[str, str]:
    """What tells a series from every other. Two watches may both have the key."""
    return {"key": label_value(key), **watch_label(watch)}


def watch_label(watch: Watch) -> dict[str, str]:
    return {"watch": label_value(watch.name)} if watch.name else {}


def change_labels(key: str, watch: Watch, change: LastChange) -> dict[str, str]:
    return series_labels(key, watch) | {"kind": change.kind, "feature": label_value(change.feature)}


def alert_labels(key: str, watch: Watch, change: LastChange) -> dict[str, str]:
    labels = {"direction": change.direction, "summary": change.summary, **watch.labels}
    labels = with_series_labels(labels, parse_key(key)[1])
    cleaned = {name: label_value(value) for name, value in labels.items()}
    return cleaned | change_labels(key, watch, change)


def with_series_labels(ours: Mapping[str, str], of_series: Mapping[str, str]) -> dict[str, str]:
    """A series' label whose name is taken gets ``exported_`` before it, as in Prometheus."""
    labels = dict(ours)
    for name, value in islice(of_series.items(), MAX_SERIES_LABELS):
        name = re.sub("[^A-Za-z0-9_]", "_", name)[:MAX_LABEL_CHARACTERS]
        # The severity of a count of log lines is not that of an alert about it.
        while name in TAKEN or name in (*labels, "severity") or not LABEL_NAME.fullmatch(name):
            name = f"exported_{name}"
        labels[name] = value
    return labels


def label_value(text: str) -> str:
    """Text that is altered gets a digest, since two series under one label would spoil a scrape."""
    if len(text) <= MAX_LABEL_CHARACTERS and not _UNSAFE.search(text):
        return text
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:16]
    start = _UNSAFE.sub("\N{REPLACEMENT CHARACTER}", text[: MAX_LABEL_CHARACTERS - len(digest) - 1])
    return f"{start}#{digest}"
