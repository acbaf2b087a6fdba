"""Whatever holds the data, and whatever is wrong with it."""

import datetime
import json
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamcpd import Monitor
from support.noise import autoregressive, indices, normal, one_by_one, stepped

pytestmark = pytest.mark.filterwarnings("error")

STEP = stepped(normal(600), 300, 10)
PAIRS = np.column_stack([normal(600, 1), STEP])


@given(
    cuts=st.lists(st.integers(0, 900), max_size=6),
    gaps=st.lists(st.integers(0, 1799), max_size=40),
    period=st.sampled_from([None, 24]),
)
def test_batches_of_any_size_give_the_events_of_a_loop(cuts, gaps, period):
    values = np.column_stack([stepped(autoregressive(0.6, 900), 500, 8), normal(900, 1)])
    values.flat[gaps] = np.nan
    batched, looped = Monitor(arl=100, period=period), Monitor(arl=100, period=period)
    events = [e for part in np.split(values, sorted(cuts)) for e in batched.update_many(part)]
    assert events and events == one_by_one(looped, values)


@pytest.mark.parametrize("form", [list, tuple, np.array, lambda row: dict(enumerate(row))])
def test_every_form_of_a_row_is_alike(form):
    rows = [form(row) for row in PAIRS.tolist()]
    expected = Monitor().update_many(PAIRS)
    assert indices(expected) == [300]
    assert one_by_one(Monitor(), rows) == Monitor().update_many(rows) == expected


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Paris"])
def test_frames_give_their_names_and_times(zone):
    times = pd.date_range("2026-01-01", periods=600, freq="min", tz=zone)
    frame = pd.DataFrame(PAIRS, columns=["a", "b"], index=times)
    polars = pl.DataFrame({"when": list(times.to_pydatetime()), "a": PAIRS[:, 0], "b": STEP})
    for data in (frame, frame.reset_index(), polars):
        (event,) = Monitor().update_many(data)
        assert (event.features[0].name, event.time) == ("b", times[300])


@pytest.mark.parametrize("values", [[0.1] * 500, [0.1 + 0.2] * 250 + [0.3] * 250])
def test_a_constant_is_no_change(values):
    assert one_by_one(Monitor(), values) == []


def test_a_spike_in_a_short_constant_is_no_change():
    assert one_by_one(Monitor(), [51] * 12 + [500001] + [51] * 12) == []


def test_a_stuck_sensor_is_two_events():
    """Within two points, for 94% of 1,000 seeds. 92 of 100 is one standard error less."""
    right = 0
    for seed in range(100):
        values = np.concatenate([normal(300, seed), np.zeros(200), normal(300, seed + 100)])
        found = indices(Monitor(arl=1e5).update_many(values))
        right += len(found) == 2 and np.abs(np.subtract(found, [300, 500])).max() <= 2
    assert right >= 92


@pytest.mark.parametrize("missing", [np.nan, None, np.inf, -np.inf, pd.NA])
def test_a_missing_point_is_skipped_and_counted(missing):
    values = [missing, *STEP[:100], missing, missing, *STEP[100:]]
    for feed in (one_by_one, Monitor.update_many):
        monitor = Monitor()
        assert indices(feed(monitor, values)) == [303]
        assert (monitor.seen, monitor.skipped) == (603, 3)


def test_a_gap_in_one_feature_is_no_change_and_hides_none():
    values = PAIRS + 100
    values[150:450, 0] = np.nan
    assert indices(Monitor().update_many(values)) == [300]


