"""``streamcpd watch``: the monitor over a file, a pipe or the past of Prometheus queries."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcpd_connectors.cli.incident_flags import INCIDENT_FLAGS, PAGE_FLAGS, fleet_arguments
from streamcpd_connectors.cli.options import MONITOR_FLAGS, AsJson, ReportPath, with_flags
from streamcpd_connectors.cli.prometheus import METRICS_FLAGS, is_url, secrets_in_environment
from streamcpd_connectors.cli.sources import LOCATIONS, SOURCE_FLAGS

Location = Annotated[
    str | None,
    typer.Argument(metavar="FILE|URL", help=f"{LOCATIONS} or --config.", show_default=False),
]
ConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--config", metavar="FILE.toml", help="Replay serve's watches, and count their alerts."
    ),
]
MaxKeys = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Most series to hold.  [default: 100000]"),
]
_SHOWN = [name for name in INCIDENT_FLAGS if name != "incidents"]  # In the report's heading.


@with_flags(METRICS_FLAGS | PAGE_FLAGS, into="scraping")
@with_flags(INCIDENT_FLAGS, into="grouping")
@with_flags(MONITOR_FLAGS)
@with_flags(SOURCE_FLAGS, into="reading")
def watch(
    reading: dict[str, Any],
    settings: dict[str, Any],
    grouping: dict[str, Any],
    scraping: dict[str, Any],
    location: Location = None,
    config: ConfigFile = None,
    as_json: AsJson = False,
    report_path: ReportPath = None,
    max_keys: MaxKeys = None,
) -> None:
    """Watch a file, a pipe or Prometheus queries, and print each change as it is noticed.

    With --incidents or --group-by, print incidents, and end with how often they would have paged.
    """
    from streamcpd_connectors.cli.runs import Outputs, file_run, query_runs, run_all
    from streamcpd_connectors.cli.serve import given_settings
    from streamcpd_connectors.sinks.report import reporting

    flags = settings | reading | grouping | ({"max_keys": max_keys} if max_keys else {})
    given = given_settings(flags, config) if config else secrets_in_environment() | flags
    if location is None and "prometheus" not in given:
        raise ValueError("give a file, - or a Prometheus URL; or --config with prometheus = URL")
    backtest = None
    if (arguments := fleet_arguments(given | scraping)) is not None:
        from streamcpd_connectors.cli.backtest import Backtest

        backtest = Backtest(arguments, is_live=_is_pipe(location))
    trackers = backtest.trackers if backtest else []
    if location is None or is_url(location):
        runs = query_runs(given | ({"prometheus": location} if location else {}), reading, trackers)
    else:
        runs = [file_run(location, given, reading, trackers)]
    shown, title = runs[0].watches.rest.settings, runs[0].watches.rest.query
    if len(runs) > 1:
        shown, title = settings, ", ".join(run.watches.rest.name for run in runs)
    if backtest:
        shown = {**shown, **{name: given[name] for name in _SHOWN if name in given}}
    with reporting(report_path, location or "", shown, title) as report, ExitStack() as stack:
        outputs = Outputs(as_json, report, counts_alerts=bool(config) or len(runs) > 1)
        if scraping:
            from streamcpd_connectors.service.log import start_log
            from streamcpd_connectors.service.watch_metrics import watch_metrics

            start_log()
            of_queries = [run.watches.rest for run in runs]
            serving = watch_metrics(runs[0].watches, scraping, bool(backtest), of_queries)
            outputs.metrics = stack.enter_context(serving)
            outputs.metrics.left_out = runs[0].left_out
        failed = backtest.run_all(runs, outputs) if backtest else run_all(runs, outputs)
    if failed:
        raise ValueError(f"could not replay {', '.join(failed)}")


def _is_pipe(location: str | None) -> bool:
    return location == "-" or bool(location and not is_url(location) and Path(location).is_fifo())
