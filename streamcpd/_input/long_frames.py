"""Read a long frame: many series in one table, told apart by the values of its key columns."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcpd._input.features import is_missing
from streamcpd._input.frames import Columns, unpack
from streamcpd._input.keys import key_of_fields

_MOST_NAMED = 20  # Columns that an error lists.


class LongFrame(NamedTuple):
    columns: Columns  # The features: all but the key and the time.
    times: np.ndarray | None  # One for each row.
    keys: list[str | None]  # One for each series, in the order of their first rows.
    labels: list[dict[str, str]]  # The same, as each key column's value.
    series: np.ndarray  # For each row, the position of its series in ``keys``.

    def rows_by_series(self) -> list[np.ndarray]:
        """The positions of each series' rows, in the frame's order."""
        if not self.keys:
            return []
        order = np.argsort(self.series, kind="stable")
        counts = np.bincount(self.series, minlength=len(self.keys))
        return np.split(order, counts.cumsum()[:-1])

    def take(self, rows: np.ndarray) -> tuple[Columns, np.ndarray | None]:
        """The features and the times of some rows."""
        columns = {name: _take(column, rows) for name, column in self.columns.items()}
        if self.times is None:
            return columns, None
        return columns, self.times[rows]


def read_long_frame(xs: Any, key: Any = None, time: Any = None) -> LongFrame:
    """``key`` names a column or a list of them, and ``time`` one. Either may be an index level.

    With no ``time``, the times come from a datetime index, or from the only datetime column.
    """
    key_names = list(key) if isinstance(key, list | tuple) else [key] * (key is not None)
    taken = key_names + [time] * (time is not None)
    if len(set(taken)) < len(taken):
        raise ValueError(f"key and time must name different columns, not {taken}")
    named, rest = _split_off(xs, taken)
    columns, times = unpack(rest, None)
    if not isinstance(columns, dict) or not columns:
        raise ValueError("the frame has no column to watch, beside its key and its time")
    count = len(next(iter(columns.values())))
    if time is not None:
        times = unpack(columns, named[time])[1]
    if not key_names:
        return LongFrame(columns, times, [None], [{}], np.zeros(count, np.intp))
    texts = [_as_text(named[name], count) for name in key_names]
    positions: dict[tuple[str, ...], int] = {}
    series = [positions.setdefault(row, len(positions)) for row in zip(*texts, strict=True)]
    labels = [dict(zip(map(str, key_names), row, strict=True)) for row in positions]
    return LongFrame(columns, times, [*map(key_of_fields, labels)], labels, np.array(series, int))


def each_series(
    xs: Any, times: Any, key: Any, time: Any
) -> Iterator[tuple[str | None, Any, np.ndarray | None]]:
    """Each series' key, observations and times. Those of a long frame come in time order."""
    if key is None and time is None:
        yield None, xs, times
        return
    if times is not None:
        raise ValueError("with key or time, the times are a column: name it with time")
    frame = read_long_frame(xs, key, time)
    for name, rows in zip(frame.keys, frame.rows_by_series(), strict=True):
        # Text may be a date in any form, so its order says nothing.
        if frame.times is not None and len(rows) and not isinstance(frame.times[rows[0]], str):
            with contextlib.suppress(TypeError):  # Nor need other labels have an order.
                rows = rows[np.argsort(frame.times[rows], kind="stable")]
        yield name, *frame.take(rows)


def _split_off(xs: Any, names: Sequence[Any]) -> tuple[dict[Any, Any], Any]:
    """Return these columns by name, and the frame without them."""
    if isinstance(xs, Mapping):
        _require(names, list(xs))
        rest = {name: column for name, column in xs.items() if name not in names}
        return {name: xs[name] for name in names}, rest
    import narwhals  # It takes a tenth of a second, which a stream of numbers need not pay.

    if narwhals.dependencies.is_pandas_like_series(xs):
        xs = xs.to_frame("value" if xs.name is None else xs.name)
    if narwhals.dependencies.is_pandas_like_dataframe(xs):
        levels = [name for name in names if name in xs.index.names and name not in xs.columns]
        _require(names, [*xs.columns, *levels])
        xs = xs.reset_index(levels) if levels else xs
    try:
        frame = narwhals.from_native(xs, eager_only=True)
    except TypeError:
        raise TypeError(
            "key and time name the columns of a frame in memory (pandas, polars or pyarrow) "
            f"or of a dict, not of a {type(xs).__name__}"
        ) from None
    _require(names, frame.columns)
    named = {name: frame.get_column(name).to_native() for name in names}
    return named, frame.drop(list(names)).to_native()


def _require(names: Sequence[Any], columns: Sequence[Any]) -> None:
    for name in names:
        if name not in columns:
            listed = ", ".join(map(repr, columns[:_MOST_NAMED]))
            raise ValueError(f"the frame has no column {name!r}: it has {listed}")


def _as_text(column: Any, count: int) -> list[str]:
    """A missing label is empty, as it is in Prometheus."""
    if len(column) != count:
        raise ValueError(f"there are {count:,} observations but {len(column):,} keys")
    for method in ("to_list", "to_pylist"):  # Far quicker than asking for one value at a time.
        if hasattr(column, method):
            column = getattr(column, method)()
    return [value if type(value) is str else label_text(value) for value in column]


def label_text(value: Any) -> str:
    if is_missing(value):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # One gap makes pandas hold a column of whole numbers as floats.
    return str(value)


def _take(column: np.ndarray | list[Any], rows: np.ndarray) -> np.ndarray | list[Any]:
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    return column[rows]
