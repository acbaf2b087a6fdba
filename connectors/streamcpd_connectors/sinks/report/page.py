"""Chooses what the page shows, and fills in its template."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamcpd import ChangeEvent
from streamcpd._internals import what_moved
from streamcpd_connectors.sinks.clock import Clock, duration_text, seconds_of
from streamcpd_connectors.sinks.drawing import STYLE, templates
from streamcpd_connectors.sinks.names import short_names
from streamcpd_connectors.sinks.printing import time_text
from streamcpd_connectors.sinks.report.axis import SharedAxis, ticks
from streamcpd_connectors.sinks.report.charts import Chart, across, feature_chart, score_chart
from streamcpd_connectors.sinks.report.marks import Mark, levels, marks, takes_part
from streamcpd_connectors.sinks.report.record import LEADING_FEATURES, Report, Series, surprise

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
    environment = templates(__package__)
    environment.globals.update(across=across, levels=levels, takes_part=takes_part, ticks=ticks)
    environment.filters.update(delay=_delay, time_text=time_text, what_moved=what_moved)
    template = environment.get_template("page.html")
    stories = sorted(report.stories.values(), key=lambda story: (story.began, story.id))
    shared, names = short_names(list(report.series))
    return template.render(
        style=STYLE,
        stories=stories,
        members_drawn=max(MAX_CHARTS // max(len(stories), 1), 1),
        strips=SharedAxis(report.series.values()),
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


def _delay(event: ChangeEvent) -> str:
    """How long a change took to notice: a duration if there are dates, or else points."""
    seconds = seconds_of(event.detected_time) - seconds_of(event.time)
    if Clock.of(event.time).has_dates and math.isfinite(seconds) and seconds >= 0:
        return duration_text(seconds)
    return str(event.detected_index - event.index)


def _sections(report: Report) -> list[Section]:
    events = defaultdict(list)
    for key, event in report.events():
        events[key].append(event)
    keys = list(report.series)
    if len(keys) > OPEN_SERIES:
        keys.sort(key=lambda key: -max(map(surprise, events[key]), default=-1))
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
