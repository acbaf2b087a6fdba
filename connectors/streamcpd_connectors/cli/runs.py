"""The runs of ``streamcpd watch``: one over a file, or one for each query."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from streamcpd import ChangeEvent
from streamcpd._internals import Tracker
from streamcpd_connectors.cli.incident_flags import key_label
from streamcpd_connectors.cli.prometheus import refuse_file_flags
from streamcpd_connectors.cli.sources import for_the_query, open_source, preparation
from streamcpd_connectors.cli.watches import key_watches, query_watches
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.runner import DEFAULT_MAX_KEYS, KeyedRunner, Observer
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.printing import counted, print_events
from streamcpd_connectors.sinks.report import Report
from streamcpd_connectors.sinks.season_hint import SeasonHint
from streamcpd_connectors.sinks.tally import Tally
from streamcpd_connectors.sources.prometheus.plan import Plan
from streamcpd_connectors.terminal import load_kernels, say

if TYPE_CHECKING:
    from streamcpd_connectors.service.watch_metrics import WatchMetrics


@dataclass(frozen=True)
class Run:
    """``plan`` is for a query's run. ``key_label`` is the label that a plain key counts as."""

    batches: Iterable[Batch]
    runner: KeyedRunner
    watches: Watches = field(default_factory=Watches)
    plan: Plan | None = None
    key_label: str = "key"
    left_out: Counter[str] = field(default_factory=Counter)  # So far, by the time stage.


@dataclass
class Outputs:
    as_json: bool
    report: Report | None = None
    counts_alerts: bool = False
    hints: bool = True
    metrics: "WatchMetrics | None" = None


def file_run(
    location: str,
    given: Mapping[str, Any],
    reading: Mapping[str, Any],
    trackers: Sequence[Tracker] = (),
) -> Run:
    """``given`` holds all the settings, and ``reading`` the source's flags among them."""
    watches = key_watches(given)
    left_out: Counter[str] = Counter()
    batches = open_source(location, reading, given, _has_period(watches), left_out)
    max_keys = given.get("max_keys", DEFAULT_MAX_KEYS)
    runner = KeyedRunner(
        watches.settings_for,
        max_keys,
        preparation(given),
        trackers,
        watch_of=lambda key: watches.of_key(key).name,
        key_label=key_label(given),
    )
    return Run(batches, runner, watches, key_label=key_label(given), left_out=left_out)


def query_runs(
    given: Mapping[str, Any], reading: Mapping[str, Any], trackers: Sequence[Tracker] = ()
) -> list[Run]:
    from streamcpd_connectors.sources.prometheus.access import Access
    from streamcpd_connectors.sources.prometheus.client import Client
    from streamcpd_connectors.sources.prometheus.history import read_history
    from streamcpd_connectors.sources.prometheus.runner import QueryRunner
    from streamcpd_connectors.sources.prometheus.steps import chosen_steps

    refuse_file_flags(for_the_query(reading))
    client, runs = Client(Access.among(given)), []
    for watch in query_watches(given):
        plan, tell = Plan.of(_over_the_asked_time(watch, reading)), partial(_say_of, watch)
        steps = chosen_steps(plan, reading.get("start"), reading.get("end"))
        warn = partial(_warn_of, watch)
        runner = QueryRunner(watch.settings, plan, warn, preparation(given), trackers, watch.name)
        batches = read_history(client, watch.query, steps, tell)
        runs.append(Run(batches, runner, Watches(rest=watch), plan))
    return runs


def run_all(runs: Sequence[Run], outputs: Outputs) -> list[str]:
    """Return the names of the watches that failed. Among several, one does not stop the rest."""
    closing, failed = [], []
    for run in runs:
        try:
            closing += _run(run, outputs, among_several=len(runs) > 1)
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            if len(runs) == 1:
                raise
            failed.append(run.watches.rest.name)
            closing.append(f"{failed[-1]}: failed: {error}")
    for line in closing:
        say(line)
    return failed


def _run(run: Run, outputs: Outputs, among_several: bool) -> list[str]:
    """Run the monitors to the end of the source, and return the lines that sum it up."""
    watch, tally = run.watches.rest, Tally(run.plan.learning if run.plan else 0)
    hint = SeasonHint(partial(_say_of, watch))
    observers: list[Observer] = [hint] if outputs.hints and not _has_period(run.watches) else []
    batches = tally.timed(run.batches)
    if outputs.metrics:
        batches = outputs.metrics.timed(batches, run.runner, watch if run.plan else None)
        observers.append(outputs.metrics)
    if outputs.report:
        outputs.report.watch = watch.name if among_several else ""
    events = tally.counted(_events(batches, run.runner, observers, outputs.report))
    changes = print_events(events, outputs.as_json, watches=run.watches)
    hint.conclude()
    if run.plan and run.runner.monitors and (blind := run.plan.still_learning(tally.covered_ms)):
        _warn_of(watch, blind)
    if not outputs.counts_alerts:
        return [changes_summary(changes, [run.runner])]
    return list(tally.lines(run.watches, list(run.runner.monitors)))


def _events(
    batches: Iterable[Batch],
    runner: KeyedRunner,
    observers: Sequence[Observer],
    report: Report | None,
) -> Iterator[tuple[str, ChangeEvent]]:
    batches = iter(batches)
    first = list(islice(batches, 1))  # A bad file is refused before the wait for the compiler.
    load_kernels()
    watching, stride = ([*observers, report], report.stride) if report else (observers, None)
    for batch in chain(first, batches):
        yield from runner.feed(batch, observers=watching, stride=stride)
    yield from runner.finish(watching)


def _has_period(watches: Watches) -> bool:
    """Or a stretch, which holds a cycle, and takes no period."""
    settings = [watch.settings for watch in (watches.rest, *watches.named)]
    return any(each.get("period") or each.get("stretch") for each in settings)


def changes_summary(changes: int, runners: Sequence[KeyedRunner]) -> str:
    monitors = [monitor for runner in runners for monitor in runner.monitors.values()]
    line = f"{counted(changes, 'change')} in {counted(sum(m.seen for m in monitors), 'point')}"
    if len(monitors) > 1:
        line += f" of {len(monitors):,} series"
    if skipped := sum(monitor.skipped for monitor in monitors):
        line += f"; {skipped:,} had no value"
    return line


def _over_the_asked_time(watch: Watch, flags: Mapping[str, Any]) -> Watch:
    """A range in the file is what `serve` learns from. The command line says what to replay."""
    if not flags.keys() & {"range", "start"}:
        return watch
    reading = {name: value for name, value in watch.reading.items() if name != "range"}
    return replace(watch, reading=reading | ({"range": flags["range"]} if "range" in flags else {}))


def _say_of(watch: Watch, message: str) -> None:
    say(f"{message} (watch {watch.name})" if watch.name else message)


def _warn_of(watch: Watch, message: str) -> None:
    _say_of(watch, f"warning: {message}")
