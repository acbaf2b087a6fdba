"""Time the monitor beside ADWIN, KSWIN and FOCuS, and segment beside ruptures. Run it alone.

python benchmarks/speed.py [--only PART ...] [--data FOLDER]
"""

import argparse
import gc
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from real_streams import metrics
from streamcpd import Monitor, segment
from streamcpd._warm_up import warm_up
from streams import UNCHANGING, gaussian
from tables import print_table

RNG = np.random.default_rng
_POINTS = 200_000


def seconds(work: Callable[[], object], repeats: int = 3, clock: Any = time.process_time) -> float:
    """The median CPU time of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return float(np.median(times))


def looped(make: Callable[[], Any], values: list[Any]) -> float:
    def work() -> None:
        detector = make()
        for value in values:
            detector.update(value)

    return 1e6 * seconds(work) / len(values)


def batched(values: np.ndarray, **settings: Any) -> float:
    return 1e6 * seconds(lambda: Monitor(**settings).update_many(values)) / len(values)


def beside_adwin(
    cases: dict[str, Callable[[], float]], adwin: Callable[[], float]
) -> Iterator[list[str]]:
    for name, measure in cases.items():
        # In turns, so that both meet the same load on the machine.
        pairs = np.array([(measure(), adwin()) for _ in range(7)])
        own, other = np.median(pairs, axis=0)
        yield [name, f"{own:.2f}", f"{other:.2f}", f"{own / other:.1f}"]


def print_per_point() -> None:
    from changepoint_online import Focus, Gaussian
    from river import drift

    from streamcpd.river import DistanceDrift

    noise, wide = gaussian()(RNG(0), _POINTS), gaussian(16)(RNG(0), _POINTS // 3)
    floats, dicts = noise.tolist(), [dict(enumerate(row)) for row in wide[:30_000].tolist()]
    cases: dict[str, Callable[[], float]] = {
        "`update_many`, one feature": lambda: batched(noise),
        "`update` in a Python loop": lambda: looped(Monitor, floats),
        "with `period=288`": lambda: looped(lambda: Monitor(period=288), floats),
        'with `period="auto"`': lambda: looped(lambda: Monitor(period="auto"), floats),
        "`update_many`, 16 features": lambda: batched(wide),
        "`update_many`, AR(0.9)": lambda: batched(UNCHANGING["AR(0.9)"](RNG(0), _POINTS)),
        "`update_many`, Bernoulli(0.1)": lambda: batched(RNG(0).random(_POINTS) < 0.1),
        "`update`, a dict of 16 features": lambda: looped(Monitor, dicts),
        "`DistanceDrift.update`": lambda: looped(DistanceDrift, floats),
        "FOCuS": lambda: looped(lambda: Focus(Gaussian()), floats[:20_000]),
        "KSWIN": lambda: looped(lambda: drift.KSWIN(seed=0), floats[:3000]),
    }
    rows = beside_adwin(cases, lambda: looped(drift.ADWIN, floats))
    print_table(["", "µs a point", "ADWIN", "times ADWIN"], rows)


def print_real_metrics(folder: Path | None) -> None:
    """Each series has a new monitor, and its times."""
    if folder is None:
        print("\nreal was left out: it needs --data")
        return
    from river import drift

    series = metrics(folder)
    count = sum(len(each.values) for each in series)
    lists = [each.values[np.isfinite(each.values)].tolist() for each in series]

    def in_loops(make: Callable[[], Any]) -> float:
        return sum(looped(make, values) * len(values) for values in lists) / count

    def in_batches(**settings: Any) -> float:
        taken = seconds(lambda: [Monitor(**settings).update_many(*each) for each in series])
        return 1e6 * taken / count

    cases: dict[str, Callable[[], float]] = {
        "`update_many`": in_batches,
        'with `period="auto"`': lambda: in_batches(period="auto"),
        'with `period="1d"`': lambda: in_batches(period="1d"),
        "`update` in a Python loop": lambda: in_loops(Monitor),
    }
    rows = beside_adwin(cases, lambda: in_loops(drift.ADWIN))
    print_table([f"{len(series)} real metrics", "µs a point", "ADWIN", "times ADWIN"], rows)


def print_scaling() -> None:
    windows, widths = (64, 256, 1024, 8192), (1, 4, 16, 96, 768)
    cells = [f"{batched(gaussian()(RNG(0), 100_000), window=each):.2f}" for each in windows]
    print_table(["window", *map("{:,}".format, windows)], [["µs a point", *cells]])
    cells = [f"{batched(gaussian(each)(RNG(0), 20_000)):.2f}" for each in widths]
    print_table(["features", *map(str, widths)], [["µs a point", *cells]])


def print_worst_update() -> None:
    def row(window: int, features: int) -> list[str]:
        values = gaussian(features)(RNG(0), 60_000) + 3 * (np.arange(60_000) // 10_000)[:, None]
        best = np.full(len(values), np.inf)
        for _ in range(3):  # Each update's least time, which leaves out the machine's own pauses.
            monitor = Monitor(window)
            for i, value in enumerate(values):
                start = time.perf_counter()
                monitor.update(value)
                best[i] = min(best[i], time.perf_counter() - start)
        figures = 1e6 * np.quantile(best, [0.5, 0.99, 1])
        return [f"window {window:,}, {features} feature(s)", *(f"{x:,.0f}" for x in figures)]

    cases = ((256, 1), (256, 16), (8192, 1))
    print_table(["one `update`, µs", "median", "99%", "worst"], (row(*case) for case in cases))


def print_threads() -> None:
    """Two processes show what the machine's second core is worth."""

    def row(features: int) -> list[str]:
        with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2) as processes:
            ways = map, threads.map, processes.map
            times = [
                [
                    seconds(
                        lambda run=run: list(run(_watch_noise, [features] * 2)),
                        1,
                        time.perf_counter,
                    )
                    for run in ways
                ]
                for _ in range(7)
            ]
        alone, *together = np.median(times, axis=0)
        return [str(features), *(f"{alone / each:.2f}" for each in together)]

    print_table(["features", "speed-up on two threads", "on two processes"], map(row, (1, 16)))


