"""What is done to a series' points before a detector sees them, live or with hindsight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np

from streamcpd_connectors.pipeline.batch import Batch, concatenate
from streamcpd_connectors.records.counters import CounterRules, Counters
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rising import ENOUGH_POINTS, RisingHint
from streamcpd_connectors.records.settings import NONE, RecordSettings


class Stored(msgspec.Struct):
    """What must be saved beside a series' monitor for the series to go on where it stopped.

    ``own_offsets`` says that its season follows the offsets from UTC that its times come with.
    """

    counters: Counters | None = None
    own_offsets: bool = False


@dataclass(slots=True)
class Progress:
    """``waiting`` holds the points that the counters hold back, as their source gave them."""

    counters: Counters | None
    listening: bool
    waiting: Batch | None = None
    count: int = 0


class Preparation:
    """Turns counters into rates, and hints at those that it cannot be sure of.

    ``row_numbers`` also leaves out the fields that number the records.
    """

    def __init__(
        self,
        settings: RecordSettings | None = None,
        notices: Notices | None = None,
        row_numbers: bool = False,
    ) -> None:
        settings, notices = settings or RecordSettings(), notices or Notices()
        self.zone = settings.zone
        self._rules = CounterRules(settings, notices, row_numbers)
        self._hint = RisingHint(notices)
        self._hints = NONE not in settings.counters

    def start(self, key: str, point: Any, counters: Counters | None = None) -> Progress:
        counters = self._rules.review(counters) if counters else self._rules.start(key, point)
        return Progress(counters, self._hints and self._hint.wants(key))

    def passes(self, progress: Progress | None, fields: tuple[str, ...]) -> bool:
        """Whether points with these fields need no preparation, and nothing is to be noted."""
        if progress is None or progress.listening:
            return False
        counters = progress.counters
        return not counters or self._rules.is_idle(counters, fields)

    def of_points(
        self, key: str, progress: Progress, points: list[Any], times: list[float]
    ) -> tuple[list[Any], list[float], int]:
        """Return the points that may go on, their times, and the position that set them free."""
        freed_at, counters = 0, progress.counters
        if counters:
            held = [time for _, time in counters.held] if counters.held else None
            points, freed_at = self._rules.convert(counters, points, times, key)
            times = held + times if held else times
        if progress.listening:
            progress.listening = self._hint.listen(key, points)
        return points, times, freed_at

    def of_batch(self, key: str, progress: Progress, batch: Batch) -> tuple[Batch, int]:
        """Likewise. The batch that is returned may be empty."""
        counters, columns = progress.counters, batch.columns
        progress.count += len(batch)
        if not counters or (type(columns) is dict and self._rules.is_idle(counters, (*columns,))):
            if progress.listening:
                progress.listening = self._hint.listen(key, batch[:ENOUGH_POINTS].rows())
            return batch, 0
        times = batch.seconds()
        if times is None:  # With no clock, a rate is the increase from row to row.
            times = np.arange(progress.count - len(batch), progress.count, dtype=float)
        points, _, freed_at = self.of_points(key, progress, batch.rows(), times.tolist())
        if progress.waiting:
            batch = concatenate([progress.waiting, batch])
        progress.waiting = None if points else batch
        return replace(batch, columns=points) if points else batch[:0], freed_at

    def rest(self, key: str, progress: Progress) -> Batch | None:
        """The points that are still held back when a series ends."""
        waiting, progress.waiting = progress.waiting, None
        if not (waiting and progress.counters):
            return None
        return replace(waiting, columns=self._rules.release(progress.counters, key))

    def of_series(self, key: str, batch: Batch) -> Batch:
        """All of a series at once."""
        progress = self.start(key, batch[:1].rows()[0])
        prepared, _ = self.of_batch(key, progress, batch)
        return self.rest(key, progress) or prepared

    def conclude(self) -> None:
        self._hint.conclude()


def split_offsets(times: Sequence[Any]) -> tuple[list[float], list[float]]:
    """Epoch seconds and offsets from UTC, of times that are either the first or a pair of both."""
    pairs = [time if type(time) is tuple else (time, 0) for time in times]
    return [seconds for seconds, _ in pairs], [offset for _, offset in pairs]
