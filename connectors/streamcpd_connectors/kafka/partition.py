"""The series of one input partition, and what they have produced since the last commit.

What happens to a record depends only on the records before it in the partition, never on how
they were batched or on the time of day. That is what makes a replay give the same output.
"""

import logging
import math
from bisect import bisect_left
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from streamcpd import ChangeEvent, Monitor
from streamcpd_connectors.kafka.changelog import Batch, Changelog, Snapshot
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.messages import Message, dead_letter, event_message
from streamcpd_connectors.kafka.number_columns import NumberColumns
from streamcpd_connectors.kafka.output import Output
from streamcpd_connectors.kafka.receipts import SentEvent
from streamcpd_connectors.kafka.tunings import Tuning
from streamcpd_connectors.pipeline.feeding import Outcome
from streamcpd_connectors.pipeline.runner import KeyedRunner, Series, TooManyKeys
from streamcpd_connectors.records.formats import RegistryUnavailable
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import check_shape, shape_of
from streamcpd_connectors.sinks.metrics.last_change import LastChange

_SWEEPS_PER_EXPIRY = 8

log = logging.getLogger(__name__)


class Partition:
    def __init__(self, number: int, config: KafkaConfig, changelog: Changelog, offset: int) -> None:
        """Restore from the changelog. ``offset`` is that of the next record to read."""
        self.number = number
        self.output = Output()
        self.waiting_for: str | None = None  # Why `process` stopped short of its last record.
        self._config, self._changelog, self._reading = config, changelog, config.reading
        self._numeric = self._reading.decoder.numeric
        self._takes_any_number = changelog.tuning.takes_any_number()
        settings_for, preparation = changelog.tuning.settings_for, self._reading.preparation
        self._runner = KeyedRunner(settings_for, config.max_keys, preparation)
        self.monitors, self._series = self._runner.monitors, self._runner.series
        self._last_changes: dict[str, LastChange] = {}
        self._waiting: dict[str, Batch] = {}  # Points that no monitor has seen yet.
        self._numbers = NumberColumns()  # More such points, which came after those.
        self._unsettled: list[Any] = []  # Their records, if a monitor could refuse one.
        self._lettered: set[int] = set()  # Those records' offsets, if they have a dead letter.
        self._journal: dict[str, Batch] = {}
        self._expired: dict[str, int] = {}
        self._restore()
        self.offset = offset
        self._clock = changelog.clock  # The latest record time stamp so far.
        self._next_sweep = self._sweep_after(self._clock)
        self._reading.partitions.add(self)

    def process(self, records: Sequence[Any]) -> None:
        self.read(records)
        self.watch()

    def read(self, records: Sequence[Any]) -> None:
        """Sort the records' points by series, to wait for ``watch``.

        Stop at a record whose schema cannot be had yet, and leave ``offset`` at it.
        """
        self.offset, obstacle = records[-1].offset + 1, None
        if not (self._takes_any_number and self._read_numbers(records)):
            obstacle = self._read_each(records)
        if not self._numeric:  # Such points may take so long that they must not pile up.
            self.watch()
        self._wait_for(obstacle)
        self._reading.decoder.review()

    def _read_numbers(self, records: Sequence[Any]) -> bool:
        """Take them all at once, unless one could be refused or a sweep falls due among them."""
        numbers, known = self._reading.decoder.decode_numbers(records), self._series
        if numbers is None or numbers.stamps_ms.max() >= self._next_sweep:
            return False
        others = self._numbers.others(numbers.keys)
        new = [key for key in others if key not in known]
        shaped = (known[key].shape is not None for key in others if key in known)
        if len(new) > self._runner.room or any(shaped):
            return False
        for key in new:
            self._admit(key, 0.0, ())
        offsets = np.fromiter(map(attrgetter("offset"), records), np.int64, len(records))
        self._clock = self._numbers.add(numbers, others, offsets, self._clock)
        return True

    def _read_each(self, records: Sequence[Any]) -> str | None:
        """Return what stopped it, if anything did."""
        decode, known, waiting = self._reading.decoder.decode, self._series, self._waiting
        self._sort_numbers()
        self._unsettled += records
        for record in records:
            offset, stamp, fault, used = record.offset, record.timestamp, None, 0
            try:
                samples = decode(record.key, record.value, stamp)
            except Rejection as rejection:
                samples, fault = rejection.usable, rejection
            except RegistryUnavailable as error:
                self.offset = offset
                return str(error)
            for key, time, point, texts in samples:
                series, began = known.get(key), None
                try:
                    if series is None:
                        series, began = self._admit(key, point, texts), list(texts) or None
                    elif not (
                        series.shape is None if type(point) is float else _has_shape(point, series)
                    ):
                        check_shape(series.shape, point, texts, self._numeric)
                except (Rejection, ValueError, TypeError) as error:
                    fault = fault or _as_rejection(error)
                    continue
                used += 1
                if stamp > self._clock:
                    self._clock = stamp
                series.last_seen = clock = self._clock
                if (batch := waiting.get(key)) is None:
                    waiting[key] = Batch([offset], [time], [point], clock, began)
                else:
                    batch.offsets.append(offset)
                    batch.times.append(time)
                    batch.points.append(point)
                    batch.last_seen = clock
            if fault:
                self._reject(record, fault, used)
            if self._clock >= self._next_sweep:
                self._feed_waiting()
                self._expire(offset)
        return None

    def _sort_numbers(self) -> None:
        known, waiting = self._series, self._waiting
        for key, batch in self._numbers.take():
            known[key].last_seen = batch.last_seen
            if (earlier := waiting.setdefault(key, batch)) is not batch:
                earlier.extend(batch)

    def watch(self) -> None:
        """Hand each series' waiting points to its monitor."""
        self._sort_numbers()
        self._feed_waiting()
        self._unsettled.clear()
        self._lettered.clear()

    def take_output(self, urgent_bytes: float = math.inf) -> Output:
        """Hand over all that must be committed along with ``offset``.

        Series that changed are saved at once, up to ``urgent_bytes``, so that no later release
        has to find their events again in the journal.
        """
        self.watch()
        output, self.output = self.output, Output()
        output.steps += [[write] for write in self._writes()]
        changed: dict[str, SentEvent] = {}
        for step, receipt in output.with_receipts(
            self._changelog, self.offset, self._config.watches
        ):
            output.steps.append(step + self._writes())
            changed |= {sent.key: sent for sent in receipt.events if sent.key in self._series}
        self._last_changes |= {key: sent.change for key, sent in changed.items()}
        if self.offset > self._changelog.end:
            self._changelog.append(self.offset, self._clock, self._journal, self._expired)
            self._journal, self._expired = {}, {}
        self._changelog.save_series(self._snapshot, changed, urgent_bytes)
        output.steps += [[write] for write in self._writes()]
        return output

    def last_changes(self) -> dict[str, LastChange]:
        return dict(self._last_changes)

    def _admit(self, key: str, point: Any, texts: Collection[str]) -> Series:
        try:
            series = self._runner.admit(key)
        except TooManyKeys as error:
            raise Rejection("too_many_keys", f"partition {self.number}: {error}") from None
        series.shape = shape_of(point, texts, self._numeric)
        self._reading.note_new_series(key, point, self.number)
        return series

    def _wait_for(self, obstacle: str | None) -> None:
        place = f"{self._config.topic} partition {self.number}"
        if obstacle and not self.waiting_for:
            log.warning("%s: %s; waiting at offset %d", place, obstacle, self.offset)
        elif self.waiting_for and not obstacle:
            log.info("%s: the schema registry answers again", place)
        self.waiting_for = obstacle

    def _writes(self) -> list[Message]:
        topic, writes = self._config.changelog_topic, self._changelog.store.take_writes()
        return [Message(topic, key, value, self.number) for key, value in writes]

    def _feed_waiting(self) -> None:
        journal, feed, records = self._journal, self._runner.feed_points, self._unsettled
        for key, batch in self._waiting.items():
            if outcomes := feed(key, batch.points, batch.times):
                for position, error in reversed(self._settle(key, batch, outcomes).items()):
                    at = bisect_left(records, batch.offsets[position], key=lambda each: each.offset)
                    self._reject(records[at], _as_rejection(error))
                    # Only what was taken is journaled, so a refusal in replay is news.
                    del batch.offsets[position], batch.times[position], batch.points[position]
            self.output.observations += len(batch.points)
            if (earlier := journal.setdefault(key, batch)) is not batch:
                earlier.extend(batch)
        self._waiting.clear()

    def _settle(self, key: str, batch: Batch, outcomes: list[Outcome]) -> dict[int, Exception]:
        """Publish the events, and return the points that were refused, by their position."""
        refused = {}
        for position, outcome in outcomes:
            if isinstance(outcome, Exception):
                refused[position] = outcome
            else:
                self._publish(key, outcome, batch.offsets[position])
        return refused

    def _publish(self, key: str, event: ChangeEvent, offset: int) -> None:
        if sent := self._changelog.receipts.claim_event(key, event):
            self._last_changes[key] = sent.change
            return
        config = self._config
        origin = config.topic, self.number, offset
        watch = config.watches.of_key(key).name
        message = event_message(config.events_topic, key, event, *origin, watch)
        self.output.add_event(message, offset, key, event)

    def _reject(self, record: Any, rejection: Rejection, used: int = 0) -> None:
        """A record gets one dead letter, however many of its samples are at fault."""
        if record.offset in self._lettered:
            return
        self._lettered.add(record.offset)
        if used:
            detail = f"{rejection}; the record's {used} other sample(s) were used"
            rejection = Rejection(rejection.reason, detail)
        if not self._changelog.receipts.claim_letter(record.offset):
            letter = dead_letter(self._config.dead_letter_topic, record, rejection)
            self.output.add_dead_letter(letter, record.offset, rejection.reason, str(rejection))

    def _expire(self, offset: int) -> None:
        for key in self._runner.expire(self._clock - (self._config.expiry_ms or math.inf)):
            self._last_changes.pop(key, None)
            self._journal.pop(key, None)
            self._expired[key] = offset
        self._next_sweep = self._sweep_after(self._clock)

    def _sweep_after(self, clock: int) -> float:
        if self._config.expiry_ms is None:
            return math.inf
        step = self._config.expiry_ms // _SWEEPS_PER_EXPIRY
        return (clock // step + 1) * step

    def _snapshot(self, key: str) -> Snapshot:
        series, change = self._series[key], self._last_changes.get(key)
        monitor = series.monitor.to_bytes()
        return Snapshot(
            self.offset, series.shape, series.last_seen, monitor, change, series.stored()
        )

    def _restore(self) -> None:
        """An event raised here without a receipt is one that an earlier release did not find."""
        for key, saved in self._changelog.snapshots():
            series = self._runner.resume(key, Monitor.from_bytes(saved.monitor), saved.stored)
            series.shape, series.last_seen = saved.shape, saved.last_seen
            if saved.last_change:
                self._last_changes[key] = saved.last_change
        for tuning, batches in self._changelog.journal():
            for key, batch in batches.items():
                if key not in self._series:
                    series = self._runner.resume(key, Monitor(**tuning.settings_for(key)))
                    series.shape = shape_of(batch.points[0], batch.texts or (), self._numeric)
                self._series[key].last_seen = batch.last_seen
                self._retune(key, tuning)
                outcomes = self._runner.feed_points(key, batch.points, batch.times)
                for position, error in self._settle(key, batch, outcomes).items():
                    self.output.refused_in_replay += 1
                    self.output.last_refusal = f"offset {batch.offsets[position]}: {error}"
        for key in self._series:
            self._retune(key, self._changelog.tuning)

    def _retune(self, key: str, tuning: Tuning) -> None:
        monitor = tuning.applied_to(key, self.monitors[key])
        self._series[key].monitor = self.monitors[key] = monitor


def _has_shape(point: Any, series: Series) -> bool:
    return type(point) is dict and point.keys() == series.shape


def _as_rejection(error: Exception) -> Rejection:
    """Any other error is a monitor's, which refused the point."""
    return error if isinstance(error, Rejection) else Rejection("wrong_shape", str(error))
