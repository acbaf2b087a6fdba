"""Slots that are points: the samples of one series with one time stamp, joined."""

import zlib
from typing import Any

from streamcpd_connectors.pipeline.timeline.state import NEVER, STEPS_IN_REACH, Series, Slot
from streamcpd_connectors.records.sample import MAX_FEATURES, Sample

MARK_EVERY = 16  # points. A resent batch shows itself within this many.

_MARK_BYTES = 4
_MOST_MARKS = 256  # So a resend is known for 4,096 points: Telegraf's buffer holds fewer a series.
_INSTANT = 1e-6  # Epoch seconds are not much finer than this as floats.
_LEAST_PATIENCE = 60  # Seconds for a point's pieces to come. Collectors flush every 10 to 60.
_INCOMPLETE_TO_FORGET = 64  # A field that is absent from so many points is not waited for.


class Points:
    """``in_pieces`` says that the format may write a point's fields apart.

    ``support`` is how long stamps must run on from a leap: here, any later one will do.
    """

    support = 0.0

    def __init__(self, lateness: float, in_pieces: bool) -> None:
        self._in_pieces = in_pieces
        self._lateness = lateness

    def slot_of(self, seconds: float) -> float:
        return seconds

    def ripe_at(self, at: float) -> float:
        """The time from which nothing more may come for a slot."""
        return at + self._lateness + _INSTANT

    def reach(self, series: Series) -> float:
        """The longest step that is no leap."""
        return self._lateness + STEPS_IN_REACH * series.pace

    def patience(self, series: Series) -> float:
        """How much longer to wait when only other series say that a slot is ripe."""
        if self._lateness:
            return 0.0
        return max(_LEAST_PATIENCE, series.pace)

    def next_at(self, series: Series) -> float:
        if series.held:
            return series.held[0].at
        return NEVER

    def take_routine(
        self, series: Series, sample: Sample, seconds: float, ready: list[Sample]
    ) -> bool:
        """A short cut for the usual sample: a whole point, a step after the last.

        Return whether it was one. The stream's clock is left to the caller.
        """
        step = seconds - series.taken
        if self._lateness or series.held or series.behind:
            return False
        if not 0 < step <= STEPS_IN_REACH * series.pace:
            return False
        point = sample[2]
        if type(point) is dict and point.keys() != series.fields:
            return False
        if series.passed % MARK_EVERY == 0:
            series.note_step(step)  # Such steps are alike, so a few of them will do.
            _remember(series, seconds, point)
        series.clock.now = series.taken = seconds
        series.incomplete = 0
        series.passed += 1
        series.used += 1
        ready.append(sample)
        return True

    def add(self, series: Series, slot: Slot, sample: Sample) -> bool:
        """Return whether the sample had anything new. A field keeps its first value."""
        _, time, point, texts = sample
        if not slot.samples:
            slot.time = time
            slot.point = point.copy() if type(point) is dict else point
            slot.texts = list(texts)
            return True
        joined = slot.point
        if type(point) is not dict or type(joined) is not dict:
            return False
        news = [name for name in point if _is_news(joined, name, point[name])]
        if len(joined) + len(news) > MAX_FEATURES:
            return False
        for name in news:
            joined[name] = point[name]
            if name in texts:
                slot.texts.append(name)
        return bool(news)

    def is_whole(self, series: Series) -> bool:
        """Whether its oldest slot need not wait to be ripe."""
        if self._lateness:
            return False
        point = series.held[0].point
        if type(point) is not dict or not self._in_pieces:
            return True
        return series.fields is not None and point.keys() >= series.fields

    def note_late(self, series: Series, at: float, point: Any) -> bool:
        """Return whether the point is known to have been passed on before."""
        if at == series.taken and type(point) is dict and series.fields is not None:
            if series.fields >= point.keys():
                return True
            _learn(series.fields, point)  # Its next point will wait for this piece.
            return False
        parts = point.items() if type(point) is dict else [("", point)]
        return at == series.taken or any(_mark(at, *part) in series.marks for part in parts)

    def close(self, key: str, series: Series, slot: Slot) -> Sample:
        point = slot.point
        if series.passed % MARK_EVERY == 0:
            _remember(series, slot.at, point)
        if type(point) is dict:
            _update_fields(series, point)
        return key, slot.time, point, slot.texts


def _remember(series: Series, at: float, point: Any) -> None:
    part = next(iter(point.items()), ("", None)) if type(point) is dict else ("", point)
    series.marks = (series.marks + _mark(at, *part))[-_MOST_MARKS * _MARK_BYTES :]


def _is_news(joined: dict[str, Any], name: str, value: Any) -> bool:
    return name not in joined or (joined[name] is None and value is not None)


def _mark(at: float, name: str, value: Any) -> bytes:
    return zlib.crc32(ascii((at, name, value)).encode()).to_bytes(_MARK_BYTES)


def _update_fields(series: Series, point: dict[str, Any]) -> None:
    if series.fields is None:
        series.fields = set()
    _learn(series.fields, point)
    if point.keys() >= series.fields:
        series.incomplete = 0
        return
    if not series.incomplete or series.recent_fields is None:
        series.recent_fields = set()
    _learn(series.recent_fields, point)
    series.incomplete += 1
    if series.incomplete == _INCOMPLETE_TO_FORGET:
        series.fields = series.recent_fields
        series.recent_fields = None
        series.incomplete = 0


def _learn(fields: set[str], point: dict[str, Any]) -> None:
    if len(fields) < MAX_FEATURES:
        fields.update(point)
