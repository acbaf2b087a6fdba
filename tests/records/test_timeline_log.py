"""The time stage's state in a changelog, through crashes at any write."""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

from streamcpd_connectors.kafka.store import Store
from streamcpd_connectors.kafka.timeline_log import TimelineLog, leftovers
from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.settings import RecordSettings

FORMAT_1 = Path(__file__).with_name("data") / "timeline-v1.json"


def samples(count, seed=0):
    random = np.random.default_rng(seed)
    times = np.arange(count) + random.integers(0, 20, count)
    return [(f"k{time % 3}", float(time), {"v": random.normal()}, ()) for time in times.tolist()]


def opened(topic, end, **flags):
    store = Store(dict(topic))
    return TimelineLog(Timeline(RecordSettings(**flags), Notices()), store, end), store


def apply(topic, writes):
    for name, value in writes:
        topic[name] = value
        if value is None:
            del topic[name]


def points(found):
    return [sample[:3] for sample in found]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("flags", [{"lateness": "5m"}, {"lateness": "10s"}, {"every": "30s"}])
def test_a_crash_before_or_after_the_journals_entry_changes_nothing(flags, seed):
    stream, random = samples(1500, seed), np.random.default_rng(seed)

    def commit(stage, end):
        return stage.take(stream[10 * end : 10 * end + 10]) + stage.idle(0.5)

    whole = Timeline(RecordSettings(**flags), Notices())
    expected = [sample for end in range(150) for sample in commit(whole, end)]
    topic, end, found = {}, 0, []
    log, store = opened(topic, end, **flags)
    while end < 150:
        freed, crash = commit(log, end), random.choice(["", "before", "after"], p=[0.9, 0.05, 0.05])
        log.write(end + 1)
        if crash != "before":
            end += 1
            found += freed
        if not crash:
            log.tidy()
        apply(topic, store.take_writes())
        if crash:
            log, store = opened(topic, end, **flags)
    assert points(found) == points(expected)
    assert len(topic) < 60


def held_for_five_minutes():
    topic, found = {}, []
    log, store = opened(topic, 0, lateness="5m")
    stream = [("a", float(time), 1.0, ()) for time in range(600)]
    for end in range(60):
        found += log.take(stream[10 * end : 10 * end + 10])
        log.write(end + 1)
        log.tidy()
    apply(topic, store.take_writes())
    assert len(topic) > 1 and len(found) < 300
    return topic, found, stream


def test_a_new_lateness_loses_and_repeats_no_point():
    topic, found, stream = held_for_five_minutes()
    log, _ = opened(topic, 60, lateness="10s")
    assert points(found + log.idle(11)) == points(stream)


def test_held_points_are_handed_over_when_the_lateness_is_dropped():
    topic, found, stream = held_for_five_minutes()
    assert points(found + leftovers(Store(topic), 60, RecordSettings())) == points(stream)


@pytest.mark.parametrize("case", json.loads(FORMAT_1.read_text()), ids=["points", "buckets"])
def test_format_1_opens_whole(case):
    topic = {name.encode(): base64.b64decode(data) for name, data in case["records"].items()}
    held = leftovers(Store(topic), case["end"], RecordSettings(**case["flags"]))
    assert json.loads(json.dumps(points(held))) == case["held"] != []
