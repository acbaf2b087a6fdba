import datetime
import gc
import tracemalloc

import numpy as np
import pytest

from streamcpd import Monitor
from support.noise import indices, normal, stepped

DAY, DAYS = 288, 14
CLOCK = np.arange(DAY * DAYS)
TIMES = np.datetime64("2026-03-01T00:00") + 5 * CLOCK
PROFILES = {
    "wave": 30 * np.sin(2 * np.pi * CLOCK / DAY),
    "office hours": 60.0 * (abs(CLOCK % DAY - 160) < 50),
}


@pytest.mark.parametrize("profile", PROFILES.values(), ids=PROFILES)
@pytest.mark.parametrize("at", [8 * DAY, 8 * DAY + 130])
def test_a_shift_is_reported_once_and_the_season_never(profile, at):
    values = profile + normal(len(CLOCK))
    assert Monitor(period=DAY, arl=1e6).update_many(values) == []
    assert indices(Monitor(period=DAY, arl=1e6).update_many(stepped(values, at, 10))) == [at]


def test_without_the_period_the_season_is_a_run_of_changes():
    assert len(Monitor().update_many(PROFILES["office hours"] + normal(len(CLOCK)))) > DAYS


@pytest.mark.parametrize("period", ["1d", "24h", datetime.timedelta(days=1)])
def test_a_duration_keeps_its_phase_across_a_gap(period):
    values = stepped(PROFILES["office hours"] + normal(len(CLOCK)), 3000, 10)
    kept = (CLOCK < 1500) | (CLOCK > 1600)
    (event,) = Monitor(period=period, arl=1e6).update_many(values[kept], TIMES[kept])
    assert event.time == TIMES[3000].item()


def test_a_noiseless_cycle_is_no_change():
    assert Monitor(period=DAY).update_many(PROFILES["wave"]) == []


def test_the_history_is_bounded():
    monitor, sizes = Monitor(period=DAY), []
    for seed in range(2):
        monitor.update_many(PROFILES["wave"] + normal(len(CLOCK), seed))
        sizes.append(len(monitor.to_bytes()))
    assert sizes[1] < sizes[0] + 3 * 8 * 256  # The window's three arrays may be fuller.


def test_a_duration_needs_times():
    with pytest.raises(ValueError, match="needs a time"):
        Monitor(period="1d").update(1.0)


def traffic(seed=0):
    """From 100 at midnight to 1,900 at noon, with noise in proportion."""
    return (1000 - 900 * np.cos(2 * np.pi * CLOCK / DAY)) * (1 + normal(len(CLOCK), seed) / 50)


@pytest.mark.parametrize("period", [DAY, "1d", "auto"])
@pytest.mark.parametrize("slot", [0, 70, 144, 220])
def test_an_outage_is_told_in_real_levels_at_any_hour(period, slot):
    values, at = traffic(), 10 * DAY + slot
    expected = values[at : at + 5].mean()
    values[at : at + 30] = 0
    monitor = Monitor(period=period, arl=1e7, min_change="60%")
    began, ended = (e for e in monitor.update_many(values, TIMES) if e.index > 4 * DAY)
    assert (began.index, ended.index, ended.is_return) == (at, at + 30, True)
    assert began.features[0].level_before == pytest.approx(expected, rel=0.15)
    assert (began.features[0].level_after, ended.features[0].level_before) == (0, 0)


@pytest.mark.parametrize("day", [0, 1, 5])
def test_an_outage_has_no_echo_on_later_days(day):
    values = 100 + PROFILES["wave"] + normal(len(CLOCK))
    values[day * DAY + 100 : day * DAY + 140] = 0
    found = indices(Monitor(period=DAY, arl=1e6).update_many(values))
    assert found == ([day * DAY + 100, day * DAY + 140] if day else [])


