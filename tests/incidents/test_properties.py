"""What the results must not depend on."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd import Fleet, Monitor
from support.fleets import (
    BUSY,
    PACE,
    START,
    assert_story,
    busy_system,
    levels,
    long_rows,
    part,
    story,
)

ROWS = long_rows(busy_system())
COUNT = len(ROWS["time"])
DATA = Path(__file__).with_name("data")
cuts = st.lists(st.integers(0, COUNT), max_size=6).map(sorted)
groupings = st.sampled_from([[], None])
few = settings(max_examples=8)


def run(fleet, rows):
    return fleet.update_many(rows, "pod", "time")


def in_one_order(items):
    return sorted((each.to_dict() for each in items), key=repr)


def test_the_busy_system_has_every_kind_of_notice():
    found = run(Fleet(**BUSY), ROWS).incidents
    assert {word for _, word in story(found)} == {"opened", "worsened", "recovered", "settled"}
    assert {m.reason for each in found for m in each.members} == {"level", "silent", "peers"}


@few
@given(cuts, groupings, st.sampled_from([None, "2h"]))
def test_neither_batches_nor_snapshots_change_anything(cuts, group_by, expire_after):
    arguments = BUSY | {"group_by": group_by, "expire_after": expire_after}
    whole = Fleet(**arguments)
    expected = run(whole, ROWS)
    fleet = Fleet(**arguments)
    changes = []
    incidents = []
    for start, stop in zip([0, *cuts], [*cuts, COUNT], strict=True):
        found = run(fleet, part(ROWS, slice(start, stop)))
        changes += found.changes
        incidents += found.incidents
        fleet = Fleet.from_bytes(fleet.to_bytes())
    assert (changes, incidents) == expected
    assert fleet.open == whole.open
    assert fleet._tracker.dump("{}") == whole._tracker.dump("{}")


@pytest.mark.parametrize("expire_after", [None, "2h"])
@pytest.mark.parametrize("group_by", [[], None])
def test_points_one_by_one_give_the_same(group_by, expire_after):
    arguments = BUSY | {"group_by": group_by, "expire_after": expire_after}
    fleet = Fleet(**arguments)
    points = zip(ROWS["pod"], ROWS["value"].tolist(), ROWS["time"].tolist(), strict=True)
    found = [fleet.update({"pod": pod}, value, time) for pod, value, time in points]
    changes, incidents = run(Fleet(**arguments), ROWS)
    assert [notice for each in found for notice in each.incidents] == incidents
    assert [change for each in found for change in each.changes] == changes


def test_a_frame_for_each_instant_gives_the_same():
    rows = part(ROWS, slice(-2500, None))
    fleet = Fleet(**BUSY)
    found = [run(fleet, part(rows, rows["time"] == time)) for time in np.unique(rows["time"])]
    changes, incidents = run(Fleet(**BUSY), rows)
    assert [notice for each in found for notice in each.incidents] == incidents != []
    assert [change for each in found for change in each.changes] == changes != []


@few
@given(st.integers(0, 1000), groupings)
def test_rows_of_one_time_may_come_in_any_order(seed, group_by):
    shuffled = np.lexsort((np.random.default_rng(seed).random(COUNT), ROWS["time"]))
    arguments = BUSY | {"group_by": group_by}
    found = run(Fleet(**arguments), part(ROWS, shuffled))
    expected = run(Fleet(**arguments), ROWS)
    assert in_one_order(found.incidents) == in_one_order(expected.incidents)
    assert in_one_order(found.changes) == in_one_order(expected.changes)


def test_the_changes_are_those_of_a_monitor_for_each_series():
    changes = run(Fleet(**BUSY), ROWS).changes
    assert changes
    for pod in set(ROWS["pod"]):
        own = part(ROWS, ROWS["pod"] == pod)
        alone = Monitor(period="auto").update_many(own["value"], own["time"])
        expected = [event.to_dict() | {"key": pod} for event in alone]
        assert [event.to_dict() for event in changes if event.key == pod] == expected


def test_a_host_is_judged_alike_as_one_record_or_as_many_series():
    table = busy_system()
    times = START + PACE * np.arange(2400.0)
    wide = Fleet(silent_after="40m").update_many(table | {"time": times}, time="time").incidents
    apart = run(Fleet([], silent_after="40m"), ROWS).incidents
    assert len(wide) >= 6 and story(wide) == story(apart)
    for one, other in zip(wide, apart, strict=True):
        assert [(m.feature, m.surprise) for m in one.members] == [
            (m.key, m.surprise) for m in other.members
        ]


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e9), (-1, 0)])
def test_units_do_not_matter(scale, shift):
    rows = long_rows({"a": shift + scale * levels([100, 400, 100], [2000, 30, 100])})
    assert_story(run(Fleet(), rows).incidents, ("opened", 2000, 2001), ("recovered", 2044, 2046))


@pytest.mark.filterwarnings("ignore:points came after")
@pytest.mark.parametrize("leap", [4e7, -4e7])
def test_one_wild_stamp_neither_settles_nor_silences_nor_expires(leap):
    table = {f"p{k}": levels([100], [1200], k) for k in range(3)}
    table["p0"][1000:1040] *= 4
    rows = long_rows(table)
    rows["time"][3 * 1010 + 1] += leap
    fleet = Fleet([], silent_after="30m", expire_after="1d")
    found = run(fleet, rows).incidents
    assert_story(found, ("opened", 1000, 1001), ("recovered", 1040, 1057))
    assert [member.key for member in found[1].members] == ["p0"]


def test_series_that_report_at_different_times_and_paces_are_pooled():
    table = {f"p{k}": levels([100, 125, 100], [1000, 12, 100], k) for k in range(100)}
    table["slow"] = levels([100, 900, 100], [1000, 12, 100], 100)
    table["slow"][np.arange(1112) % 4 > 0] = np.nan
    rows = long_rows(table)
    phases = {pod: 2.9 * position for position, pod in enumerate(table)}
    rows["time"] += [phases[pod] for pod in rows["pod"]]
    found = run(Fleet([]), rows).incidents
    assert [word for _, word in story(found)] == ["opened", "recovered"]
    assert len(found[1].members) == 101 and found[1].members[0].key == "slow"


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 2), st.floats(), st.integers(1, 60)), max_size=12))
def test_any_values_give_a_well_formed_story(runs):
    values = np.column_stack([levels([100], [1100], k) for k in range(3)])
    at = 300
    for column, value, length in runs:
        values[at : at + length, column] = value
        at += length
    fleet = Fleet(**BUSY)
    is_open = set()
    for notice in run(fleet, long_rows(dict(enumerate(values.T)))).incidents:
        assert (notice.id in is_open) == (notice.status != "opened")
        assert notice.members and notice.time <= notice.detected_time
        numbers = [x for m in notice.members for x in (m.expected, m.observed or 0, m.surprise)]
        assert np.isfinite([notice.evidence, *numbers]).all()
        is_open.add(notice.id)
        if notice.outcome:
            is_open.remove(notice.id)
    assert is_open == {notice.id for notice in fleet.open}


@pytest.mark.parametrize("kind", ["snapshot", "pickle"])
def test_the_frozen_sample_opens_and_its_incident_goes_on(kind):
    data = gzip.decompress((DATA / f"{kind}-v1.gz").read_bytes())
    if kind == "pickle":
        fleet, notice = pickle.loads(data)
        assert fleet.open == [notice]
    else:
        fleet = Fleet.from_bytes(data)
    (worse,) = fleet.open
    assert (worse.status, worse.members[0].key) == ("worsened", "p0")
    assert fleet.settings["peers"] == "pod"
    found = run(fleet, part(ROWS, ROWS["time"] > START + 2020 * PACE)).incidents
    assert (found[0].id, found[0].outcome) == (worse.id, "recovered")
    assert [word for _, word in story(found[1:])] == ["opened", "recovered", "opened", "settled"]


def test_a_damaged_or_newer_snapshot_is_refused():
    fleet = Fleet()
    fleet.update("a", 1.0)
    data = fleet.to_bytes()
    damaged = {
        "not a snapshot of a fleet": Monitor().to_bytes(),
        "truncated": data[:-1],
        "checksum": data[:99] + bytes([data[99] ^ 1]) + data[100:],
        "newer streamcpd": data[:4] + b"\x09" + data[5:],
    }
    for message, each in damaged.items():
        with pytest.raises(ValueError, match=message):
            Fleet.from_bytes(each)
