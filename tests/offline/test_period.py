import numpy as np
import pandas as pd
import pytest

from streamcpd import segment
from support.noise import indices, is_near, normal, stepped

pytestmark = pytest.mark.filterwarnings("error")

DAY = 96


def traffic(days, seed=0):
    """From 100 at midnight to 900 at noon, with noise in proportion."""
    clock = np.arange(days * DAY) * 2 * np.pi / DAY
    return (500 - 400 * np.cos(clock)) * (1 + 0.02 * normal(days * DAY, seed))


@pytest.mark.parametrize("period", [DAY, "auto"])
@pytest.mark.parametrize("days", [4, 12])
def test_a_season_alone_is_seldom_a_change(period, days):
    # At the nominal 5%, 20 runs have 4 or more once in sixty.
    assert sum(bool(segment(traffic(days, seed), period=period)) for seed in range(20)) <= 3


@pytest.mark.parametrize("period", [DAY, "auto"])
@pytest.mark.parametrize(("added", "factor"), [(0, 1.2), (60, 1)])
def test_a_step_that_adds_or_multiplies_is_one_change(period, added, factor):
    values = traffic(12)
    values[600:] = values[600:] * factor + added
    assert indices(segment(values, period=period, alpha=1e-3)) == [600]


@pytest.mark.parametrize(("start", "usual"), [(5 * DAY - 4, 100), (5 * DAY + 44, 900)])
def test_an_outage_falls_from_what_that_hour_brings_and_leaves_no_echo(start, usual):
    values = traffic(9)
    values[start : start + 8] = 0
    fall, rise = segment(values, period=DAY, alpha=1e-3)
    assert (fall.index, rise.index) == (start, start + 8)
    assert fall.features[0].level_before == pytest.approx(usual, rel=0.1)
    assert rise.features[0].level_after == pytest.approx(usual, rel=0.1)
    assert 0 <= fall.features[0].level_after < 2


@pytest.mark.parametrize("period", ["1w", "auto"])
def test_office_hours_follow_the_clock_through_gaps_and_summer_time(period):
    times = pd.date_range("2026-03-02", periods=24 * 42, freq="h", tz="Europe/Berlin")
    is_open = (times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 17)
    load = pd.Series(stepped(50 + 40 * is_open + normal(len(times)), 800, 8), times)
    events = segment(load.drop(times[300:317]), period=period, alpha=1e-3)
    assert [event.time for event in events] == [times[800]]


def test_a_short_cycle_and_one_of_no_whole_length_are_found():
    quarters = np.tile([2, 9, 5, 1], 30) + stepped(normal(120), 70, 5)
    assert indices(segment(quarters, period="auto", alpha=1e-3)) == [70]
    wave = 10 * np.sin(np.arange(2000) / 7) + stepped(normal(2000), 1200, 3)
    assert is_near(segment(wave, period="auto", alpha=1e-3), [1200], 3)


def test_auto_takes_no_staircase_for_a_cycle():
    values = normal(1500) + 4 * (np.arange(1500) // 150)
    assert segment(values, period="auto") == segment(values)


def test_each_feature_has_its_own_season_and_may_have_gaps():
    frame = pd.DataFrame({"rps": traffic(8), "errors": stepped(normal(8 * DAY), 500, 6)})
    frame.loc[100:130, "rps"] = np.nan
    (event,) = segment(frame.assign(none=np.nan, flat=1.0), period="auto", alpha=1e-3)
    assert (event.index, event.features[0].name) == (500, "errors")


def test_a_period_that_cannot_be_used_says_so():
    with pytest.warns(UserWarning, match="must hold 3 cycles"):
        assert indices(segment(stepped(normal(100), 60, 9), period=40, alpha=1e-3)) == [60]
    with pytest.raises(ValueError, match="needs a time"):
        segment(normal(100), period="1d")
    with pytest.raises(ValueError, match="distance between vectors"):
        segment(normal(100), period=4, distance="gower")
