import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd_connectors.records.rejection import Rejection
from support.partitions import Committed, Record, config, records
from support.reference import published, steps


def decode(value, key=b"k", **settings):
    raw = value if isinstance(value, bytes) else json.dumps(value).encode()
    return config(**settings).reading.decoder.decode(key, raw, 5000)[0][:3]


@pytest.mark.parametrize(
    ("value", "point"),
    [
        (3, 3.0),
        (b"\xef\xbb\xbf 2.5\r\n", 2.5),
        ([1, None, 2.5], [1.0, None, 2.5]),
        ({"a": {"b": 1, "c": [2, 3]}, "up": True}, {"a.b": 1, "a.c.0": 2, "a.c.1": 3, "up": 1}),
        ({"host": "db", "timestamp": 17, "value": 1}, {"value": 1}),
        ({"t": 1.7e9, "createdAt": 1.7e12, "bytes": 5e9}, {"bytes": 5e9}),
        ({"t": 21.5, "response_time": 0.2}, {"t": 21.5, "response_time": 0.2}),
    ],
)
def test_with_no_flags_every_number_but_a_time_is_a_feature(value, point):
    assert decode(value) == ("k", 5.0, point)


def test_a_column_may_name_a_whole_object_or_array():
    value = {"cpu": {"user": 1, "idle": 2}, "cpus": 8, "load": [3], "time": 4}
    point = {"cpu.user": 1, "cpu.idle": 2, "load.0": 3, "time": 4}
    assert decode(value, columns="cpu, load, time, absent")[2] == point


@pytest.mark.parametrize(
    "time",
    [
        "2023-11-14T22:13:20Z",
        "2023-11-14 22:13:20",
        "2023-11-14T23:13:20+01:00",
        "2023/11/14 22:13:20 UTC",
        "14 Nov 2023 22:13:20",
        "1700000000",
        1_700_000_000,
        1_700_000_000_000,
        1_700_000_000_000_000,
        1_700_000_000_000_000_000,
    ],
)
def test_time_formats(time):
    moment = (1_700_000_000, 3600) if "+01:00" in str(time) else 1_700_000_000
    assert decode({"when": time, "x": 1}, time="when") == ("k", moment, {"x": 1})


@pytest.mark.parametrize(
    ("value", "options", "reason"),
    [
        (None, {}, "wrong_shape"),
        ([], {}, "wrong_shape"),
        ([[1], [2]], {}, "wrong_shape"),
        (10**400, {}, "wrong_shape"),
        ({"time": 1, "note": "x"}, {}, "wrong_shape"),
        ({"x": "twelve"}, {"columns": "x"}, "wrong_shape"),
        (1, {"columns": "x"}, "wrong_shape"),
        ({"x": 1, "when": "01/02/2024"}, {"time": "when"}, "bad_time"),
        ({"x": 1}, {"time": "when"}, "bad_time"),
        ({"x": 1, "when": "nan"}, {"time": "when"}, "bad_time"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, {}, "too_deep"),
        ({"x" * 300: 1}, {}, "too_large"),
        (1, {"key": b"k" * 2000}, "too_large"),
    ],
    ids=lambda item: str(item)[:20],
)
def test_reasons(value, options, reason):
    with pytest.raises(Rejection) as caught:
        decode(value, **options)
    assert caught.value.reason == reason


def test_text_in_a_feature_is_refused_but_a_missing_or_new_one_is_not():
    kept = Committed(config())
    values = [{"a": 1, "b": 2}, {"a": "oops", "b": 2}, {"b": 2, "note": "fine"}, {"c": 3}]
    assert kept.run(records(("k", value) for value in values)).monitors["k"].seen == 3
    assert [json.loads(letter.value) for letter in kept.messages] == [values[1]]


