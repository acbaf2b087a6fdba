"""What the library says of a topic's records: the standard that the service is held to."""

import datetime
import json
from collections import defaultdict
from importlib.resources import files

import jsonschema
import numpy as np

from streamcpd import Monitor
from streamcpd._internals import key_of_fields

SCHEMA = json.loads(files("streamcpd_connectors.kafka").joinpath("event.schema.json").read_text())
_validator = jsonschema.Draft202012Validator(SCHEMA)


def steps(count, seed=0, every=60):
    """Noise whose level jumps by eight standard deviations, up and down in turn."""
    noise = np.random.default_rng(seed).normal(size=count)
    return (noise + 8 * (np.arange(count) // every % 2)).round(4).tolist()


def library_events(records, **settings):
    """Feed each key's monitor one record at a time; return events in the order of `published`."""
    monitors, offsets, events = defaultdict(lambda: Monitor(**settings)), defaultdict(list), []
    for record in records:
        series = record.partition, record.key
        offsets[series].append(record.offset)
        time = datetime.datetime.fromtimestamp(record.timestamp / 1000, datetime.UTC)
        for event in monitors[series].update(json.loads(record.value), time):
            origin = {"topic": record.topic, "partition": record.partition}
            origin["offset"] = offsets[series][event.detected_index]
            key = record.key and record.key.decode()
            events.append({"schema": 1, "key": key, **origin, **event.to_dict()})
    return sorted(events, key=_place)


def in_time_order(records):
    """Records such as {"host": ..., "at": ..., "x": ...}, each with its time and its content."""
    read = [(json.loads(record.value), record) for record in records]
    for content, record in sorted(read, key=lambda each: each[0]["at"]):
        yield datetime.datetime.fromtimestamp(content.pop("at"), datetime.UTC), content, record


def merged_events(records, key=("host",), **settings):
    """The events of series that are named by fields, whichever partitions they are on."""
    monitors, events = defaultdict(lambda: Monitor(**settings)), []
    for time, content, record in in_time_order(records):
        name = key_of_fields({field: content.pop(field) for field in key})
        for event in monitors[name].update(content, time):
            origin = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
            events.append({"schema": 1, "key": name, **origin, **event.to_dict()})
    return sorted(events, key=_place)


def published(records):
    """Events without their ids, each checked to be strict JSON that fits the shipped schema."""
    events = [json.loads(record.value, parse_constant=_refuse) for record in records]
    for record, event in zip(records, events, strict=True):
        _validator.validate(event)
        assert event["key"] == (record.key and record.key.decode())
        del event["id"]
    return sorted(events, key=_place)


def assert_exactly_once(pipeline, at_least=1, **settings):
    expected = library_events(pipeline.read(pipeline.topic), **settings)
    assert len(expected) >= at_least
    assert published(pipeline.read(pipeline.events_topic)) == expected


def _place(event):
    return event["partition"], event["offset"], event["index"]


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")
