"""What Telegraf, OpenTelemetry, Python and Debezium are documented to write."""

import json
import math

import pytest

from streamcpd_connectors.kafka.reading import Reading
from streamcpd_connectors.pipeline.preparation import Preparation
from streamcpd_connectors.records.counters import Counters, Role
from streamcpd_connectors.records.counters import Reading as FieldReading
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.settings import RecordSettings
from support.collectors import START, Reader, telegraf, watched


@pytest.mark.parametrize("counters", ["auto", "auto,net,diskio"])
@pytest.mark.parametrize(
    ("name", "counter", "gauge"),
    [
        ("diskio", "weighted_io_time", "io_await"),
        ("net", "bytes_recv", "speed"),
        ("net", "tcp_retranssegs", "tcp_currestab"),
        ("kernel", "context_switches", "entropy_avail"),
        ("system", "uptime", "load1"),
        ("swap", "in", "used"),
        ("nginx", "requests", "active"),
        ("docker_container_cpu", "usage_system", "usage_percent"),
    ],
)
def test_telegrafs_counters_need_no_flag_and_its_gauges_stay(name, counter, gauge, counters):
    records = [telegraf(name, {}, {counter: 50 * n, gauge: n}, START + 10 * n) for n in range(20)]
    series, _ = watched(records, format="telegraf", counters=counters)
    assert series[name][-1] == {f"rate({counter})": 5, gauge: 19}


def test_a_capacity_named_total_is_no_counter_unless_it_is_named_as_one():
    records = [telegraf("mem", {}, {"swap_total": 8}, START + n) for n in range(20)]
    assert watched(records, format="telegraf")[0]["mem"][-1] == {"swap_total": 8}
    named, _ = watched(records, format="telegraf", counters="swap_total")
    assert named["mem"][-1] == {"rate(swap_total)": 0}


def test_a_saved_series_gets_its_gauge_back():
    readings = {name: FieldReading(Role.COUNTER, 0.0, 0.0) for name in ("reads", "io_await")}
    preparation = Preparation(RecordSettings(format="influx", counters="auto,net,diskio"))
    progress = preparation.start("diskio", None, Counters("diskio", None, readings))
    points, *_ = preparation.of_points("diskio", progress, [{"reads": 8.0, "io_await": 3.0}], [2.0])
    assert points == [{"rate(reads)": 4, "io_await": 3}]


@pytest.mark.parametrize("tiny", ["0." + "0" * 313 + "3", "3e-314", "-4.9E-324", "1e-999"])
def test_a_subnormal_float_is_zero(tiny):
    line = f'solr,at=0.0 a={tiny},ms=0.25,note="x",b={tiny} {START}'.encode()
    assert Reader(format="influx")(line) == [
        ('solr{at="0.0"}', START, {"a": 0, "ms": 0.25, "b": 0})
    ]


def test_pythons_nan_and_infinity_are_missing_values():
    read = Reader(key="host")
    record = {"host": 'NaN "Infinity"', "a": math.nan, "b": math.inf, "c": -math.inf, "d": 1}
    assert read(record) == [('NaN "Infinity"', 5, {"a": None, "b": None, "c": None, "d": 1})]
    assert math.isnan(Reader()(math.nan)[0][2])
    assert Reader()([1, math.inf])[0][2] == [1, None]
    fields = {"a": math.nan, "b": 2}
    assert Reader(format="telegraf")(telegraf("m", {}, fields))[0][2] == {"a": None, "b": 2}
    with pytest.raises(Rejection):
        Reader()(b'{"a": NaNa}')


def change(after, op="c"):
    return {"before": None, "after": after, "op": op, "source": {"ts_ms": 1000 * START}}


def test_a_decimal_of_variable_scale_needs_no_schema():
    row = {"price": {"scale": 2, "value": "+DE="}, "size": {"scale": 2, "value": 7}}
    assert Reader()(change(row))[0][2] == {"price": -19.99, "size.scale": 2, "size.value": 7}


