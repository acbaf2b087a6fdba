"""Score Fleet and two rivals on servers with labelled incidents, and count pages on calm groups.

The folder holds hosts/: tables of metrics with a time and an ``incident`` column, from the
Application Server Dataset, the Server Machine Dataset and JumpStarter's second data set.
"""

import argparse
import functools
import pickle
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from river import anomaly, preprocessing

from streamcpd import Fleet
from tables import print_table

_EARLY = 2  # Rows before a labelled incident in which a page counts for it,
_LATE = 12  # and after.
_OUTAGE = 48  # Rows of a planted outage.
_OUTAGES_A_HOST = 3
_OPENS_WITHIN = 15
_CLOSES_WITHIN = 24
_RANGE_OVER = 2000
_WEEK = pd.Timedelta("7D")


class Host(NamedTuple):
    name: str
    metrics: pd.DataFrame
    labels: np.ndarray  # NaN where nobody looked.

    @property
    def rows_a_week(self) -> int:
        return _WEEK // (self.metrics.index[1] - self.metrics.index[0])

    def incidents(self) -> np.ndarray:
        """Each row's incident, counted from 1 and widened, or 0."""
        widened = np.convolve(self.labels == 1, np.ones(_EARLY + 1 + _LATE))[_EARLY:-_LATE] > 0
        return np.cumsum(np.diff(widened, prepend=False) & widened) * widened

    def calm(self) -> np.ndarray:
        return (self.labels == 0) & (self.incidents() == 0)


class Pages(NamedTuple):
    rows: np.ndarray
    is_open: np.ndarray | None = None


def read_hosts(folder: Path) -> list[Host]:
    hosts = []
    for path in sorted(folder.glob("hosts/*")):
        table = pd.read_csv(path, index_col="time", parse_dates=True)
        labels = table.pop("incident").to_numpy(float)
        hosts.append(Host(path.name.split(".")[0], table.astype(float), labels))
    return hosts


def feed(fleet: Fleet, metrics: pd.DataFrame) -> list[Any]:
    """As one series of many features, or as a series a metric if all are one group."""
    if fleet.settings["group_by"] is None:
        return fleet.update_many(metrics).incidents
    long = metrics.melt(var_name="metric", ignore_index=False).sort_index(kind="stable")
    return fleet.update_many(long, key="metric").incidents


def by_fleet(host: Host, **settings: Any) -> Pages:
    rows = []
    is_open = np.zeros(len(host.labels), bool)
    for notice in feed(Fleet(**settings), host.metrics):
        row = host.metrics.index.get_loc(notice.detected_time)
        is_open[row:] = notice.outcome is None
        if notice.outcome is None:
            rows.append(row)
    return Pages(np.array(rows, int), is_open)


def _first_of_each_burst(is_alarm: Any) -> Pages:
    rows = np.flatnonzero(is_alarm)
    return Pages(rows[np.diff(rows, prepend=-_LATE - 1) > _LATE])


def by_band(host: Host) -> Pages:
    """Five rows in a row at 5 sd from the median of this time on the last seven days."""
    day = host.rows_a_week // 7
    earlier = pd.concat({days: host.metrics.shift(days * day) for days in range(1, 8)})
    residuals = (host.metrics - earlier.groupby(level=1).median()).fillna(0)
    past = residuals.shift(5).rolling(day)
    sds = (residuals - past.mean()).abs() / (past.std() + 1e-9)
    return _first_of_each_burst((sds > 5).rolling(5).sum().max(axis=1) == 5)


@functools.cache
def _tree_scores(folder: Path, name: str) -> np.ndarray:
    host = next(each for each in _hosts(folder) if each.name == name)
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    scores = []
    for row in host.metrics.to_dict("records"):
        scores.append(model.score_one(row))
        model.learn_one(row)
    return np.array(scores)


def by_trees(host: Host, folder: Path, quantile: float) -> Pages:
    """river's HalfSpaceTrees, over a quantile of its scores in the rows before the labels begin."""
    scores = _tree_scores(folder, host.name)
    return _first_of_each_burst(scores > np.quantile(scores[np.isnan(host.labels)], quantile))


_hosts = functools.cache(read_hosts)


def score(hosts: list[Host], find: Callable[[Host], Pages]) -> list[str]:
    """Hosts are pooled within a source, and the sources are averaged."""
    sums: dict[str, Counter[str]] = {}
    for host in hosts:
        pages = find(host)
        rows = pages.rows[~np.isnan(host.labels[pages.rows])]
        incidents = host.incidents()
        calm = host.calm()
        sums.setdefault(host.name.split("-")[0], Counter()).update(
            caught=len(set(incidents[rows]) - {0}),
            due=incidents.max(),
            pages=len(rows),
            extra=calm[rows].sum(),
            weeks=np.isfinite(host.labels).sum() / host.rows_a_week,
            calm=calm.sum(),
            open=np.nan if pages.is_open is None else pages.is_open[calm].sum(),
        )
    each = pd.DataFrame(sums).T
    f1 = 2 * each["caught"] / (each["due"] + each["pages"])
    shares = [each["caught"] / each["due"], each["extra"] / each["weeks"]]
    figures = [f"{x:.2f}" for x in (f1.mean(), *f1, *(share.mean() for share in shares))]
    return [*figures, f"{(each['open'] / each['calm']).mean():.3f}".replace("nan", "")]


