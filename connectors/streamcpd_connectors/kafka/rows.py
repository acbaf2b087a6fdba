"""Points of many series in order of arrival, as columns."""

from collections.abc import Iterator, Sequence
from itertools import count
from operator import itemgetter
from typing import Any, Self

import msgspec
import numpy as np

from streamcpd_connectors.records.sample import Time


class _Packed(msgspec.Struct, array_like=True, gc=False):
    """Each column of whole numbers is stored as its steps, which compress to almost nothing."""

    keys: list[str]
    times: list[Time]
    points: list[Any]
    stamps: bytes
    partitions: bytes
    offsets: bytes


_unpack = msgspec.msgpack.Decoder(_Packed).decode


class Rows(msgspec.Struct, gc=False):
    """``stamps`` are in epoch milliseconds. ``partitions`` and ``offsets`` locate input records."""

    keys: list[str] = []
    times: list[Time] = []
    points: list[Any] = []
    stamps: list[int] = []
    partitions: list[int] = []
    offsets: list[int] = []

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice) -> "Rows":
        return Rows(*(column[rows] for column in msgspec.structs.astuple(self)))

    def __iter__(self) -> Iterator[tuple[str, Time, Any, int, int, int]]:
        return zip(*msgspec.structs.astuple(self), strict=True)

    def append(
        self, key: str, time: Time, point: Any, stamp: int, partition: int, offset: int
    ) -> None:
        self.keys.append(key)
        self.times.append(time)
        self.points.append(point)
        self.stamps.append(stamp)
        self.partitions.append(partition)
        self.offsets.append(offset)

    def extend(self, later: "Rows") -> None:
        for name in self.__struct_fields__:
            getattr(self, name).extend(getattr(later, name))

    def take(self, rows: Sequence[int]) -> "Rows":
        return Rows(*(picked(column, rows) for column in msgspec.structs.astuple(self)))

    def by_series(
        self, positions: Sequence[int]
    ) -> Iterator[tuple[str, list[int], list[Any], list[Time]]]:
        """Yield each series' key, and its rows' positions, points and times."""
        codes = dict(zip(dict.fromkeys(self.keys), count()))
        coded = np.fromiter(map(codes.__getitem__, self.keys), np.int32, len(self))
        rows = np.argsort(coded, kind="stable").tolist()
        points = picked(self.points, rows)
        times = picked(self.times, rows)
        positions = picked(positions, rows)
        start = 0
        for key, end in zip(codes, np.cumsum(np.bincount(coded)).tolist(), strict=True):
            yield key, positions[start:end], points[start:end], times[start:end]
            start = end

    def pack(self) -> bytes:
        steps = map(_steps, (self.stamps, self.partitions, self.offsets))
        return msgspec.msgpack.encode(_Packed(self.keys, self.times, self.points, *steps))

    @classmethod
    def unpack(cls, data: bytes | msgspec.Raw) -> Self:
        packed = _unpack(data)
        numbers = map(_sums, (packed.stamps, packed.partitions, packed.offsets))
        return cls(packed.keys, packed.times, packed.points, *numbers)


def picked(column: Sequence[Any], rows: Sequence[int]) -> list[Any]:
    if len(rows) < 2:  # For a single row, itemgetter would give no tuple.
        return [column[row] for row in rows]
    return list(itemgetter(*rows)(column))


def _steps(numbers: list[int]) -> bytes:
    return np.diff(np.array(numbers, np.int64), prepend=0).astype("<i8").tobytes()


def _sums(steps: bytes) -> list[int]:
    return np.frombuffer(steps, "<i8").cumsum().tolist()
