"""False alarms and delay, briefly. benchmarks/detection.py measures them closely."""

import numpy as np
import pytest

from streamcpd import Monitor
from support.noise import autoregressive, graphs, indices, normal, stepped

ARL, POINTS = 1000, 200_000
RNG = np.random.default_rng

INDEPENDENT = {
    "gaussian": lambda: normal(POINTS),
    "20 features": lambda: normal((POINTS, 20)),
    "correlated": lambda: normal((POINTS, 5)) + 2 * normal((POINTS, 1), 1),
    "cauchy": lambda: RNG(0).standard_cauchy(POINTS),
    "log-normal": lambda: np.exp(normal(POINTS)),
    "mixed units": lambda: normal((POINTS, 3)) * [1e-6, 1, 1e6],
}
OTHERS = {
    "poisson": lambda: RNG(0).poisson(2, POINTS),
    "bernoulli": lambda: RNG(0).random(POINTS) < 0.3,
    "mostly zeros": lambda: np.exp(normal(POINTS)) * (RNG(1).random(POINTS) < 0.05),
    "AR(0.5)": lambda: autoregressive(0.5, POINTS),
    "AR(0.95)": lambda: autoregressive(0.95, POINTS),
    "skewed AR": lambda: np.exp(autoregressive(0.8, POINTS)),
    "moving average": lambda: np.convolve(normal(POINTS), np.ones(5), "valid"),
    "AR plus noise": lambda: autoregressive(0.95, POINTS) + normal(POINTS, 1),
}


def alarms_over_budget(values, **settings):
    """With 200 alarms expected, the ratio's standard error is 7%. The promise is 0.5 to 2."""
    return len(Monitor(arl=ARL, **settings).update_many(values)) / (len(values) / ARL)


@pytest.mark.parametrize("name", INDEPENDENT)
def test_independent_streams_spend_their_budget(name):
    assert 0.5 < alarms_over_budget(INDEPENDENT[name]()) < 2


@pytest.mark.parametrize("name", OTHERS)
def test_discrete_and_dependent_streams_stay_within_it(name):
    """Staying silent is no way to do so: the same monitor must then hear a step."""
    values, monitor = OTHERS[name]().astype(float), Monitor(arl=ARL)
    assert len(monitor.update_many(values[:-50])) / (POINTS / ARL) < 2
    events = monitor.update_many(values[-50:] + 3 * np.ptp(np.quantile(values, [0.01, 0.99])))
    assert any(abs(event.index - (len(values) - 50)) <= 2 for event in events)


@pytest.mark.parametrize("statistic", ["s1", "s2", "s3"])
def test_each_statistic_spends_the_whole_budget(statistic):
    assert 0.5 < alarms_over_budget(normal(POINTS), statistic=statistic) < 2


def test_graphs_stay_within_it():
    assert 0.3 < alarms_over_budget(graphs(15_000), distance="frobenius", window=128) < 2


def statuses(rng):
    return rng.choice(["ok", "error"], 400, p=[0.95, 0.05]).tolist()


def near_twins(rng):
    return (rng.normal(size=400) + 1e4 * (rng.random(400) < 0.01)).tolist()


@pytest.mark.parametrize(
    ("make", "distance", "changed"),
    [(statuses, "hamming", "down"), (near_twins, lambda a, b: abs(a - b), 3e4)],
)
def test_an_odd_point_does_not_make_those_after_it_look_changed(make, distance, changed):
    """It lengthens all their mean distances. The budget is 1.2 events: 6 have a chance of 0.2%."""
    false_alarms = 0
    for seed in range(30):
        monitor = Monitor(distance=distance)
        false_alarms += len(monitor.update_many(make(RNG(seed))))
        assert monitor.update_many([changed] * 12)
    assert false_alarms < 6


def test_a_chance_rise_after_an_odd_point_is_judged_by_its_own_size():
    """In about one run in twelve, the next points are also a little farther out by chance."""
    for seed in range(100):
        values = normal(200, seed)
        values[150] = 1e6
        monitor = Monitor(distance=lambda a, b: abs(a - b), arl=1e9)
        assert not monitor.update_many(values.tolist())


def test_a_category_that_takes_over_is_one_event():
    """The budget is 2.4 more events in all: 8 have a chance of 0.3%."""
    counts = []
    for seed in range(40):
        rng = RNG(seed)
        labels = np.r_[rng.choice(5, 500), rng.choice(5, 100, p=[0.05, 0.05, 0.8, 0.05, 0.05])]
        counts.append(len(Monitor(distance="hamming").update_many(labels.tolist())))
    assert min(counts) == 1
    assert sum(counts) - len(counts) < 8


def test_a_young_monitor_is_quiet_on_a_stream_of_two_modes():
    """As of hits and misses of a cache. With no habit yet, a run of either looks like a step.

    The budget is 1 event, and the promise at most 2: 7 would then have a chance of 0.5%.
    """
    false_alarms = 0
    for seed in range(100):
        values = normal(100, seed) + 100 * (RNG(seed + 100).random(100) < 0.5)
        false_alarms += len(Monitor().update_many(values))
    assert false_alarms < 7


@pytest.mark.parametrize("seed", range(5))
def test_one_spike_leaves_a_young_monitor_quick(seed):
    values = stepped(normal(46, seed), 40, 100)
    values[30] += 300
    assert indices(Monitor(arl=1e9).update_many(values)) == [40]


def test_without_the_guard_dependence_cries_wolf():
    assert alarms_over_budget(autoregressive(0.9, 20_000), dependence=None) > 10


def after(change):
    return lambda seed: np.concatenate([normal(400, seed), change(normal(300, seed + 1000))])


def correlated(seed):
    values = normal((700, 2), seed)
    values[400:, 1] = 0.9 * values[400:, 0] + 0.436 * values[400:, 1]
    return values


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (after(lambda x: x + 1), 24),
        (after(lambda x: x + 3), 6),
        (after(lambda x: x * 2), 30),
        (after(lambda x: x / 2), 42),
        (lambda seed: stepped(autoregressive(0.7, 700, seed), 400, 3), 40),
        (correlated, 100),
        (after(lambda x: 0.95 * np.sign(x) + 0.31 * x[::-1]), 100),
    ],
    ids=["1 sd", "3 sd", "doubled", "halved", "3 sd in AR", "correlation", "two modes"],
)
def test_median_delay(make, most):
    """The median of 300 delays has a standard error of about 4%."""
    delays = []
    for seed in range(300):
        alarms = [event.detected_index for event in Monitor().update_many(make(seed))]
        delays.append(min((i - 399 for i in alarms if i >= 400), default=np.inf))
    assert np.median(delays) <= most
