"""Score detectors on production metrics, three ways that hold each other in check.

The folder holds cloud/ (Microsoft's Cloud Monitoring Dataset), nab/ (the Numenta Anomaly
Benchmark) and rtt/ (RIPE Atlas round-trip times, labelled in the study by Shao and others).
"""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from river import drift

from streamcpd import Monitor, segment
from tables import print_table

# Values and times in; each change's first point and the point that raised it out.
Detector = Callable[[np.ndarray, Any], list[tuple[int, int]]]

_PLACED_WITHIN, _NOTICED_WITHIN = 5, 30
_STEPS_A_SERIES = 4
_EARLIEST, _LATEST, _RANGE_OVER = 400, 8000, 2000
_BAND_POINTS, _BAND_RUN = 288, 5


class Metric(NamedTuple):
    values: np.ndarray
    times: np.ndarray


@functools.cache
def metrics(folder: Path) -> list[Metric]:
    paths = sorted([*folder.glob("cloud/*"), *folder.glob("nab/*")])
    tables = (pd.read_csv(path) for path in paths if not path.name.startswith("art"))
    return [
        Metric(
            table[table.columns[1]].to_numpy(float),
            pd.to_datetime(table[table.columns[0]], format="mixed", utc=True).values,
        )
        for table in tables
    ]


@functools.cache
def traces(folder: Path) -> list[tuple[np.ndarray, list[int]]]:
    """Round-trip times, in which a time-out is a gap, and the labelled changes."""
    found = []
    for path in sorted(folder.glob("rtt/*")):
        table = pd.read_csv(path, sep=";", dtype=str)[["rtt", "cp"]]
        table = table.replace(",", ".", regex=True).astype(float)
        found.append(
            (table.rtt.where(table.rtt > 0).to_numpy(), table.index[table.cp == 1].tolist())
        )
    return found


def monitor(values: np.ndarray, times: Any, **settings: Any) -> list[tuple[int, int]]:
    return [(e.index, e.detected_index) for e in Monitor(**settings).update_many(values, times)]


def band(values: np.ndarray, _: Any) -> list[tuple[int, int]]:
    """Five points in a row more than 3 sd from the mean of the 288 before them."""
    series = pd.Series(values).dropna()
    past = series.rolling(_BAND_POINTS, min_periods=_NOTICED_WITHIN)
    mean, reach = past.mean().shift(_BAND_RUN), 3 * past.std().shift(_BAND_RUN)
    run = series.rolling(_BAND_RUN)
    outside = ((run.min() > mean + reach) | (run.max() < mean - reach)).to_numpy()
    begins = np.flatnonzero(outside[1:] & ~outside[:-1]) + 1
    return [(series.index[i - _BAND_RUN + 1], series.index[i]) for i in begins]


def rivers(kind: Callable[[], Any], values: np.ndarray, _: Any) -> list[tuple[int, int]]:
    """They depend on units, which the early points set. They do not place a change."""
    early, detector, alarms = values[:_EARLIEST], kind(), []
    for i, value in enumerate(((values - np.nanmean(early)) / (np.nanstd(early) or 1)).tolist()):
        if value == value:
            detector.update(value)
            alarms += [(i, i)] * detector.drift_detected
    return alarms


def events_in_10_000(folder: Path, detect: Detector) -> float:
    series = metrics(folder)
    return 1e4 * sum(len(detect(*each)) for each in series) / sum(len(s.values) for s in series)


def _planted(folder: Path, ranges: float) -> Iterator[tuple[int, Metric]]:
    """Steps up and down in turn, of so many times the 1% to 99% range of the points before."""
    rng = np.random.default_rng(0)
    for values, times in metrics(folder):
        latest = min(len(values), _LATEST) - _NOTICED_WITHIN
        for k in range(_STEPS_A_SERIES if latest > _EARLIEST else 0):
            at = int(rng.integers(_EARLIEST, latest))
            size = np.ptp(np.nanquantile(values[max(at - _RANGE_OVER, 0) : at], [0.01, 0.99]))
            stop = at + _NOTICED_WITHIN
            step = (-1) ** k * ranges * size * (np.arange(stop) >= at)
            if size > 0:
                yield at, Metric(values[:stop] + step, times[:stop])


def steps_found(folder: Path, detect: Detector, ranges: float, placing: bool = True) -> float:
    slack = _PLACED_WITHIN if placing else _NOTICED_WITHIN
    found = [
        any(raised >= at and abs(began - at) <= slack for began, raised in detect(*metric))
        for at, metric in _planted(folder, ranges)
    ]
    return float(np.mean(found))


def f1(folder: Path, detect: Detector) -> float:
    hits = total = 0
    for values, labels in traces(folder):
        unused = sorted({began for began, _ in detect(values, None)})
        total += len(unused) + len(labels)
        for label in labels:
            nearest = min(unused, key=lambda at, label=label: abs(at - label), default=-np.inf)
            if abs(nearest - label) <= _PLACED_WITHIN:
                unused.remove(nearest)
                hits += 1
    return 2 * hits / total


DETECTORS: dict[str, Detector] = {
    "`Monitor`": monitor,
    "with `arl=1e9`": functools.partial(monitor, arl=1e9),
    'with `period="auto"`': functools.partial(monitor, period="auto"),
    'with `period="1w"`': functools.partial(monitor, period="1w"),
    "with `habit=None`": functools.partial(monitor, habit=None),
    "3 sd band": band,
    "ADWIN": functools.partial(rivers, drift.ADWIN),
    "PageHinkley": functools.partial(rivers, drift.PageHinkley),
}


def _row(folder: Path, name: str) -> list[str]:
    detect, placing = DETECTORS[name], name not in ("ADWIN", "PageHinkley")
    steps = (f"{steps_found(folder, detect, size, placing):.0%}" for size in (0.5, 1, 3))
    labelled = f"{f1(folder, detect):.2f}" if placing and "period" not in name else ""
    return [name, f"{events_in_10_000(folder, detect):.1f}", *steps, labelled]


def print_real_streams(pool: Executor, folder: Path) -> None:
    header = ["", "events in 10,000 points", "steps of half a range", "of 1", "of 3", "rtt F1"]
    print_table(header, pool.map(functools.partial(_row, folder), DETECTORS))
    score = f1(folder, lambda values, _: [(e.index, e.index) for e in segment(values)])
    print(f"| `segment` | | | | | {score:.2f} |")
