"""Keys, frames, times, bounds and refusals."""

import datetime as dt
import json
import pickle
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcpd import Fleet
from support.fleets import PACE, START, levels, long_rows, part

OUTAGE = levels([100, 400, 100], [400, 30, 70])
BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")
CLOCKS = {
    "seconds": lambda k: START + PACE * k,
    "milliseconds": lambda k: 1000 * (START + PACE * k),
    "naive": lambda k: dt.datetime(2026, 3, 28) + dt.timedelta(minutes=5 * k),
    "zoned": lambda k: dt.datetime.fromtimestamp(1_774_656_000 + PACE * k, BERLIN),
    "date": lambda k: dt.date(2020, 1, 1) + dt.timedelta(days=k),
    "text": lambda k: (dt.datetime(2026, 3, 28) + dt.timedelta(minutes=5 * k)).isoformat(),
}


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_times_come_back_as_they_went_in(clock):
    fleet = Fleet()
    for k in range(410):
        fleet.update("a", OUTAGE[k], clock(k))
    (notice,) = Fleet.from_bytes(fleet.to_bytes()).open
    assert [notice] == fleet.open
    assert repr(notice.time) == repr(notice.members[0].time) == repr(clock(400))
    assert json.loads(json.dumps(notice.to_dict(), allow_nan=False))["id"] == notice.id


def test_without_times_points_are_counted():
    fleet = Fleet([])
    found = [n for x in OUTAGE for key in "ab" for n in fleet.update(key, x).incidents]
    assert [(each.time, each.detected_time) for each in found] == [(400, 400), (400, 444)]


@pytest.mark.parametrize("library", [pd, pl])
def test_long_frames_group_by_their_key_columns(library):
    times = [dt.datetime(2026, 1, 1) + dt.timedelta(minutes=5 * k) for k in range(500)]
    values = np.column_stack([OUTAGE, OUTAGE, levels([5], [500])])
    frame = library.DataFrame(
        {
            "host": ["a", "a", "b"] * 500,
            "disk": [1, 2, 1] * 500,
            "at": [time for time in times for _ in range(3)],
            "wait": values.ravel(),
        }
    )
    changes, (opened, closed) = Fleet(["host", "rack"]).update_many(frame, key=["host", "disk"])
    keys = {'{disk="1",host="a"}', '{disk="2",host="a"}'}
    assert opened.group == closed.group == {"host": "a", "rack": ""}
    assert {m.key for m in opened.members} == {change.key for change in changes} == keys
    assert (opened.time, opened.members[0].feature) == (times[400], "wait")


def test_a_wide_frame_is_one_series_and_its_index_gives_the_times():
    index = pd.date_range("2026-01-01", periods=500, freq="5min", tz="Europe/Berlin")
    frame = pd.DataFrame({"cpu": levels([5], [500], 1), "wait": OUTAGE}, index)
    opened, _ = Fleet().update_many(frame).incidents
    assert (opened.group, opened.time) == ({}, index[400])
    assert str(opened).startswith(f"Incident opened at {index[400]}: since {index[400]}, wait rose")


def test_a_key_written_as_promql_has_its_labels():
    fleet = Fleet(["job"])
    for x in OUTAGE[:410]:
        fleet.update('latency{job="web",pod="a"}', {"p99": x, "p50": 1})
    (notice,) = fleet.open
    assert notice.group == {"job": "web"}
    assert notice.members[0].labels == {"__name__": "latency", "job": "web", "pod": "a"}


def test_points_that_all_bear_one_stamp_are_still_judged():
    found = Fleet(settle_after=20).update_many({"x": OUTAGE, "at": np.full(500, START)}, time="at")
    assert [each.outcome for each in found.incidents] == [None, "settled"]


def test_a_group_waits_for_its_series_until_flushed():
    rows = long_rows({"a": OUTAGE[:401], "b": levels([100, np.nan], [400, 1])})
    fleet = Fleet([])
    assert not fleet.update_many(rows, "pod", "time").incidents
    assert [each.status for each in fleet.flush().incidents] == ["opened"]
    assert fleet.flush() == ([], [])


def test_rows_sorted_by_series_are_warned_of_and_still_judged():
    rows = long_rows({"a": levels([100], [500], 1), "b": OUTAGE})
    by_series = part(rows, np.argsort(rows["pod"], kind="stable"))
    with pytest.warns(UserWarning, match="sort the rows by time"):
        found = Fleet([]).update_many(by_series, "pod", "time").incidents
    assert [each.time for each in found] == [START + 400 * PACE] * 2


