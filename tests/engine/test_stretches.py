import base64
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcpd import Fleet, Monitor
from streamcpd._retune import retuned
from streamcpd.river import DistanceDrift
from support.noise import indices, normal, one_by_one, stepped
from support.shapes import CHANGES, wave
from support.snapshot_cases import RATTLE, RATTLE_END, RATTLE_SAVED, rattle

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = {"stretch": 40, "arl": 1e6}
PUMP = CHANGES["rougher"][0](0)


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_noticed_placed_and_told(name):
    draw, words = CHANGES[name]
    for seed in range(3):
        (event,) = Monitor(**SETTINGS).update_many(draw(seed))
        assert abs(event.index - 1500) <= 40 and event.detected_index < 1500 + 15 * 40
        assert words in str(event) and event.p_value <= 1e-6


@pytest.mark.parametrize("period", [None, 49.7, 50.02, 20.3])
def test_the_budget_holds_on_noise_and_on_a_steady_wave(period):
    values = normal(100_000)
    if period is not None:
        values = wave(np.full(100_000, period)) + 0.1 * values
    # 10 are allowed on average, and a Poisson count of that mean passes 20 once in six hundred.
    assert len(Monitor(stretch=50, arl=10_000).update_many(values)) <= 20


def test_batches_single_points_and_restores_give_the_same_events():
    values = PUMP.copy()
    values[300:330] = np.nan
    times = pd.date_range("2026-01-01", periods=len(values), freq="s").to_pydatetime().tolist()
    (event,) = Monitor(**SETTINGS).update_many(values, times)
    assert event.time == times[event.index] and event.detected_time == times[event.detected_index]
    assert one_by_one(Monitor(**SETTINGS), values.tolist(), times) == [event]
    monitor, events = Monitor(**SETTINGS), []
    for start in range(0, len(values), 97):
        monitor = pickle.loads(pickle.dumps(Monitor.from_bytes(monitor.to_bytes())))
        events += monitor.update_many(values[start : start + 97], times[start : start + 97])
    assert events == [event]
    assert (monitor.seen, monitor.skipped, monitor.settings["stretch"]) == (3000, 30, 40)


def test_a_frozen_sample_resumes():
    samples = json.loads((Path(__file__).parent / "data/stretch-v3.json").read_text())
    monitor = Monitor.from_bytes(base64.b64decode(samples["early in a rattle"]))
    (event,) = monitor.update_many(rattle(RATTLE_SAVED, RATTLE_END))
    assert abs(event.index - RATTLE) <= 6 and event.shape == "rougher"


def test_a_change_that_is_found_at_once_is_not_lost_for_want_of_points():
    pair = np.sin(np.arange(2500) / 8)[:, None] * np.repeat([[1, 1], [1, -1]], [2000, 500], axis=0)
    monitor, events = Monitor(stretch=50), []
    for part in np.split(pair + 0.1 * normal((2500, 2), 4), 50):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        events += monitor.update_many(part)
    assert abs(events[-1].index - 2000) <= 50 and events[-1].shape == "correlation"


def test_a_change_long_after_the_ring_has_filled_is_placed():
    values = wave(np.repeat([20, 13], [9000, 600])) + 0.1 * normal(9600)
    monitor = Monitor(stretch=20, arl=1e6)
    monitor.update_many(values[:9020])
    (event,) = Monitor.from_bytes(monitor.to_bytes()).update_many(values[9020:])
    assert abs(event.index - 9000) <= 20


def test_a_new_feature_starts_afresh_and_is_no_change():
    rows = [
        {"pump": x} | ({"heat": x / 2} if i >= 400 else {}) for i, x in enumerate(PUMP.tolist())
    ]
    (event,) = Monitor(**SETTINGS).update_many(rows)
    assert abs(event.index - 1500) <= 40
    assert one_by_one(Monitor(**SETTINGS), rows) == [event]


@pytest.mark.parametrize("min_size", [5, 800])
def test_new_settings_keep_the_points(min_size):
    monitor = Monitor(min_size=min_size, **SETTINGS)
    monitor.update_many(PUMP[:1450])
    later = retuned(monitor, SETTINGS | {"arl": 1e5})
    (event,) = Monitor.from_bytes(later.to_bytes()).update_many(PUMP[1450:])
    assert abs(event.index - 1500) <= 40
    with pytest.raises(ValueError, match="stretch changes"):
        retuned(monitor, {"stretch": 30})


def test_a_drift_detector_and_a_fleet_take_a_stretch():
    expected = indices(Monitor(**SETTINGS).update_many(PUMP))
    detector = DistanceDrift(**SETTINGS).clone()
    for value in PUMP.tolist():
        detector.update(value)
    assert [detector.last_event.index] == expected and detector.width == 3000 - expected[0]
    assert detector.estimation == pytest.approx(PUMP[expected[0] :].mean())
    assert indices(Fleet(**SETTINGS).update_many({"value": PUMP}).changes) == expected


@pytest.mark.parametrize(
    "settings", [{"stretch": "auto"}, {"period": 24}, {"distance": "gower"}, {"missing": "watch"}]
)
def test_what_does_not_go_with_a_stretch_is_refused(settings):
    with pytest.raises((TypeError, ValueError), match="stretch"):
        Monitor(**SETTINGS | settings)


@pytest.mark.parametrize(
    "series",
    [
        stepped(normal(150), 70, 5).tolist(),
        normal(1000),
        pd.Series(normal(40), name="cpu"),
        pd.Series(normal(40), pd.date_range("2026-01-01", periods=40)),
        pl.Series(normal(500)),
    ],
    ids=lambda series: type(series).__name__,
)
def test_a_whole_series_given_to_update_gets_a_warning(series):
    with pytest.warns(UserWarning, match="update_many"):
        assert Monitor().update(series) == []


@pytest.mark.parametrize(
    "point", [normal(200), normal(768), pd.Series(normal(400)).rename(str), np.arange(30)], ids=len
)
def test_a_wide_point_gets_none(point):
    monitor = Monitor()
    monitor.update(point)
    assert len(monitor.feature_names) == len(point)


def test_the_first_series_names_the_feature():
    monitor, values = Monitor(arl=1e6), stepped(normal(400), 300, 9)
    monitor.update_many(pd.Series(values[:200], name="cpu"))
    monitor.update(values[200])
    found = monitor.update_many(pd.Series(values[201:], name="later"))
    assert found.to_frame()[["index", "feature"]].to_numpy().tolist() == [[300, "cpu"]]
