"""What a Fleet costs beside its monitors alone: CPU, memory, and both with ten times the series."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from streamcpd import Fleet, Monitor
from tables import print_table

_START = 1_773_014_400.0
_PACE = 300.0
_REPEATS = 3


def cpu_seconds(*jobs: Callable[[], Any]) -> np.ndarray:
    """The least of some runs of each, taken in turn so that all meet the same machine."""
    seconds = np.empty((_REPEATS, len(jobs)))
    for repeat, job in np.ndindex(seconds.shape):
        start = time.process_time()
        jobs[job]()
        seconds[repeat, job] = time.process_time() - start
    return seconds.min(axis=0)


def long_frame(values: np.ndarray) -> dict[str, Any]:
    rows, size = values.shape
    keys = [f"s{column}" for column in range(size)]
    times = _START + _PACE * np.arange(rows)
    return {"key": keys * rows, "time": times.repeat(size), "value": values.ravel()}


def against_monitors(values: np.ndarray) -> list[str]:
    frame = long_frame(values)
    times = frame["time"][:: values.shape[1]].copy()
    wide = {str(column): each for column, each in enumerate(values.T)}
    points = list(zip(frame["key"], values.ravel().tolist(), frame["time"].tolist(), strict=True))

    def monitors_by_point() -> None:
        monitors = {key: Monitor(period="auto") for key in frame["key"][: values.shape[1]]}
        for key, value, at in points:
            monitors[key].update(value, at)

    def fleet_by_point() -> None:
        fleet = Fleet([])
        for key, value, at in points:
            fleet.update(key, value, at)

    seconds = cpu_seconds(
        lambda: [Monitor(period="auto").update_many(each, times) for each in values.T],
        lambda: Fleet([]).update_many(frame, "key", "time"),
        lambda: Monitor(period="auto").update_many(wide, times),
        lambda: Fleet().update_many(wide | {"time": times}, time="time"),
        monitors_by_point,
        fleet_by_point,
    )
    pairs = (1e6 * seconds / values.size).reshape(-1, 2)
    return [f"{fleet:.2f} µs, {fleet / alone:.1f} times" for alone, fleet in pairs]


def by_size(group_by: list[str] | None) -> list[str]:
    rng = np.random.default_rng(0)
    small, large = (long_frame(rng.normal(size=(400, size))) for size in (200, 2000))
    seconds = cpu_seconds(
        lambda: Fleet(group_by).update_many(small, "key", "time"),
        lambda: Fleet(group_by).update_many(large, "key", "time"),
    )
    size = 300
    days = np.sin(np.arange(8 * 288) * 2 * np.pi / 288)[:, None]
    seasonal = long_frame(10 * days + rng.normal(size=(len(days), size)))
    tracemalloc.start()
    fleet = Fleet(group_by)
    fleet.update_many(seasonal, "key", "time")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return [f"{seconds[1] / seconds[0]:.1f}", f"{held / size / 1000:.1f} kB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds hosts/")
    folder = parser.parse_args().data
    cases = {"noise": np.random.default_rng(0).normal(size=(6000, 19))}
    if folder:
        table = pd.read_csv(next(folder.glob("hosts/asd-3.*")), index_col="time")
        cases["a real host"] = table.drop(columns="incident").to_numpy(float)[:6000]
    header = ["a value", "long frame", "wide frame", "`update`"]
    print_table(header, ([name, *against_monitors(values)] for name, values in cases.items()))
    groupings: dict[str, Any] = {"one group": [], "a group each": None}
    header = ["", "CPU of 2,000 series over 200", "memory a seasonal series"]
    print_table(header, ([name, *by_size(group_by)] for name, group_by in groupings.items()))


if __name__ == "__main__":
    main()
