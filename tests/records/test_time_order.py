"""The time stage on points: pieces, repeats, late points, and clocks that are wrong."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd_connectors.pipeline.timeline import Timeline
from streamcpd_connectors.pipeline.timeline.stage import MOST_HELD
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.settings import RecordSettings
from support.timelines import Stage

YEAR = 365 * 86_400


def rows(steps, key="a", shift=0):
    """A point each ten seconds, whose value is its step."""
    return [(key, 10 * step + shift, {"v": float(step)}) for step in steps]


def through(*parts, **flags):
    stage = Stage(**{"format": "telegraf"} | flags)
    for part in parts:
        stage.take(*part)
    stage.finish()
    return stage


def values(stage, key="a"):
    return [point["v"] for _, point in stage.of(key)]


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    seed=st.integers(0, 2**32),
    lateness=st.sampled_from([10, 35, 300]),
    keys=st.integers(1, 4),
    gap=st.sampled_from([0, 50, 10**4, YEAR]),
)
def test_any_order_within_the_lateness_with_any_repeats_gives_the_clean_points(
    seed, lateness, keys, gap
):
    random = np.random.default_rng(seed)
    times = [10 * step + gap * (step >= 40) for step in range(80)]
    clean = [
        (f"k{key}", time, {"x": random.normal(), "y": random.normal()})
        for time in times
        for key in range(keys)
    ]
    pieces = [(key, time, {name: point[name]}) for key, time, point in clean for name in point]
    pieces.sort(key=lambda piece: piece[1] + random.uniform(0, lateness))
    stage, repeats = Stage(format="influx", lateness=str(lateness)), 0
    for place, piece in enumerate(pieces):
        stage.take(piece)
        if random.random() < 0.03:
            start = random.integers(place + 1)
            resent = pieces[start : random.integers(start, place + 1) + 1]
            stage.take(*resent)
            repeats += len(resent)
        if random.random() < 0.05:
            assert stage.timeline.take_left_out().total() <= repeats
            stage.restart()
    assert stage.finish() == clean


def test_a_whole_point_does_not_wait_for_the_next_stamp():
    stage = Stage(format="influx")
    for time in (0, 10, 20):
        stage.take(("a", time, {"x": 1.0}), ("a", time, {"y": 2.0}))
    assert stage.take(("a", 30, {"y": 4.0})) == []
    assert stage.take(("a", 30, {"x": 3.0})) == [("a", 30, {"x": 3.0, "y": 4.0})]


def test_a_new_field_is_waited_for_from_its_second_point():
    stage = through(
        rows(range(5)),
        [("a", 40, {"w": 1.0}), ("a", 50, {"v": 5.0}), ("a", 50, {"w": 2.0})],
    )
    assert stage.out[-1] == ("a", 50, {"v": 5.0, "w": 2.0})
    assert stage.timeline.take_left_out() == {"late": 1}


def test_a_field_that_has_gone_is_not_waited_for_for_ever():
    stage = Stage(format="telegraf")
    stage.take(("a", 0, {"v": 0.0, "gone": 1.0}), *rows(range(1, 100)))
    assert stage.take(*rows([100])) == rows([100])


@pytest.mark.parametrize("resent", [range(985, 1000), range(900, 1000), range(3, 990)])
def test_a_resent_batch_of_any_length_is_left_out(resent):
    stage = through(rows(range(1000)), rows(resent), rows(range(1000, 1010)))
    assert values(stage) == list(range(1010))
    assert stage.timeline.take_left_out().total() == len(resent)


def test_a_backlog_is_left_out_unless_it_is_within_the_lateness():
    parts = rows(range(100)), rows(range(120, 150)), rows(range(100, 120)), rows(range(150, 160))
    stage = through(*parts)
    assert values(stage) == [*range(100), *range(120, 160)]
    assert stage.timeline.take_left_out() == {"late": 20}
    assert "--lateness" in stage.said[0]
    assert values(through(*parts, lateness="490s")) == list(range(160))
    assert values(through(*parts, lateness="489s")) == [*range(100), *range(101, 160)]


def test_a_long_backlog_is_known_by_the_gap_that_it_fills():
    stage = through(rows(range(50)), rows(range(550, 570)), rows(range(50, 550)), rows([570]))
    assert values(stage) == [*range(50), *range(550, 571)]
    assert stage.timeline.take_left_out() == {"late": 500}


@pytest.mark.parametrize("lateness", ["", "1m"])
@pytest.mark.parametrize("by", [3600, YEAR])
def test_a_clock_that_is_set_back_loses_no_point(by, lateness):
    stage = through(rows(range(500)), rows(range(500, 600), shift=-by), lateness=lateness)
    assert values(stage) == list(range(600))
    assert stage.said == ["note: the clock of the series a was set back; following it"]


def test_beside_other_series_a_clock_that_is_set_back_is_followed_within_ten_points():
    stage = Stage(format="telegraf")
    for step in range(110):
        stage.take(*rows([step], "a", -3600 * (step >= 100)), *rows([step], "b"))
    assert values(stage) == values(stage, "b") == list(range(110))


@pytest.mark.parametrize("lateness", ["", "1m"])
@pytest.mark.parametrize("by", [600, YEAR])
def test_one_stamp_far_ahead_costs_that_point_alone(by, lateness):
    stage = through(rows(range(50)), rows([50], shift=by), rows(range(51, 200)), lateness=lateness)
    assert values(stage) == [*range(50), *range(51, 200)]
    assert stage.timeline.take_left_out() == {"ahead": 1}


@pytest.mark.parametrize("wrong", [range(1), range(50, 52), range(20, 60)])
def test_a_first_stamp_or_a_run_of_them_far_ahead_does_not_lock_the_series_out(wrong):
    stage = through(*(rows([step], shift=YEAR * (step in wrong)) for step in range(150)))
    assert values(stage) == list(range(150))


@pytest.mark.parametrize("shift", [-3600, 3600])
def test_a_series_on_another_clock_has_its_own_lateness(shift):
    stage = Stage(format="telegraf", lateness="30s")
    for step in range(99):
        swapped = step + 2 - 2 * (step % 3)
        stage.take(*rows([swapped], "a", shift), *rows([swapped], "b"))
    stage.finish()
    assert values(stage) == values(stage, "b") == list(range(99))


def test_the_last_points_of_a_series_that_stops_are_freed_by_the_others_or_by_real_time():
    stage = Stage(format="telegraf", lateness="1m")
    for step in range(30):
        stage.take(*rows([step] * (step < 20), "a"), *rows([step], "b"))
    assert values(stage) == list(range(20))
    assert stage.timeline.waits
    assert stage.idle(30) == stage.idle(30) == []  # A stall within the lateness frees nothing.
    stage.idle(1)
    assert values(stage, "b") == list(range(30))
    assert not stage.timeline.waits


def test_one_hosts_wrong_stamps_hurry_no_other_series():
    stage = Stage(format="telegraf", lateness="1m")
    for step in range(20):
        stage.take(*(row for key in "abcd" for row in rows([step], key)))
    assert stage.take(*(("abc"[k], YEAR + k / 10, {"v": 0.0}) for k in range(3))) == []


def test_a_series_that_mostly_repeats_its_stamps_gets_a_warning_that_names_the_flags():
    stage = through([row for row in rows(range(50)) for _ in range(3)])
    (warning,) = [line for line in stage.said if line.startswith("warning")]
    assert "--every" in warning and "--lateness none" in warning
    twice = through([row for row in rows(range(500)) for _ in range(2)])
    assert not [line for line in twice.said if line.startswith("warning")]


def test_a_series_that_runs_backwards_gets_a_warning_that_names_the_flag():
    stage = through(rows(range(300, 0, -1)))
    assert values(stage) == [300]
    assert "most points of the series a" in stage.said[-1] and "--lateness" in stage.said[-1]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    runs=st.lists(
        st.tuples(
            st.sampled_from("ab"),
            st.sampled_from([-YEAR, -3600, -25, 0, 25, 3600, YEAR]),
            st.sampled_from([-10, 0, 0.001, 10, 600]),
            st.integers(1, 80),
        ),
        max_size=12,
    ),
    flags=st.sampled_from(
        [{}, {"lateness": "1m"}, {"every": "1m"}, {"every": "1s", "lateness": "9"}]
    ),
)
def test_whatever_the_clocks_do_each_sample_is_used_or_counted(runs, flags):
    stage, time, sent = Stage(format="telegraf", **flags), 0, 0
    for key, leap, step, count in runs:
        time += leap
        for _ in range(count):
            time += step
            sent += 1
            stage.take((key, time, {"v": float(sent)}))
        stage.idle(step % 7)
    points = [point for _, _, point in stage.finish()]
    left_out = stage.timeline.take_left_out().total()
    if "every" not in flags:
        assert len(points) == len({point["v"] for point in points}) == sent - left_out
    elif None not in (counts := [point["count"] for point in points]):
        assert sum(counts) == sent - left_out


def test_held_points_are_bounded():
    stage = Stage(format="telegraf", lateness="1y")
    assert stage.take(*rows(range(MOST_HELD + 5))) == rows(range(5))
    assert "at most" in stage.said[0]


def test_series_beyond_the_cap_are_refused_and_the_others_go_on():
    timeline = Timeline(RecordSettings(format="prometheus"), Notices(), max_keys=1)
    with pytest.raises(Rejection, match="--max-keys") as refusal:
        timeline.take([("a", 0.0, 1.0, ()), ("b", 0.0, 2.0, ())])
    assert [sample[0] for sample in refusal.value.usable] == ["a"]
    timeline.forget("a")
    assert len(timeline.take([("b", 0.0, 2.0, ())])) == 1


def test_saved_state_of_a_later_format_or_with_damage_is_refused():
    timeline = through(rows(range(5))).timeline
    saved = timeline.to_bytes()
    with pytest.raises(ValueError, match="damaged"):
        timeline.load(saved[:-9])
    with pytest.raises(ValueError, match="newer streamcpd"):
        timeline.load(saved.replace(b"version\x01", b"version\x7f"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"lateness": "soon"}, "--lateness must be a duration"),
        ({"every": "0"}, "--every must be from 1ms"),
        ({"every": "1m", "lateness": "none"}, "a bucket must close"),
        ({"every": "1m", "format": "otlp"}, "is for raw events"),
    ],
)
def test_flags_that_make_no_sense_are_refused(flags, message):
    with pytest.raises(ValueError, match=message):
        RecordSettings(**flags)
