"""``streamcpd demo --live``: a small shop in fast time, in which something soon goes wrong."""

import time
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from streamcpd_connectors.cli.backtest import Backtest
from streamcpd_connectors.cli.runs import Outputs, Run
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import KeyedRunner
from streamcpd_connectors.pipeline.watches import Watches
from streamcpd_connectors.records.keys import series_key
from streamcpd_connectors.service.watch_metrics import watch_metrics
from streamcpd_connectors.terminal import load_kernels, say

MINUTES_A_SECOND = 4
_SERVICES = ("checkout", "search", "payments")
_PARTS = ("db", "web-1", "web-2", "web-3")
_DAY = 1440
_HISTORY = 4 * _DAY  # Minutes that pass at once, so that it has learnt what is usual.
# In each round of so many minutes, the next service's database slows, slows far more, and recovers.
_ROUND = 480
_SLOW, _VERY_SLOW, _RECOVERED = 20, 70, 110
_SLOWNESS = (2.5, 15)


def run_live(serving: Mapping[str, Any], outputs: Outputs) -> None:
    """It runs until Ctrl-C. ``serving`` holds the flags of the metrics port."""
    load_kernels(incidents=True)
    backtest = Backtest({"group_by": ["service"]}, is_live=True)
    runner = KeyedRunner({"period": "auto"}, trackers=backtest.trackers)
    with watch_metrics(Watches(), {"metrics_port": 0, **serving}, incidents=True) as metrics:
        outputs.metrics = metrics
        say(f"The page is at {metrics.address}")
        say(f"A second is {MINUTES_A_SECOND} minutes here. Soon checkout's database slows down.")
        say("Ctrl-C ends it.")
        backtest.run_all([Run(_shop(), runner)], outputs)


def _shop() -> Iterator[Batch]:
    random = np.random.default_rng(0)
    now = np.datetime64("now", "m")
    yield _readings(np.arange(-_HISTORY, 0), now, random)
    for minute in count():
        time.sleep(1 / MINUTES_A_SECOND)
        yield _readings(np.array([minute]), now, random)


def _readings(minutes: np.ndarray, now: np.datetime64, random: np.random.Generator) -> Batch:
    """A row for each part of each service, minute by minute. Minute 0 is ``now``."""
    keys = [series_key("", {"service": s, "pod": part}) for s in _SERVICES for part in _PARTS]
    minute = np.repeat(minutes, len(keys))
    service, part = np.divmod(np.tile(np.arange(len(keys)), len(minutes)), len(_PARTS))
    is_database = part == 0
    round_, phase = np.divmod(minute, _ROUND)
    is_hit = (minute >= 0) & (service == round_ % len(_SERVICES)) & (phase < _RECOVERED)
    slow, very_slow = _SLOWNESS
    slowness = np.select(
        [is_hit & (phase >= _VERY_SLOW), is_hit & (phase >= _SLOW)], [very_slow, slow], 1
    )
    traffic = 1 + 0.4 * np.sin(2 * np.pi * minute / _DAY)
    query_ms = 20 * slowness
    latency_ms = np.where(is_database, query_ms, 80 + 2 * query_ms)
    cpu_percent = 30 * traffic + 55 * is_database * (1 - 1 / slowness)
    columns = {
        "latency_ms": latency_ms * random.lognormal(0, 0.05, len(minute)),
        "cpu_percent": np.minimum(random.normal(cpu_percent, 1.5), 100),
        "errors": random.poisson(4 + 60 * ~is_database * (slowness == very_slow)).astype(float),
    }
    times = (now + minute).astype("datetime64[ms]")
    return Batch(columns, times, utc=True, key=keys * len(minutes))
