"""Incidents and repartitioning, under many more crashes than a broker has time for."""

import json
import random
import time

import pytest

from streamcpd_connectors.kafka.repartition import forwarder, inbox
from support.hosts import BY_FIELDS, START, STEP, fleet_notices, published_notices, system
from support.partitions import Committed, Record, Repartitioned, config, records
from support.reference import merged_events, published

BY_HOST = {"group_by": ["host"]}
AUTO = {"period": "auto"}
POINTS = [point for turn in system(range(400)) for point in turn]
STREAM = records(("", point) for point in POINTS)


def tracking(incidents=BY_HOST, **settings):
    return config(AUTO, incidents=incidents, **BY_FIELDS | settings)


def notices_of(kept):
    return published_notices(kept.on("in-incidents"))


def statuses(kept):
    return [[notice["status"] for notice in story] for story in notices_of(kept).values()]


def scattered(points, count, rng):
    """As a producer that sets no key leaves them: a run on one partition, then on another."""
    inputs, number = [[] for _ in range(count)], 0
    for point in points:
        if rng.random() < 0.1:
            number = rng.randrange(count)
        value = json.dumps(point).encode()
        inputs[number].append(Record("in", number, len(inputs[number]), 0, None, value))
    return inputs


def run_with_crashes(kept, stream, rng):
    partition = kept.restore()
    while kept.offset != len(stream):
        if batch := stream[partition.offset :][: rng.randint(1, 150)]:
            partition.process(batch)
        if rng.random() < 0.6:
            kept.commit(partition, urgent_bytes=rng.choice([0, 1e6]))
        if rng.random() < 0.25:
            kept.commit(partition, steps=rng.randint(0, 6))
            partition = kept.restore()


@pytest.mark.parametrize("incidents", [BY_HOST, {"group_by": []}, {}, {"peers": "host"}], ids=str)
def test_notices_are_the_fleets_however_commits_are_cut(incidents):
    kept = Committed(tracking(incidents))
    run_with_crashes(kept, STREAM, random.Random(str(incidents)))
    expected = fleet_notices(STREAM, **{"group_by": None} | incidents)
    assert len(expected) >= 2 and notices_of(kept) == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_group_that_expires_in_an_incident_closes_it_once_and_leaves_the_changelog(seed):
    staying = (p for p in POINTS if p["host"] != "h0" or p["at"] < START + 160 * STEP)
    stream, settings = records(("", p) for p in staying), tracking(expire_after="400s")
    whole, pieces = Committed(settings), Committed(settings)
    whole.run(stream)
    run_with_crashes(pieces, stream, random.Random(seed))
    assert notices_of(pieces) == notices_of(whole)
    assert next(iter(notices_of(whole).values()))[-1]["outcome"] == "settled"
    later = [point for turn in system(range(400, 1400)) for point in turn if point["host"] == "h1"]
    pieces.run(records((("", point) for point in later), len(stream)), batch_size=3)
    assert not [name for name in pieces.changelog if b"h0" in name]


def test_turning_incidents_on_and_off_keeps_the_monitors():
    kept = Committed(config(**BY_FIELDS))
    kept.run(STREAM[:270], batch_size=50)
    kept.config = tracking()
    kept.run(STREAM[270:2700], batch_size=50)
    assert notices_of(kept) == fleet_notices(STREAM[270:2700]) != {}
    kept.config = config(**BY_FIELDS)
    partition = kept.run(STREAM[2700:])
    assert {monitor.seen for monitor in partition.monitors.values()} == {400}
    assert not [name for name in kept.changelog if name.startswith(b"unit/")]


@pytest.mark.parametrize("steps", [None, *range(1, 7)])
def test_regrouping_settles_an_open_incident_once(steps):
    kept = Committed(tracking())
    kept.run(STREAM[: 9 * 160], batch_size=50)
    assert statuses(kept) == [["opened"]]
    kept.config = tracking({"group_by": ["metric"]})
    kept.commit(kept.restore(), steps=steps)
    kept.commit(kept.restore())
    assert statuses(kept) == [["opened", "closed"]]