def test_the_log_says_that_bare_numbers_are_watched_and_have_nothing_to_exclude(caplog):
    caplog.set_level("INFO", "streamcpd_connectors")
    Committed(config(exclude="x")).run(records([("a", 1), ("b", 2)]))
    assert caplog.text.count("watching: each record's whole value") == 1
    assert caplog.text.count("--exclude applies only to objects") == 1


def test_a_point_that_the_monitor_refuses_is_isolated_from_its_batch():
    values = [{"x": value} for value in steps(110)]
    values.insert(30, {f"new-{n}": 1 for n in range(4096)})  # With x, one feature too many.
    kept = Committed(config())
    kept.run(records(("k", value) for value in values))
    (letter,) = kept.on(kept.config.dead_letter_topic)
    assert dict(letter.headers)["streamcpd.offset"] == b"30"
    (event,) = published(kept.on(kept.config.events_topic))
    assert (event["index"], event["offset"]) == (60, event["detected_index"] + 1)
    assert kept.restore().monitors["k"].seen == 110


names = st.sampled_from(["x", "when", "id", "time", ""]) | st.text(max_size=3)
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
leaves |= st.sampled_from([10**400, -(2**63) - 1, "9999-12-31T23:59:59-23:00", "\ud800", 1e308])
documents = st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(names, inner))
raw_values = st.none() | st.binary() | documents.map(lambda value: json.dumps(value).encode())
raw_keys = st.sampled_from([None, b"", b"a", b"a", b"\xff"])
stamps = st.integers(-1, 2**63 - 1) | st.integers(0, 2 * 10**12)
choices = st.sampled_from([{}, {"columns": "x"}, {"time": "when"}, {"key": "id"}])


@settings(max_examples=200)
@given(st.lists(st.tuples(stamps, raw_keys, raw_values), min_size=1, max_size=8), choices)
def test_any_record_is_either_observed_or_set_aside(contents, choice):
    kept = Committed(config(**choice))
    partition = kept.restore()
    partition.process([Record("in", 0, offset, *rest) for offset, rest in enumerate(contents)])
    assert partition.output.observations + partition.output.rejected.total() == len(contents)
    kept.commit(partition)
    assert kept.restore().monitors.keys() == partition.monitors.keys()


@pytest.mark.parametrize(
    ("distance", "columns", "before", "after"),
    [
        ("hamming", "", {"status": "ok", "ts": 1}, {"status": "failed", "ts": 2}),
        ("jaccard", "log.words", {"log": {"words": ["a", "b"]}}, {"log": {"words": ["c"]}}),
        ("frobenius", "", [["a", "b"]], [["a", "c"]]),
    ],
)
def test_distances_for_other_data_get_text_and_structures(distance, columns, before, after):
    kept = Committed(config({"distance": distance}, columns=columns))
    stream = records(("k", value) for value in [before] * 60 + [after] * 40)
    kept.run(stream[:61], batch_size=7)
    kept.run(stream[61:])
    assert [event["index"] for event in published(kept.messages)] == [60]


@pytest.mark.parametrize(
    "odd",
    [b"7", b"-0", b" 1e3\n", b"1e999", b"9" * 30, b"true", b'"5"', b"null", b"", None, b"[1]"],
)
@pytest.mark.parametrize(("key", "stamp"), [(b"a", 5), (b"k" * 2000, 5), (None, 10**18)])
def test_a_poll_of_numbers_is_decoded_as_its_records_would_be_or_left_to_them(odd, key, stamp):
    decoder = config().reading.decoder
    plain = Record("in", 0, 0, 1000, b"a", b"1.5")
    assert list(zip(*decoder.decode_numbers([plain]), strict=True)) == [("a", 1000, 1.5)]
    poll = [plain, Record("in", 0, 1, stamp, key, odd)]
    if (decoded := decoder.decode_numbers(poll)) is not None:
        expected = [decoder.decode(each.key, each.value, each.timestamp) for each in poll]
        rows = zip(*decoded, strict=True)
        assert [[(key, ms / 1000, point, ())] for key, ms, point in rows] == expected
