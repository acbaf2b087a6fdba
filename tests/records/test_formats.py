"""Each format of metrics and of binary numbers, by the rules of its specification."""

import json
import math
import struct

import pytest
from confluent_kafka.serialization import DoubleSerializer

from streamcpd_connectors.records.rejection import Rejection
from support.collectors import START, Reader, Telemetry, adapter, iso, telegraf

CPU = telegraf("cpu", {"host": "a", "cpu": "cpu0"}, {"idle": 9.5, "n": 2, "state": "on"})
MEMORY = telegraf("mem", {}, {"used": 3})
SAMPLES = [('cpu{cpu="cpu0",host="a"}', START, {"idle": 9.5, "n": 2}), ("mem", START, {"used": 3})]


@pytest.mark.parametrize(
    "value",
    [
        {"metrics": [CPU, MEMORY]},
        [CPU, MEMORY],
        f"{json.dumps(CPU)}\n{json.dumps(MEMORY)}\n".encode(),
        [CPU | {"timestamp": START * 1000}, MEMORY | {"timestamp": iso(START)}],
    ],
)
def test_telegraf_in_batches_and_with_any_kind_of_time(value):
    assert Reader(format="telegraf")(value) == SAMPLES


def test_a_metrics_fields_are_chosen_by_either_name_or_both():
    batch = {"metrics": [CPU, MEMORY]}

    def points(**flags):
        return [point for _, _, point in Reader(format="telegraf", **flags)(batch)]

    assert points(columns="mem") == [{"used": 3}]
    assert points(columns="cpu.idle,used") == [{"idle": 9.5}, {"used": 3}]
    assert points(exclude="me*,n") == [{"idle": 9.5}]


def test_a_metric_of_text_alone_is_left_out_with_a_word():
    read = Reader(format="telegraf")
    assert read(telegraf("system", {}, {"uptime_format": "1 day,  2:03"})) == []
    assert read.said == ["system: left out: uptime_format (text)"]


def test_line_protocol_with_escapes_types_comments_and_a_line_break_in_text():
    lines = [
        '# a comment with a "quote',
        rf'my\ cpu,a\,b=c\=d,q=" f=-1.5e3,i=2i,u=3u,b=T,s="x=\"1\",{chr(10)}y 5" {START}000000000',
        "",
        "untimed f=1\r",
    ]
    assert Reader(format="influx")("\n".join(lines).encode()) == [
        ('my cpu{"a,b"="c=d",q="\\""}', START, {"f": -1500, "i": 2, "u": 3, "b": 1}),
        ("untimed", 5, {"f": 1}),
    ]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("influx", f"mem used=3 {START}\nmem used=\nmem used=3 {START}".encode()),
        ("telegraf", {"metrics": [MEMORY, {"name": "mem"}, MEMORY]}),
    ],
)
def test_one_bad_metric_does_not_cost_the_others(name, value):
    with pytest.raises(Rejection) as caught:
        Reader(format=name)(value)
    assert caught.value.reason == "wrong_format"
    assert [sample[:3] for sample in caught.value.usable] == [SAMPLES[1]] * 2


def test_the_prometheus_adapter():
    read = Reader(format="prometheus")
    assert read(adapter("up", {"job": "web"}, "1e3")) == [('up{job="web"}', START, {"value": 1000})]
    assert math.isnan(read(adapter("up", {}, "NaN"))[0][2]["value"])
    assert read(adapter("up", {}, "+Inf"))[0][2] == {"value": math.inf}


def instruments(sdk):
    sdk.meter.create_gauge("load").set(1.5, {"core": 0, "on": True})
    sdk.meter.create_up_down_counter("queue_total").add(7, {"service.name": "other"})
    sdk.meter.create_counter("requests").add(2**53)
    histogram = sdk.meter.create_histogram("latency")
    histogram.record(10)
    histogram.record(30)
    return sdk


