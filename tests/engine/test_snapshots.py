import base64
import copy
import json
import pickle
import struct
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Monitor
from streamcpd._retune import retuned
from streamcpd._stored.snapshot import VERSION
from support.noise import autoregressive, indices, normal, stepped
from support.snapshot_cases import CASES, CHANGE, END, MIDWAY, SAVED, feed, midway

COPIES = {
    "bytes": lambda monitor: Monitor.from_bytes(monitor.to_bytes()),
    "pickle": lambda monitor: pickle.loads(pickle.dumps(monitor)),
    "deepcopy": copy.deepcopy,
}


def frozen(version, name="snapshots"):
    samples = json.loads((Path(__file__).parent / f"data/{name}-v{version}.json").read_text())
    return {case: base64.b64decode(text) for case, text in samples.items()}


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
@pytest.mark.parametrize("case", CASES)
def test_a_copy_resumes_with_the_very_same_events(case, copied):
    arguments = CASES[case][0] | {"arl": 30}
    monitor, events = Monitor(**arguments), []
    for start in range(0, END, 3):
        monitor = copied(monitor)
        events += feed(monitor, case, start, start + 3)
    assert events and events == feed(Monitor(**arguments), case, 0, END)


def test_what_was_learnt_of_dependence_and_drift_is_kept():
    values = np.column_stack([autoregressive(0.9, 9000), normal(9000, 1)])
    values[5000:, 1] += np.arange(4000) / 20
    monitor, events = Monitor(arl=300), []
    for part in np.array_split(values, 211):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        events += monitor.update_many(part)
    assert events and events == Monitor(arl=300).update_many(values)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("case", CASES)
def test_a_frozen_sample_of_every_format_resumes(version, case):
    monitor = Monitor.from_bytes(frozen(version)[case])
    assert (monitor.seen, monitor.settings) == (SAVED, Monitor(**CASES[case][0]).settings)
    (event,) = feed(monitor, case, SAVED, END)
    assert (event.index, event.time) == (CHANGE, CASES[case][2](CHANGE))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("case", MIDWAY)
def test_a_sample_frozen_in_the_middle_of_a_change_tells_it_once(version, case):
    _, _, saved, expected = MIDWAY[case]
    monitor = Monitor.from_bytes(frozen(version, "midway")[case])
    events = monitor.update_many(midway(case, saved, saved + 100))
    assert indices(events) == pytest.approx([index for index, _ in expected], abs=2)
    if version > 1:  # Format 1 holds no past changes.
        assert [event.is_return for event in events] == [is_return for _, is_return in expected]


def eventful(seed):
    """Steps that take a few points, bursts, a creep and spikes, on a cycle of 20 points."""
    rng = np.random.default_rng(seed)
    steps = np.repeat(rng.choice([0, 3, 30, 33, 60], 12), 60)
    values = np.convolve(steps, np.ones(rng.integers(1, 7)), "same") + normal(720, seed)
    bursts = 40 * (np.arange(720) % 45 < 6) * (seed % 2)
    return values + bursts + 30 * np.sin(np.arange(720) * np.pi / 10) * (seed % 3 > 0)


@pytest.mark.parametrize("period", [None, "auto", 20, "20min"])
@pytest.mark.parametrize("seed", range(3))
def test_a_restore_at_every_point_changes_no_field_of_any_event(period, seed):
    values, times = eventful(seed), 1.7e9 + 60.0 * np.arange(720)
    arguments = {"period": period, "min_change": 8, "arl": 300}
    monitor, events = Monitor(**arguments), []
    for value, time in zip(values.tolist(), times.tolist(), strict=True):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        events += monitor.update(value, time)
    whole = Monitor(**arguments)
    assert events and events == whole.update_many(values, times)


def test_a_function_is_given_again():
    values, distance = stepped(normal(200), 150, 10).tolist(), lambda a, b: abs(a - b)
    monitor = Monitor(window=64, distance=distance)
    monitor.update_many(values[:140])
    with pytest.raises(ValueError, match="pass it again"):
        Monitor.from_bytes(monitor.to_bytes())
    assert indices(Monitor.from_bytes(monitor.to_bytes(), distance).update_many(values[140:])) == [
        150
    ]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "truncated"),
        (lambda data: data[:-1], "truncated"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "corrupt"),
        (lambda data: data[:4] + b"\x63\x00" + data[6:], "newer"),
        (lambda data: pickle.dumps(Monitor()), "not a streamcpd snapshot"),
    ],
)
def test_a_spoilt_snapshot_is_refused(spoil, message):
    with pytest.raises(ValueError, match=message):
        Monitor.from_bytes(spoil(frozen(1)["numbers"]))


PLAIN = st.recursive(
    st.none() | st.integers(-2, 70) | st.integers(0, 2**63) | st.floats() | st.binary() | st.text(),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=4,
)


def resealed(body, version=VERSION):
    payload = msgspec.msgpack.encode(body)
    return struct.pack("<4sHI", b"SCPD", version, zlib.crc32(payload)) + payload


def places(body):
    """Every container in a decoded snapshot, with each of its keys."""
    for key, value in body.items() if isinstance(body, dict) else enumerate(body):
        yield body, key
        if isinstance(value, dict) or (isinstance(value, list) and key in ("changes", "bursts")):
            yield from places(value)


def hears_a_huge_step(monitor):
    return monitor.seen + 800 in indices(monitor.update_many(stepped(normal(900), 800, 1e3)))


