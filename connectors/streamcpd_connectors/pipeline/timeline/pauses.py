"""Notices the time that passes while a pipe has nothing to read."""

import queue
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

_TICK_SECONDS = 1
_END = object()

T = TypeVar("T")


class Pause(NamedTuple):
    seconds: float


def with_pauses(items: Iterable[T]) -> Iterator[T | Pause]:
    """The items, and a ``Pause`` for each second in which none came."""
    arrived: queue.Queue[Any] = queue.Queue(maxsize=1)
    threading.Thread(target=_fetch, args=(items, arrived), daemon=True).start()
    while True:
        waiting_since = time.monotonic()
        try:
            item = arrived.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            item = Pause(time.monotonic() - waiting_since)
        if item is _END:
            return
        if isinstance(item, Exception):
            raise item
        yield item


def _fetch(items: Iterable[Any], arrived: queue.Queue[Any]) -> None:
    try:
        for item in items:
            arrived.put(item)
    except Exception as error:
        arrived.put(error)
    else:
        arrived.put(_END)
