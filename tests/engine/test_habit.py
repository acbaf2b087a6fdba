"""It never sleeps through a plain change, and stays quiet through a stream's routine."""

import dataclasses

import numpy as np
import pytest

from streamcpd import Monitor
from support.noise import autoregressive, graphs, indices, normal, one_by_one, stepped

SEEDS = range(20)
DAY = 288


def regimes(levels, lengths, seed=0):
    return np.repeat(levels, lengths) + normal(sum(lengths), seed)


def cycle(count, period, seed=0, noise=0.03):
    return np.sin(np.arange(count) * 2 * np.pi / period) + noise * normal(count, seed)


def timing(values, **settings):
    return [(e.index, e.detected_index) for e in Monitor(**settings).update_many(values)]


@pytest.mark.parametrize("arl", [1e7, 1e9, 1e12])
@pytest.mark.parametrize("length", [6, 9, 40])
def test_an_outage_and_its_end_are_noticed_min_size_points_in_at_any_budget(arl, length):
    for seed in SEEDS:
        values = regimes([50, 30, 50], [700, length, 60], seed)
        assert timing(values, arl=arl) == [(700, 704), (700 + length, 704 + length)]


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: cycle(2030, 24, seed),
        lambda seed: cycle(2030, 48, seed, noise=0.3) ** 3,
        lambda seed: normal(2030, seed).cumsum(),
        lambda seed: np.exp(2 * autoregressive(0.8, 2030, seed)),
    ],
    ids=["hourly", "peaked", "random walk", "bursty"],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_of_three_ranges_is_found_in_any_kind_of_series(make, sign):
    for seed in SEEDS:
        values = make(seed)
        values[2000:] += sign * 3 * np.ptp(np.quantile(values[:2000], [0.01, 0.99]))
        event = Monitor(arl=1e6).update_many(values)[-1]
        assert abs(event.index - 2000) <= 5
        assert (event.kind, event.direction) == ("location", "up" if sign > 0 else "down")


@pytest.mark.parametrize(("size", "every"), [(7, 90), (30, 20), (2, 300)])
def test_frequent_steps_never_become_the_habit(size, every):
    """The first comes too early to be seen, and so could pass for dependence."""
    for seed in range(10):
        found = np.array(
            indices(Monitor().update_many(regimes([0, size] * 15, [8] + [every] * 29, seed)))
        )
        misses = [np.abs(found - at).min() > 10 for at in 8 + every * np.arange(1, 29)]
        assert sum(misses) <= 2


def test_a_step_that_opens_with_an_overshoot_is_a_change_of_level():
    for seed in SEEDS:
        values = regimes([14, 30], [500, 50], seed)
        values[500:503] += [160, 120, 50]
        event = Monitor(arl=1e6).update_many(values)[0]
        assert (event.index, event.kind, event.direction) == (500, "location", "up")


def test_a_step_that_takes_five_points_is_one_event_of_its_whole_size():
    for seed in SEEDS:
        values = np.convolve(regimes([100, 200], [600, 100], seed), np.ones(5) / 5, "valid")
        (event,) = Monitor(arl=1e7, min_change="80%").update_many(values)
        assert abs(event.index - 598) <= 2 and event.detected_index <= 606
        assert event.features[0].level_after == pytest.approx(200, abs=5)
        assert len(Monitor(arl=1e7).update_many(values)) == 1


def test_an_outage_is_noticed_while_the_season_is_learnt_but_its_own_edges_are_not():
    office = 50 + 40 * (abs(np.arange(5 * DAY) % DAY - 150) < 48) + normal(5 * DAY)
    assert timing(office, period=DAY, arl=1e6) == []
    office[330:350] = 0
    assert indices(Monitor(period=DAY, arl=1e6).update_many(office[: 2 * DAY])) == [330, 350]


def test_ordinary_days_are_no_news_unless_every_change_is_asked_for():
    days = [cycle(10_000, 1000, seed) for seed in range(5)]
    late = [
        sum(i > 3000 for day in days for i in indices(Monitor(habit=habit).update_many(day)))
        for habit in ("auto", None)
    ]
    assert late[0] <= 3 and late[1] >= 20


