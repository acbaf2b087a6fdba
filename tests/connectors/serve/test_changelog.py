"""The journal and its snapshots, under many more crashes than a broker has time for."""

import base64
import json
import random
import tracemalloc
from pathlib import Path

import pytest

from streamcpd_connectors.kafka.store import VERSION
from support.hosts import BY_FIELDS, system
from support.partitions import Committed, Record, Repartitioned, config, records
from support.reference import library_events, published, steps

DATA = Path(__file__).parent / "data"
SAMPLES = {
    n: json.loads((DATA / f"changelog-v{n}.json").read_text()) for n in range(1, VERSION + 1)
}


def coming_and_going(seed):
    """Six series, of which a changing three are active; some records are unusable."""
    rng = random.Random(seed)
    series = {key: iter(steps(3000, seed=n, every=25)) for n, key in enumerate("abcdef")}
    pairs = []
    for _ in range(12):
        active = rng.sample(sorted(series), 3)
        keys = (rng.choice(active) for _ in range(200))
        pairs += [(key, next(series[key]) if rng.random() > 0.01 else [1, 2]) for key in keys]
    return records(pairs)


def distinct(messages):
    return {(message.value, tuple(message.headers or ())) for message in messages}


@pytest.mark.parametrize("transactional", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_output_is_the_same_however_it_is_batched_and_interrupted(seed, transactional):
    stream, settings = coming_and_going(seed), config(expire_after="150s", max_keys=4)
    whole = Committed(settings)
    final = whole.run(stream, batch_size=len(stream))
    assert whole.on(settings.events_topic) and whole.on(settings.dead_letter_topic)

    rng, pieces = random.Random(seed), Committed(settings)
    partition = pieces.restore()
    while pieces.offset != len(stream):
        if batch := stream[partition.offset :][: rng.randint(1, 80)]:
            partition.process(batch)
        if rng.random() < 0.6:
            pieces.commit(partition, urgent_bytes=rng.choice([0, 1e6]))
        if rng.random() < 0.2:
            pieces.commit(partition, **{"steps" if transactional else "writes": rng.randint(0, 5)})
            partition = pieces.restore()

    assert distinct(pieces.messages) == distinct(whole.messages)
    assert not transactional or len(pieces.messages) == len(whole.messages)
    seen = {key: monitor.seen for key, monitor in pieces.restore().monitors.items()}
    assert seen == {key: monitor.seen for key, monitor in final.monitors.items()}


@pytest.mark.parametrize("seed", range(6))
def test_polls_of_numbers_leave_the_state_that_their_records_would_one_by_one(seed, monkeypatch):
    rng, keys = random.Random(seed), iter("abcdefgh" * 9)
    pairs, live = [("object", {"x": 1})], [next(keys) for _ in range(3)]
    for n in range(4000):
        if rng.random() < 0.004:  # A series falls silent, and another one begins.
            live[rng.randrange(3)] = next(keys)
        odd = rng.choice([("object", 1), ("object", {"x": 1}), (live[0], "text")])
        usual = rng.choice(live), rng.gauss(9 * (n // 300 % 2), 1)
        pairs.append(odd if rng.random() < 0.01 else usual)
    late = [r._replace(timestamp=r.timestamp + rng.randrange(1500)) for r in records(pairs)]

    def outcome(settings):
        kept, choices = Committed(settings), random.Random(seed)
        partition = kept.restore()
        while partition.offset < len(late):
            partition.read(late[partition.offset :][: choices.randint(1, 40)])
            if choices.random() < 0.2 or partition.offset == len(late):
                kept.commit(partition)
        assert kept.on(settings.events_topic) and kept.on(settings.dead_letter_topic)
        monitors = kept.restore().monitors
        return distinct(kept.messages), {key: each.to_bytes() for key, each in monitors.items()}

    at_once, singly = (config(expire_after="400s", max_keys=5) for _ in range(2))
    monkeypatch.setattr(singly.reading.decoder, "decode_numbers", lambda _: None)
    assert outcome(at_once) == outcome(singly)


def test_traffic_follows_the_input_and_the_journal_stays_short():
    rng = random.Random(0)
    stream = records((f"sensor-{n % 100}", rng.gauss(0, 1)) for n in range(150_000))
    kept = Committed(config())
    kept.run(stream, batch_size=100)  # One point for each series in each commit.

    def size(prefix):
        return sum(len(value) for key, value in kept.changelog.items() if key.startswith(prefix))

    assert kept.changelog_bytes < 3 * sum(len(r.key) + len(r.value) for r in stream)
    assert size(b"journal/") < 2 * size(b"series/")


def test_a_series_with_a_full_window_takes_under_28_kb():
    rng, keys = random.Random(0), 200
    stream = records((f"sensor-{n % keys}", rng.gauss(0, 1)) for n in range(600 * keys))
    for batch_size in (10, 1000):  # Loads the kernels, for single points and for runs.
        Committed(config()).run(stream[::keys], batch_size)
    kept = Committed(config())
    tracemalloc.start()
    try:
        partition = kept.run(stream, batch_size=10_000)
        del kept
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held / len(partition.monitors) < 28_000


def test_an_event_that_only_the_replay_finds_is_published():
    stream, kept = records(("a", value) for value in steps(110)), Committed(config())
    partition = kept.restore()
    partition.process(stream)
    kept.commit(partition)
    # As if the release that journaled it had seen nothing.
    kept.changelog = {k: v for k, v in kept.changelog.items() if k.startswith((b"head", b"jour"))}
    kept.messages.clear()
    for _ in range(2):
        kept.commit(kept.restore())
    assert published(kept.messages) == library_events(stream)


def frozen_sample(version=1, **settings):
    sample = SAMPLES[version]
    changelog = {key.encode(): base64.b64decode(value) for key, value in sample["records"].items()}
    return Committed(config(**settings), changelog, sample["offset"])


@pytest.mark.parametrize("version", SAMPLES)
def test_the_frozen_sample_of_each_format_resumes(version):
    kept, sample = frozen_sample(version), SAMPLES[version]
    assert {key: m.seen for key, m in kept.restore().monitors.items()} == sample["seen"]
    kept.run(records((("number", 50 + value) for value in steps(30)), sample["offset"]))
    assert [event["index"] for event in published(kept.messages)] == [sample["seen"]["number"]]


def test_format_2_holds_receipts_and_counters():
    kept = frozen_sample(2)
    assert kept.restore().last_changes().keys() == {"stepped"}
    stopped = [("counter", {"requests_total": 1000})] * 30
    kept.run(records(stopped, SAMPLES[2]["offset"]))
    (event,) = published(kept.messages)
    assert (event["features"][0]["name"], event["direction"]) == ("rate(requests_total)", "down")


@pytest.mark.parametrize("start", [bytes([VERSION + 1]) + b"another envelope", b"\xff"])
def test_a_record_of_a_newer_format_is_a_clear_error(start):
    kept = frozen_sample()
    kept.changelog[b"series/number"] = start + kept.changelog[b"series/number"][1:]
    with pytest.raises(ValueError, match=r"cannot restore partition 0.*newer streamcpd"):
        kept.restore()


@pytest.mark.parametrize("version", SAMPLES)
@pytest.mark.parametrize("damage", [lambda value: value[:-9], lambda value: b"junk"])
def test_whichever_record_is_damaged_that_is_said_once_and_no_event_is_repeated(version, damage):
    sample = SAMPLES[version]
    for name in sample["records"]:
        kept = frozen_sample(version)
        kept.changelog[name.encode()] = damage(kept.changelog[name.encode()])
        assert kept.commit(kept.restore()).faults == {"damaged_state": 1}, name
        partition = kept.restore()
        assert not kept.commit(partition).faults and not kept.messages
        # A series that has no snapshot yet may have all its points in one entry.
        assert name.startswith("journal") or len(partition.monitors) >= len(sample["seen"]) - 1
        assert partition.offset == sample["offset"]


def test_format_3_holds_an_open_incident_and_points_that_wait_in_an_inbox():
    sample = json.loads((DATA / "changelog-v3-repartitioned.json").read_text())
    points = [point for turn in system(range(200)) for point in turn]
    stream = [record._replace(timestamp=0) for record in records(("", each) for each in points)]
    settings = config(
        {"period": "auto"}, incidents={"group_by": ["host"]}, repartition=True, **BY_FIELDS
    )
    service = Repartitioned(settings, [stream])
    kept = service.kept[0]
    kept.changelog = {
        key.encode(): base64.b64decode(value) for key, value in sample["records"].items()
    }
    kept.offset = sample["offset"]
    parcels = enumerate(map(base64.b64decode, sample["parcels"]))
    service.inboxes[0] += [Record("", 0, offset, 0, None, value) for offset, value in parcels]
    service.restore(0)
    assert not service.commit(0).faults
    service.finish()
    assert {monitor.seen for monitor in service.partitions[0].monitors.values()} == {200}
    (notice,) = (json.loads(message.value) for message in service.on("in-incidents"))
    assert (notice["id"], notice["outcome"]) == (sample["incident"], "recovered")


def test_another_groups_changelog_is_left_alone():
    with pytest.raises(ValueError, match="belongs to the group streamcpd"):
        frozen_sample(group="other").restore()


def test_points_that_wait_through_several_polls_give_the_same_output():
    """Hellinger's distance refuses a negative count, long after the record was read."""
    counts = [[9, 1 + n % 2] if n // 600 % 2 else [1 + n % 2, 9] for n in range(1800)]
    counts[70] = counts[1201] = [-1, 3]
    stream = records(zip("abc" * 600, counts, strict=True))
    settings = config({"distance": "hellinger"})
    at_once, gathered = Committed(settings), Committed(settings)
    at_once.run(stream, batch_size=1)
    partition = gathered.restore()
    for start in range(0, len(stream), 50):
        partition.read(stream[start : start + 50])
    assert not partition.monitors
    output = gathered.commit(partition)
    assert (len(output.events), output.rejected.total(), output.observations) == (6, 2, 1798)
    assert distinct(gathered.messages) == distinct(at_once.messages)


def test_a_bare_number_that_a_monitor_refuses_gets_its_dead_letter():
    kept = Committed(config({"distance": "hellinger"}))
    kept.run(records([("a", 1), ("a", -2), ("a", 3)]))
    assert [letter.value for letter in kept.on(kept.config.dead_letter_topic)] == [b"-2"]