def planted(host: Host) -> Iterator[tuple[bool, bool, bool]]:
    """Lift a metric by three ranges: is it paged in time, named first, and closed with its end?"""
    rng = np.random.default_rng(zlib.crc32(host.name.encode()) + 1)
    calm_run = np.convolve(host.calm(), np.ones(4 * _OUTAGE), "valid") == 4 * _OUTAGE
    places = np.flatnonzero(calm_run) + 2 * _OUTAGE
    fleet = Fleet()
    done = 0
    for start in np.sort(rng.choice(places, _OUTAGES_A_HOST, replace=False)):
        feed(fleet, host.metrics[done:start])
        done = start
        low, high = host.metrics[start - _RANGE_OVER : start].quantile([0.01, 0.99]).to_numpy()
        column = rng.choice(np.flatnonzero(high > low))
        lifted = host.metrics[start : start + _OUTAGE + _CLOSES_WITHIN + 1].copy()
        lifted.iloc[:_OUTAGE, column] += 3 * (high - low)[column]
        notices = feed(pickle.loads(pickle.dumps(fleet)), lifted)
        rows = lifted.index.get_indexer([notice.detected_time for notice in notices])
        told = [n for n, row in zip(notices, rows, strict=True) if row <= _OPENS_WITHIN]
        page = next((notice for notice in told if notice.outcome is None), None)
        after = [(n.id, n.status) for n, row in zip(notices, rows, strict=True) if row >= _OUTAGE]
        if page is None:
            yield False, False, False
        else:
            is_named = page.members[0].feature == lifted.columns[column]
            yield True, is_named, after == [(page.id, "closed")]


def calm_group(kind: str, size: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    noise = rng.normal(size=(rows, size))
    day = np.sin(np.arange(rows) * 2 * np.pi / 288)[:, None]
    if kind == "normal noise":
        return 100 + noise
    if kind == "a daily cycle":
        return (100 + 50 * day) * (1 + 0.03 * noise)
    if kind == "all move together":
        return 100 + rng.normal(size=(rows, 1)) + 0.2 * noise
    if kind == "log-normal":
        return np.exp(0.7 * noise)
    return 100 + rng.standard_t(3, (rows, size))


def false_pages(kind: str, size: int, groups: int) -> str:
    """A group and week, over three weeks of five-minute points from a cold start."""
    rows = 3 * 7 * 288
    pages = 0
    for seed in range(groups):
        values = calm_group(kind, size, rows, np.random.default_rng(seed))
        frame = pd.DataFrame(values, pd.date_range("2026-01-05", periods=rows, freq="5min"))
        # The monitors take no part in incidents, and the smallest are the quickest.
        fleet = Fleet(window=10, horizon=None, habit=None, dependence=None, arl=1e15)
        pages += sum(notice.outcome is None for notice in feed(fleet, frame))
    return f"{pages / groups / 3:.2f}"


def main() -> None:
    parts = ["labelled", "rivals", "planted", "calm"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder that holds hosts/")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts)
    arguments = parser.parse_args()
    hosts = _hosts(arguments.data) if arguments.data else []
    finders: dict[str, Any] = {}
    if hosts and "labelled" in arguments.only:
        finders["`Fleet`"] = by_fleet
        finders["a series a metric"] = functools.partial(by_fleet, group_by=[])
        for sensitivity in (0.5, 2):
            finders[f"`{sensitivity=}`"] = functools.partial(by_fleet, sensitivity=sensitivity)
    if hosts and "rivals" in arguments.only:
        finders["seasonal band"] = by_band
        for quantile in (0.99, 0.999):
            trees = functools.partial(by_trees, folder=arguments.data, quantile=quantile)
            finders[f"HalfSpaceTrees, {quantile}"] = trees
    if finders:
        sources = sorted({host.name.split("-")[0] for host in hosts})
        header = ["", "F1", *sources, "caught", "extra pages a week", "open when calm"]
        print_table(header, ([name, *score(hosts, find)] for name, find in finders.items()))
    if hosts and "planted" in arguments.only:
        outcomes = np.array([outcome for host in hosts for outcome in planted(host)])
        shares = [f"{share:.0%}" for share in outcomes.mean(axis=0)]
        print_table(["outages", "paged", "named first", "ends with it"], [[len(outcomes), *shares]])
    if "calm" in arguments.only:
        kinds = ["normal noise", "a daily cycle", "all move together", "log-normal", "Student's t3"]
        sizes = {1: 40, 30: 8, 1000: 2}  # With how many groups of each.
        rows = ([kind, *(false_pages(kind, *each) for each in sizes.items())] for kind in kinds)
        print_table(["false pages a week", *(f"{size:,} series" for size in sizes)], rows)


if __name__ == "__main__":
    main()
