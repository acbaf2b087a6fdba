"""Score `segment` beside ClaSP on the Time Series Segmentation Benchmark, and time both.

python benchmarks/tssb.py FOLDER

FOLDER holds NAME.txt.gz for each series, a value a line, and changes.json, which gives each name's
changes. The series are from github.com/ermshaua/time-series-segmentation-benchmark.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamcpd import segment
from tables import print_table
from tcpd import score_one


def clasp(values: np.ndarray) -> Sequence[int]:
    from claspy.segmentation import BinaryClaSPSegmentation

    return BinaryClaSPSegmentation(n_jobs=1).fit_predict(values).tolist()


DETECTORS: dict[str, Callable[[np.ndarray], Sequence[int]]] = {
    '`segment(stretch="auto")`': lambda xs: [e.index for e in segment(xs, stretch="auto")],
    "ClaSP": clasp,
    "`segment`": lambda xs: [e.index for e in segment(xs)],
    "no detections": lambda _: [],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    changes = json.loads((folder / "changes.json").read_text())
    series = {name: np.loadtxt(folder / f"{name}.txt.gz") for name in changes}
    coverings = {name: [] for name in DETECTORS}
    seconds = dict.fromkeys(DETECTORS, 0.0)
    with threadpool_limits(1):
        for detect in DETECTORS.values():  # Both compile on first use, which is not timed.
            detect(next(iter(series.values())))
        for label, values in series.items():
            for name, detect in DETECTORS.items():
                started = time.process_time()
                found = detect(values)
                seconds[name] += time.process_time() - started
                coverings[name].append(score_one(found, [changes[label]], len(values)).covering)
    rows = ([name, f"{np.mean(coverings[name]):.3f}", f"{seconds[name]:.1f}"] for name in DETECTORS)
    print_table([f"TSSB, {len(series)} series", "covering", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
