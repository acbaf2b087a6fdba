import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from streamcpd import segment
from support.noise import autoregressive, indices, is_near, normal
from support.shapes import CHANGES, CLOCK, STEADY, wave

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_placed_and_told(name):
    draw, words = CHANGES[name]
    for seed in range(3):
        (event,) = segment(draw(seed), stretch="auto", alpha=1e-3)
        assert abs(event.index - 1500) <= 25
        assert words in str(event)
        assert event.shape_only == (event.pattern == "shape") == ("shape" in words)


@pytest.mark.parametrize("stretch", ["auto", 50])
@pytest.mark.parametrize("name", STEADY)
def test_alpha_holds_where_the_shape_is_steady(name, stretch):
    # At the nominal 5%, 30 runs have 6 or more once in three hundred.
    assert sum(bool(segment(STEADY[name](seed), stretch=stretch)) for seed in range(30)) <= 5


def test_shapes_that_take_turns_are_all_found():
    values = wave(np.repeat([36, 14] * 4, 700)) + 0.1 * normal(5600)
    assert is_near(segment(values, stretch=36, alpha=1e-3), range(700, 5600, 700), 15)


def test_a_long_series_is_searched_in_merged_stretches():
    values = np.r_[normal(40_000), 0.6 * autoregressive(0.8, 20_000)]
    assert is_near(segment(values, stretch=20, alpha=1e-3), [40_000], 20)


def test_indices_and_times_are_those_of_the_points_gaps_included():
    values = CHANGES["faster"][0](0)
    values[200:260] = np.nan
    times = pd.date_range("2026-01-01", periods=len(values), freq="s")
    (event,) = segment(pd.Series(values, times, name="pump"), stretch=40, alpha=1e-3)
    assert abs(event.index - 1500) <= 25 and event.time == times[event.index]
    assert event.to_dict()["shape"] == "faster" and "pump is faster" in str(event)


def test_a_gap_in_one_feature_is_no_change():
    values = np.c_[wave(40), wave(25)] + 0.1 * normal((len(CLOCK), 2))
    values[1000:1800, 1] = np.nan
    assert segment(values, stretch=40, alpha=1e-3) == []


@pytest.mark.parametrize("unit", [1e-30, 1e200])
def test_units_do_not_matter(unit):
    values = CHANGES["rougher"][0](0)
    assert indices(segment(values * unit, stretch=40)) == indices(segment(values, stretch=40))


@pytest.mark.parametrize("values", [np.zeros(900), np.full(900, 0.1), CLOCK * 0.1, wave(20)])
def test_nothing_is_found_without_noise(values):
    assert segment(values, stretch="auto") == []


def test_too_few_points_get_a_warning_and_the_plain_search():
    with pytest.warns(UserWarning, match="too few for stretches of 50"):
        assert indices(segment(np.repeat([0, 9], 50) + normal(100), stretch=50, alpha=1e-3)) == [50]


@pytest.mark.parametrize(
    "settings",
    [{"stretch": 3}, {"stretch": "long"}, {"stretch": 20, "distance": "cosine"}],
    ids=str,
)
def test_a_bad_stretch_is_named(settings):
    with pytest.raises((TypeError, ValueError), match="stretch"):
        segment(normal(500), **settings)


@pytest.mark.parametrize(
    "words",
    ["segment --stretch auto --alpha 0.001", "watch --stretch 40 --arl 1e6"],
    ids=["segment", "watch"],
)
def test_the_commands_take_a_stretch(tmp_path, words):
    pd.DataFrame({"pump": CHANGES["faster"][0](0)}).to_csv(tmp_path / "pump.csv", index=False)
    command = [sys.executable, "-m", "streamcpd_connectors", *words.split(), "pump.csv", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["shape"] == "faster" and "--period" not in done.stderr