def test_keys_may_come_in_any_order_go_missing_or_be_new():
    forms = [
        lambda a, b: {"a": a, "b": b},
        lambda a, b: {"b": b, "a": a},
        lambda a, b: {"a": a},
        lambda a, b: {"a": a, "c": b},
    ]
    rows = [forms[i // 150](a, 50 + b) for i, (b, a) in enumerate(PAIRS.tolist())]
    monitor = Monitor()
    assert [(e.index, e.features[0].name) for e in one_by_one(monitor, rows)] == [(300, "a")]
    assert monitor.feature_names == ("a", "b", "c")


def test_a_huge_feature_does_not_hide_a_small_one():
    (event,) = Monitor().update_many(PAIRS * [1e6, 1])
    assert (event.index, event.features[0].name) == (300, "1")


@pytest.mark.parametrize("move", [lambda x: x + 1e9, lambda x: x * 1e-9, lambda x: x * 1e200])
def test_offset_and_unit_do_not_matter(move):
    values = stepped(autoregressive(0.5, 5000), 2500, 4)
    found, expected = (Monitor(arl=300).update_many(each) for each in (move(values), values))
    assert len(expected) > 3
    assert [(e.index, e.detected_index, e.kind) for e in found] == [
        (e.index, e.detected_index, e.kind) for e in expected
    ]


@pytest.mark.parametrize("distance", ["euclidean", lambda a, b: abs(a - b).sum()])
def test_the_caller_may_reuse_one_array(distance):
    monitor, reused, events = Monitor(64, distance=distance), np.empty(2), []
    for row in PAIRS:
        reused[:] = row
        events += monitor.update(reused)
    assert events and events == Monitor(64, distance=distance).update_many(PAIRS)


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (np.zeros((8000, 1)), ValueError, "update_many"),
        ([1.0, 2.0, 3.0], ValueError, "3 feature"),
        ("high", TypeError, "not a number"),
        ([1.0, "x"], TypeError, "'x', not a number"),
        ({"a": 1.0}, ValueError, "no names"),
        ([1.0, 10**400], ValueError, "too large"),
        ([1.0, 1j], TypeError, "not a number"),
    ],
)
def test_a_bad_observation_is_named_and_changes_nothing(bad, error, message):
    monitor = Monitor()
    one_by_one(monitor, PAIRS[:100])
    before = monitor.to_bytes()
    with pytest.raises(error, match=message):
        monitor.update(bad)
    with pytest.raises(error, match=message):
        monitor.update_many([*PAIRS[100:].tolist(), bad])
    assert monitor.to_bytes() == before


@pytest.mark.parametrize(
    "settings",
    [
        {"window": 4},
        {"window": 10**9},
        {"window": 2.5},
        {"arl": 0},
        {"arl": float("nan")},
        {"min_size": 200},
        {"statistic": "s9"},
        {"distance": "euclidian"},
        {"scale": "standard"},
        {"dependence": True},
        {"period": "daily"},
        {"min_effect": -1},
        {"seed": "a"},
        {"habit": "yes"},
        {"horizon": 0},
        {"missing": None},
        {"direction": "rising"},
        {"min_change": "ten%"},
        {"min_change": -1},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        Monitor(**settings)


@given(
    runs=st.lists(
        st.tuples(
            st.integers(1, 300),
            st.sampled_from([0, 3, 40, -1e9, 1e300, np.nan]),
            st.sampled_from([0, 1, 1, 30]),
        ),
        min_size=1,
        max_size=8,
    ),
    width=st.sampled_from([1, 2, 5]),
    arguments=st.fixed_dictionaries(
        {
            "window": st.sampled_from([20, 33, 64, 256]),
            "min_size": st.sampled_from([2, 5, 7, 10]),
            "arl": st.sampled_from([2, 100, 1e6]),
            "horizon": st.sampled_from([None, 8, 300, 4096]),
            "missing": st.sampled_from(["skip", "watch", "zero"]),
            "period": st.sampled_from([None, None, 7, 100]),
            "distance": st.sampled_from(["euclidean", "euclidean", "cosine"]),
        }
    ),
)
def test_any_settings_take_any_numbers(runs, width, arguments):
    parts = (level + sd * normal((n, width), k) for k, (n, level, sd) in enumerate(runs))
    values, monitor, resumed = np.concatenate(list(parts)), Monitor(**arguments), []
    values[:, 1:] = normal((len(values), width - 1), 9)
    for part in np.array_split(np.arange(len(values)), 9):
        resumed += monitor.update_many(values[part], part * 2)
        monitor = Monitor.from_bytes(monitor.to_bytes())
    assert resumed == Monitor(**arguments).update_many(values, np.arange(len(values)) * 2)
    for event in resumed:
        assert event.time == 2 * event.index and 0 < event.index <= event.detected_index
        assert event.p_value <= 1.0001 / arguments["arl"]
        assert json.dumps(event.to_dict(), allow_nan=False)


def test_a_budget_for_a_fleet_still_finds_a_step():
    assert indices(Monitor(arl=1e12).update_many(STEP)) == [300]


def test_a_monitor_of_one_feature_fits_in_28_kb():
    values, times = normal(1000), datetime.datetime(2026, 1, 1).timestamp() + np.arange(1000.0)
    Monitor().update_many(values, times)
    tracemalloc.start()
    monitors = [Monitor() for _ in range(100)]
    for monitor in monitors:
        monitor.update_many(values, times)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert size / len(monitors) < 28_000


def test_monitors_on_threads_do_not_disturb_each_other():
    def run(seed):
        return Monitor(arl=1000).update_many(normal(50_000, seed))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == list(map(run, range(8)))


def test_threads_that_share_a_monitor_take_turns():
    monitor = Monitor()

    def run(seed):
        for part in np.split(normal((4000, 3), seed), 40):
            monitor.update_many(part[1:])
            monitor.update(part[0])
            Monitor.from_bytes(monitor.to_bytes())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(8)))
    assert monitor.seen == 32_000