@pytest.mark.parametrize("width", [1, 3])
def test_bursts_are_routine_after_three_until_one_lasts_or_is_far_larger(width):
    values = normal((5000, width))
    for start, length, size in [
        *((500 * k, 6, 20) for k in range(1, 8)),
        (4000, 60, 20),
        (4500, 6, 200),
    ]:
        values[start : start + length, -1] += size
    found = timing(values, arl=1e7)
    assert [at for at, _ in found] == [500, 506, 1000, 1006, 1500, 1506, 4000, 4060, 4500, 4506]
    assert found[6][1] <= 4013 and found[8][1] == 4504
    assert len(timing(values, arl=1e7, habit=None)) > len(found)
    assert one_by_one(Monitor(arl=1e7), values) == Monitor(arl=1e7).update_many(values)


def test_rare_errors_as_a_rate_become_routine():
    """Each of the 250 late errors would be two events. One in a hundred may be let through."""
    counts = np.random.default_rng(0).poisson(1 / 200, (10, 7000))
    rates = (np.convolve(each, np.ones(5) / 300, "valid") for each in counts)
    assert sum(at > 2000 for rate in rates for at, _ in timing(rate)) <= 5


WOBBLES = ([0, 1.2] * 6, [400] * 12)


def test_slight_changes_back_and_forth_are_routine_in_a_stream_that_often_does_far_more():
    wobbles = regimes(*WOBBLES)
    assert len(timing(wobbles, arl=1e5)) >= 10
    spiky = wobbles + 40 * (np.arange(len(wobbles)) % 170 == 0)
    assert len(timing(spiky, arl=1e5)) <= 5


def test_slight_changes_are_routine_after_several_great_ones():
    values = np.concatenate([regimes([0, 50, 150, 400], [200] * 4, 1), 400 + regimes(*WOBBLES)])
    assert [at for at, _ in timing(values, arl=1e6)] == [200, 400, 600]


@pytest.mark.parametrize(
    "once",
    [np.zeros(20), np.zeros(400), [1e9], np.tile([0, 100], 15), 50 + 20 * normal(30, 99)],
    ids=["outage", "long outage", "spike", "flapping", "noise"],
)
@pytest.mark.parametrize("levels", [np.arange(11), np.arange(11) % 2], ids=["stairs", "to and fro"])
def test_nothing_that_happened_once_makes_it_deaf(once, levels):
    for seed in range(5):
        values = regimes(50 + 2.5 * levels, [1500] + [500] * 10, seed)
        values[600 : 600 + len(once)] = once
        found = np.array(indices(Monitor(arl=1e6).update_many(values)))
        assert all(np.abs(found - at).min() <= 10 for at in range(1500, 6500, 500))


def test_an_early_step_is_not_taken_for_dependence():
    """In 300 other runs, 97% find all three. Then under 16 of 20 has a chance of 1 in 3,000."""
    finds = [
        indices(Monitor().update_many(regimes([0, 4, 0, 5, 1], [22, 40, 20, 40, 30], s)))
        for s in SEEDS
    ]
    assert (
        sum(all(np.abs(np.r_[found, 0] - at).min() <= 2 for at in (62, 82, 122)) for found in finds)
        >= 16
    )


def test_steps_between_constants_need_only_ten_points_each():
    assert [at for at, _ in timing(np.repeat([7.0, 9, 4, 5], 10))] == [10, 20, 30]


@pytest.mark.parametrize("min_size", [30, 60, 120])
def test_a_large_min_size_takes_any_run_of_steps(min_size):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        values = np.repeat(rng.normal(size=(60, 6)) ** 3, rng.integers(1, 70, 60), axis=0)
        values += 0.05 * normal(values.shape, seed)
        events = Monitor(min_size=min_size, arl=100).update_many(values)
        assert events and all(event.index < event.detected_index for event in events)


