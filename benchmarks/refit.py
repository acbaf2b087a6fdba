"""Fit the constants of streamcpd/_fitted.py again, and print them to be copied there.

python benchmarks/refit.py [--data FOLDER] [--only NAME ...]

Each constant in turn is tried a third lower and higher, and keeps a new value only if that is
clearly better. Those fitted to real metrics need --data. Run detection.py afterwards.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import real_streams
from delay import median_delay
from run_length import of_monitor
from streamcpd import _fitted
from streamcpd._stream.arrays import template

_FACTORS = (2 / 3, 3 / 2)
_SIMULATED = ("CALIBRATION", "TILT", "ONE_TAIL", "ECHO_PENALTY")
_KINDS = ("Gaussian", "Gaussian, 10 features", "log-normal", "Cauchy", "uniform")
# In points of F1: one more event in 10,000 points, and one more percent of steps found.
_EVENT_COST, _STEP_WORTH = 1.3, 0.25
_LONGEST_DELAY, _TOO_SLOW = 40, 100  # A step of 3 sd in AR(0.7) noise must be noticed by then.


def off_budget() -> float:
    """The root mean square of the log of run length over arl, in percent."""
    ratios = [of_monitor(kind, 200, arl).mean / arl for kind in _KINDS for arl in (1e3, 1e4)]
    return 100 * math.sqrt(np.mean(np.log(ratios) ** 2))


def cost_on_real_streams(folder: Path) -> float:
    detect = real_streams.monitor
    is_slow = median_delay("streamcpd", "shift of 3 sd in AR(0.7)", 1e4, 100) > _LONGEST_DELAY
    return (
        _EVENT_COST * real_streams.events_in_10_000(folder, detect)
        - 100 * _STEP_WORTH * real_streams.steps_found(folder, detect, 0.5)
        - 100 * real_streams.f1(folder, detect)
        + _TOO_SLOW * is_slow
    )


def fit(name: str, cost: Callable[[], float], clearly: float) -> Any:
    def cost_of(value: Any) -> float:
        _fitted.RECORD[name.lower()] = value
        template.cache_clear()
        return cost()

    best = getattr(_fitted, name)
    least = cost_of(best)
    for position in range(np.size(best)):
        start = np.atleast_1d(best)
        for factor in _FACTORS:
            tried = np.where(np.arange(len(start)) == position, start * factor, start).round(2)
            value = tuple(tried.tolist()) if isinstance(best, tuple) else tried.item()
            if (own := cost_of(value)) < least - clearly:
                best, least = value, own
    _fitted.RECORD[name.lower()] = best
    template.cache_clear()
    return best


if __name__ == "__main__":
    names = [name.upper() for name in _fitted.FITTED.names]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="holds the folders cloud, nab and rtt")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    options = parser.parse_args()
    for name in options.only:
        if name in _SIMULATED:  # 200 alarms a stream are good to 7%.
            print(f"{name} = {fit(name, off_budget, 3.0)}", flush=True)
        elif options.data:
            print(
                f"{name} = {fit(name, lambda: cost_on_real_streams(options.data), 1.0)}", flush=True
            )
        else:
            print(f"{name} was left out: it needs --data")
