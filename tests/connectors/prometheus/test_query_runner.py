"""Which series of a query are watched when there are more than --max-keys, and from when."""

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.tally import Tally
from streamcpd_connectors.sources.prometheus.plan import Plan
from streamcpd_connectors.sources.prometheus.runner import DEAD_STEPS, QueryRunner

SECONDS = 300


def follow(lives, page_length, **reading):
    """``lives`` has the seconds at which each series has a point."""
    warnings, turned_away = [], 0
    runner = QueryRunner({}, Plan.of(Watch(reading={"step": "1s", **reading})), warnings.append)
    for start in range(0, SECONDS, page_length):
        page = range(start, start + page_length)
        points = [(key, second) for key in lives for second in page if second in lives[key]]
        times = np.array([second for _, second in points], "datetime64[s]").astype("datetime64[ms]")
        keys = [key for key, _ in points]
        runner.feed(Batch({"value": np.ones(len(keys))}, times, True, keys), 1000 * page[-1])
        turned_away += runner.turned_away
    return {key: monitor.seen for key, monitor in runner.monitors.items()}, turned_away, warnings


@pytest.mark.parametrize("page_length", [1, 30, SECONDS])
def test_the_dead_make_room_whatever_the_paging(page_length):
    pods = {"pod-1": range(100), "pod-2": range(100, 200), "pod-3": range(250, SECONDS)}
    held, turned_away, warnings = follow(pods | {"db": range(SECONDS)}, page_length, max_keys=2)
    assert held == {"db": SECONDS, "pod-3": 50}
    assert turned_away == DEAD_STEPS - 1  # Those of pod-2, until pod-1 was known to be dead.
    assert 1 <= len(warnings) <= 2
    assert all("reached --max-keys, 2 series" in warning for warning in warnings)


@pytest.mark.parametrize("page_length", [1, SECONDS])
def test_a_series_with_short_gaps_keeps_its_place(page_length):
    lives = {"gappy": range(0, SECONDS, DEAD_STEPS - 1), "late": range(10, SECONDS)}
    held, turned_away, (warning,) = follow(lives, page_length, max_keys=1)
    assert (list(held), turned_away) == (["gappy"], len(lives["late"]))
    assert "1 more are not watched" in warning


def test_with_room_to_spare_a_series_stays_until_it_expires():
    lives = {"gone": range(100), "resting": range(250)}
    assert follow(lives, 10, expire_after="100s") == ({"resting": 250}, 0, [])


@pytest.mark.parametrize(("step", "period"), [("5m", "1d"), ("1h", "1d"), ("1m", 40), ("1m", 7)])
def test_the_time_to_learn_a_period_is_the_monitors_own(step, period):
    plan = Plan.of(Watch(settings={"period": period}, reading={"step": step}))
    blind, points = plan.learning // plan.step, plan.range // plan.step
    times = np.arange(points + 30) * plan.step / 1000
    noise = np.random.default_rng(0).normal(size=len(times))
    monitor = Monitor(period=period, arl=1e6)
    monitor.update_many(noise[: blind // 2], times[: blind // 2])
    assert monitor.score == 0  # In the first cycle the window is not heard...
    monitor.update_many(noise[blind // 2 : blind], times[blind // 2 : blind])
    assert monitor._stream.season.arrays.cycles[0]["laps"] < 2  # ...nor trusted in the second.
    values = noise + 50 * (np.arange(len(times)) >= points)
    assert [event.index for event in monitor.update_many(values[blind:], times[blind:])] == [points]


def test_the_rate_of_alerts_leaves_out_the_days_and_the_changes_of_learning():
    times = np.datetime64("2026-01-01T00:00") + np.arange(4 * 1440 + 1)
    values = np.random.default_rng(0).normal(size=len(times)) + 50 * (
        np.arange(len(times)) // 1600 % 2
    )
    events = Monitor(arl=1e9).update_many(values, times)
    assert [event.index for event in events] == [1600, 3200, 4800]
    tally = Tally(learning_ms=2 * 86_400_000)
    list(tally.timed([Batch({"value": values}, times)]))
    assert len(list(tally.counted(("a", event) for event in events))) == 3
    assert "1 alerts a day (2 in 2 days" in next(tally.lines(Watches(), ["a"]))
