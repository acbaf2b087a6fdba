"""Series that a plain search gets wrong.

A run is right with a chance of 0.9 or more, and 22 of 30 is three standard errors below that.
"""

import numpy as np
import pytest

from streamcpd import segment
from support.noise import indices, is_near

pytestmark = pytest.mark.filterwarnings("error")


def plateau(rng):
    return np.repeat([100, 150, 100], [7, 6, 7]) * rng.normal(1, 0.06, 20)


def calm_before_a_jump(rng):
    return rng.normal(np.repeat([2, 2, 9], 90), np.repeat([0.5, 0.05, 0.3], 90))


def among_spikes(rng):
    values = np.repeat([60, 110, 70], 50) * rng.lognormal(0, 0.12, 150)
    return np.where(rng.random(150) < 0.16, rng.uniform(300, 900, 150), values)


def two_bends(rng):
    return np.cumsum(np.repeat([1, 1.5, 3], 200)) + rng.normal(0, 8, 600)


def step_through_one_point(rng):
    return rng.normal(np.repeat([100, 200, 300], [150, 1, 100]), 2)


CASES = [
    (plateau, [7, 13], 1),
    (calm_before_a_jump, [90, 180], 5),
    (among_spikes, [50, 100], 5),
    (two_bends, [200, 400], 30),
    (step_through_one_point, [150], 1),
]


@pytest.mark.parametrize(("draw", "truth", "slack"), CASES, ids=[c[0].__name__ for c in CASES])
def test_the_changes_are_found_and_no_others(draw, truth, slack):
    runs = (segment(draw(np.random.default_rng(seed))) for seed in range(30))
    assert sum(is_near(events, truth, slack) for events in runs) >= 22


@pytest.mark.parametrize("bad", [1, 2, 3, 4])
@pytest.mark.parametrize("good", [7, 30])
def test_a_regression_in_the_last_builds_blames_no_good_one(good, bad):
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(1, 0.1, good + bad)
        found = indices(segment(np.repeat([1.0, 12.0], [good, bad]) * noise))
        assert not [index for index in found if good - 5 < index < good]


def test_skewed_noise_seldom_has_a_plateau():
    # At the nominal 5%, 100 runs have a standard error of 2.2%.
    runs = (segment(np.random.default_rng(seed).lognormal(size=600)) for seed in range(100))
    assert sum(map(bool, runs)) <= 11
