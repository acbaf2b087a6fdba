"""What opens an incident, who is in it, and how it ends.

An incident closes after 14 calm points, and the mean of three takes two more to come back.
"""

import numpy as np
import pytest

from streamcpd import Fleet
from support.fleets import (
    DAY,
    START,
    assert_story,
    levels,
    long_rows,
    notices,
    row_of,
    story,
    traffic,
)

seeds = pytest.mark.parametrize("seed", range(3))


def pages(found):
    return [each for each in found if each.status != "closed"]


@seeds
@pytest.mark.parametrize("fault", [400, 0])
def test_an_outage_is_open_while_it_lasts(seed, fault):
    found = notices({"a": levels([100, fault, 100], [1000, 60, 100], seed)})
    assert_story(found, ("opened", 1000, 1002), ("recovered", 1060, 1077))
    (member,) = found[0].members
    assert found[0].id == found[1].id and found[0].evidence >= 1 > found[1].evidence
    assert row_of(found[0].time) == row_of(member.time) == 1000
    assert (member.key, member.feature, member.reason) == ("a", "value", "level")
    assert member.expected == pytest.approx(100, rel=0.05)
    assert member.observed == pytest.approx(fault, rel=0.1)


@seeds
def test_it_says_once_that_it_got_much_worse(seed):
    found = notices({"a": levels([100, 200, 5000, 10**6, 100], [1000, 20, 20, 20, 100], seed)})
    assert_story(found, ("opened", 1000, 1002), ("worsened", 1020, 1022), ("recovered", 1060, 1077))


def test_less_bad_is_not_recovered():
    found = notices({"a": levels([100, 9000, 300, 100], [1000, 5, 50, 100])})
    assert_story(found, ("opened", 1000, 1002), ("recovered", 1055, 1072))


@seeds
def test_flapping_is_one_incident_and_does_not_settle(seed):
    found = notices({"a": levels([100, *[400, 100] * 10, 100], [1000, *[8] * 20, 100], seed)})
    assert_story(found, ("opened", 1000, 1002), ("recovered", 1152, 1170))


def test_slow_flapping_teaches_patience():
    found = notices({"a": levels([100, *[400, 100] * 5, 100], [1000, *[20] * 10, 100])})
    assert [word for _, word in story(found)] == ["opened", "recovered"] * 2
    assert story(found)[-1][0] > 1180


@pytest.mark.parametrize(("after", "rows"), [("auto", 72), ("2h", 24), (100, 100), (5, 5)])
def test_a_new_level_settles_and_its_end_is_no_news(after, rows):
    found = notices({"a": levels([100, 300, 100], [1000, 200, 200])}, settle_after=after)
    assert_story(found, ("opened", 1000, 1002), ("settled", 1000 + rows, 1012 + rows))


def test_a_fault_on_top_of_a_settled_level_opens_anew():
    found = notices({"a": levels([100, 300, 1500, 300], [1000, 200, 30, 100])})
    assert [word for _, word in story(found)] == ["opened", "settled", "opened", "recovered"]
    assert found[0].id != found[2].id


def test_without_settling_it_stays_open():
    fleet = Fleet(settle_after=None)
    found = fleet.update_many(long_rows({"a": levels([100, 300], [1000, 2000])}), "pod", "time")
    assert fleet.open == found.incidents and len(fleet.open) == 1


@pytest.mark.parametrize("length", [30, 60])
@pytest.mark.parametrize(("direction", "fault"), [("up", 20), ("down", 500)])
def test_neither_an_unwanted_move_nor_its_end_opens_one(direction, fault, length):
    table = {"a": levels([100, fault, 100], [1000, length, 100])}
    assert notices(table) and not notices(table, direction=direction)


@pytest.mark.parametrize(("least", "count"), [(50, 2), (150, 0), ("50%", 2), ("150%", 0)])
def test_min_change_filters_openings_and_never_closings(least, count):
    assert len(notices({"a": levels([100, 200, 100], [1000, 30, 100])}, min_change=least)) == count


