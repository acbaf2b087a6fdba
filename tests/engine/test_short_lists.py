"""A short list takes a way of its own into the monitor, and must leave it as `update` would."""

import datetime
import random

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd._stream.describe import latest
from support.noise import normal

COUNT = 1500
START = datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC)
POINTS = {
    "floats": lambda n, x: x,
    "whole numbers": lambda n, x: round(10 * x),
    "floats with gaps": lambda n, x: float("nan") if n % 211 == 9 else x,
    "lists": lambda n, x: [x, -x],
    "dicts with gaps": lambda n, x: {"a": x, "b": None if n % 7 == 3 else x % 1},
    "dicts that grow": lambda n, x: {"a": x} | ({"b": x % 1} if n > 700 else {}),
}
TIMES = {
    "none": None,
    "floats": lambda n: 1.8e9 + n,
    "dates": lambda n: START + datetime.timedelta(minutes=n),
    "floats, then labels": lambda n: float(n) if n < 800 else f"row {n}",
}


@pytest.mark.parametrize("time", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("point", POINTS.values(), ids=POINTS)
def test_short_lists_give_the_events_and_the_state_of_single_updates(point, time):
    values = normal(COUNT) + 6 * (np.arange(COUNT) // 400 % 2)
    points = [point(n, x) for n, x in enumerate(values.tolist())]
    times = [time and time(n) for n in range(COUNT)]
    singly, in_lists, rng = Monitor(), Monitor(), random.Random(0)
    expected = [e for each in zip(points, times, strict=True) for e in singly.update(*each)]
    found = []
    while (start := in_lists.seen) < COUNT:
        run = slice(start, start + rng.choice([1, 2, 7, 33, 100, 256]))
        found += in_lists.update_many(points[run], time and times[run])
        if rng.random() < 0.3 and (at := in_lists.seen) < COUNT:
            found += in_lists.update(points[at], times[at])
    assert found == expected and len(found) >= 3
    assert in_lists.score == singly.score
    remembered = [*range(0, 1200, 32), *range(1300, 1490)]  # Each block's first, and the window.
    own, other = (list(map(m._stream.timeline.find, remembered)) for m in (in_lists, singly))
    assert own == other


@pytest.mark.parametrize("names", ["a", "ab"])
@pytest.mark.parametrize("unit", ["datetime64[s]", "datetime64[ns]", "int64", "float64"])
def test_short_columns_with_an_array_of_times_give_the_events_of_one_batch(names, unit):
    values = normal((len(names), COUNT)) + 6 * (np.arange(COUNT) // 400 % 2)
    columns, times = dict(zip(names, values, strict=True)), np.arange(COUNT).astype(unit)
    monitor, found = Monitor(), []
    for run in (slice(start, start + 23) for start in range(0, COUNT, 23)):
        found += monitor.update_many({n: x[run].tolist() for n, x in columns.items()}, times[run])
    assert found == Monitor().update_many(columns, times) and len(found) >= 3


@pytest.mark.parametrize(
    ("points", "times", "cause"),
    [
        ([1.0, 2.0, "x"], None, "not a number"),
        ([1.0, 2.0], [5.0], "2 observations but 1 times"),
        ({"value": [1.0], "other": [1.0, 2.0]}, None, "differ in length"),
    ],
)
@pytest.mark.parametrize("earlier", [[], [0.5]])
def test_nothing_is_taken_of_a_short_list_that_is_refused(earlier, points, times, cause):
    monitor = Monitor()
    monitor.update_many(earlier)
    before = monitor.to_bytes()
    with pytest.raises((TypeError, ValueError), match=cause):
        monitor.update_many(points, times)
    assert monitor.to_bytes() == before


def test_short_lists_whose_times_run_backwards_get_the_warning():
    monitor = Monitor()
    monitor.update(0.5, 100.0)
    monitor.update_many([0.1, 0.2], [99.0, 98.0])
    with pytest.warns(UserWarning, match="backwards"):
        monitor.update_many([0.3, 0.4], [97.0, 97.5])


def test_the_recent_points_of_a_very_old_stream_are_found_at_once():
    """numpy's own way of wrapping round a ring would count down from the stream's age."""
    monitor = Monitor()
    monitor.update_many(np.arange(1024.0) % 3)
    assert latest(monitor._stream.arrays.history.recent, 2**50 - 3, 2**50).tolist() == [[1, 2, 0]]
