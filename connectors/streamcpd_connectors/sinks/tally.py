"""What a replay ends with: how often each watch would have alerted, and on which series."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamcpd import ChangeEvent
from streamcpd_connectors.pipeline.batch import Batch
from streamcpd_connectors.pipeline.watches import Watch, Watches
from streamcpd_connectors.sinks.printing import counted, number_text

_NOISIEST = 5
_DAY_MS = 86_400_000


class Tally:
    """Counts one source's events. The rate is over the time that its data cover.

    The first ``learning_ms`` are left out, with their events: a service learns those from the past.
    """

    def __init__(self, learning_ms: int = 0) -> None:
        self._counts: Counter[str] = Counter()
        self._learning = np.timedelta64(learning_ms, "ms")
        self._ends: list[np.datetime64] = []

    @property
    def covered_ms(self) -> int:
        if not self._ends:
            return 0
        return int((max(self._ends) - min(self._ends)) / np.timedelta64(1, "ms"))

    def timed(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in batches:
            if batch.times is not None and batch.times.dtype.kind == "M":
                times = np.r_[batch.times[~np.isnat(batch.times)], *self._ends]
                self._ends = [times.min(), times.max()] if len(times) else []
            yield batch

    def counted(
        self, events: Iterable[tuple[str, ChangeEvent]]
    ) -> Iterator[tuple[str, ChangeEvent]]:
        for key, event in events:
            if not (self._learning and self._is_learning(event)):
                self._counts[key] += 1
            yield key, event

    def lines(self, watches: Watches, keys: Sequence[str]) -> Iterator[str]:
        """``keys`` are all the series."""
        series = defaultdict(set)
        for key in (*keys, *self._counts):
            series[watches.of_key(key).name].add(key)
        days = (self.covered_ms - int(self._learning.astype(int))) / _DAY_MS
        for watch in (*watches.named, watches.rest):
            if watch is not watches.rest or series[watch.name] or not watches.named:
                yield from self._of_watch(watch, series[watch.name], days)

    def _is_learning(self, event: ChangeEvent) -> bool:
        noticed = np.datetime64(event.detected_time.replace(tzinfo=None))
        return bool(noticed < min(self._ends) + self._learning)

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
