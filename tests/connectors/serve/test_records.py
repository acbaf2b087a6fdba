"""Records as producers really write them, against Apache Kafka."""

import json

from support.reference import assert_exactly_once, library_events, published, steps

UNUSABLE = [
    ("not_json", b"{'single': 'quotes'}"),
    ("not_json", b""),
    ("not_json", b"nan"),
    ("not_utf8", b'"\xff\xfe"'),
    ("wrong_shape", b'"text"'),
    ("wrong_shape", b"[1, 2, 3]"),
    ("wrong_shape", b'{"other": 1}'),
    ("too_deep", b"[" * 100_000 + b"]" * 100_000),
    ("too_large", b"1" + b" " * 1_000_000),
    ("too_many_features", json.dumps([0] * 5000).encode()),
    ("tombstone", None),
]


def headers(record):
    return {name.removeprefix("streamcpd."): value.decode() for name, value in record.headers}


def test_numbers_arrays_and_objects_give_the_librarys_events_and_are_counted(new_pipeline):
    pipeline = new_pipeline(partitions=3)
    triples = []
    for a, b in zip(steps(300), steps(300, seed=1, every=1000), strict=True):
        triples += [("number", a), ("array", [a, b]), ("object", {"a": a, "b": b, "c": None})]
    pipeline.send(triples)
    service = pipeline.serve()
    pipeline.drain(service)
    assert_exactly_once(pipeline, at_least=9)
    service.wait_until(lambda: service.metric("streamcpd_observations_total") == 900, "the count")
    assert service.metric("streamcpd_changes_total") == len(pipeline.events())


def test_an_event_does_not_wait_for_the_commit_interval(pipeline):
    service = pipeline.serve("--commit-interval", 3600).wait_until_ready()
    pipeline.send(("a", value) for value in steps(110))
    service.wait_until(pipeline.events, "the event")


def test_fields_are_chosen_by_name(pipeline):
    start = 1_700_000_000
    pipeline.send(
        (None, {"meta": {"host": "db", "at": 1000 * (start + n)}, "cpu": {"user": v}, "row": n})
        for n, v in enumerate(steps(110))
    )
    pipeline.drain(
        pipeline.serve("--columns", "cpu.user", "--time", "meta.at", "--key", "meta.host")
    )
    (event,) = pipeline.events()
    assert (event["key"], event["index"], event["time"]) == ("db", 60, "2023-11-14T22:14:20+00:00")
    assert [feature["name"] for feature in event["features"]] == ["cpu.user"]


def test_unusable_records_are_set_aside_and_skew_nothing(pipeline):
    values = [json.dumps(value).encode() for value in steps(200)]
    for position, (_, value) in enumerate(UNUSABLE):
        values.insert(10 * (position + 1), value)
    pipeline.send(("a", value) for value in values)
    service = pipeline.serve()
    pipeline.drain(service)

    letters = pipeline.read(pipeline.dead_letter_topic)
    origins = [
        (h["reason"], h["topic"], h["partition"], h["offset"]) for h in map(headers, letters)
    ]
    offsets = range(10, 10 * len(UNUSABLE) + 1, 10)
    assert origins == [
        (reason, pipeline.topic, "0", str(offset))
        for (reason, _), offset in zip(UNUSABLE, offsets, strict=True)
    ]
    for letter, (reason, value) in zip(letters, UNUSABLE, strict=True):
        assert headers(letter)["truncated"] == str(reason == "too_large").lower()
        assert (letter.key, letter.value) == (b"a", (value or b"")[:900_000])

    expected = library_events(r for r in pipeline.read(pipeline.topic) if r.offset not in offsets)
    assert expected and published(pipeline.read(pipeline.events_topic)) == expected
    service.wait_until(lambda: service.metric("streamcpd_observations_total") == 200, "the count")
    assert service.metric("streamcpd_rejected_records_total", reason="not_json") == 3


def test_null_keys_compression_offset_gaps_and_late_time_stamps(pipeline):
    pipeline.send((None, value) for value in steps(110))
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        with pipeline.new_producer(compression_type=codec) as producer:
            pipeline.send(((codec, value) for value in steps(110)), producer)
    for n, value in enumerate(steps(110)):
        pipeline.send([("late", value)], timestamp_ms=1_600_000_000_000 - 1000 * n)
    with pipeline.new_producer(transactional_id=f"{pipeline.topic}-source") as producer:
        producer.init_transactions()
        values = steps(110)
        for start in range(0, 110, 55):
            producer.begin_transaction()
            pipeline.send((("gaps", value) for value in values[start : start + 55]), producer)
            producer.commit_transaction()
            producer.begin_transaction()
            pipeline.send((("gaps", 1000) for _ in range(30)), producer)
            producer.abort_transaction()
    pipeline.drain(pipeline.serve())
    assert_exactly_once(pipeline)
    found = {event["key"] for event in pipeline.events() if event["index"] == 60}
    assert found == {None, "gzip", "snappy", "lz4", "zstd", "late", "gaps"}


def test_a_replay_by_another_group_gives_the_same_ids(pipeline):
    pipeline.send((key, value) for value in steps(200) for key in "ab")
    pipeline.drain(pipeline.serve())
    ids = [event["id"] for event in pipeline.events()]
    pipeline.group += "-again"
    pipeline.drain(pipeline.serve())
    assert len(set(ids)) == len(ids) >= 6
    assert sorted(event["id"] for event in pipeline.events()) == sorted(ids * 2)
