"""What every source yields. A source is any iterable of batches."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamcpd import ChangeEvent

NO_KEY = ""

_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


@dataclass(slots=True)
class Batch:
    """Consecutive points, oldest first.

    Attributes
    ----------
    columns
        Arrays of equal length by feature name: floats with NaN for missing, or objects for
        categories. Observations without features (sets, graphs) come as a list instead, and so
        do records whose fields differ.
    times
        One for each point: ``datetime64``, numbers or labels.
    utc
        The ``datetime64`` times are in UTC, and events should say so.
    key
        The series' name, or a name for each point where series are interleaved.
    offsets
        For times in UTC that were written with an offset from it: each one's, in seconds.
    """

    columns: dict[str, np.ndarray] | list[Any]
    times: np.ndarray | None = None
    utc: bool = False
    key: str | list[str] = NO_KEY
    offsets: np.ndarray | None = None

    def __len__(self) -> int:
        if isinstance(self.columns, list):
            return len(self.columns)
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, rows: slice | np.ndarray) -> "Batch":
        columns: dict[str, np.ndarray] | list[Any]
        if isinstance(self.columns, dict):
            columns = {name: values[rows] for name, values in self.columns.items()}
        else:
            columns = _take(self.columns, rows)
        times = None if self.times is None else self.times[rows]
        key = self.key if isinstance(self.key, str) else _take(self.key, rows)
        offsets = None if self.offsets is None else self.offsets[rows]
        return Batch(columns, times, self.utc, key, offsets)

    def by_key(self) -> Iterator[tuple[str, "Batch", Sequence[int]]]:
        """Yield each series' name, its points, and where they stand in this batch."""
        if not len(self):
            return
        if isinstance(self.key, str):
            yield self.key, self, range(len(self))
            return
        grouped, rows, runs = self.grouped()
        for key, start, end in runs:
            points = grouped[start:end]
            points.key = key
            yield key, points, rows[start:end]

    def grouped(self) -> tuple["Batch", list[int], Iterator[tuple[str, int, int]]]:
        """Return the points series by series, their rows here, and each series' start and end."""
        codes = {key: code for code, key in enumerate(dict.fromkeys(self.key))}
        coded = np.fromiter(map(codes.__getitem__, self.key), np.intp, len(self.key))
        order, ends = np.argsort(coded, kind="stable"), np.cumsum(np.bincount(coded)).tolist()
        runs = zip(codes, [0, *ends], ends, strict=False)
        return replace(self, key=NO_KEY)[order], order.tolist(), runs

    def rows(self) -> list[Any]:
        """The points one by one."""
        if isinstance(self.columns, list):
            return self.columns
        if len(self.columns) == 1:
            ((name, column),) = self.columns.items()
            return [{name: value} for value in column.tolist()]
        values = zip(*[column.tolist() for column in self.columns.values()], strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in values]

    def fields(self) -> tuple[str, ...]:
        """The names of the features, in any of the points."""
        if isinstance(self.columns, dict):
            return tuple(self.columns)
        return tuple(dict.fromkeys(n for row in self.columns if type(row) is dict for n in row))

    def seconds(self) -> np.ndarray | None:
        """The times as numbers, if they are: dates count in epoch seconds."""
        if self.times is None or self.times.dtype.kind == "O":
            return None
        if self.times.dtype.kind == "M":
            return (self.times - _EPOCH) / _SECOND
        return self.times.astype(float)

    def numeric_columns(self) -> dict[str, np.ndarray]:
        if isinstance(self.columns, dict):
            return {name: x for name, x in self.columns.items() if x.dtype.kind == "f"}
        rows = [row if type(row) is dict else {} for row in self.columns]
        cells = {name: [row.get(name) for row in rows] for name in self.fields()}
        return {name: np.array(x, float) for name, x in cells.items() if str not in map(type, x)}

    def with_zone(self, event: ChangeEvent) -> ChangeEvent:
        """Give an event from this series the time zone that ``datetime64`` cannot carry."""
        if not self.utc:
            return event
        return replace(event, time=_in_utc(event.time), detected_time=_in_utc(event.detected_time))


def concatenate(batches: list[Batch]) -> Batch:
    """Join one source's batches. A feature is missing wherever a batch lacks it."""
    first = batches[0]
    if not isinstance(first.key, str):
        first = replace(first, key=[key for batch in batches for key in batch.key])
    times = None if first.times is None else np.concatenate([batch.times for batch in batches])
    if any(batch.offsets is not None for batch in batches):
        offsets = [np.zeros(len(b)) if b.offsets is None else b.offsets for b in batches]
        first = replace(first, offsets=np.concatenate(offsets))
    named = [batch.columns for batch in batches if isinstance(batch.columns, dict)]
    if not named:
        return replace(first, columns=[x for batch in batches for x in batch.columns], times=times)
    gaps = {name: np.nan if x.dtype.kind == "f" else None for c in named for name, x in c.items()}
    columns = {name: np.full(sum(map(len, batches)), gap) for name, gap in gaps.items()}
    start = 0
    for batch in batches:
        for name, values in batch.columns.items() if isinstance(batch.columns, dict) else ():
            columns[name][start : start + len(values)] = values
        start += len(batch)
    return replace(first, columns=columns, times=times)


def _take(items: list[Any], rows: slice | np.ndarray) -> list[Any]:
    return items[rows] if isinstance(rows, slice) else [items[row] for row in rows.tolist()]


def _in_utc(time: Any) -> Any:
    if not isinstance(time, datetime.datetime):
        return time
    return time.astimezone(datetime.UTC) if time.tzinfo else time.replace(tzinfo=datetime.UTC)
