"""An alert's text: "latency of checkout rose from 120 to 310 (+158%) at 14:02 UTC"."""

import datetime
import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamcpd import ChangeEvent
from streamcpd._internals import what_moved
from streamcpd_connectors.pipeline.watches import Watch
from streamcpd_connectors.records.keys import parse_key
from streamcpd_connectors.sinks.clock import LIKELY_EPOCH

_UNNAMED_FEATURE = "value"
_LONGEST_PART = 150  # Of the subject, so that the figures after it always fit in a label.


def summary(event: ChangeEvent, key: str, watch: Watch) -> str:
    when = f"{'since' if event.pattern == 'drift' else 'at'} {_when(event)}"
    if not event.features or event.shape_only or event.pattern == "mix":
        subject = _subject(_UNNAMED_FEATURE, key, watch)
        return f"{subject}{': ' if subject else ''}{what_moved(event)} {when}"
    lead, *others = event.features
    named = replace(lead, name=_subject(lead.name, key, watch) or lead.name)
    moved, percent = what_moved(replace(event, features=(named, *others))), _percent(event)
    if event.pattern == "drift":  # Its sentence ends in a clause that leads on to "since".
        figures, _, going = moved.rpartition(",")
        return f"{figures}{percent},{going} {when}"
    return f"{moved}{percent} {when}"


def _subject(feature: str, key: str, watch: Watch) -> str:
    """What is measured, of which series. Each is the best name there is for it, if any."""
    name, labels = parse_key(key)
    if labels or watch.query:
        metric = "" if name == "{}" else name
        pairs = ", ".join(f"{label}={value}" for label, value in labels.items())
        whose = next(iter(labels.values())) if len(labels) == 1 else pairs
    else:
        metric, whose = "", key
    stand_in = metric or watch.name or watch.query
    if feature == _UNNAMED_FEATURE:
        what = stand_in
    elif feature == f"rate({_UNNAMED_FEATURE})" and stand_in:
        what = f"rate({stand_in})"
    else:
        what = f"{metric} {feature}".lstrip()
    return " of ".join(_shortened(part) for part in (what, whose) if part)


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_PART else f"{text[: _LONGEST_PART - 3]}..."


def _percent(event: ChangeEvent) -> str:
    """Nothing where a percentage would mislead: from zero, or with a negative number."""
    lead = event.features[0]
    if event.kind == "location":
        before, after = lead.level_before, lead.level_after
    else:
        before, after = lead.spread_before, lead.spread_after
    if event.pattern not in ("step", "drift") or not (before > 0 and after >= 0):
        return ""
    percent = 100 * (after / before - 1)
    if not math.isfinite(percent):
        return ""
    return f" ({percent:+.0f}%)" if abs(percent) >= 1 else f" ({percent:+.1g}%)"


def _when(event: ChangeEvent) -> str:
    """The time of day, with the date if the change was noticed on a later one."""
    began, noticed = _moment(event.time), _moment(event.detected_time)
    if began is None:
        return f"point {event.index}" if event.time is None else _shortened(str(event.time))
    same_day = noticed is not None and noticed.date() == began.date()
    return began.strftime("%H:%M %Z" if same_day else "%Y-%m-%d %H:%M %Z").rstrip()


def _moment(time: Any) -> datetime.datetime | None:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    if isinstance(time, int | float) and LIKELY_EPOCH[0] <= time < LIKELY_EPOCH[1]:
        return datetime.datetime.fromtimestamp(time, datetime.UTC)
    return time if isinstance(time, datetime.datetime) else None