def test_an_outage_at_the_same_hour_as_yesterdays_is_still_told():
    values = 100 + PROFILES["wave"] + normal(len(CLOCK))
    values[(CLOCK % DAY // 20 == 5) & (CLOCK // DAY // 2 == 3)] = 0
    assert 7 * DAY + 100 in indices(Monitor(period=DAY, arl=1e6).update_many(values))


def test_a_morning_rise_that_fails_to_come_is_a_fall():
    values = 100 + PROFILES["office hours"] * (CLOCK // DAY != 8) + normal(len(CLOCK))
    event = Monitor(period=DAY, arl=1e6).update_many(values)[0]
    lead = event.features[0]
    assert (event.index, event.direction) == (8 * DAY + 111, "down")
    assert (lead.level_before, lead.level_after) == pytest.approx((160, 100), abs=3)


@pytest.mark.parametrize("day", [7, 10])
def test_traffic_that_stops_soon_after_its_season_was_taken_up_is_told(day):
    """Hourly points, so the habit is still being learnt anew. Every seed must find it."""
    hours = np.arange(24 * (day + 1))
    expected = np.where(hours < 24 * day, 250 - 150 * np.cos(2 * np.pi * hours / 24), 100)
    for seed in range(10):
        values = expected * (1 + 0.03 * normal(len(hours), seed))
        events = Monitor(period="auto").update_many(values, 1_773_014_400 + 3600.0 * hours)
        assert any(event.detected_index >= 24 * day for event in events)


def test_an_outage_is_no_return_to_a_level_from_before_the_season():
    """Less the season, the outage is at 40, where the values themselves began."""
    values = 100 + PROFILES["wave"] + normal(len(CLOCK))
    values[:40] = 40 + normal(40)
    values[10 * DAY :] -= 60
    events = Monitor(period="auto", arl=1e6).update_many(values, TIMES)
    assert [(e.index, e.is_return) for e in events] == [(40, False), (10 * DAY, False)]


def test_a_steady_climb_leaves_no_step_at_the_end_of_each_cycle():
    values = PROFILES["wave"] + normal(len(CLOCK)) + CLOCK / 20
    events = Monitor(period=DAY, arl=1e6).update_many(values)
    assert len(events) <= 4 and all(event.direction == "up" for event in events)


@pytest.mark.parametrize("leap", [365 * 86_400, -365 * 86_400, 50_000])
@pytest.mark.parametrize("lasts", [1, 10_000], ids=["one stamp", "for good"])
def test_a_leap_of_the_clock_does_not_freeze_the_season(leap, lasts):
    values = stepped(PROFILES["office hours"] + normal(len(CLOCK)), 13 * DAY + 20, 4)
    times = 1.7e9 + 300.0 * CLOCK
    times[100 : 100 + lasts] += leap
    events = Monitor(period="1d", arl=1e6).update_many(values, times)
    assert [e.index for e in events if e.index > 7 * DAY] == pytest.approx([13 * DAY + 20], abs=3)


@pytest.mark.parametrize("period", [3, 7, 12])
def test_a_short_period_is_of_use_after_a_few_cycles(period):
    for seed in range(10):
        values = stepped(10 * (np.arange(150) % period) + normal(150, seed), 70, 8)
        assert indices(Monitor(period=period, arl=1e6).update_many(values)) == [70]


def choice(monitor):
    """The length of the cycle in use, on the season's clock, or None."""
    season = monitor._stream.season.arrays
    which = season.features[0]["choice"]
    profiles = dict(enumerate([season.short, season.long]))
    return season.cycles[which]["step"] * profiles[which].shape[2] if which in profiles else None


@pytest.mark.parametrize("length", [7, 24, 60, 101, 288])
@pytest.mark.parametrize("is_timed", [False, True])
def test_any_cycle_is_found_unasked(length, is_timed):
    clock = np.arange(3000)
    values = stepped(20.0 * (clock % length < length / 3) + normal(3000), 2900, 5)
    monitor = Monitor(period="auto", arl=1e6)
    events = monitor.update_many(values, 10.0 * clock if is_timed else None)
    assert choice(monitor) == pytest.approx(length * (10 if is_timed else 1))
    assert [e.index for e in events if e.index > 2400] == pytest.approx([2900], abs=2)


@pytest.mark.parametrize(
    "values",
    [normal(6000), normal(6000).cumsum(), np.arange(6000) // 200 * 5 + normal(6000), np.ones(6000)],
    ids=["noise", "random walk", "staircase", "constant"],
)
def test_without_a_cycle_auto_changes_nothing(values):
    times = 1.7e9 + 300.0 * np.arange(6000)
    assert Monitor(period="auto").update_many(values, times) == Monitor().update_many(values, times)


def test_an_outage_in_the_first_days_does_not_cost_the_day_its_place():
    for seed in range(30):
        values = (100 + PROFILES["wave"] + normal(len(CLOCK), seed))[: 7 * DAY]
        values[20 * seed : 20 * seed + 60] = 40
        monitor = Monitor(period="auto")
        monitor.update_many(values, TIMES[: 7 * DAY])
        assert choice(monitor) == 86_400


def test_the_week_takes_over_from_the_day_and_is_dropped_when_it_ends():
    clock = np.arange(63 * DAY)
    is_open = (abs(clock % DAY - 160) < 49) & (clock // DAY % 7 < 5) & (clock < 28 * DAY)
    values, times = 60.0 * is_open + normal(len(clock)), 1_773_014_400 + 300.0 * clock
    monitor, choices = Monitor(period="auto", arl=1e6), []
    for part in np.split(clock, [4 * DAY, 21 * DAY, 28 * DAY]):
        events = monitor.update_many(values[part], times[part])
        choices.append((choice(monitor), len(events)))
    assert [length for length, _ in choices] == pytest.approx([86_400, 604_800, 604_800, None])
    assert choices[2][1] == 0


@pytest.mark.parametrize("step", [1.0, 60.0, 300.0, 3600.0])
def test_auto_takes_at_most_16_kb_more(step):
    values, times = normal(400), step * np.arange(400)

    def held(period):
        Monitor(period=period).update_many(values, times)  # What all monitors share is not counted.
        tracemalloc.start()
        monitors = [Monitor(period=period) for _ in range(200)]
        for monitor in monitors:
            monitor.update_many(values, times)
        gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size / len(monitors)

    assert held("auto") - held(None) <= 16_000


@pytest.mark.parametrize("times", [[f"t{i}" for i in range(99)], [5] * 99, [None, 1.0] * 49 + [2]])
def test_auto_takes_any_labels_as_times(times):
    events = Monitor(period="auto").update_many(stepped(normal(99), 80, 50), times)
    assert [(event.index, event.time) for event in events] == [(80, times[80])]


def test_noise_that_grows_with_the_season_is_no_change_of_spread():
    for seed in range(5):
        values = (20 + PROFILES["office hours"]) * (1 + normal(len(CLOCK), seed) / 18)
        assert Monitor(period=DAY, arl=1e6).update_many(values) == []
