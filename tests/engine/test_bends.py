import numpy as np
import pytest

from streamcpd import Monitor
from support.noise import normal, one_by_one


def steeper(events):
    return [event for event in events if event.shape == "faster"]


@pytest.mark.parametrize(("way", "words"), [(1, "climbing faster"), (-1, "sinking faster")])
def test_a_steady_drift_that_becomes_steeper_is_told_once(way, words):
    line = way * np.cumsum(np.repeat([0.1, 0.8], [800, 200]))
    runs = [steeper(Monitor().update_many(line + normal(1000, seed))) for seed in range(20)]
    told = [run[0] for run in runs if len(run) == 1 and abs(run[0].index - 800) <= 10]
    # Now and then the drift's ordinary event comes first, at the bend, and nothing is added.
    assert len(told) >= 14 and max(map(len, runs)) == 1
    assert all(words in str(event) and event.detected_index < 860 for event in told)


@pytest.mark.parametrize(
    "values",
    [np.arange(4000) / 10, 30 * np.sin(np.arange(4000) / 200), normal(4000, 99).cumsum()],
    ids=["line", "wave", "walk"],
)
def test_no_other_drift_is_called_steeper(values):
    for seed in range(5):
        assert not steeper(Monitor().update_many(values + normal(4000, seed)))


def test_a_restored_monitor_does_not_tell_it_again():
    values = np.cumsum(np.repeat([0.1, 0.8], [800, 200])) + normal(1000)
    monitor, events = Monitor(), []
    for part in np.split(values, 100):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        events += one_by_one(monitor, part.tolist())
    assert steeper(events) and events == Monitor().update_many(values)
