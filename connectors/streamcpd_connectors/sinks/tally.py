"""What a replay ends with: how often each watch would have alerted, and on which series."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from streamcpd import ChangeEvent
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.clock import seconds_of
from streamcpd_connectors.sinks.printing import counted, number_text
from streamcpd_connectors.sinks.span import Span

_NOISIEST = 5
_DAY_MS = 86_400_000


class Tally:
    """Counts one source's events. The rate is over the time that its data cover.

    The first ``learning_ms`` are left out, with their events: a service learns those from the past.
    """

    def __init__(self, learning_ms: int = 0) -> None:
        self._counts: Counter[str] = Counter()
        self._learning_ms = learning_ms
        self._span = Span()

    @property
    def covered_ms(self) -> int:
        first, last = self._span.ends
        return round(1000 * max(last - first, 0))

    def timed(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            has_dates = batch.times is not None and batch.times.dtype.kind == "M"
            if has_dates and (seconds := batch.seconds()) is not None:
                self._span.add(seconds)
            yield batch

    def counted(
        self, events: Iterable[tuple[str, ChangeEvent]]
    ) -> Iterator[tuple[str, ChangeEvent]]:
        for key, event in events:
            if not (self._learning_ms and self._is_learning(event)):
                self._counts[key] += 1
            yield key, event

    def lines(self, watches: Watches, keys: Sequence[str]) -> Iterator[str]:
        """``keys`` are all the series."""
        series = defaultdict(set)
        for key in (*keys, *self._counts):
            series[watches.of_key(key).name].add(key)
        days = (self.covered_ms - self._learning_ms) / _DAY_MS
        for watch in (*watches.named, watches.rest):
            if watch is not watches.rest or series[watch.name] or not watches.named:
                yield from self._of_watch(watch, series[watch.name], days)

    def _is_learning(self, event: ChangeEvent) -> bool:
        first, _ = self._span.ends
        return round(1000 * (seconds_of(event.detected_time) - first)) < self._learning_ms

    def _of_watch(self, watch: Watch, keys: set[str], days: float) -> Iterator[str]:
        name = watch.name or watch.query or "series in no watch"
        if not keys:
            yield f"{name}: no series"
            return
        noisy = sorted(keys & self._counts.keys(), key=lambda key: (-self._counts[key], key))
        total = sum(self._counts[key] for key in noisy)
        among = f"from {len(noisy):,} of {len(keys):,} series"
        if days > 0:
            rate, span = number_text(total / days), number_text(days)
            yield f"{name}: {rate} alerts a day ({total:,} in {span} days, {among})"
        else:
            yield f"{name}: {counted(total, 'alert')}, {among}"
        for key in filter(None, noisy[:_NOISIEST]):
            yield f"  {self._counts[key]:5,}  {key}"