def test_mongodbs_row_is_extended_json_in_a_string():
    row = {
        "_id": {"$numberLong": "1004"},
        "shop": {"$oid": "6811137d0c9f202a34d861e0"},
        "placed": {"$date": 1000 * START},
        "total": {"$numberDecimal": "19.99"},
        "items": [{"grams": {"$numberLong": "250"}}],
        "photo": {"$binary": "AA==", "$type": "00"},
    }
    assert Reader(key="shop", time="placed")(change(json.dumps(row))) == [
        ("6811137d0c9f202a34d861e0", (START, 0), {"total": 19.99, "items.0.grams": 250})
    ]
    assert Reader()(change(None, "d") | {"before": json.dumps(row)}) == []


def test_the_tombstone_after_a_deletion_is_no_fault():
    read = Reader()
    for key in (b'{"id":7}', b"Struct{id=7}"):
        assert read.decoder.decode(key, None, 0) == []
    with pytest.raises(Rejection, match="no value"):
        read.decoder.decode(b"7", None, 0)
    read(change(None, "d"))
    assert read.decoder.decode(b"7", None, 0) == []


def gauge(step, value, scope="lib", started=START - 1, **attributes):
    pairs = [{"key": name, "value": {"stringValue": text}} for name, text in attributes.items()]
    point = {"startTimeUnixNano": started * 10**9, "timeUnixNano": (START + step) * 10**9}
    metric = {"name": "ms", "gauge": {"dataPoints": [point | {"asDouble": value}]}}
    scopes = [{"scope": {"name": scope, "version": str(step)}, "metrics": [metric]}]
    return {"resourceMetrics": [{"resource": {"attributes": pairs}, "scopeMetrics": scopes}]}


def values_by_key(records):
    series, said = watched(records, format="otlp")
    assert "EXAMPLE" not in str(said)
    return {key: [point["value"] for point in points] for key, points in series.items()}


def test_a_second_scope_with_the_same_metric_is_a_series_of_its_own():
    records = [gauge(step, value, scope) for step in range(3) for value, scope in enumerate("ab")]
    assert values_by_key(records) == {"ms": [0, 0, 0], 'ms{otel_scope_name="b"}': [1, 1, 1]}


SECRETS = {
    "process.command_args": "java -Dpassword=EXAMPLE" + " -cp x" * 1000,
    "process.command_line": "java EXAMPLE",
    "process.environment_variable.HOME": "EXAMPLE",
    "db.connection_string": "EXAMPLE",
    "vendor.api_key": "EXAMPLE",
    "url.full": "https://me:EXAMPLE@shop/cart?sig=EXAMPLE",
    "gen_ai.token.type": "input",
}
CLEAN_KEY = 'ms{gen_ai.token.type="input",url.full="https://shop/cart"}'


def test_secrets_reach_no_key():
    assert values_by_key([gauge(0, 1, **SECRETS)]) == {CLEAN_KEY: [1]}


def test_a_saved_key_loses_its_secrets_too():
    reading = Reading("in", RecordSettings(format="otlp"), [{}])
    pairs = ",".join(f'{name}="{text}"' for name, text in sorted(SECRETS.items()))
    assert reading.current_key(f"ms{{{pairs}}}") == CLEAN_KEY
    assert reading.current_key('ms{host="a"}') == 'ms{host="a"}'


def test_processes_that_differ_only_in_secrets_stay_apart_but_a_restart_goes_on():
    def process(step, value, started=START - 1):
        return gauge(step, value, started=started, **{"process.command_args": f"EXAMPLE {value}"})

    side_by_side = [process(step, value) for step in range(2) for value in (1, 2)]
    assert values_by_key(side_by_side) == {"ms": [1, 1], 'ms{variant="2"}': [2, 2]}
    in_turn = [process(0, 1), process(10, 1), process(20, 2, START + 15)]
    assert values_by_key(in_turn) == {"ms": [1, 1, 2]}
