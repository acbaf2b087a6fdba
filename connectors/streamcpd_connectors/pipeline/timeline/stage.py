"""Holds each series' samples until their time is complete, and passes them on in order.

A slot is freed by its own series' clock, or by the stream's, which all series move: so a series
that stops is not left holding points, and gets its empty buckets. What comes out depends only on
the calls that were made, never on the time of day, so a replay gives the same points.
"""

import heapq
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from operator import attrgetter

import msgspec

from streamcpd_connectors.pipeline.timeline.buckets import Buckets
from streamcpd_connectors.pipeline.timeline.left_out import AHEAD, LATE, REPEATED, LeftOut
from streamcpd_connectors.pipeline.timeline.origins import key_of_origin
from streamcpd_connectors.pipeline.timeline.points import Points
from streamcpd_connectors.pipeline.timeline.set_back import MOST_BEHIND, is_set_back
from streamcpd_connectors.pipeline.timeline.state import (
    NEVER,
    VERSION,
    Clock,
    Gap,
    Series,
    Slot,
    State,
)
from streamcpd_connectors.records.formats import WHOLE_POINT_FORMATS
from streamcpd_connectors.records.notices import Notices
from streamcpd_connectors.records.rejection import Rejection
from streamcpd_connectors.records.sample import Sample, read_origin_note
from streamcpd_connectors.records.settings import RecordSettings

MOST_HELD = 10_000  # Slots of one series. Beyond that the oldest goes on early.

_NEAR_SECONDS = 600  # A live producer's delay, and the error of its clock.
_ONE_COLLECTION = 0.5  # Seconds. One host's stamps differ by this, and are still one witness.
_AT = attrgetter("at")