@pytest.mark.parametrize("as_json", [False, True])
def test_otlp_from_the_sdk(as_json):
    raw = instruments(Telemetry()).export(as_json=as_json)
    assert (b'"asInt": "9007199254740992"' in raw) == as_json
    read = Reader(format="otlp", exclude="p50,p99")
    assert {key: point for key, _, point in read(raw)} == {
        'load{core="0",on="true",service.name="shop"}': {"value": 1.5},
        'queue_total{resource.service.name="shop",service.name="other"}': {"value": 7},
        'requests{service.name="shop"}': {"cumulative value": 2**53},
        'latency{service.name="shop"}': {"cumulative count": 2, "cumulative sum": 40},
    }


def test_otlp_deltas_are_rates_over_their_own_interval():
    raw = instruments(Telemetry(delta=True)).export()
    *_, requests, latency = Reader(format="otlp")(raw)
    assert requests[1:] == (START, {"rate(value)": 2**53 / 10})
    assert latency[2] == {"rate(count)": 0.2, "mean": 20, "p50": 10, "p99": 49.5}
    assert Reader(format="otlp", counters="none")(raw)[2][2] == {"value": 2**53}


def test_otlp_summaries_unknown_fields_and_points_with_no_value():
    points = [{"count": "4", "sum": 2.0, "novel": 1}, {"flags": 1}]
    metrics = [{"name": "gc", "summary": {"dataPoints": points}}]
    found = Reader(format="otlp")({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]})
    assert found == [("gc", 5, {"cumulative count": 4, "cumulative sum": 2})]


def test_protobuf_whose_length_byte_is_a_brace_is_not_taken_for_json():
    for length in range(1, 100):
        sdk = Telemetry()
        sdk.meter.create_gauge("g" * length).set(1)
        if (raw := sdk.export()).startswith(b"\n{"):
            break
    assert raw.startswith(b"\n{")
    assert Reader(format="otlp")(raw)[0][2] == {"value": 1}


def test_a_resources_attributes_count_once_for_each_of_its_points():
    resource = {"attributes": [{"key": str(n)} for n in range(300)]}
    metrics = [{"name": "g", "gauge": {"dataPoints": [{}] * 4000}}]
    value = {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": metrics}]}]}
    with pytest.raises(Rejection, match="1,000,000 labels"):
        Reader(format="otlp")(value)


@pytest.mark.parametrize(
    ("name", "raw", "value"),
    [
        ("double", DoubleSerializer()(-2.5), -2.5),
        ("float", struct.pack(">f", 0.25), 0.25),
        ("long", struct.pack(">q", -3), -3),
    ],
)
def test_javas_numbers(name, raw, value):
    assert Reader(format=name)(raw) == [("k", 5, value)]
    with pytest.raises(Rejection, match=f"has {len(raw)} bytes, not {len(raw) + 1}"):
        Reader(format=name)(raw + b"\0")


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("telegraf", {"value": 1}, "wrong_format"),
        ("telegraf", MEMORY | {"timestamp": "soon"}, "bad_time"),
        ("telegraf", MEMORY | {"name": ""}, "bad_key"),
        ("telegraf", MEMORY | {"tags": {"a": "x" * 5000}}, "too_large"),
        ("telegraf", b" " * (4 * 2**20 + 1), "too_large"),
        ("influx", b"m x=1\n" * 50_001, "too_large"),
        ("influx", b"m " + b"x=1," * 70_000, "too_large"),
        ("influx", b"\xff", "not_utf8"),
        ("prometheus", adapter("up", {}, "high"), "wrong_format"),
        ("otlp", b"[" + b"{}," * 250_001, "too_large"),
        ("otlp", {"resourceLogs": []}, "wrong_format"),
        ("otlp", b"\n\xff\xff\xff\xff\x07", "wrong_format"),  # It claims 2 GB.
    ],
    ids=lambda item: str(item)[:20],
)
def test_reasons_and_limits(name, value, reason):
    with pytest.raises(Rejection) as caught:
        Reader(format=name)(value)
    assert caught.value.reason == reason