def test_growing_noise_is_not_a_run_of_steps():
    counts = [len(timing(normal(1500, s) * np.repeat([1, 30], [700, 800]), arl=1e6)) for s in SEEDS]
    assert min(counts) == 1 and np.mean(counts) <= 1.3


@pytest.mark.parametrize(
    ("distance", "usual", "outage"),
    [
        ("frobenius", graphs(308), [1 - np.eye(10)] * 8),
        ("jaccard", [f"get page{i * i % 7} of the shop ok" for i in range(308)], ["no disk"] * 8),
    ],
    ids=["graphs", "text"],
)
def test_size_counts_for_graphs_and_text_too(distance, usual, outage):
    found = timing([*usual[:300], *outage, *usual], distance=distance, window=64, arl=1e9)
    assert found[0] == (300, 304) and found[1][0] == 308 and len(found) == 2


def test_the_score_shows_a_large_move_before_it_has_alarmed():
    monitor = Monitor(arl=1e15)
    assert monitor.update_many(stepped(normal(1005), 1000, 8)) == []
    assert monitor.score > 6


def test_direction_and_min_change_only_filter():
    values = regimes([1e6, 1e6 + 90, 2e6, 1e6], [300] * 4)
    tiny, rise, fall = Monitor(arl=1e6).update_many(values)
    fall_alone = dataclasses.replace(fall, is_return=False)  # Its rise is not reported.
    for settings, expected in [
        ({"direction": "up"}, [tiny, rise]),
        ({"direction": "down"}, [fall_alone]),
        ({"min_change": 100}, [rise, fall]),
        ({"min_change": "60%"}, [rise]),
    ]:
        assert Monitor(arl=1e6, **settings).update_many(values) == expected


def test_a_spread_is_small_beside_its_level():
    values = 1e6 + normal(700) * np.repeat([1, 5], [400, 300])
    assert [e.direction for e in Monitor(arl=1e6, min_change=2).update_many(values)] == ["up"]
    assert timing(values, min_change="1%") == []


def test_a_leak_that_is_noticed_in_small_parts_passes_min_change_in_the_end():
    values = 100 + normal(15_000) + np.arange(-3000, 12_000).clip(0) / 1000
    event = Monitor(arl=1e6, min_change="2%").update_many(values)[0]
    assert event.features[0].level_before == pytest.approx(100, abs=0.5)
    assert event.detected_index < 9000


@pytest.mark.parametrize("factor", [1.2, 1 / 1.2])
def test_min_change_counts_from_the_last_level_that_was_reported(factor):
    values = 100 * factor ** (np.arange(3500) // 500) * (1 + normal(3500) / 100)
    events = Monitor(arl=1e7, min_change="25%").update_many(values)
    assert indices(events) == [1000, 2000, 3000]
    assert events[0].features[0].level_before == pytest.approx(100, rel=0.01)


def test_steps_that_stay_near_the_last_reported_level_are_not_told():
    assert timing(regimes([100, 80, 115, 100], [400] * 4), arl=1e7, min_change=25) == []


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (regimes([100, 20, 100, 20, 100], [300] * 5), [False, True, False, True]),
        (regimes([100, 20, 50, 200], [300] * 4), [False, False, False]),
        (normal(1500) * np.repeat([1, 8, 1], 500), [False, True]),
    ],
    ids=["two outages", "no way back", "spread"],
)
def test_a_return_says_so(values, expected):
    assert [event.is_return for event in Monitor(arl=1e7).update_many(values)] == expected


def test_the_way_back_from_a_change_that_was_not_reported_is_no_return():
    (event,) = Monitor(arl=1e7, direction="up").update_many(regimes([100, 20, 100], [300] * 3))
    assert not event.is_return


def test_wild_values_that_keep_coming_count_in_full():
    clock = np.arange(900)
    values = np.where((clock >= 600) & (clock % 7 > 4), 80, 1) + normal(900) / 10
    (event,) = Monitor(arl=1e7, direction="up", min_change=5).update_many(values)
    assert abs(event.index - 600) <= 5
