"""Take a batch apart, whatever holds it, without importing pandas or polars."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

Columns = dict[str, Any]

SHORT_LIST = 256  # Observations. A longer list repays the fixed cost of reading it with numpy.
_ONLY_LISTS = frozenset([list])


def unpack(xs: Any, times: Any) -> tuple[Columns | np.ndarray | list[Any], np.ndarray | None]:
    """Return the observations, as columns by name or as rows, and one time for each, if any.

    Times not given come from a datetime index, or from a frame's only datetime column.
    """
    if times is None and hasattr(xs, "iloc") and _is_dated(xs.index):
        times = xs.index
    if (columns := _frame_columns(xs)) is not None:
        dated = [name for name, column in columns.items() if _is_dated(column)]
        if len(dated) == 1:
            own_times = columns.pop(dated[0])
            times = own_times if times is None else times
        xs = columns
    if isinstance(xs, Mapping):
        xs, count = _columns(xs)
    else:
        xs = _sequence(xs, "observations must come as an array, a list or a frame")
        count = len(xs)
    return xs, None if times is None else _times(times, count)


def is_short_list(xs: Any, times: Any) -> bool:
    """Whether these are a few observations, in a list or in lists by name, with a time each."""
    if type(xs) is list:
        count = len(xs)
    elif type(xs) is dict and xs and _ONLY_LISTS.issuperset(map(type, xs.values())):
        count, *others = set(map(len, xs.values()))
        count = 0 if others else count
    else:
        return False
    is_plain = type(times) is np.ndarray and times.ndim == 1 and times.dtype.kind in "ifM"
    has_times = (is_plain or type(times) is list) and len(times) == count
    return 0 < count <= SHORT_LIST and (has_times or times is None)


def as_rows(xs: Columns | np.ndarray | list[Any]) -> Iterable[Any]:
    if isinstance(xs, dict):
        return (dict(zip(xs, row, strict=True)) for row in zip(*xs.values(), strict=True))
    return xs


def series_name(xs: Any) -> str | None:
    """The name of a pandas or polars Series, if it has one. It names the only feature."""
    name = getattr(xs, "name", None)
    if hasattr(xs, "columns") or not hasattr(xs, "dtype") or name is None:
        return None
    return str(name) or None


def _frame_columns(xs: Any) -> dict[Any, Any] | None:
    """Each column of a pandas, polars or pyarrow frame. None for anything else."""
    if hasattr(xs, "column_names") and hasattr(xs, "schema"):
        names = xs.column_names
    elif hasattr(xs, "columns") and hasattr(xs, "dtypes"):
        names = xs.columns
    else:
        return None
    if len({str(name) for name in names}) < len(names):
        raise ValueError("the frame has two columns with the same name")
    return {name: xs[name] for name in names}


def _type_name(column: Any) -> str:
    if hasattr(column, "dtype"):
        return str(column.dtype).lower()
    return str(getattr(column, "type", ""))


def _is_dated(column: Any) -> bool:
    return _type_name(column).startswith(("date", "timestamp", "period["))


def _is_categorical(column: Any) -> bool:
    """In pandas or pyarrow. The categories of polars are always text."""
    if hasattr(column, "to_pylist"):
        return _type_name(column).startswith("dictionary")
    return _type_name(column) == "category"


def _categories(column: Any) -> np.ndarray:
    """Categories as text, so that those written as numbers do not pass for quantities."""
    if hasattr(column, "to_pylist"):
        labels = [None if label is None else _category(label) for label in column.to_pylist()]
        return np.array(labels, object)
    coded = getattr(column, "array", column)
    names = [*map(_category, coded.categories), None]  # The code of a gap is -1.
    return np.array(names, object)[coded.codes]


def _category(label: Any) -> Any:
    if isinstance(label, numbers.Number):
        return str(label)
    return label


def _columns(xs: Mapping[Any, Any]) -> tuple[Columns, int]:
    problem = "a dict passed to update_many holds columns; pass one observation to update"
    columns = {str(name): _sequence(values, problem) for name, values in xs.items()}
    lengths = {len(values) for values in columns.values()}
    if len(lengths) > 1:
        raise ValueError(f"the columns differ in length: {min(lengths)} to {max(lengths)}")
    return columns, max(lengths, default=0)


def _sequence(values: Any, problem: str) -> np.ndarray | list[Any]:
    if isinstance(values, list):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    if not isinstance(values, np.ndarray) and _is_categorical(values):
        return _categories(values)
    if hasattr(values, "__array__") and np.ndim(values):
        return np.asarray(values)
    if isinstance(values, str | bytes | np.ndarray) or not isinstance(values, Iterable):
        raise TypeError(f"{problem} (got {type(values).__name__})")
    return list(values)


def _times(times: Any, count: int) -> np.ndarray:
    from_frame = hasattr(times, "to_numpy")
    dtype = getattr(times, "dtype", None)
    if getattr(dtype, "time_zone", None):
        times = times.to_list()  # polars would drop the zone on the way to numpy.
    elif getattr(getattr(times, "type", None), "tz", None):
        times = times.to_pylist()  # So would pyarrow.
    elif hasattr(dtype, "freq"):
        times = getattr(times, "array", times).to_timestamp()  # A pandas period's first instant.
    elif hasattr(dtype, "categories"):
        times = np.asarray(times)
    times = _sequence(times, "times must be a sequence, one for each observation")
    if len(times) != count:
        raise ValueError(f"there are {count:,} observations but {len(times):,} times")
    if isinstance(times, list):
        return np.fromiter(times, object, count)
    if times.ndim != 1:
        raise ValueError(f"times must have one dimension, not shape {times.shape}")
    if from_frame and times.dtype == "datetime64[ns]":
        coarse = times.astype("datetime64[us]")
        return coarse if (coarse == times).all() else times
    return times if times.dtype.kind in "ifM" else times.astype(object)