def test_keys_that_arrive_late_give_the_events_of_a_loop():
    rows = [{"a": a} | ({"b": b} if i > 150 else {}) for i, (a, b) in enumerate(PAIRS.tolist())]
    for missing in ("skip", "watch", "zero"):
        events = Monitor(arl=100, missing=missing).update_many(rows)
        assert events and events == one_by_one(Monitor(arl=100, missing=missing), rows)


@pytest.mark.parametrize("form", [lambda f: f, pl.from_pandas, lambda f: f.to_dict("records")])
def test_durations_are_seconds_and_text_is_left_out_with_one_warning(form):
    days = pd.date_range("2026-01-01", periods=600)
    wait = pd.to_timedelta(np.round(100 + STEP), unit="ms")
    frame = pd.DataFrame({"wait": wait, "host": "a", "born": days, "due": days})
    monitor = Monitor()
    with pytest.warns(UserWarning, match="'host', 'born', 'due'.*gower") as caught:
        events = monitor.update_many(form(frame[:400])) + monitor.update_many(form(frame[400:]))
    assert len(caught) == 1 and monitor.feature_names == ("wait",)
    assert events[0].features[0].level_after == pytest.approx(0.11, abs=0.002)


def test_text_alone_or_in_a_field_of_numbers_is_an_error():
    with pytest.raises(TypeError, match=r"'host'.*gower"):
        Monitor().update_many(pd.DataFrame({"host": ["a", "b"]}))
    for feed in (one_by_one, Monitor.update_many):
        with pytest.raises(TypeError, match="'n/a', not a number"):
            feed(Monitor(), [{"a": 1.0, "b": 2.0}, {"a": 1.0, "b": "n/a"}])
        with pytest.warns(UserWarning, match="'note'"):
            feed(Monitor(), [{"a": 1.0, "note": None}, {"a": 1.0, "note": "hello"}])


@pytest.mark.parametrize("feed", [one_by_one, Monitor.update_many])
def test_times_that_run_backwards_get_one_warning_and_a_late_point_none(feed):
    times = np.arange(600.0)
    with pytest.warns(UserWarning, match="backwards") as caught:
        feed(Monitor(), STEP, times[::-1])
    assert len(caught) == 1
    times[[50, 200]] -= 5
    assert indices(feed(Monitor(), STEP, times)) == [300]


def test_importing_the_engine_loads_neither_river_nor_kafka():
    code = "import sys, streamcpd; print({'river', 'kafka', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
