import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from streamcpd import scan, segment
from support.noise import autoregressive, indices, normal, stepped

pytestmark = pytest.mark.filterwarnings("error")

THREE = normal((300, 2)) + np.repeat([[0, 0], [0, 9], [0, -9]], 100, axis=0)


def test_events_carry_names_times_and_kinds():
    frame = pd.DataFrame(THREE, pd.date_range("2026-01-01", periods=300), ["a", "b"])
    events = segment(frame)
    assert [(e.index, e.time, e.kind, e.features[0].name) for e in events] == [
        (i, frame.index[i], "location", "b") for i in (100, 200)
    ]
    assert all(0 < event.p_value <= 0.05 for event in events)
    assert segment(frame, min_effect=13) == events[1:]


def test_a_change_of_spread_is_found():
    """Alone and within five points for 86% of 1,000 seeds. 30 of 40 is two standard errors less."""
    runs = (segment(normal(600, seed) * np.repeat([1, 4], 300)) for seed in range(40))
    right = ([e.kind for e in run] == ["scale"] and abs(run[0].index - 300) <= 5 for run in runs)
    assert sum(right) >= 30


@pytest.mark.parametrize("climbing", [False, True])
def test_fifty_steps_in_ten_thousand_points(climbing):
    regime = np.arange(10_000) // 197
    found = np.array(indices(segment(normal(10_000) + 3 * (regime if climbing else regime % 2))))
    assert sum(np.abs(found - 197 * k).min() <= 5 for k in range(1, 51)) >= 48
    assert len(found) <= 52


