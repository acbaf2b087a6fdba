"""Hand a window and its next rows to the loop as one address.

numba takes longer to unpack sixteen arrays than the loop takes over a point.
"""

import struct
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from streamcpd._kernels.history import OUTLOOK, TRACK, History
from streamcpd._kernels.jit import merged
from streamcpd._kernels.window import CHANNEL, STATE, Window

NO_UNITS = np.empty((0, 0))
_write_rows_entry: Any = struct.Struct("3q").pack_into


class Feed:
    """A table of each array's address and shape: the rows, their units, window and history."""

    __slots__ = ("_table", "address", "history", "window")

    def __init__(self, window: Window, history: History, table: np.ndarray | None = None) -> None:
        self.window, self.history = window, history
        self._table = entries(window, history) if table is None else table
        self.address = self._table.ctypes.data

    def offer(self, rows: np.ndarray, units: np.ndarray = NO_UNITS) -> None:
        """Point at C-ordered float arrays, which the caller must keep until they are taken."""
        self._table[0] = _entry(rows)
        if self.window.units.size:
            self._table[1] = _entry(units)

    def offer_at(self, address: int, count: int, width: int) -> None:
        """Likewise, for rows without units whose address is known. It takes a tenth of the time."""
        _write_rows_entry(self._table, 0, address, count, width)


def entries(window: Window, history: History) -> np.ndarray:
    return np.array([_entry(array) for array in (NO_UNITS, NO_UNITS, *window, *history)])


def _entry(array: np.ndarray) -> tuple[int, ...]:
    assert array.flags.c_contiguous and array.flags.aligned
    return array.ctypes.data, *(*array.shape, 0, 0)[:3]


def _as_pointer(_: Any, address: Any) -> Any:
    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), convert


_pointer: Any = intrinsic(_as_pointer)


@merged
def _matrix_at(entry: np.ndarray) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), (entry[1], entry[2]), np.float64)


@merged
def _cube_at(entry: np.ndarray) -> np.ndarray:
    return numba.carray(_pointer(entry[0]), (entry[1], entry[2], entry[3]), np.float64)


@merged
def arrays_at(address: int) -> tuple[np.ndarray, np.ndarray, Window, History]:
    """Return the rows, units, window and history of the ``Feed`` that has this address."""
    table = numba.carray(_pointer(address), (16, 4), np.int64)
    window = Window(
        numba.carray(_pointer(table[2, 0]), 1, STATE),
        numba.carray(_pointer(table[3, 0]), table[3, 1], CHANNEL),
        numba.carray(_pointer(table[4, 0]), table[4, 1], CHANNEL),
        _matrix_at(table[5]),
        _matrix_at(table[6]),
        _matrix_at(table[7]),
        _matrix_at(table[8]),
        _cube_at(table[9]),
    )
    history = History(
        numba.carray(_pointer(table[10, 0]), 1, OUTLOOK),
        numba.carray(_pointer(table[11, 0]), table[11, 1], TRACK),
        _matrix_at(table[12]),
        _cube_at(table[13]),
        _cube_at(table[14]),
        _cube_at(table[15]),
    )
    return _matrix_at(table[0]), _matrix_at(table[1]), window, history
