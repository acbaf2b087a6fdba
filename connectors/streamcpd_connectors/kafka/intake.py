"""A partition's samples on their way to the watcher, through the time stage if there is one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from streamcpd_connectors.kafka.changelog import Changelog
from streamcpd_connectors.kafka.config import KafkaConfig
from streamcpd_connectors.kafka.outbox import Outbox
from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.kafka.store import Damaged
from streamcpd_connectors.kafka.timeline_log import PREFIX, TimelineLog, leftovers
from streamcpd_connectors.kafka.watcher import Origin, Watcher
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample


class Intake:
    """``has_news`` says that the time stage has something to save."""

    def __init__(
        self,
        number: int,
        config: KafkaConfig,
        changelog: Changelog,
        watcher: Watcher,
        outbox: Outbox,
    ) -> None:
        self.has_news = False
        self._number = number
        self._config = config
        self._changelog = changelog
        self._watcher = watcher
        self._outbox = outbox
        self._quiet_since: float | None = None
        self._timeline: TimelineLog | None = None
        try:
            self._restore()
        except (Damaged, ValueError) as damage:
            message = f"points that were held for their time are lost: {damage}"
            changelog.faults.add("damaged_state", message)
            self._delete_saved()
            self._restore()

    def take_numbers(self, rows: Rows) -> bool:
        """Take bare numbers all at once, if none of them needs care."""
        return self._timeline is None and self._watcher.take_numbers(rows)

    def take(self, samples: Sequence[Sample], origin: Origin) -> tuple[int, Rejection | None]:
        """Return how many of a record's samples were used, and what was wrong with another."""
        if not samples:
            return 0, None
        due, fault = samples, None
        if self._timeline:
            self.has_news = True
            self._quiet_since = None
            try:
                due = self._timeline.take(samples)
            except Rejection as rejection:
                due, fault = rejection.usable, rejection
        misfits = self._pass_on(due, origin, samples)
        if self._timeline and not (misfits or fault):
            self._outbox.output.forwarded += 1
        # Also if none was used: only expiry makes room in a partition that is full.
        self._watcher.tick(origin[0])
        while self._watcher.gone:
            self._forget(self._watcher.gone.pop())
        used = min(len(due), len(samples)) if fault else len(samples)
        return max(used - len(misfits), 0), fault or next(iter(misfits), None)

    def pass_time(self, now: float, is_idle: bool, last_offset: int) -> None:
        """While nothing comes, the worker's own clock tells the time stage how long that lasts."""
        since = self._quiet_since
        self._quiet_since = now if is_idle else None
        if is_idle and since and now > since and self._timeline and self._timeline.waits:
            self.has_news = True
            origin = self._watcher.clock.now, self._number, last_offset
            self._pass_on(self._timeline.idle(now - since), origin)

    @contextmanager
    def saving(self, end: int) -> Iterator[None]:
        """The journal's entry with this end must be written inside it."""
        if self._timeline:
            self._timeline.write(end)
            self._outbox.output.left_out = self._timeline.take_left_out()
        yield
        if self._timeline:
            self._timeline.tidy()
        elif self.has_news:
            self._delete_saved()
        self.has_news = False

    def _pass_on(
        self, due: Sequence[Sample], origin: Origin, own: Sequence[Sample] = ()
    ) -> list[Rejection]:
        """Return what is wrong with the record's ``own`` samples. Others get their own letters."""
        misfits, watcher = [], self._watcher
        for key, time, point, texts in due:
            try:
                watcher.take(key, time, point, texts, origin)
            except Rejection as rejection:
                if key not in watcher.gate.shapes:
                    self._forget(key)
                if due is own or any(sample[:2] == (key, time) for sample in own):
                    misfits.append(rejection)
                else:
                    rows = Rows()
                    rows.append(key, time, point, *origin)
                    self._outbox.reject_row(rows, 0, rejection)
        return misfits

    def _forget(self, key: str) -> None:
        if self._timeline:
            self._timeline.forget(key)

    def _restore(self) -> None:
        store, end = self._changelog.store, self._changelog.end
        if timeline := self._config.reading.timeline(max_keys=self._config.max_keys):
            self._timeline = TimelineLog(timeline, store, end)
        elif store.names(PREFIX):  # An earlier run had --lateness.
            self.has_news = True
            origin = self._watcher.clock.now, self._number, self._changelog.standing.offset - 1
            self._pass_on(leftovers(store, end, self._config.records), origin)

    def _delete_saved(self) -> None:
        for name in self._changelog.store.names(PREFIX):
            self._changelog.store.delete(name)
