"""Receipts for what has been published, kept until the saved state has passed it.

State is saved lazily, and a large commit is cut into several transactions. So after a restore
the same event, notice or dead letter can come up again. Its receipt keeps it from going out twice.
"""

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable

import msgspec

from streamcpd import ChangeEvent
from streamcpd_connectors.kafka.journal import Reached
from streamcpd_connectors.kafka.store import Store
from streamcpd_connectors.sinks.metrics.last_change import LastChange

_RECEIPT = b"receipt/"


class SentEvent(msgspec.Struct, array_like=True):
    """``span`` has its time and when it was detected, which tell a series' lives apart.

    Before format 3 there is none. ``offset`` is the position of the point that raised it.
    """

    key: str
    offset: int
    index: int
    detected_index: int
    change: LastChange
    span: tuple[float, float] | None = None

    def is_like(self, event: ChangeEvent) -> bool:
        """Another release may place and detect a change a few points apart: an overlap will do."""
        if event.index > self.detected_index or self.index > event.detected_index:
            return False
        span = span_of(event)
        if not (span and self.span):
            return True
        return span[0] <= self.span[1] and self.span[0] <= span[1]


class Receipt(msgspec.Struct, omit_defaults=True):
    """``end`` and ``reached`` are those of its commit. Before format 3, ``end`` says it all.

    ``letters`` are offsets of the partition's own records. ``others`` name any other message.
    """

    end: int
    reached: Reached | None = None
    events: list[SentEvent] = []
    letters: list[int] = []
    others: list[str] = []


class Receipts:
    def __init__(self, store: Store) -> None:
        self.seen: dict[str, int] = {}  # By each series' snapshot. To be filled in before `load`.
        self._store = store
        self._reached: dict[bytes, Reached] = {}
        self._events: defaultdict[str, list[SentEvent]] = defaultdict(list)
        self._others: Counter[int | str] = Counter()

    def load(
        self, read: Callable[..., Receipt | None], replayed_from: Callable[[str], int]
    ) -> bool:
        """Return whether all were whole.

        ``replayed_from`` gives the first position that a series will see again.
        """
        whole = True
        for name in self._store.names(_RECEIPT):
            receipt = read(name, Receipt, "what the replay finds is taken to have been published")
            if receipt is None:
                whole = False
                self._store.delete(name)
                continue
            self._reached[name] = receipt.reached or Reached(receipt.end, receipt.end)
            self._others.update([*receipt.letters, *receipt.others])
            for sent in receipt.events:
                # After a commit that was cut short, its points may have had other positions.
                is_unseen = sent.span and sent.detected_index >= self.seen.get(sent.key, 0)
                if is_unseen or sent.offset >= replayed_from(sent.key):
                    self._events[sent.key].append(sent)
        for events in self._events.values():
            events.sort(key=lambda sent: (sent.offset, sent.index))
        self.seen = {}
        return whole

    def claim_event(self, key: str, event: ChangeEvent) -> SentEvent | None:
        """Use up the event's receipt, if it has one. Its very own goes before one that is alike."""
        alike = [sent for sent in self._events.get(key, ()) if sent.is_like(event)]
        if not alike:
            return None
        sent = min(alike, key=lambda sent: abs(sent.detected_index - event.detected_index))
        self._events[key].remove(sent)
        return sent

    def claim(self, name: int | str) -> bool:
        if not self._others[name]:
            return False
        self._others[name] -= 1
        return True

    def write(self, receipt: Receipt) -> None:
        assert receipt.reached
        name = _RECEIPT + uuid.uuid4().hex[:16].encode()
        self._store.write(name, receipt)
        self._reached[name] = receipt.reached

    def discard_up_to(self, passed: Reached) -> None:
        """Nothing before this will be seen again."""
        for name in [name for name, reached in self._reached.items() if passed.covers(reached)]:
            del self._reached[name]
            self._store.delete(name)


def span_of(event: ChangeEvent) -> tuple[float, float] | None:
    if event.time is None or event.detected_time is None:
        return None
    return min(event.time, event.detected_time), max(event.time, event.detected_time)
