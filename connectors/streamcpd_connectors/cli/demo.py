"""``streamcpd demo``: two streams that need no set-up."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcpd_connectors.cli.options import AsJson, Flag, ReportPath, with_flags
from streamcpd_connectors.cli.prometheus import refuse_flags
from streamcpd_connectors.terminal import say

if TYPE_CHECKING:
    from streamcpd_connectors.pipeline.batch import Batch

MINUTES = 2000
PLANTED = {
    500: "latency_ms rises",
    1000: "queue_depth gets noisier",
    1500: "cpu_percent and requests_per_s fall together",
}


Live = Annotated[
    bool, typer.Option("--live", help="Simulate a system in fast time, and serve its incidents.")
]


@with_flags(
    {
        "metrics_port": Flag(int, "PORT", "any", "With --live: the page's port."),
        "metrics_host": Flag(str, "ADDRESS", "127.0.0.1", "With --live: its address."),
    },
    into="serving",
)
def demo(
    serving: dict[str, Any],
    as_json: AsJson = False,
    report_path: ReportPath = None,
    live: Live = False,
) -> None:
    """Watch a real stream and a generated one, and write a report: streamcpd-demo.html."""
    from streamcpd_connectors.cli.runs import Outputs, Run, run_all
    from streamcpd_connectors.pipeline.runner import KeyedRunner
    from streamcpd_connectors.sinks.report import reporting

    if live:
        from streamcpd_connectors.cli.live_demo import run_live

        with reporting(report_path, "streamcpd demo", {}) as report:
            run_live(serving, Outputs(as_json, report))
        return
    refuse_flags(serving, "needs --live")
    report_path = report_path or Path("streamcpd-demo.html")
    planted = "".join(f"; at point {index} {what}" for index, what in PLANTED.items())
    streams = {
        f"web service: four generated metrics{planted}.": _web_service(),
        "water flow: hourly flow in a real pipeline (river's WaterFlow).": _water_flow(),
    }
    with reporting(report_path, "streamcpd demo", {}) as report:
        for introduction, batches in streams.items():
            say(introduction)
            run_all([Run(batches, KeyedRunner({}))], Outputs(as_json, report, hints=False))
            say("")


def _web_service() -> Iterator["Batch"]:
    import numpy as np

    from streamcpd_connectors.pipeline.batch import Batch

    minute = np.arange(MINUTES)
    slow, unsteady, drained = (minute >= index for index in PLANTED)
    random = np.random.default_rng(0)
    columns = {
        "latency_ms": random.lognormal(np.log(120 + 60 * slow), 0.15),
        "queue_depth": random.normal(40, 3 + 6 * unsteady),
        "cpu_percent": random.normal(62 - 10 * drained, 4),
        "requests_per_s": random.poisson(900 - 75 * drained).astype(float),
    }
    yield Batch(columns, np.datetime64("2025-03-03T00:00", "m") + minute, key="web service")


def _water_flow() -> Iterator["Batch"]:
    from river.datasets import WaterFlow

    from streamcpd_connectors.sources.files import Request, read_batches

    for batch in read_batches(Request(str(WaterFlow().path)), lambda _: None):
        yield replace(batch, key="water flow")
