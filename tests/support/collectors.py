"""Records as collectors write them, made by each format's own library where it has one."""

import datetime
import json

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf.json_format import MessageToJson
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.resources import Resource

from streamcpd_connectors.pipeline.preparation import Preparation
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.pipeline.timeline.batches import batch_of
from streamcpd_connectors.records.decoder import Decoder
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.settings import RecordSettings

START = 1_773_100_800


class Reader:
    """A decoder that keeps what it says."""

    def __init__(self, topic="", **settings):
        self.said = []
        self.decoder = Decoder(RecordSettings(**settings), True, Notices(self.said.append), topic)

    def __call__(self, value, key=b"k", headers=()):
        """The key, time and point of each sample."""
        raw = value if isinstance(value, bytes) else json.dumps(value).encode()
        return [sample[:3] for sample in self.decoder.decode(key, raw, 5000, headers)]


def watched(values, **settings):
    """Each series' points as a monitor gets them from these records, and the reader's words."""
    reader = Reader(**settings)
    chosen, notices = reader.decoder.settings, reader.decoder.notices
    timeline, preparation, samples = Timeline(chosen, notices), Preparation(chosen, notices), []
    for value in values:
        raw = value if isinstance(value, bytes) else json.dumps(value).encode()
        samples += timeline.take(reader.decoder.decode(None, raw, 0))
    series = batch_of(samples + timeline.finish()).by_key()
    return {key: preparation.of_series(key, rows).rows() for key, rows, _ in series}, reader.said


def iso(seconds):
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def telegraf(name, tags, fields, time=START):
    return {"fields": fields, "name": name, "tags": tags, "timestamp": time}


def adapter(name, labels, value, time=START):
    labels = {"__name__": name, **labels}
    return {"labels": labels, "name": name, "timestamp": iso(time), "value": str(value)}


def framer(registry, schema, kind="avro"):
    """A function from a value to its record, by Confluent's serializer."""
    client = SchemaRegistryClient({"url": registry.url})
    text = json.dumps(schema)
    write = AvroSerializer(client, text) if kind == "avro" else JSONSerializer(text, client)
    return lambda value: write(value, SerializationContext("readings", "value"))


def avro_record(name="Reading", **types):
    fields = [{"name": field, "type": kind} for field, kind in types.items()]
    return {"type": "record", "name": name, "fields": fields}


class Telemetry:
    """OpenTelemetry's SDK, on a clock that the test sets."""

    def __init__(self, delta=False, aggregation=None):
        temporality = dict.fromkeys([Counter, Histogram], AggregationTemporality.DELTA)
        self._reader = InMemoryMetricReader(
            temporality if delta else None, aggregation and {Histogram: aggregation}
        )
        provider = MeterProvider([self._reader], Resource({"service.name": "shop"}))
        self.meter, self._last = provider.get_meter("test"), START - 10

    def export(self, time=START, as_json=False):
        request = encode_metrics(self._reader.get_metrics_data())
        for metric in request.resource_metrics[0].scope_metrics[0].metrics:
            for point in getattr(metric, metric.WhichOneof("data")).data_points:
                point.start_time_unix_nano = self._last * 10**9
                point.time_unix_nano = time * 10**9
        self._last = time
        if as_json:
            return MessageToJson(request, indent=None, use_integers_for_enums=True).encode()
        return request.SerializeToString()
