"""A record of the repartition topic: many points of one input, and how far that input has come.

Its value is a version byte, then zstd-compressed msgpack.
"""

import math

import msgspec
import numpy as np
import zstandard

from streamcpd_connectors.kafka.rows import Rows
from streamcpd_connectors.kafka.store import VERSIONS_END, Damaged

VERSION = 1

_BEHIND_SECONDS = 5  # An input that keeps up is looked at, and commits, each second or so.
_BITS_FOR_SAMPLES = 20  # No record holds a million.


class Mark(msgspec.Struct, array_like=True, frozen=True):
    """What an input says of itself. All but ``progress`` are on its worker's clock.

    Attributes
    ----------
    sent_at
        When it said so.
    read_at
        When it last read a point.
    complete_at
        All that had been produced to it by then has been forwarded.
    progress
        A time that most of its latest points have passed.
    """

    sent_at: float = 0.0
    read_at: float = 0.0
    complete_at: float = 0.0
    progress: float = -math.inf

    @property
    def is_behind(self) -> bool:
        return self.sent_at - self.complete_at > _BEHIND_SECONDS


class Parcel(msgspec.Struct, omit_defaults=True):
    """``run`` is new when the ``source`` partition starts afresh. Its last parcel has its mark.

    ``samples`` has each row's place among its record's samples, and ``texts`` the fields that
    were text, by row. Both leave out what is usual: the first place, and none.
    """

    source: int
    run: str
    read_at: float
    rows: msgspec.Raw
    samples: list[int] = []
    texts: dict[int, list[str]] = {}
    mark: Mark | None = None

    def sealed(self) -> bytes:
        compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
        return bytes([VERSION]) + compressor.compress(msgspec.msgpack.encode(self))

    def serials(self, rows: Rows) -> np.ndarray:
        """A number for each row, which rises throughout a run."""
        serials = np.array(rows.offsets, np.int64) << _BITS_FOR_SAMPLES
        return serials + self.samples if self.samples else serials


def opened(value: bytes | None) -> tuple[Parcel, Rows]:
    if value and VERSION < value[0] < VERSIONS_END:
        raise ValueError(f"a newer streamcpd wrote to the repartition topic (format {value[0]})")
    try:
        parcel = msgspec.msgpack.decode(zstandard.decompress((value or b"")[1:]), type=Parcel)
        return parcel, Rows.unpack(parcel.rows)
    except (zstandard.ZstdError, msgspec.DecodeError, ValueError, MemoryError) as error:
        raise Damaged(str(error)) from None


def seconds_of(rows: Rows) -> np.ndarray:
    """Each row's time in epoch seconds, or its record's if it has none."""
    times = rows.times
    if tuple in map(type, times):
        times = [time[0] if isinstance(time, tuple) else time for time in times]
    seconds = np.array(times, float)
    if np.isnan(seconds).any():
        return np.where(np.isnan(seconds), np.array(rows.stamps) / 1000, seconds)
    return seconds
