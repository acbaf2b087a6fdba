"""Points that wait to be judged, as rows of numbers that the kernels can read."""

import math
import numbers
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamcpd._incidents.tables import COLUMNS, OF_SERIES, ORDER, STAMP, START, UTC_OFFSET, WIDTH
from streamcpd._incidents.times import Stamps


class Queue:
    """``rows`` has the columns that the tables name, and ``values`` what they refer to."""

    def __init__(self) -> None:
        self.rows = array("d")
        self.values = array("d")

    def add_many(
        self, series: Any, values: np.ndarray, widths: Any, stamps: Stamps, order: Any
    ) -> None:
        """``values`` has a row for each point, of which ``widths`` says how much is used."""
        count, width = values.shape
        rows = np.empty((count, COLUMNS))
        rows[:, OF_SERIES] = series
        rows[:, STAMP] = stamps.seconds
        rows[:, UTC_OFFSET] = stamps.utc_offsets
        rows[:, ORDER] = order
        rows[:, START] = len(self.values) + width * np.arange(count)
        rows[:, WIDTH] = widths
        self.rows.frombytes(rows.tobytes())
        self.values.frombytes(values.astype(float, copy=False).tobytes())

    def take(self, by_time: bool, until: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that are due, in order, and the values that they refer to."""
        rows = np.frombuffer(self.rows).reshape(-1, COLUMNS)
        values = np.frombuffer(self.values)
        self.rows = array("d")
        self.values = array("d")
        if (rows[1:, ORDER] < rows[:-1, ORDER]).any():
            rows = rows[np.argsort(rows[:, ORDER], kind="stable")]
        if by_time:
            rows = rows[np.argsort(rows[:, STAMP], kind="stable")]
        if until is None or not (is_later := rows[:, STAMP] > until).any():
            return rows, values
        self._keep(rows[is_later], values)
        return rows[~is_later], values

    def series(self) -> set[int]:
        """Those that have rows here."""
        return set(map(int, set(self.rows[OF_SERIES::COLUMNS])))

    def _keep(self, rows: np.ndarray, values: np.ndarray) -> None:
        widths = rows[:, WIDTH].astype(np.intp)
        starts = np.cumsum(widths) - widths
        moved_by = np.repeat(rows[:, START].astype(np.intp) - starts, widths)
        self.values.frombytes(values[moved_by + np.arange(widths.sum())].tobytes())
        rows[:, START] = starts
        self.rows.frombytes(rows.tobytes())


def numbers_of(point: Any) -> dict[str, float]:
    """A point's features that are numbers, named as a monitor names them."""
    if hasattr(point, "iloc"):
        point = point.to_dict()
    if isinstance(point, Mapping):
        named = {str(name): value for name, value in point.items()}
    elif isinstance(point, list | tuple) or getattr(point, "ndim", 0) == 1:
        named = {str(position): value for position, value in enumerate(point)}
    else:
        named = {"value": point}
    found = {}
    for name, value in named.items():
        if type(value) is not float:
            value = as_number(value)
        if math.isfinite(value):
            found[name] = value
    return found


def as_numbers(column: Any) -> np.ndarray:
    """A column as floats, with NaN for what is not a number."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column.astype(float, copy=False)
    return np.fromiter(map(as_number, column), float, len(column))


def as_number(value: Any) -> float:
    """NaN for anything else."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        if value.dtype.kind == "m":
            return float(np.divide(value, np.timedelta64(1, "s")))
        if value.dtype.kind not in "biuf" or value is np.ma.masked:
            return math.nan
        return float(value)
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        try:
            return float(value)  # type: ignore[arg-type]
        except OverflowError:
            pass
    return math.nan