def test_a_new_sensitivity_keeps_an_open_incident():
    kept = Committed(tracking())
    kept.run(STREAM[: 9 * 160], batch_size=50)
    kept.config = tracking(BY_HOST | {"sensitivity": 0.9})
    kept.run(STREAM[9 * 160 : 9 * 240], batch_size=50)
    assert statuses(kept) == [["opened", "closed"]]
    assert next(iter(notices_of(kept).values()))[-1]["outcome"] == "recovered"


@pytest.mark.parametrize("seed", range(6))
def test_inputs_read_at_any_pace_with_any_crashes_give_the_librarys_results(seed):
    rng = random.Random(seed)
    inputs = scattered(POINTS, 3, rng)
    if seed % 2:  # One stamp far ahead must not let the other inputs' points go early.
        stray = {"host": "h9", "metric": "m0", "at": 2 * START, "x": 1}
        inputs = scattered([*POINTS[:500], stray, *POINTS[500:]], 3, rng)
    service = Repartitioned(tracking(repartition=True), inputs)
    for _ in range(150):
        number = rng.choices(range(3), [6, 3, 1])[0]
        service.read(number, rng.randint(0, 60))
        service.receive(number, rng.randint(0, 12))
        if rng.random() < 0.15:
            service.commit(number, steps=rng.randint(0, 6))
            service.restore(number, max_bytes=1000)
        else:
            service.commit(number, urgent_bytes=0)
    service.finish()
    every_record = [record for each in inputs for record in each]
    assert notices_of(service) == fleet_notices(every_record) != {}
    expected = merged_events(every_record, BY_FIELDS["key"], **AUTO)
    assert published(service.on("in-changes")) == expected != []


def test_time_follows_the_slowest_input_and_an_input_far_ahead_is_paused(monkeypatch):
    monkeypatch.setattr(forwarder, "_AHEAD_BYTES", 40_000)
    monkeypatch.setattr(forwarder, "_LATEST_POINTS", 40)
    service = Repartitioned(tracking(repartition=True), scattered(POINTS, 2, random.Random(0)))

    def seen_after(*counts):
        for number, count in enumerate(counts):
            service.read(number, count)
            service.commit(number)
        for number, partition in enumerate(service.partitions):
            service.receive(number)
            partition.watch()
        return sum(m.seen for each in service.partitions for m in each.monitors.values())

    assert seen_after(1000, 0) == 0
    assert 100 < seen_after(0, 100) < 400
    assert [partition.is_ahead for partition in service.partitions] == [True, False]
    assert seen_after(0, 1200) > 1400  # Nearly all of the first input's, and their peers.
    assert not service.partitions[0].is_ahead


def test_a_live_producer_whose_clock_is_behind_keeps_its_order():
    inputs = [[], []]
    service = Repartitioned(config(repartition=True, **BY_FIELDS), inputs)

    def produce(number, host, at):
        value = json.dumps({"host": host, "metric": "m", "at": at, "x": at}).encode()
        inputs[number].append(Record("in", number, len(inputs[number]), 0, None, value))

    for number in (0, 1):
        produce(number, "punctual", time.time() + number)
    service.finish()
    produce(0, "behind", 1)
    produce(1, "behind", 2)
    service.read(1, 10)  # The later point is forwarded first.
    service.commit(1)
    for number, partition in enumerate(service.partitions):
        service.receive(number)
        partition.watch()
        assert not any("behind" in key for key in partition.monitors)
    service.finish()
    assert sum(m.seen for each in service.partitions for m in each.monitors.values()) == 4


def test_an_inbox_that_is_too_full_lets_points_go_and_says_so(monkeypatch):
    monkeypatch.setattr(inbox, "MOST_HELD_BYTES", 10_000)
    settings = tracking({"group_by": []}, repartition=True)
    service = Repartitioned(settings, scattered(POINTS, 2, random.Random(0)))
    service.read(0, 1000)
    service.commit(0)
    for number in (0, 1):
        service.receive(number)
    outputs = [service.commit(number) for number in (0, 1)]
    assert sum(output.faults["out_of_order"] for output in outputs) == 1
    assert 500 <= sum(output.observations for output in outputs) < 1000