class Timeline:
    """Each method that returns samples returns those that are now due, of any series.

    ``max_keys`` caps the series.
    """

    def __init__(
        self, settings: RecordSettings, notices: Notices, max_keys: float = math.inf
    ) -> None:
        self.settings = settings
        self.max_keys = max_keys
        self._lateness = settings.lateness_ms / 1000
        in_pieces = settings.format not in WHOLE_POINT_FORMATS
        self._slots: Points | Buckets = Points(self._lateness, in_pieces)
        if settings.every_ms:
            self._slots = Buckets(self._lateness, settings.every_ms)
        self._stream_support = max(self._slots.support, _ONE_COLLECTION)
        self._notices = notices
        self._left_out = LeftOut(notices)
        self._state = State(VERSION, Clock(), {})
        self._queue: list[tuple[float, str]] = []  # A heap of each series' due; some are outdated.
        self._ended = NEVER
        self._ready: list[Sample] = []
        self._has_origins = settings.format == "otlp"

    @property
    def waits(self) -> bool:
        """Whether the passing of time could free anything."""
        return bool(self._queue)

    def is_near(self, time: float) -> bool:
        """Whether the stream is about as far as this time, and has something to wait for."""
        clock = self._state.clock
        latest = clock.now if clock.now > -math.inf else clock.leap
        return self.waits and abs(time - latest) < self._lateness + _NEAR_SECONDS

    def take(self, samples: Iterable[Sample]) -> list[Sample]:
        """Raise a ``Rejection``, with the samples that are due, if a series is one too many."""
        known = self._state.series
        take_routine = self._slots.take_routine
        refused = False
        self._state.silence = 0.0
        for sample in map(self._with_own_key, samples) if self._has_origins else samples:
            key, time, _, _ = sample
            seconds = time[0] if isinstance(time, tuple) else time
            series = known.get(key)
            if series is not None and take_routine(series, sample, seconds, self._ready):
                if seconds > self._state.clock.now:
                    self._move_stream(series, seconds)
            elif seconds != seconds:
                self._take_untimed(sample)
            elif series is not None:
                self._take(series, sample, seconds)
            elif len(known) < self.max_keys:
                series = known[key] = Series(Clock())
                self._take(series, sample, seconds)
            else:
                refused = True
        if refused:
            detail = f"more than {self.max_keys:,} series: raise --max-keys"
            raise Rejection("too_many_keys", detail, self._hand_over())
        return self._hand_over()

    def idle(self, seconds: float) -> list[Sample]:
        """So much real time has passed with nothing to read.

        A silence counts only once it has outlasted the lateness: the producers may have stalled.
        """
        state = self._state
        clock = state.clock
        if state.silence <= self._lateness:
            seconds += state.silence
            state.silence = seconds
            if seconds <= self._lateness:
                return []
        if clock.now == -math.inf and clock.leap < NEVER:  # No other stamp has disputed it.
            clock.now = clock.leap
        clock.now += seconds
        self._free_by_stream()
        return self._hand_over()

    def finish(self) -> list[Sample]:
        """The input has ended."""
        state = self._state
        self._ended = max((series.clock.now for series in state.series.values()), default=NEVER)
        for key, series in state.series.items():
            self._give_up_behind(key, series)
            end = series.clock.now if series.lag else max(series.clock.now, state.clock.now)
            self._free(key, series, self._slots.ripe_at(end))
            self._free_held(key, series)
        self._queue = []
        return sorted(self._hand_over(), key=_seconds_and_key)

    def forget(self, key: str) -> None:
        self._state.series.pop(key, None)

    def take_left_out(self) -> Counter[str]:
        """How many samples were left out since the last call, by reason."""
        return self._left_out.take()

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def load(self, data: bytes) -> None:
        """Go on from what ``to_bytes`` gave. The lateness may have changed since."""
        try:
            state = msgspec.msgpack.decode(data, type=State)
        except msgspec.DecodeError as error:
            raise ValueError(f"the held points are damaged ({error})") from None
        if state.version > VERSION:
            raise ValueError(f"a newer streamcpd saved the held points (format {state.version})")
        self._state = state
        self._queue = []
        for key, series in state.series.items():
            series.due = NEVER
            self._schedule(key, series)

    def _with_own_key(self, sample: Sample) -> Sample:
        key, time, point, notes = sample
        known = self._state.series
        series = known.get(key)
        if series is None:
            if len(known) >= self.max_keys:
                return sample
            series = known[key] = Series(Clock())
        for note in notes:
            origin, started = read_origin_note(note)
            if not series.origins or origin != series.origins[0]:
                key = key_of_origin(key, series, origin, started)
        return key, time, point, ()

    def _take(self, series: Series, sample: Sample, seconds: float) -> None:
        key = sample[0]
        slots = self._slots
        at = slots.slot_of(seconds)
        if at <= series.taken or slots.ripe_at(at) <= series.clock.now:
            self._take_late(series, sample, at)
            return
        if self._put(key, series, series.held, at, sample):
            series.used += 1
            self._give_up_behind(key, series)
        self._state.began = min(self._state.began, seconds)
        if seconds > series.clock.now:
            self._move_clocks(key, series, seconds)
        self._note_lag(series, seconds)
        self._free(key, series, series.clock.now)
        if len(series.held) > MOST_HELD:
            self._notices.once("held", f"warning: --lateness holds {MOST_HELD:,} points at most")
            self._pass_on(key, series, series.held[0].at)
        self._schedule(key, series)

    def _take_untimed(self, sample: Sample) -> None:
        if isinstance(self._slots, Points):
            self._ready.append(sample)
        else:
            self._notices.once("untimed", "warning: --every leaves out the events with no time")

    def _put(self, key: str, series: Series, slots: list[Slot], at: float, sample: Sample) -> bool:
        """Add the sample to its slot among these. Return whether it had anything new."""
        place = len(slots) - 1
        if place < 0 or slots[place].at != at:
            place = bisect_left(slots, at, key=_AT)
            if place == len(slots) or slots[place].at != at:
                slots.insert(place, Slot(at))
        if not self._slots.add(series, slots[place], sample):
            self._left_out.count(key, series, REPEATED)
            return False
        slots[place].samples += 1
        return True

    def _move_clocks(self, key: str, series: Series, seconds: float) -> None:
        own = series.clock
        stream = self._state.clock
        slots = self._slots
        before = own.now
        reach = slots.reach(series)
        stream.see(seconds, reach, self._stream_support)
        if before == -math.inf or seconds <= stream.now - series.lag + reach:
            own.see(seconds, NEVER, slots.support)  # It is the first, or others bear it out.
        else:
            leap = own.leap
            own.see(seconds, reach, slots.support)
            if own.now >= leap > stream.now + reach:
                series.resumes_at = slots.slot_of(leap)
        if before > -math.inf and own.now > before:
            if own.now - before > reach:
                series.gap = Gap(before, own.now, series.passed + len(series.held))
            series.note_step(own.now - before)
            while own.leap == NEVER and series.held[-1].at > own.now + reach:
                stray = series.held.pop()
                series.used -= stray.samples
                self._left_out.count(key, series, AHEAD, stray.samples)
        self._free_by_stream()

    def _move_stream(self, series: Series, seconds: float) -> None:
        stream = self._state.clock
        stream.see(seconds, self._slots.reach(series), self._stream_support)
        if self._queue and self._queue[0][0] <= stream.now:
            self._free_by_stream()

    def _note_lag(self, series: Series, seconds: float) -> None:
        """A series that runs behind the others is not hurried by their clock."""
        now = self._state.clock.now
        if series.lag or now - seconds > self._lateness + self._slots.patience(series):
            series.lag = max(now - series.clock.now, 0.0)

    def _take_late(self, series: Series, sample: Sample, at: float) -> None:
        key = sample[0]
        stream = self._state.clock
        if self._slots.note_late(series, at, sample[2]):
            self._give_up_behind(key, series, REPEATED)
            self._left_out.count(key, series, REPEATED)
            return
        if not series.behind:
            series.behind_when = []
        if not series.behind or at > series.behind[-1].at:
            series.behind_when.append(stream.now)
        self._put(key, series, series.behind, at, sample)
        if self.settings.every and not series.empty:
            series.lag = max(stream.now - series.clock.now, 0.0)  # It is late, but not silent.
        if at == series.behind[-1].at and is_set_back(series):
            self._set_back(key, series)
        elif len(series.behind) > MOST_BEHIND:
            self._give_up_behind(key, series)

    def _give_up_behind(self, key: str, series: Series, reason: str = LATE) -> None:
        if series.behind:
            self._left_out.count(key, series, reason, sum(slot.samples for slot in series.behind))
            series.behind = []

    def _set_back(self, key: str, series: Series) -> None:
        """Go on from the late samples, none of which is lost."""
        name = f"the series {key}" if key else "the series"
        self._notices.once("set back", f"note: the clock of {name} was set back; following it", key)
        self._free_held(key, series)
        series.held = series.behind
        series.behind = []
        series.gap = None
        series.taken = series.resumes_at = -math.inf
        series.clock = Clock(series.held[-1].at)
        stream = self._state.clock
        if stream.now == series.behind_when[0] and not series.lag:  # No other series moves it.
            self._state.clock = Clock(series.clock.now)
        self._note_lag(series, series.clock.now)
        self._free(key, series, series.clock.now)
        self._schedule(key, series)

    def _free(self, key: str, series: Series, now: float) -> None:
        """Pass on the series' slots that are ripe at this time, or whole."""
        slots = self._slots
        while (at := slots.next_at(series)) <= now:
            if slots.ripe_at(at) > now and not slots.is_whole(series):
                break
            self._pass_on(key, series, at)

    def _free_held(self, key: str, series: Series) -> None:
        while series.held:
            self._pass_on(key, series, series.held[0].at)

    def _free_by_stream(self) -> None:
        now = self._state.clock.now
        while self._queue and self._queue[0][0] <= now:
            due, key = heapq.heappop(self._queue)
            series = self._state.series.get(key)
            if series is not None and series.due == due:
                series.due = NEVER
                if (at := self._slots.next_at(series)) < NEVER and self._due(series, at) <= due:
                    self._pass_on(key, series, at)
                self._schedule(key, series)

    def _pass_on(self, key: str, series: Series, at: float) -> None:
        slots = self._slots
        slot = series.held.pop(0) if series.held and series.held[0].at == at else Slot(at)
        sample = slots.close(key, series, slot)
        if isinstance(slots, Buckets) and slots.is_cut_short(slot, self._state, self._ended):
            sample[2]["count"] = None
        series.taken = at
        series.passed += 1
        self._ready.append(sample)

    def _due(self, series: Series, at: float) -> float:
        return self._slots.ripe_at(at) + self._slots.patience(series) + series.lag

    def _schedule(self, key: str, series: Series) -> None:
        """An entry that comes up too soon does no harm, so only an earlier one replaces it."""
        at = self._slots.next_at(series)
        if at < NEVER and (due := self._due(series, at)) < series.due:
            series.due = due
            heapq.heappush(self._queue, (due, key))
            if len(self._queue) > 2 * len(self._state.series):
                self._rebuild_queue()

    def _rebuild_queue(self) -> None:
        known = self._state.series
        self._queue = sorted((each.due, key) for key, each in known.items() if each.due < NEVER)

    def _hand_over(self) -> list[Sample]:
        ready = self._ready
        self._ready = []
        return ready


def _seconds_and_key(sample: Sample) -> tuple[float, str]:
    key, time, _, _ = sample
    return time[0] if isinstance(time, tuple) else time, key