def test_three_points_can_be_a_catastrophe_and_so_can_the_next_three():
    found = notices({"a": levels([69, 3000, 69, 3000, 69], [2000, 3, 1000, 3, 100])})
    assert [row_of(each.time) for each in pages(found)] == [2000, 3003]


@pytest.mark.parametrize("past", [200, 2000])
def test_one_outage_does_not_deafen_it(past):
    found = notices({"a": levels([100, 10**4, 100, 300, 100], [past, 40, 100, 30, 100])})
    assert [row_of(each.time) for each in pages(found)] == [past, past + 140]


@pytest.mark.parametrize(("before", "after", "count"), [(0, 40, 2), (1, 0, 2), (50, 50.001, 0)])
def test_a_constant_that_moves(before, after, count):
    assert len(notices({"a": np.repeat([before, after, before], [1000, 30, 100])})) == count


def test_a_spiky_series_is_quiet_until_a_level_lasts():
    values = np.zeros(3000)
    values[::37] = np.random.default_rng(0).uniform(50, 100, 82)
    values[2800:2840] += 20
    found = [each for each in notices({"a": values}) if row_of(each.time) > DAY]
    assert_story(found, ("opened", 2800, 2812), ("recovered", 2840, 2870))


def test_a_slow_leak_opens_one_and_a_steady_climb_does_not():
    leak = levels([100], [3000])
    leak[2500:] += 0.5 * np.arange(500)
    assert 2500 < story(notices({"a": leak}))[0][0] < 2650
    assert not notices({"a": levels([100], [3000]) + np.arange(3000)})


@seeds
def test_a_wider_spread(seed):
    spread = np.repeat([1, 15, 1], [1000, 50, 100])
    found = notices({"a": np.random.default_rng(seed).normal(100, spread)})
    assert_story(found, ("opened", 1000, 1010), ("recovered", 1045, 1072))
    (member,) = found[1].members
    assert member.reason == "spread" and member.observed > 8 * member.expected


@seeds
def test_several_that_are_odd_together_open_what_none_would_alone(seed):
    table = {f"p{k}": levels([100, 112, 100], [2000, 5, 100], 20 * seed + k) for k in range(12)}
    assert_story(notices(table), ("opened", 2000, 2004), ("recovered", 2005, 2022))
    assert len(pages(notices(table, group_by=None))) <= 2


def test_the_likeliest_cause_comes_first():
    table = {f"web{k}": levels([100, 160, 100], [1002, 28, 100], k) for k in range(30)}
    table["db"] = levels([100, 5000, 100], [1000, 30, 100], 99)
    table["limit"] = np.repeat([50, 50.001], [1001, 129])
    opened, closed = notices(table)
    surprises = [member.surprise for member in closed.members]
    assert opened.members[0].key == closed.members[0].key == "db"
    assert len(surprises) == 31 and surprises == sorted(surprises, reverse=True)


def test_a_nightly_job_is_learnt_and_the_same_by_day_is_not():
    values = levels([100], [12 * DAY])
    for day in range(12):
        values[day * DAY + 30 : day * DAY + 36] *= 5
    values[11 * DAY + 150 : 11 * DAY + 175] *= 12
    later = [row_of(each.time) for each in pages(notices({"a": values}))]
    assert [row for row in later if row > 2 * DAY] == [11 * DAY + 150]


@seeds
def test_what_is_expected_follows_the_day(seed):
    values = traffic(10, seed)
    at = 9 * DAY + 50
    values[at : at + 60] *= 0.1
    found = notices({"a": values})
    assert_story(found, ("opened", at, at + 3), ("recovered", at + 60, at + 77))
    assert found[1].members[0].expected > 1400  # It was 630 when the fault began.


@seeds
def test_a_morning_that_does_not_come(seed):
    values = traffic(10, seed)
    at = 9 * DAY + 10
    values[at : at + 150] = levels([210], [150], seed)
    found = notices({"a": values}, settle_after=None)
    assert_story(found, ("opened", at + 10, at + 80), ("recovered", at + 150, at + 170))


