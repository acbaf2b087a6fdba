"""How much memory a worker's series may take, and how much each one does."""

import datetime
import os
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamcpd._internals import AUTO_SLOTS, FEATURE_BYTES, MAX_SLOTS

# What a worker takes with no series: the interpreter, the compiled detector and the clients.
_WORKER_BYTES = 250_000_000
# The rest is for records on their way, snapshots being written, and the changelog in a restore.
_SHARE_FOR_SERIES = 0.6
# Saved series get more: to refuse one loses its state, and earlier releases had no budget.
_SHARE_FOR_SAVED_SERIES = 0.8
_LEAST_BYTES = 300_000_000

# Measured. A test holds them to what is allocated.
_SERIES_BYTES = 16_000
_FEATURE_BYTES = 2_000
_FEATURE_BYTES_A_POINT = 36  # Of the window.
_SEASON_BYTES = 4_000  # A feature's, beside its slots.
_SLOT_BYTES = 12
_USUAL_PACE = datetime.timedelta(minutes=1)  # A series' own is not known at its first point.
_OBJECT_BYTES = 1_000  # A guess at a set, a text or a graph.

_SIZE = re.compile(r"(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?", re.IGNORECASE)


class Budget:
    """Shared by all the partitions of a worker. ``limit`` is for the whole process."""

    def __init__(self, max_memory: str) -> None:
        self.limit = _bytes_of(max_memory) if max_memory else memory_limit()
        self.total = int(max(self.limit - _WORKER_BYTES, 0) * _SHARE_FOR_SERIES)
        self._taken: dict[Hashable, int] = {}

    @property
    def used(self) -> int:
        return sum(list(self._taken.values()))  # A copy, since the metrics' thread asks too.

    def has_room(self, size: int) -> bool:
        """Nothing gets over half of what is left, so wide series cannot shut out narrow ones."""
        return 2 * size <= self.total - self.used

    def has_room_for_saved(self, size: int) -> bool:
        return size <= self.total * _SHARE_FOR_SAVED_SERIES / _SHARE_FOR_SERIES - self.used

    def take(self, holder: Hashable, size: int) -> None:
        self._taken[holder] = self._taken.get(holder, 0) + size

    def release(self, holder: Hashable) -> None:
        self._taken.pop(holder, None)

    def refusal(self, size: int) -> str:
        return (
            f"it needs {size / 1e6:,.2f} MB, and series already take {self.used / 1e6:,.0f} of the "
            f"{self.total / 1e6:,.0f} MB that they may: raise --max-memory, or add workers"
        )


def series_bytes(settings: Mapping[str, Any], features: int, numeric: bool, incidents: bool) -> int:
    """What a series with a full window takes."""
    window = settings["window"]
    feature = _FEATURE_BYTES + _FEATURE_BYTES_A_POINT * window
    if incidents:
        feature += 2 * FEATURE_BYTES  # Its table may have to be copied when it grows.
    if settings["period"] is not None:
        feature += _SEASON_BYTES + _SLOT_BYTES * _slots(settings["period"])
    size = _SERIES_BYTES + features * feature
    if not numeric:  # It keeps the points themselves, and the distance of each pair.
        size += window * (_OBJECT_BYTES + 8 * window)
    return size


def _slots(period: int | str | datetime.timedelta) -> int:
    if isinstance(period, datetime.timedelta):
        return min(period // _USUAL_PACE, MAX_SLOTS)
    return period if isinstance(period, int) else sum(AUTO_SLOTS)


def memory_limit(root: Path = Path("/")) -> int:
    """The tightest limit of this process's cgroups, or else the machine's memory."""
    limits = [2**62]
    with suppress(AttributeError, ValueError, OSError):  # Not every system can tell.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files(root):
        with suppress(OSError, ValueError):  # It is absent, or says "max".
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """In a container, the group that the process is said to be in is often mounted as the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


def _bytes_of(text: str) -> int:
    match = _SIZE.fullmatch(text.strip())
    if not match:
        raise ValueError(f"--max-memory must be a size such as 800MB or 2GiB, not {text!r}")
    number, prefix, binary = match.groups("")
    power = " kmgt".index(prefix.lower() or " ")
    size = int(float(number) * (1024 if binary else 1000) ** power)
    if size < _LEAST_BYTES:
        raise ValueError(
            f"--max-memory is for the whole worker, and must be at least "
            f"{_LEAST_BYTES // 10**6}MB, not {text}"
        )
    return size
