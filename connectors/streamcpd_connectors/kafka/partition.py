"""One input partition: its records, its series, and what they have produced since the last commit.

What happens to a record depends on the records before it in the partition, and never on how
they were batched. That is what makes a replay give the same output.
"""

import logging
import math
from bisect import bisect_left
from collections.abc import Sequence
from copy import copy
from operator import attrgetter
from typing import Any

from streamcpd_connectors.kafka.changelog import Changelog
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.intake import Intake
from streamcpd_connectors.kafka.journal import Reached, Standing
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.output import Output
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.kafka.watcher import Origin, Watcher
from streamcpd_connectors.records.formats import RegistryUnavailable
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample
from streamcpd_connectors.sinks.metrics.last_change import LastChange

_OFFSET = attrgetter("offset")

log = logging.getLogger(__name__)


class _Letters:
    """Keeps records until their monitors have seen them, since one may yet need a dead letter."""

    def __init__(self, outbox: Outbox) -> None:
        self.records: list[Any] = []
        self._outbox = outbox
        self._lettered: set[int] = set()

    def reject(self, record: Any, rejection: Rejection, used: int = 0) -> None:
        """A record gets one dead letter, however many of its samples are at fault."""
        if record.offset in self._lettered:
            return
        self._lettered.add(record.offset)
        if used:
            detail = f"{rejection}; the record's {used} other sample(s) were used"
            rejection = Rejection(rejection.reason, detail)
        self._outbox.reject(record, rejection)

    def reject_row(self, rows: Rows, row: int, rejection: Rejection) -> None:
        at = bisect_left(self.records, rows.offsets[row], key=_OFFSET)
        if at < len(self.records) and self.records[at].offset == rows.offsets[row]:
            self.reject(self.records[at], rejection)
        else:
            self._outbox.reject_row(rows, row, rejection)

    def clear(self) -> None:
        self.records.clear()
        self._lettered.clear()


class Partition:
    def __init__(self, number: int, config: KafkaConfig, changelog: Changelog, offset: int) -> None:
        """Restore from the changelog. ``offset`` is that of the next record to read."""
        self.number = number
        self.offset = offset
        self.waiting_for: str | None = None  # Why `read` stopped short of its last record.
        self._config = config
        self._changelog = changelog
        self._decoder = config.reading.decoder
        self._outbox = Outbox(number, config, changelog)
        self._letters = _Letters(self._outbox)
        self._watcher = Watcher(number, config, changelog, self._outbox)
        self._watcher.refuse = self._letters.reject_row
        self._intake = Intake(number, config, changelog, self._watcher, self._outbox)
        self.monitors = self._watcher.monitors.by_key
        self.restarted = self._watcher.restarted
        self.incidents = self._watcher.monitors.incidents
        self.newcomers = list(self.monitors)  # Series that have yet to be looked for elsewhere.

    @property
    def output(self) -> Output:
        return self._outbox.output

    @property
    def has_news(self) -> bool:
        """Whether there is something to commit, even if ``offset`` has not moved."""
        return self._watcher.has_news or self._intake.has_news

    @property
    def is_ahead(self) -> bool:
        """Whether it should not be read for now, so that other partitions can catch up."""
        return False

    def looked(self, asked_at: float, end: int) -> None:
        """The input ended at this offset when it was asked, in epoch seconds."""
        self._intake.pass_time(asked_at, self._is_idle(end), max(self.offset - 1, 0))

    def process(self, records: Sequence[Any]) -> None:
        self.read(records)
        self.watch()

    def read(self, records: Sequence[Any]) -> None:
        """Decode the records, whose points then wait for ``watch``.

        Stop at a record whose schema cannot be had yet, and leave ``offset`` at it.
        """
        self.offset = records[-1].offset + 1
        self._letters.records += records
        obstacle = None
        rows = self._numbers(records)
        if not (rows and self._take_numbers(rows)):
            obstacle = self._read_each(records)
        if obstacle or not self._decoder.numeric:  # Such points are too slow to let pile up.
            self.watch()
        self._wait_for(obstacle)
        self._decoder.review()

    def watch(self) -> None:
        """Hand each series' waiting points to its monitor."""
        self._watcher.watch()
        self._letters.clear()
        for key, point in self._watcher.gate.newcomers:
            self._config.reading.note_new_series(point)
            self.newcomers.append(key)
        self._watcher.gate.newcomers.clear()

    def take_output(self, urgent_bytes: float = math.inf) -> Output:
        """Hand over all that must be committed along with ``offset``.

        Series that changed are saved at once, up to ``urgent_bytes``, so that no later release
        has to find their events again in the journal. Those that are gone are deleted at once.
        """
        self.watch()
        outbox, changelog, watcher = self._outbox, self._changelog, self._watcher
        output, standing = outbox.output, self._hand_over()
        outbox.seal(Reached(watcher.position + 1, standing.offset, standing.inbox_offset))
        changed = dict.fromkeys(key for key, _ in output.events)
        for key in changed.keys() - self.monitors.keys():
            outbox.last_changes.pop(key, None)
        if self.incidents:
            self.incidents.note_closings(output.notices)
        gone = watcher.gate.changed.difference(watcher.gate.shapes)
        if watcher.has_news or self._intake.has_news or standing != changelog.standing:
            with self._intake.saving(watcher.position + 1):
                watcher.write_entry(standing)
        watcher.monitors.save_due([*gone, *changed], urgent_bytes)
        outbox.queue_writes()
        output.faults, warnings = changelog.faults.take()
        output.warnings += warnings
        outbox.output = Output()
        return output

    def last_changes(self) -> dict[str, LastChange]:
        return dict(self._outbox.last_changes)

    def _is_idle(self, end: int) -> bool:
        return self.offset >= end

    def _hand_over(self) -> Standing:
        """Where it stands, for a commit."""
        return Standing(self.offset, copy(self._watcher.clock))

    def _numbers(self, records: Sequence[Any]) -> Rows | None:
        """The records as rows, if each is a bare number."""
        if (numbers := self._decoder.decode_numbers(records)) is None:
            return None
        return Rows(
            keys=numbers.keys,
            times=(numbers.stamps_ms / 1000).tolist(),
            points=numbers.points.tolist(),
            stamps=numbers.stamps_ms.tolist(),
            partitions=[self.number] * len(records),
            offsets=list(map(_OFFSET, records)),
        )

    def _take_numbers(self, rows: Rows) -> bool:
        return self._intake.take_numbers(rows)

    def _read_each(self, records: Sequence[Any]) -> str | None:
        """Return what stopped it, if anything did."""
        decode = self._decoder.decode
        for record in records:
            fault = None
            try:
                samples = decode(record.key, record.value, record.timestamp, record.headers)
            except Rejection as rejection:
                samples, fault = rejection.usable, rejection
            except RegistryUnavailable as error:
                self.offset = record.offset
                return str(error)
            used, misfit = self._take(samples, (record.timestamp, self.number, record.offset))
            if fault := fault or misfit:
                self._letters.reject(record, fault, used)
        return None

    def _take(self, samples: Sequence[Sample], origin: Origin) -> tuple[int, Rejection | None]:
        return self._intake.take(samples, origin)

    def _wait_for(self, obstacle: str | None) -> None:
        place = f"{self._config.topic} partition {self.number}"
        if obstacle and not self.waiting_for:
            log.warning("%s: %s; waiting at offset %d", place, obstacle, self.offset)
        elif self.waiting_for and not obstacle:
            log.info("%s: the schema registry answers again", place)
        self.waiting_for = obstacle
