"""Whatever a record holds, every decoder gives samples that can be stored, or a rejection."""

import json
import struct
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamcpd_connectors.records.formats import FORMATS
from support.collectors import Telemetry, adapter, avro_record, framer, telegraf
from support.partitions import Committed, Record, config
from support.registry import Registry

leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
leaves |= st.sampled_from([10**400, "1e999", "-1", "NaN", "\ud800", "9999-12-31T23:59:59-23:00"])
anything = st.recursive(leaves, lambda x: st.lists(x) | st.dictionaries(st.text(max_size=2), x))


@pytest.fixture(scope="module")
def registry():
    with Registry() as registry:
        yield registry


@pytest.fixture(scope="module")
def sound(registry):
    """Records of each format for the test to spoil."""
    sdk = Telemetry()
    sdk.meter.create_counter("requests").add(3, {"tags": ("a", "b")})
    sdk.meter.create_histogram("latency").record(2)
    price = {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1}
    schema = avro_record(a=["null", "double"], b={"type": "map", "values": "long"}, c=price)
    decimal = {"field": "v", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {}}
    change = {"op": "u", "before": None, "after": {"v": "AQ==", "n_total": 2}, "source": {}}
    return {
        "json": [
            {"schema": {"fields": [{"field": "after", "fields": [decimal]}]}, "payload": change}
        ],
        "avro": [framer(registry, schema)({"a": 1.5, "b": {"x": 2}, "c": Decimal(1)})],
        "telegraf": [{"metrics": [telegraf("m", {"a": "b"}, {"x_total": 1, "y": "2"})]}],
        "influx": [b'm,a=b x_total=1i,s="t\\"",y=2.5 1700000000000000000\nm y=t'],
        "otlp": [sdk.export(), json.loads(sdk.export(as_json=True))],
        "prometheus": [adapter("x_total", {"a": "b"}, 1)],
        "double": [struct.pack(">d", 1)],
        "float": [struct.pack(">f", 1)],
        "long": [struct.pack(">q", 1)],
    }


def spoilt(draw, value):
    if isinstance(value, bytes):
        at = draw(st.integers(0, len(value)))
        return value[:at] + draw(st.binary(max_size=4)) + value[at + draw(st.integers(0, 4)) :]
    if not isinstance(value, dict | list) or not value or not draw(st.integers(0, 9)):
        return draw(anything)
    copy = value.copy()
    place = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    copy[place] = spoilt(draw, value[place])
    return copy


@pytest.mark.parametrize("name", FORMATS)
@settings(max_examples=50, suppress_health_check=list(HealthCheck))
@given(data=st.data())
def test_a_spoilt_record_is_used_or_set_aside(name, sound, registry, data):
    values = [spoilt(data.draw, value) for value in sound[name] * 3]
    values = [sound[name][0], *values, data.draw(st.binary()), *[sound[name][0]] * 12]
    raws = [value if isinstance(value, bytes) else json.dumps(value).encode() for value in values]
    kept = Committed(config(format=name, schema_registry=registry.url * (name == "avro")))
    partition = kept.run([Record("in", 0, n, 1000 * n, b"k", raw) for n, raw in enumerate(raws)])
    assert partition.offset == len(raws)
    letters = [dict(letter.headers) for letter in kept.on(kept.config.dead_letter_topic)]
    assert all(1 <= int(each["streamcpd.offset"]) < len(raws) - 12 for each in letters)
    assert all(each["streamcpd.detail"] for each in letters)
    seen = {key: monitor.seen for key, monitor in partition.monitors.items()}
    # A format with its own time takes the last twelve for repeats.
    assert kept.config.reading.has_timeline or max(seen.values()) >= 13
    assert {key: monitor.seen for key, monitor in kept.restore().monitors.items()} == seen