def test_frequent_steps_are_not_taken_for_dependence():
    """All 23 and no more for 96% of 1,000 seeds. 35 of 40 is three standard errors less."""
    steps = 4 * (np.arange(600) // 25 % 2)
    assert sum(len(segment(normal(600, seed) + steps)) == 23 for seed in range(40)) >= 35


@pytest.mark.parametrize("count", [50, 500])
@pytest.mark.parametrize("phi", [0, 0.5])
def test_a_series_without_a_change_seldom_has_one_reported(phi, count):
    # At the nominal 5%, 200 runs have a standard error of 1.5%.
    assert np.mean([bool(segment(autoregressive(phi, count, s))) for s in range(200)]) <= 0.1


def test_a_trend_is_no_change_but_its_bend_or_a_jump_is():
    clock = np.arange(600)
    assert segment(clock / 5 + normal(600)) == []
    (bend,) = segment(np.abs(clock - 400) / 5 + normal(600))
    assert abs(bend.index - 400) <= 10
    assert indices(segment(stepped(clock / 5 + normal(600), 250, 25))) == [250]


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("statistic", ["both", "s1", "s2", "s3"])
@pytest.mark.parametrize("values", [[], [1.0] * 3, [0.1] * 200, [np.nan] * 50, [0, 1] * 100])
def test_nothing_to_find(values, statistic, method):
    assert segment(values, statistic=statistic, method=method) == []


def test_noiseless_steps_gaps_and_wild_values():
    values = np.repeat([1.0, 2.0, 1.0], 60)
    values[[5, 70, 150]] = np.nan, 1e300, np.inf
    assert indices(segment(values)) == [60, 120]


def test_min_size_is_kept():
    events = segment(normal(400) + 9 * (np.arange(400) // 20 % 2), min_size=30)
    assert np.diff([0, *indices(events), 400]).min() >= 30
    assert indices(segment(THREE, min_size=100)) == [100, 200]


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_precomputed_matrix_is_like_its_distance(method):
    by_matrix = segment(cdist(THREE, THREE), distance="precomputed", method=method, alpha=1e-3)
    by_name = segment(THREE, scale=None, method=method, alpha=1e-3)
    assert indices(by_matrix) == indices(by_name) == [100, 200]


@pytest.mark.parametrize("pvalue", ["analytic", "permutation"])
@pytest.mark.parametrize("statistic", ["s1", "s2", "s3", "s2_tilde"])
def test_the_papers_method_is_scan_applied_recursively(statistic, pvalue):
    values = normal((240, 3)) * np.repeat([1, 2, 1], 80)[:, None] + np.repeat([0, 2], 120)[:, None]

    def bisected(start, stop):
        result = scan(values[start:stop], statistic, pvalue=pvalue)
        t = start + result.index
        if result.p_value > 0.2 or min(t - start, stop - t) < 10:
            return []
        return [*bisected(start, t), t, *bisected(t, stop)]

    settings = {"distance": "sqeuclidean", "scale": None, "alpha": 0.2, "min_size": 10}
    events = segment(values, method="paper", statistic=statistic, pvalue=pvalue, **settings)
    assert events and indices(events) == bisected(0, 240)


def test_a_long_series_needs_no_matrix():
    segment(normal(100))
    tracemalloc.start()
    found = indices(segment(stepped(normal(30_000), 11_111, 8)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 11_111 in found and peak < 50e6


def test_the_progress_bar_goes_to_standard_error(capsys):
    segment(THREE, progress=True)
    output = capsys.readouterr()
    assert output.out == "" and "100%" in output.err


@pytest.mark.parametrize(
    "settings",
    [{"alpha": 0}, {"min_size": 1}, {"statistic": "s1_tilde"}, {"method": "x"}, {"trim": 0.2}],
    ids=str,
)
def test_a_bad_argument_is_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        segment(THREE, **settings)


@pytest.mark.parametrize("flags", [[], ["--method", "paper", "--pvalue", "permutation"]])
def test_the_command_gives_the_librarys_changes(tmp_path, flags):
    pd.DataFrame(THREE, columns=["a", "b"]).to_csv(tmp_path / "three.csv", index=False)
    command = [sys.executable, "-m", "streamcpd_connectors", "segment", tmp_path / "three.csv"]
    lines = subprocess.check_output([*command, "--json", "--alpha", "0.005", *flags]).splitlines()
    assert [json.loads(line)["index"] for line in lines] == [100, 200]


def regimes(levels, lengths, seed):
    return np.repeat(levels, lengths) + normal(sum(lengths), seed)


@pytest.mark.parametrize("seed", range(10))
def test_a_large_step_is_exact_beside_an_outlier_among_larger_ones_and_near_an_end(seed):
    values = regimes([50, 20, 60], [18, 40, 100], seed)
    values[14] = -40
    assert {18, 58} <= set(indices(segment(values)))
    values = regimes([0, 200, 185, 40, 400], [6, 9, 30, 5, 25], seed)
    assert {6, 15, 45, 50} <= set(indices(segment(values)))
    for tail in (2, 3, 4):
        assert not [i for i in indices(segment(regimes([0, 25], [80, tail], seed))) if i > 70]


def test_slight_changes_that_recur_beside_a_great_one_are_routine():
    values = regimes([0, 1.5] * 4 + [60], [300] * 9, 0)
    assert indices(segment(values, alpha=1e-3)) == [2400]
    assert len(segment(values, alpha=1e-3, habit=None)) == 8
    assert len(segment(values[:2400], alpha=1e-3)) == 7
    assert len(segment(values[1800:], alpha=1e-3)) == 2


def test_faint_changes_in_a_long_series_are_found_by_its_blocks():
    """Their z-scores are 11 and 9. Nine errors of place in ten are under 8 / shift ** 2."""
    level = indices(segment(stepped(normal(50_000), 20_000, 0.1), alpha=1e-3))
    (spread,) = segment(normal(50_000) * np.repeat([1, 1.06], [30_000, 20_000]), alpha=1e-3)
    assert len(level) == 1 and abs(level[0] - 20_000) < 1500
    assert spread.kind == "scale" and abs(spread.index - 30_000) < 2500


def test_direction_and_min_change_filter():
    values = regimes([100, 150, 140], [100] * 3, 0)
    assert indices(segment(values, direction="down", alpha=1e-3)) == [200]
    assert indices(segment(values, min_change="20%")) == [100]


def test_the_field_of_a_record_that_changed_is_named():
    rows = [{"zone": "ab"[i >= 60], "ms": x} for i, x in enumerate(normal(120).tolist())]
    (event,) = segment(rows, distance="gower", alpha=1e-3)
    assert str(event).startswith("zone is 'b' in 100% of rows, up from 0% since point 60")
