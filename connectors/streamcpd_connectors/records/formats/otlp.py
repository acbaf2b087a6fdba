"""OpenTelemetry's metrics protocol, as protobuf or as JSON."""

import json as standard_json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1 import metrics_pb2 as proto

from streamcpd_connectors.records import histograms
from streamcpd_connectors.records.formats import Metric, json
from streamcpd_connectors.records.histograms import Histogram, Side
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import origin_note
from streamcpd_connectors.records.secrets import may_hold_secrets, without_secrets

MAX_RESOURCE_LENGTH = 4096  # Its attributes are copied into the key of each of its points.
MAX_SCOPE_LENGTH = 256
MAX_JSON_OBJECTS = 250_000  # Each is slow to convert, and no real one takes under 16 bytes.

_DELTA = proto.AGGREGATION_TEMPORALITY_DELTA
_NO_VALUE = proto.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
_SCALES = range(-10, 21)  # What the specification asks of an exponential histogram.
_FIRST_TAG = b"\n"  # Field 1, a message: how the protobuf always begins.


def read(raw: bytes) -> Iterator[Metric | Rejection]:
    messages = _parse(raw)
    if not any(message.resource_metrics for message in messages):
        raise Rejection("wrong_format", "not OTLP metrics: there are no resourceMetrics")
    for resource in (each for message in messages for each in message.resource_metrics):
        labels, secrets = _labels(resource.resource.attributes)
        if sum(len(name) + len(text) + 1 for name, text in labels.items()) > MAX_RESOURCE_LENGTH:
            detail = f"a resource's attributes are over {MAX_RESOURCE_LENGTH} characters"
            yield Rejection("too_large", detail)
            continue
        for scope in resource.scope_metrics:
            scope_name = scope.scope.name[:MAX_SCOPE_LENGTH]
            for metric in scope.metrics:
                yield from _points(metric, labels, scope_name, secrets)


def _parse(raw: bytes) -> list[Any]:
    is_text = raw.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"["))
    if raw.startswith(_FIRST_TAG) or not is_text:
        try:
            return [proto.MetricsData.FromString(raw)]
        except DecodeError as error:
            if not is_text:
                raise Rejection("wrong_format", f"not OTLP metrics: {error}") from None
    if raw.count(b"{") > MAX_JSON_OBJECTS:
        raise Rejection("too_large", f"the value has over {MAX_JSON_OBJECTS:,} objects")
    documents = json.read_all(raw)
    try:
        return [
            json_format.ParseDict(document, proto.MetricsData(), ignore_unknown_fields=True)
            for document in documents
        ]
    except (json_format.Error, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise Rejection("wrong_format", f"not OTLP metrics: {str(error)[:200]}") from None


def _points(
    metric: Any, resource: dict[str, str], scope: str, resource_secrets: int
) -> Iterator[Metric | Rejection]:
    kind, name = metric.WhichOneof("data"), metric.name
    if kind is None:
        yield Rejection("wrong_format", f"not OTLP metrics: {name[:80]} has no data")
        return
    data = getattr(metric, kind)
    counts = kind != "gauge" and (kind != "sum" or data.is_monotonic)
    by_interval = counts and getattr(data, "aggregation_temporality", 0) == _DELTA
    for point in data.data_points:
        if point.flags & _NO_VALUE:
            continue  # It marks the end of a series.
        labels = resource
        secrets = resource_secrets
        if attributes := point.attributes:
            own, own_secrets = _labels(attributes)
            labels = _joined(resource, own)
            secrets ^= own_secrets
        end = point.time_unix_nano
        fields = _fields(point, kind, by_interval)
        found = Metric(name, labels, fields, end / 10**9 if end else None)
        # The start time only tells a restart with new secrets from a second process.
        found.origin = origin_note(scope, secrets, secrets and point.start_time_unix_nano / 10**9)
        if not by_interval:
            found.cumulative = counts
        elif 0 < point.start_time_unix_nano < end:
            found.interval = (end - point.start_time_unix_nano) / 10**9
        if kind not in ("gauge", "sum"):
            _add_quantiles(found, point, kind)
        yield found


def _joined(resource: dict[str, str], own: dict[str, str]) -> dict[str, str]:
    if resource.keys().isdisjoint(own):
        return resource | own
    return {f"resource.{n}" if n in own else n: text for n, text in resource.items()} | own


def _add_quantiles(found: Metric, point: Any, kind: str) -> None:
    quantiles = {}
    if kind == "summary":
        quantiles = {f"p{100 * each.quantile:g}": each.value for each in point.quantile_values}
    elif histogram := _histogram(point, kind):
        if found.cumulative:  # They are missing until the counters take off the point before.
            found.histogram = histogram
            quantiles = histograms.quantiles(None)
        else:
            quantiles = histograms.quantiles(histogram)
    found.fields.update(quantiles)
    found.levels = {"mean", *quantiles}


def _histogram(point: Any, kind: str) -> Histogram | None:
    """None if it has no buckets, which is allowed, or if they make no sense."""
    if kind == "histogram":
        if len(point.bucket_counts) > histograms.MAX_BUCKETS:
            return None
        histogram = Histogram(list(point.explicit_bounds), list(point.bucket_counts))
    else:
        negative = Side(point.negative.offset, point.negative.bucket_counts)
        positive = Side(point.positive.offset, point.positive.bucket_counts)
        buckets = len(negative.counts) + len(positive.counts)
        if buckets > histograms.MAX_BUCKETS or point.scale not in _SCALES:
            return None
        histogram = histograms.from_exponential(
            point.scale, negative, point.zero_count, point.zero_threshold, positive
        )
    return histogram if histograms.is_sound(histogram) else None


def _fields(point: Any, kind: str, by_interval: bool) -> dict[str, Any]:
    """Of a histogram or a summary: how many values it has taken, and their sum or mean."""
    if kind in ("gauge", "sum"):
        which = point.WhichOneof("value")
        return {"value": getattr(point, which) if which else float("nan")}
    if kind != "summary" and not point.HasField("sum"):
        return {"count": point.count}
    if by_interval:
        return {"count": point.count, "mean": point.sum / point.count if point.count else None}
    return {"count": point.count, "sum": point.sum}


def _labels(attributes: Iterable[Any]) -> tuple[dict[str, str], int]:
    """Those that may be shown, and a checksum of the others."""
    labels = {}
    for attribute in attributes:
        value = attribute.value.string_value or _plain(attribute.value)
        text = value if type(value) is str else standard_json.dumps(value, sort_keys=True)
        labels[attribute.key] = text
    if not may_hold_secrets(tuple(labels)):
        return labels, 0
    shown = without_secrets(labels)
    if shown == labels:
        return shown, 0
    return shown, zlib.crc32(ascii(sorted(labels.items() - shown.items())).encode())


def _plain(value: Any) -> Any:
    match value.WhichOneof("value"):
        case None:
            return ""
        case "array_value":
            return [_plain(item) for item in value.array_value.values]
        case "kvlist_value":
            return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
        case "bytes_value":
            return value.bytes_value.hex()
        case kind:
            return getattr(value, kind)