def _watch_noise(features: int) -> None:
    Monitor().update_many(gaussian(features)(RNG(0), 2_000_000 // features))


def print_segment() -> None:
    import ruptures

    values = gaussian(10)(RNG(0), 5000) + (np.arange(5000) // 1000 % 2)[:, None]
    rival = ruptures.Binseg(model="rbf")
    rows = []
    for name, find, repeats in (
        ("`segment`", lambda: [event.index for event in segment(values)], 5),
        ('ruptures\' `Binseg(model="rbf")`', lambda: rival.fit_predict(values, n_bkps=4)[:-1], 1),
    ):
        found: list[list[int]] = []
        taken = seconds(lambda find=find, found=found: found.append(find()), repeats)
        rows.append([name, f"{taken:.2f}", ", ".join(map(str, found[0]))])
    print_table(["5,000 x 10, a change every 1,000", "seconds", "found"], rows)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print_table(["100,000 points", "seconds", "peak MB"], pool.map(_long_series, (0, 9)))


def _long_series(changes: int) -> list[str]:
    values = gaussian()(RNG(0), 100_000) + np.arange(100_000) * (changes + 1) // 100_000 % 2
    segment(values[:1000])
    taken = seconds(lambda: segment(values), 1)
    status = Path("/proc/self/status").read_text().splitlines()
    peak = next(line for line in status if line.startswith("VmHWM"))
    return [f"{changes} changes", f"{taken:.1f}", f"{int(peak.split()[1]) / 1024:.0f}"]


def main() -> None:
    parts = {
        "point": print_per_point,
        "real": lambda: print_real_metrics(options.data),
        "scaling": print_scaling,
        "worst": print_worst_update,
        "threads": print_threads,
        "segment": print_segment,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--data", type=Path, help="holds cloud and nab")
    options = parser.parse_args()
    warm_up()
    gc.freeze()
    for name in options.only:
        parts[name]()


if __name__ == "__main__":
    main()
