"""The time stage with --every: buckets of raw events."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd_connectors.pipeline.timeline.buckets import MOST_EMPTY
from streamcpd_connectors.pipeline.timeline.spread import EXACT_VALUES, MOST_BINS
from support.timelines import Stage

YEAR = 365 * 86_400


def events(start, end, key="a", shift=0):
    """One each six seconds, so ten a minute."""
    return [(key, time + shift, {"ms": 1.0}) for time in range(60 * start, 60 * end, 6)]


def mixed(*series):
    """Several series' events, as they would arrive side by side."""
    return [row for rows in zip(*series, strict=True) for row in rows]


def counts(stage, key="a"):
    return [point["count"] for _, point in stage.of(key)]


def bucket_of(values):
    stage = Stage(every="1m")
    stage.take(*(("a", 0, {"ms": value}) for value in values))
    size = len(stage.timeline.to_bytes())
    return stage.finish()[0][2], size


def test_a_bucket_has_the_count_and_each_fields_mean_and_quantiles():
    stage = Stage(every="1m")
    stage.take(*(("a", k * 0.59, {"ms": float(k), "bytes": None}) for k in range(101)))
    assert stage.take(("a", 60, {"ms": 0.0})) == [
        ("a", 0, {"count": 101, "ms.mean": 50, "ms.p50": 50, "ms.p99": 99})
    ]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["lognormal", "normal", "exponential"])
def test_quantiles_of_a_large_bucket_are_within_a_bin(kind, seed):
    values = getattr(np.random.default_rng(seed), kind)(size=30_000) - (kind == "normal")
    point, _ = bucket_of(values.tolist())
    assert point["ms.mean"] == pytest.approx(values.mean())
    # A bin is 1.1% wide.
    exact = np.quantile(values, [0.5, 0.99])
    assert [point["ms.p50"], point["ms.p99"]] == pytest.approx(exact, rel=0.011)


@pytest.mark.parametrize("value", [0.0, -3.0, 200.0, 5e-324, 1e300])
def test_a_constant_field_keeps_its_value(value):
    point, _ = bucket_of([value] * 3000)
    assert point["ms.p50"] == point["ms.p99"] == value


def test_a_buckets_memory_is_bounded_whatever_its_values():
    values = 10 ** np.random.default_rng(0).uniform(-300, 300, 50_000)
    point, size = bucket_of(values.tolist())
    assert size < 9 * (EXACT_VALUES + MOST_BINS)
    assert np.log10(point["ms.p99"]) == pytest.approx(294, abs=1)


def test_traffic_that_stops_counts_zero_while_another_flows():
    stage = Stage(every="1m")
    stage.take(*mixed(events(0, 3), events(0, 3, "b")), *events(3, 8, "b"))
    assert counts(stage) == [10, 10, 10, 0, 0, 0]
    assert stage.of("a")[-1] == (300, {"count": 0, "ms.mean": None, "ms.p50": None, "ms.p99": None})
    times = [time for _, time, _ in stage.out]
    assert times == sorted(times)


def test_when_all_traffic_stops_real_time_closes_the_buckets():
    stage = Stage(every="1m")
    stage.take(*events(0, 3))
    for _ in range(240):
        stage.idle(1)
    assert counts(stage) == [10, 10, 10, 0, 0]
    stage.take(*events(7, 9))
    assert counts(stage) == [10, 10, 10, 0, 0, 0, 0, 10]


def test_an_outage_of_everything_is_filled_in_time_order():
    stage = Stage(every="1m")
    stage.take(*mixed(events(0, 2), events(0, 2, "b")), *mixed(events(9, 12), events(9, 12, "b")))
    stage.finish()
    assert counts(stage) == counts(stage, "b") == [10, 10, *[0] * 7, 10, 10, 10]
    times = [time for _, time, _ in stage.out]
    assert times == sorted(times)


def test_a_series_that_is_gone_comes_to_rest():
    stage = Stage(every="1m")
    stage.take(*events(0, 2))
    assert len(stage.idle(YEAR)) == 1 + MOST_EMPTY
    assert not stage.timeline.waits


def test_a_burst_with_a_wrong_clock_makes_no_empty_buckets():
    stage = Stage(every="1m")
    stage.take(*events(0, 3), *events(3, 4, shift=YEAR)[:5], *events(3, 6))
    stage.finish()
    assert counts(stage) == [10] * 6
    assert stage.timeline.take_left_out() == {"ahead": 5}


@pytest.mark.parametrize("shift", [3600, -3600])
def test_one_host_whose_clock_jumps_for_good_disturbs_no_count(shift):
    stage = Stage(every="1m")
    stage.take(*mixed(events(0, 80) + events(80, 100, shift=shift), events(0, 100, "b")))
    stage.finish()
    assert counts(stage) == counts(stage, "b") == [10] * 100


def test_a_file_with_one_series_after_the_other_has_no_empty_buckets():
    stage = Stage(every="1m")
    stage.take(*events(0, 30), *events(0, 30, "b"))
    stage.finish()
    assert counts(stage) == counts(stage, "b") == [10] * 30


def test_the_count_of_a_bucket_that_the_input_only_touches_is_missing():
    stage = Stage(every="1m")
    stage.take(*(("a", time / 10, {}) for time in range(500, 1900)))
    stage.finish()
    assert counts(stage) == [None, 600, 600, None]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(seed=st.integers(0, 2**32), lateness=st.sampled_from([5, 60, 200]), keys=st.integers(1, 3))
def test_any_order_within_the_lateness_and_any_restart_give_the_same_buckets(seed, lateness, keys):
    random = np.random.default_rng(seed)
    times = np.sort(random.uniform(0, 1200, 400))
    times[200:] += random.choice([0, 900])
    rows = [(f"k{random.integers(keys)}", time, {"ms": random.normal()}) for time in times]
    clean, shuffled = Stage(every="1m"), Stage(every="1m", lateness=str(lateness))
    clean.take(*rows)
    for row in sorted(rows, key=lambda row: row[1] + random.uniform(0, lateness)):
        shuffled.take(row)
        if random.random() < 0.05:
            assert not shuffled.timeline.take_left_out()
            shuffled.restart()
    expected, found = (
        sorted(stage.finish(), key=lambda row: row[:2]) for stage in (clean, shuffled)
    )
    assert msgspec.json.encode(found) == msgspec.json.encode(expected)