@settings(max_examples=500)
@given(version=st.sampled_from([1, 2, 3]), value=PLAIN, data=st.data())
def test_a_field_that_holds_anything_is_refused_or_does_no_harm(version, value, data):
    """Under a right checksum. The settings are the user's own, and may be as deaf as they like."""
    body = msgspec.msgpack.decode(frozen(version)["numbers"][10:])
    fields = [place for place in places(body) if place[0] is not body["settings"]]
    target, name = data.draw(st.sampled_from(fields))
    target[name] = value
    try:
        monitor = Monitor.from_bytes(resealed(body, version))
    except ValueError as error:
        assert "snapshot" in str(error) or "distance" in str(error)
    else:
        assert hears_a_huge_step(monitor)


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("case", CASES)
def test_no_number_in_a_record_can_deafen_a_monitor(case, wild):
    body, refused = msgspec.msgpack.decode(frozen(2)[case][10:]), set()
    for record in body["records"].values():
        for name, kept in record.items():
            record[name] = np.full(len(kept) // 8, wild).tobytes()
            try:
                events = feed(Monitor.from_bytes(resealed(body, 2)), case, SAVED, END)
            except ValueError as error:
                assert name in str(error)
                refused.add(name)
            else:
                assert any(abs(event.index - CHANGE) <= 5 for event in events), name
            record[name] = kept
    assert {"bar", "energy", "phi", "scans_from"} <= refused


@pytest.mark.parametrize("wild", [np.nan, np.inf, -1e300, 1e18])
@pytest.mark.parametrize("case", ["in a burst that may be routine", "in a step under a season"])
def test_no_number_in_a_table_can_deafen_a_monitor(case, wild):
    body = msgspec.msgpack.decode(frozen(3, "midway")[case][10:])
    season = body["season"]["arrays"] if body["season"] else {}
    tables = [(body["records"], name) for name in body["records"]]
    tables += [(season, name) for name in ("state", "cycles", "features", "fits") if season]
    for holder, name in tables:
        kept = holder[name]
        for start in range(0, min(len(kept), 240), 8):
            holder[name] = kept[:start] + struct.pack("d", wild) + kept[start + 8 :]
            try:
                monitor = Monitor.from_bytes(resealed(body))
            except ValueError as error:
                assert "corrupt" in str(error)
            else:
                assert hears_a_huge_step(monitor), (name, start)
        holder[name] = kept


def released_pickle(name):
    samples = json.loads((Path(__file__).parent / "data/pickles-v1.json").read_text())
    return pickle.loads(base64.b64decode(samples[name]))


def test_pickles_of_the_first_release_go_on():
    assert indices(feed(released_pickle("monitor"), "numbers", SAVED, END)) == [CHANGE]
    assert indices(feed(released_pickle("learning its season"), "season", 50, END)) == [CHANGE]
    watcher = released_pickle("watcher")
    event, detector = watcher.last_event, watcher.detector
    assert (event.index, event.direction, event.features[0].missing_after) == (CHANGE, "up", 0)
    assert json.dumps(event.to_dict()) and str(event).startswith("a rose")
    assert (detector.clone().horizon, detector.n_detections) == (4096, 1)
    for i in range(20):
        watcher.learn_one({"a": CASES["numbers"][1](i)})
    assert (watcher.last_event.index, watcher.last_event.direction) == (END, "down")


def test_habit_bursts_and_blocks_are_kept():
    bursts = 9 * (np.arange(9000) % 400 < 6)
    values = np.column_stack([normal(9000) + bursts, stepped(normal(9000, 1), 5000, 0.3)])
    values[::37] = np.nan
    monitor, events = Monitor(arl=1e5), []
    for part in np.array_split(np.arange(9000), 701):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        events += monitor.update_many(values[part], part * 60.0)
    assert events == Monitor(arl=1e5).update_many(values, np.arange(9000) * 60.0)
    (slow,) = [event for event in events if event.features[0].name == "1"]
    assert slow.time == 60.0 * slow.index and slow.detected_index - slow.index > 256


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "changed",
    [
        {"arl": 1e6, "min_effect": 1},
        {"window": 40},
        {"window": 200, "horizon": 10_000},
        {"min_size": 8, "horizon": None},
        {"habit": None, "dependence": None, "statistic": "s1"},
    ],
    ids=str,
)
def test_state_outlives_a_change_of_settings(case, changed):
    monitor = Monitor(**CASES[case][0])
    feed(monitor, case, 0, CHANGE - 3)
    monitor = retuned(monitor, CASES[case][0] | changed)
    monitor = Monitor.from_bytes(monitor.to_bytes())
    assert monitor.settings.items() >= changed.items()
    event = feed(monitor, case, CHANGE - 3, END)[0]
    assert (event.index, event.time) == (CHANGE, CASES[case][2](CHANGE))


def test_a_season_that_was_found_can_come_and_go_without_an_event():
    values = 100 + 3 * np.sin(np.arange(3000) * np.pi / 8) + normal(3000) / 3
    monitor = Monitor(arl=1e6)
    for part, period in zip(np.split(values, 3), ["auto", None, "auto"], strict=True):
        assert [event for event in monitor.update_many(part) if event.index > 300] == []
        monitor = retuned(monitor, {"arl": 1e6, "period": period})
    assert indices(monitor.update_many(values[8:30] + 100)) == [3000]


def test_state_is_not_kept_under_another_distance():
    with pytest.raises(ValueError, match="distance"):
        retuned(Monitor(), {"distance": "cosine"})
