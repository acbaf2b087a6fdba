"""What each page shows. Every list is cut to a fixed length, however large the fleet."""

import datetime
import json
import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

import msgspec
import numpy as np

from streamcpd import Incident, Member
from streamcpd._internals import Recent, read_period
from streamcpd_connectors.pipeline.watches import UNNAMED, Watch
from streamcpd_connectors.service.endpoints import Readiness
from streamcpd_connectors.service.log import without_secrets
from streamcpd_connectors.sinks.board import Board
from streamcpd_connectors.sinks.clock import Clock, seconds_of
from streamcpd_connectors.sinks.drawing.timeline import Axis, Curve, axis_of, curve, story_timeline
from streamcpd_connectors.sinks.incidents.excerpt import Excerpt

Shown = dict[str, Any]

_OPEN_ON_A_PAGE = 50
_CLOSED_SHOWN = 20
_MATCHES_SHOWN = 100
_MOST_WORDS = 8
_FEATURES_SHOWN = 24
_CHANGES_SHOWN = 30
_MEMBERS_WITH_CHANGES = 200
_DAY = datetime.timedelta(days=1)
_HOUR = datetime.timedelta(hours=1)


@dataclass(frozen=True)
class Feature:
    name: str
    recent: Recent
    curve: Curve
    season: Curve | None


def health(board: Board, readiness: Readiness) -> Shown:
    troubles = filter(None, [readiness.why_not(), *board.troubles])
    return {
        "troubles": [without_secrets(trouble) for trouble in troubles],
        "is_current": board.is_current,
        "partitions": board.partitions,
    }


def overview(board: Board, page: str) -> Shown:
    stories = board.open_stories()
    pages = max(math.ceil(len(stories) / _OPEN_ON_A_PAGE), 1)
    number = int(page) if page.isdecimal() and len(page) < 9 else 1
    number = min(max(number, 1), pages)
    return {
        "open_count": len(stories),
        "open_stories": stories[(number - 1) * _OPEN_ON_A_PAGE :][:_OPEN_ON_A_PAGE],
        "closed_stories": board.closed_stories()[:_CLOSED_SHOWN],
        "number": number,
        "pages": pages,
        "series": sum(len(tracker.series()) for tracker in board.trackers),
        "learning": sum(tracker.learning() for tracker in board.trackers),
    }


def incident(board: Board, id_: str) -> Shown | None:
    story = board.story(id_)
    if story is None:
        return None
    axis = story_timeline(story).axis
    members = {_series_of(board, m): m for m in story.current.members[:_MEMBERS_WITH_CHANGES]}
    changes = [
        (seconds_of(change.time), series, change.text)
        for series in members
        for change in board.changes_of(*series)
        if axis.holds(seconds_of(change.time))
    ]
    changes.sort()
    return {"story": story, "changes": changes[:_CHANGES_SHOWN], "change_count": len(changes)}


def search(board: Board, text: str) -> Shown:
    """The series whose watch or key holds every word, in any case."""
    words = text.casefold().split()[:_MOST_WORDS]
    matches = [series for tracker in board.trackers for series in tracker.series()]
    for word in words:
        matches = [(watch, key) for watch, key in matches if word in f"{watch} {key}".casefold()]
    return {"query": text, "count": len(matches), "matches": sorted(matches)[:_MATCHES_SHOWN]}


def series(board: Board, watch: str, key: str) -> Shown | None:
    for tracker in board.trackers:
        with tracker.lock:
            if features := tracker.recent(key, watch):
                group = tracker.group_of(key, watch)
                evidence = tracker.evidence_of(key, watch)
                break
    else:
        return None
    names = sorted(features, key=lambda name: -np.nan_to_num(features[name].surprise))
    excerpts = {name: _excerpt(features[name]) for name in names[:_FEATURES_SHOWN]}
    axis = axis_of(list(excerpts.values()), Clock(False))
    axis = Axis(axis.first, axis.last, Clock.of(axis.last))
    cycle = _cycle(board.watches.get(watch, UNNAMED))
    stories = board.open_stories() + board.closed_stories()
    return {
        "watch": watch,
        "key": key,
        "group": group,
        "evidence": evidence,
        "axis": axis,
        "cycle": cycle,
        "features": [
            Feature(name, features[name], curve(points, axis), _season(features[name], cycle))
            for name, points in excerpts.items()
        ],
        "feature_count": len(features),
        "changes": board.changes_of(watch, key),
        "stories": [story for story in stories if story.current.group == group][:_CLOSED_SHOWN],
    }


def series_address(watch: str, key: str) -> str:
    named = {"watch": watch} if watch else {}
    return "series?" + urlencode(named | {"key": key}, errors="backslashreplace")


def member_address(board: Board, member: Member) -> str:
    return series_address(*_series_of(board, member))


def as_json(notice: Incident) -> msgspec.Raw:
    """In ASCII, since a key may hold what UTF-8 cannot."""
    return msgspec.Raw(json.dumps(notice.to_dict()).encode())


def _series_of(board: Board, member: Member) -> tuple[str, str]:
    """A label called ``watch`` may be the series' own, if it is in no watch."""
    watch = member.labels.get("watch", "")
    return watch if watch in board.watches else "", member.key or ""


def _excerpt(recent: Recent) -> Excerpt:
    return Excerpt(recent.times, recent.values, recent.expected)


def _cycle(watch: Watch) -> Axis:
    """The axis of a season: a day by the clock, or else the period in hours or points."""
    given = watch.settings.get("period", "auto")
    period = _DAY if given in ("auto", None) else read_period(given)
    if period == _DAY:
        return Axis(0, _DAY.total_seconds(), Clock(has_dates=True))
    length = period / _HOUR if isinstance(period, datetime.timedelta) else period
    return Axis(0, length or 1, Clock(has_dates=False))


def _season(recent: Recent, cycle: Axis) -> Curve | None:
    if recent.season is None:
        return None
    times = np.linspace(0, cycle.last, len(recent.season), endpoint=False)
    return curve(Excerpt(times, np.full(len(times), np.nan), recent.season), cycle)
