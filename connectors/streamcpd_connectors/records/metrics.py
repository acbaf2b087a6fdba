"""From the metrics in a collector's record to samples, one for each."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from streamcpd_connectors.records.counters import BUCKETS, CUMULATIVE, rate_name
from streamcpd_connectors.records.features import FeatureChoice
from streamcpd_connectors.records.fields import check_name, flatten
from streamcpd_connectors.records.formats import Metric
from streamcpd_connectors.records.keys import series_key
from streamcpd_connectors.records.quantiles import QUANTILES
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample
from streamcpd_connectors.records.settings import AUTO, RecordSettings

MAX_METRICS = 50_000  # in one record; the OpenTelemetry collector's batches have 8,192
MAX_LABELS = 1_000_000  # in one record, where OTLP repeats a resource's for each of its points
MAX_KEY_LENGTH = 4096  # A Kubernetes pod's resource attributes alone can take 1,000.


class Metrics:
    def __init__(self, settings: RecordSettings, choice: FeatureChoice) -> None:
        self._choice, self._trusts_types = choice, AUTO in settings.counters
        self._counts_events = bool(settings.every)
        self._tells_origins = settings.orders_points

    def samples(self, metrics: Iterable[Metric | Rejection], time: float) -> list[Sample]:
        """``time`` is the record's own. A metric with nothing to watch gives no sample."""
        samples: list[Sample] = []
        fault, labels = None, 0
        for count, metric in enumerate(metrics):
            if count == MAX_METRICS or labels > MAX_LABELS:
                detail = f"the record has over {MAX_METRICS:,} metrics or {MAX_LABELS:,} labels"
                raise Rejection("too_large", detail)
            try:
                if isinstance(metric, Rejection):
                    raise metric
                labels += len(metric.labels)
                if sample := self._sample(metric, time):
                    samples.append(sample)
            except Rejection as rejection:
                fault = fault or rejection
        if fault:
            raise Rejection(fault.reason, str(fault), samples)
        return samples

    def _sample(self, metric: Metric, time: float) -> Sample | None:
        key = _key(metric.name, tuple(metric.labels.items()))
        point, texts = self._choice.choose(flatten(metric.fields), metric.name)
        if metric.cumulative or metric.interval:
            point = self._as_typed(point, metric)
        if not point and not self._counts_events:
            return None
        # A collector's field may turn to text, and that should not cost the others their values.
        written = [name for name in texts if name in point] if texts else ()
        if metric.origin and self._tells_origins:
            written = [metric.origin]
        return key, time if metric.time is None else metric.time, point, written

    def _as_typed(self, point: dict[str, Any], metric: Metric) -> dict[str, Any]:
        """Turn the fields that count into rates, or mark them for that."""
        if not self._trusts_types:
            unknown = QUANTILES if metric.histogram else ()
            return {name: value for name, value in point.items() if name not in unknown}
        typed = {}
        for name, value in point.items():
            if name in metric.levels:
                typed[name] = value
            elif metric.cumulative:
                typed[CUMULATIVE + name] = value
            else:
                typed[rate_name(name)] = value / metric.interval
        if metric.histogram and not point.keys().isdisjoint(QUANTILES):
            typed[BUCKETS] = list(metric.histogram)
        return typed


@lru_cache(maxsize=2**16)  # A fleet's series come round again, and a key is slow to spell.
def _key(name: str, labels: tuple[tuple[str, str], ...]) -> str:
    if not name:
        raise Rejection("bad_key", "a metric has no name")
    check_name(name)
    key = series_key(name, dict(labels))
    if len(key) > MAX_KEY_LENGTH:
        detail = f"the name and labels of {name} are over {MAX_KEY_LENGTH} characters"
        raise Rejection("too_large", detail)
    return key