def test_an_expired_series_makes_room_and_closes_its_incident():
    table = {"a": OUTAGE.copy(), "b": levels([100], [500], 1), "c": levels([np.nan, 9], [480, 20])}
    table["a"][410:] = np.nan
    rows = long_rows(table)
    fleet = Fleet(max_keys=2, expire_after="2h")
    found = fleet.update_many(rows, "pod", "time").incidents
    assert [each.outcome for each in found] == [None, "settled"] and not fleet.open
    with pytest.raises(ValueError, match="more than 2 series: raise max_keys"):
        Fleet(max_keys=2).update_many(rows, "pod", "time")


def frame(**columns):
    return {"pod": ["a", "b"], "time": [900.0, 900.0], "value": [1.0, 2.0]} | columns


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.update("a", "high", 900.0), "not a number"),
        (lambda f: f.update("new", "high", 900.0), "not a number"),
        (lambda f: f.update("a", [1, 2], 900.0), "2 feature"),
        (lambda f: f.update("a", 1.0), "some have none"),
        (lambda f: f.update(7, 1.0, 900.0), "key must be text"),
        (lambda f: f.update({"pod": ["a"]}, 1.0, 900.0), "a name and one value"),
        (lambda f: f.update({"host": "a"}, 1.0, 900.0), "stands for"),
        (lambda f: f.update_many(frame(value=[1.0, "high"]), "pod", "time"), "series 'b'"),
        (lambda f: f.update_many(frame(time=[900.0, np.nan]), "pod", "time"), "row 1 has no time"),
        (lambda f: f.update_many(frame(pod=["c", "d"]), "pod", "time"), "more than 3 series"),
        (lambda f: f.update_many(frame(pod=["c", "b"], x=[1, 2]), "pod", "time"), "had no names"),
        (lambda f: f.update_many(frame(), "host", "time"), "no column 'host'"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_fleet_as_it_was(call, message):
    fleet = Fleet([], max_keys=3)
    for time in (0.0, 300.0, 600.0):
        fleet.update({"pod": "a"}, 1.0, time)
        fleet.update({"pod": "b"}, 2.0, time)
    before = fleet.to_bytes()
    with pytest.raises((TypeError, ValueError), match=message):
        call(fleet)
    assert fleet.to_bytes() == before


@pytest.mark.parametrize(
    "argument",
    [
        {"group_by": [1]},
        {"sensitivity": 0},
        {"sensitivity": float("nan")},
        {"settle_after": "soon"},
        {"settle_after": 0},
        {"silent_after": 1.5},
        {"peers": ["pod"]},
        {"max_keys": 0},
        {"expire_after": 100},
        {"window": 1},
        {"windw": 100},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(argument):
    with pytest.raises((TypeError, ValueError), match=next(iter(argument))):
        Fleet(**argument)


def test_a_duration_needs_times_and_a_label_needs_to_be_a_key():
    with pytest.raises(ValueError, match="silent_after is a duration"):
        Fleet(silent_after="1h").update("a", 1.0)
    with pytest.raises(ValueError, match="'host' is used as a label"):
        Fleet(["host"]).update_many(frame(host=["x", "y"]), "pod", "time")


def gap(a, b):
    return abs(a - b)


def test_a_distance_of_one_s_own_is_pickled_or_passed_again():
    fleet = Fleet(distance=gap, window=32)
    for x in OUTAGE[:405]:
        fleet.update("a", x)
    assert pickle.loads(pickle.dumps(fleet)).open == fleet.open != []
    assert Fleet.from_bytes(fleet.to_bytes(), distance=gap).settings == fleet.settings
    with pytest.raises(ValueError, match="pass it again"):
        Fleet.from_bytes(fleet.to_bytes())


@pytest.mark.parametrize("seed", range(3))
def test_a_leap_from_almost_nothing_has_a_surprise_that_json_can_hold(seed):
    """A rate that has decayed for long is this small, and the ratio of the two overflows."""
    values = 1e-310 * np.random.default_rng(seed).uniform(1, 2, 700)
    values[600:640] = 50.0
    notices = Fleet().update_many({"rate": values}).incidents
    assert notices[0].status == "opened"
    for notice in notices:
        assert json.loads(json.dumps(notice.to_dict(), allow_nan=False))["members"]