def test_a_series_that_falls_silent():
    table = {f"p{k}": levels([100], [700], k) for k in range(4)}
    table["p3"][500:560] = np.nan
    found = notices(table, silent_after="30m")
    assert_story(found, ("opened", 505, 506), ("recovered", 560, 577))
    assert [(m.key, m.reason, m.observed) for m in found[0].members] == [("p3", "silent", None)]
    assert not notices(table)


def test_a_series_that_never_comes_back_settles_once():
    table = {f"p{k}": levels([100], [1000], k) for k in range(4)}
    table["p3"][500:] = np.nan
    assert_story(notices(table, silent_after=6), ("opened", 505, 506), ("settled", 570, 580))


def test_a_gap_in_the_whole_group_is_nobody_s_silence():
    rows = long_rows({f"p{k}": levels([100], [700], k) for k in range(4)})
    rows["time"] += np.tile([0, 20, 40, 60], 700)
    rows["time"][2000:] += 86_400
    assert not Fleet([], silent_after="30m").update_many(rows, "pod", "time").incidents


@pytest.mark.parametrize("group_by", [[], None])
def test_one_that_differs_from_its_peers_from_birth(group_by):
    table = {f"p{k}": levels([100], [900], k) for k in range(5)}
    table["new"] = levels([np.nan, 400], [500, 400], 9)
    found = notices(table, peers="pod", group_by=group_by)
    assert_story(found, ("opened", 500, 515), ("settled", 572, 590))
    (member,) = found[0].members
    assert (member.key, member.reason, row_of(member.time)) == ("new", "peers", 500)
    assert (member.expected, member.observed) == pytest.approx((100, 400), rel=0.1)


def test_a_young_series_lets_a_catastrophe_through_and_little_else():
    assert story(notices({"a": levels([100, 5000], [60, 10])}))[0] == (60, "opened")
    walks = np.random.default_rng(0).standard_t(3, (300, 100)).cumsum(axis=0)
    # Each has 300 chances. The real series of the benchmark page 4 times in 100.
    assert len(pages(notices(dict(enumerate(walks.T)), group_by=None))) <= 4


@pytest.mark.parametrize("at", [1500, 2500])
def test_a_smooth_series_on_its_first_morning_is_not_deaf(at):
    """A rate over five minutes, read every 15 seconds, that loses 87%."""
    rate = 1000 - 800 * np.cos(np.arange(at + 100) * 2 * np.pi / 5760)
    rate[at:] *= 0.13
    smooth = np.convolve(np.random.default_rng(0).poisson(rate), np.ones(20) / 20, "valid")
    (opened,) = Fleet().update_many(long_rows({"a": smooth}, 15), "pod", "time").incidents
    assert 0 <= (opened.detected_time - START) / 15 + 19 - at <= 30


@pytest.mark.parametrize("shared", [0, 1])
def test_a_large_calm_group_is_quiet_and_still_hears_one_outage(shared):
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(0, 1, (2100, 200)) + shared * rng.normal(0, 5, (2100, 1))
    values[2000:2030, 7] += 300
    found = notices(dict(enumerate(values.T)))
    assert_story(found, ("opened", 2000, 2002), ("recovered", 2030, 2047))
    assert found[0].members[0].key == "7"


def test_sensitivity_moves_the_bar():
    table = {"a": levels([100, 118, 100], [2000, 4, 100])}
    counts = [len(pages(notices(table, sensitivity=each))) for each in (0.3, 2)]
    assert counts[0] == 0 < counts[1]


@seeds
def test_a_rate_that_runs_below_its_season_is_never_expected_to_be_negative(seed):
    """It sinks by more than is left at night, rests at 0, and then leaps."""
    values = traffic(11, seed)
    values[9 * DAY :] = (values[9 * DAY :] - np.linspace(0, 860, 2 * DAY).clip(0, 330)).clip(0)
    values[10 * DAY - 5 :] = 5000
    leap = pages(notices({"a": values}))[-1]
    assert (row_of(leap.time), leap.members[0].expected) == (10 * DAY - 5, 0)
