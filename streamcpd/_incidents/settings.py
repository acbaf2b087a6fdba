"""The settings of incidents, checked."""

import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamcpd._input.arguments import real_number, whole_number
from streamcpd._input.keys import series_key
from streamcpd._seasons.period import duration_seconds

Span = int | datetime.timedelta  # A count of points, or a duration.

_AUTO_SETTLE = (6 * 3600.0, 72.0)  # Seconds and points: both must have passed.
_MOST_POINTS = 10**12
_LONGEST_SECONDS = 1e10


@dataclass(frozen=True, slots=True)
class IncidentSettings:
    group_by: tuple[str, ...] | None = None
    sensitivity: float = 1.0
    settle_after: Span | str | None = "auto"
    silent_after: Span | None = None
    peers: str | None = None

    @classmethod
    def checked(
        cls,
        group_by: Any = None,
        sensitivity: Any = 1.0,
        settle_after: Any = "auto",
        silent_after: Any = None,
        peers: Any = None,
    ) -> "IncidentSettings":
        if not (isinstance(settle_after, str) and settle_after == "auto"):
            settle_after = read_span("settle_after", settle_after)
        if not (peers is None or (isinstance(peers, str) and peers)):
            raise TypeError(f"peers must be the name of a label, or None, not {peers!r}")
        return cls(
            _read_labels(group_by),
            real_number("sensitivity", sensitivity, 0.01, 100),
            settle_after,
            read_span("silent_after", silent_after),
            peers,
        )

    def group_of(self, labels: Mapping[str, str]) -> dict[str, str]:
        """A label that a series lacks counts as empty."""
        if self.group_by is None:
            return dict(sorted(labels.items()))
        return {name: labels.get(name, "") for name in self.group_by}

    def unit_of(self, labels: Mapping[str, str]) -> str:
        """The name shared by all series that can affect one another: a group, and its peers'."""
        group = self.group_of(labels)
        return series_key("", {name: text for name, text in group.items() if name != self.peers})

    def needs_times(self) -> str | None:
        """The name of a setting that is a duration, if any is."""
        for name in ("settle_after", "silent_after"):
            if isinstance(getattr(self, name), datetime.timedelta):
                return name
        return None

    def as_dict(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if self.group_by is not None:
            settings["group_by"] = list(self.group_by)
        return settings


def seconds_and_points(span: Span | str | None) -> tuple[float, float]:
    """How many of each must have passed."""
    if span is None:
        return math.inf, math.inf
    if isinstance(span, str):
        return _AUTO_SETTLE
    if isinstance(span, datetime.timedelta):
        return span.total_seconds(), 0.0
    return 0.0, float(span)


def read_span(name: str, span: Any) -> Span | None:
    """Accept points (72 or "72"), a duration (a timedelta or "6h"), or None or "never"."""
    problem = f"{name} must be a duration, like '6h', or a count of points, like 72: not {span!r}"
    if isinstance(span, str):
        text = span.strip().lower()
        if text in ("never", "none"):
            return None
        if re.fullmatch("[0-9]{1,18}", text):
            span = int(text)
        elif (seconds := duration_seconds(text)) is not None and seconds < _LONGEST_SECONDS:
            span = datetime.timedelta(seconds=seconds)
        else:
            raise ValueError(problem)
    if isinstance(span, np.timedelta64):
        span = span.astype("timedelta64[us]").item()
    if span is None:
        return None
    if not isinstance(span, datetime.timedelta):
        if isinstance(span, float):
            raise TypeError(problem)
        return whole_number(name, span, 1, _MOST_POINTS)
    if not 0 < span.total_seconds() < _LONGEST_SECONDS:
        raise ValueError(f"{name} must be a positive duration, not {span}")
    return datetime.timedelta(seconds=span.total_seconds())


def _read_labels(group_by: Any) -> tuple[str, ...] | None:
    if group_by is None:
        return None
    if isinstance(group_by, str):
        group_by = [group_by]
    is_list = isinstance(group_by, list | tuple | set | frozenset)
    if not (is_list and all(isinstance(name, str) and name for name in group_by)):
        raise TypeError(f"group_by must be a list of labels' names, or None, not {group_by!r}")
    return tuple(sorted(set(group_by)))
