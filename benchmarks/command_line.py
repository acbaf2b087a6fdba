"""Times the command line against its targets: python benchmarks/command_line.py [--rows N]

Each figure is the median of the repeats. A command is timed as a whole process, start-up
included; pandas and ``update_many`` are timed inside this one, imports and kernels loaded.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import fastavro
import numpy as np
import pandas as pd

from streamcpd import Monitor

COMMAND = Path(sys.executable).with_name("streamcpd")
# A child's peak memory starts at its parent's, so a small process stands in between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""
BY_PANDAS = """
import sys, pandas, streamcpd
streamcpd.Monitor().update_many(pandas.read_csv(sys.argv[1]).drop(columns="timestamp").to_numpy())
"""


def run(*arguments, repeats, program=COMMAND, **variables):
    """The command's seconds and peak megabytes."""
    command = [sys.executable, "-c", MEASURE, program, *arguments]
    runs = [subprocess.check_output(command, env=os.environ | variables) for _ in range(repeats)]
    return np.median([list(map(float, line.split())) for line in runs], axis=0)


def write_table(folder, rows, features):
    values = np.random.default_rng(0).normal(50, 5, (rows, features)).round(4)
    times = pd.date_range("2024-01-01", periods=rows, freq="s", name="timestamp")
    path = folder / f"{rows}x{features}.csv"
    pd.DataFrame(values, times).add_prefix("sensor").to_csv(path)
    return path


def write_fleet(folder, rows, keys, form):
    """Series that report in turn. Return the arguments that read the file."""
    values = np.random.default_rng(0).normal(50, 5, rows).round(4).tolist()
    points = [
        {"time": 1_800_000_000 + 10 * (n // keys), "host": f"sensor-{n % keys}", "load": value}
        for n, value in enumerate(values)
    ]
    path = folder / f"fleet.{form}"
    if form == "telegraf":
        metrics = (
            {"name": "app", "timestamp": stamp, "tags": {"host": host}, "fields": {"load": load}}
            for stamp, host, load in map(dict.values, points)
        )
        path.write_text("".join(json.dumps(metric) + "\n" for metric in metrics))
        return path, "--format", "telegraf"
    if form == "avro":
        types = {"time": "long", "host": "string", "load": "double"}
        fields = [{"name": name, "type": kind} for name, kind in types.items()]
        with path.open("wb") as file:
            fastavro.writer(file, {"type": "record", "name": "Reading", "fields": fields}, points)
    else:
        pd.DataFrame(points).to_csv(path, index=False)
    return path, "--key", "host"


def pandas_seconds(path):
    start = time.perf_counter()
    Monitor().update_many(pd.read_csv(path).drop(columns="timestamp").to_numpy())
    return time.perf_counter() - start


def show(what, figure, target=""):
    print(f"| {what} | {figure} | {target} |", flush=True)


def measure(folder, rows, repeats):
    show("what", "measured", "target")
    print("|---|---|---|")
    show("`--help`", f"{run('--help', repeats=repeats)[0]:.2f} s", "0.3 s")
    small = write_table(folder, 4000, 1)
    first, _ = run("watch", small, repeats=1, NUMBA_CACHE_DIR=str(folder / "cache"))
    show("first `watch`, compiling", f"{first:.0f} s", "40 s")
    pandas_seconds(small)
    run("watch", small, repeats=1)
    show("`watch`, 4,000 rows", f"{run('watch', small, repeats=repeats)[0]:.2f} s", "2 s")
    for features in (1, 8):
        for length in (rows // 10, rows):
            path = write_table(folder, length, features)
            seconds, megabytes = run("watch", path, repeats=repeats)
            show(f"`watch`, {length:,} x {features}", f"{seconds:.1f} s, {megabytes:.0f} MB")
        baseline = median(pandas_seconds(path) for _ in range(repeats))
        script, _ = run("-c", BY_PANDAS, path, repeats=repeats, program=sys.executable)
        for how, taken in (("as a script", script), ("without their start-up", baseline)):
            ratio = f"{seconds / taken:.1f} times {taken:.1f} s"
            show(f"against `read_csv` and `update_many`, {how}", ratio, "3 times")
        seconds, megabytes = run("watch", path, "--report", folder / "r.html", repeats=repeats)
        show("with `--report`", f"{seconds:.1f} s, {megabytes:.0f} MB")
    for keys, form in ((1000, "csv"), (20_000, "csv"), (1000, "telegraf"), (1000, "avro")):
        seconds, megabytes = run("watch", *write_fleet(folder, rows, keys, form), repeats=repeats)
        figure = f"{seconds:.1f} s, {rows / seconds:,.0f} rows/s, {megabytes:.0f} MB"
        show(f"`watch`, {rows:,} rows of {keys:,} keys in turn, {form}", figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), options.rows, options.repeats)
