"""Chooses what the page shows, and fills in its template."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2

from streamcpd._internals import what_moved
from streamcpd_connectors.sinks.names import short_names
from streamcpd_connectors.sinks.printing import counted, number_text, time_text
from streamcpd_connectors.sinks.report.axis import ticks
from streamcpd_connectors.sinks.report.charts import Chart, across, feature_chart, score_chart
from streamcpd_connectors.sinks.report.marks import Mark, levels, marks, takes_part
from streamcpd_connectors.sinks.report.record import LEADING_FEATURES, Report, Series

MAX_SERIES = 200
MAX_CHARTS = 600
OPEN_SERIES = 3
OPEN_CHARTS = 6
_BUCKETS_ON_PAGE = 100_000


@dataclass(frozen=True)
class Section:
    """One series. Its charts start with the features that had most part in its changes."""

    key: str
    series: Series
    marks: list[Mark]
    charts: list[Chart]
    score: Chart


def render(report: Report, title: str, settings: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.globals.update(across=across, levels=levels, takes_part=takes_part, ticks=ticks)
    environment.filters.update(
        counted=counted, number_text=number_text, time_text=time_text, what_moved=what_moved
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    shared, names = short_names(list(report.series))
    return template.render(
        shared=shared,
        names=names,
        title=title,
        settings=settings,
        report=report,
        sections=_sections(report),
        open_series=OPEN_SERIES,
        open_charts=OPEN_CHARTS,
        leading=LEADING_FEATURES,
    ).lstrip()


def _sections(report: Report) -> list[Section]:
    events = defaultdict(list)
    for key, event in report.events():
        events[key].append(event)
    keys = list(report.series)
    if len(keys) > OPEN_SERIES:
        keys.sort(key=lambda key: -max((event.effect for event in events[key]), default=-1))
    keys = keys[:MAX_SERIES]
    names = {key: _leading(report.series[key], MAX_CHARTS // len(keys)) for key in keys}
    buckets = min(1000, _BUCKETS_ON_PAGE // max(sum(map(len, names.values())), 1))
    sections = []
    for key in keys:
        series, drawn = report.series[key], []
        for name in names[key]:
            series.outlines[name].settle(buckets)
            drawn.append(feature_chart(name, series.outlines[name], series, events[key]))
        score = score_chart(series, events[key], series.threshold)
        sections.append(Section(key, series, marks(events[key], drawn, series), drawn, score))
    return sections


def _leading(series: Series, most: int) -> list[str]:
    names = list(series.outlines)
    if len(names) > min(OPEN_CHARTS, most):
        names.sort(key=lambda name: -series.blame.get(name, 0))
    return names[:most]
