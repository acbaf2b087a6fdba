"""Named arrays in one block of memory, which a kernel finds from one address.

numba takes longer to unpack twenty arrays than the loop takes over a point. And a new series then
costs one copy.
"""

import struct
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from streamcpd._kernels.jit import merged
from streamcpd._kernels.window import CACHE_LINE

_ENTRY = struct.Struct("4q")  # An address, and a shape of up to three lengths.
_write_entry: Any = _ENTRY.pack_into


class Arena:
    """The block begins with a table. Its first entries are for the caller's own arrays."""

    __slots__ = ("_layout", "_memory", "_origin", "address")

    def __init__(self, outside: int, arrays: Mapping[str, np.ndarray]) -> None:
        self._layout = {}
        size = _ENTRY.size * (outside + len(arrays))
        for name, array in arrays.items():
            # Long rows start on a cache line, so that no vector straddles two.
            size += -size % (CACHE_LINE if array.dtype == float else 8)
            self._layout[name] = (array.shape, array.dtype, size)
            size += array.nbytes
        self._allocate(size)
        self._memory[:] = 0
        for entry, (name, array) in enumerate(arrays.items(), outside):
            self[name][...] = array
            self.point_at(entry, self.address + self._layout[name][2], *array.shape)

    def _allocate(self, size: int) -> None:
        self._memory = np.empty(size + CACHE_LINE, np.uint8)
        start = self._memory.ctypes.data
        self._origin = -start % CACHE_LINE
        self.address = start + self._origin

    def copy(self) -> "Arena":
        size = len(self._memory) - CACHE_LINE
        twin = Arena.__new__(Arena)
        twin._layout = self._layout
        twin._allocate(size)
        twin._memory[twin._origin :][:size] = self._memory[self._origin :][:size]
        entries = next(iter(self._layout.values()))[2] // _ENTRY.size
        addresses = np.ndarray(entries, np.int64, twin._memory, twin._origin, _ENTRY.size)
        addresses += twin.address - self.address
        return twin

    def __deepcopy__(self, _: Any) -> "Arena":
        return self.copy()

    def __getitem__(self, name: str) -> np.ndarray:
        shape, dtype, start = self._layout[name]
        return np.ndarray(shape, dtype, self._memory, self._origin + start)

    def names(self) -> list[str]:
        return list(self._layout)

    def point_at(
        self, entry: int, address: int, rows: int, columns: int = 0, depth: int = 0
    ) -> None:
        """Enter a C-ordered array, which the caller must keep for as long as a kernel reads it."""
        place = self._origin + _ENTRY.size * entry
        _write_entry(self._memory, place, address, rows, columns, depth)


def _as_pointer(_: Any, address: Any) -> Any:
    def convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return numba.types.voidptr(address), convert


_pointer: Any = intrinsic(_as_pointer)


@merged
def table_at(address: int, entries: int) -> np.ndarray:
    return numba.carray(_pointer(address), (entries, 4), np.int64)


@merged
def start_of(table: np.ndarray, entry: int) -> Any:
    """With the entry's first length, that is what ``numba.carray`` needs for a row of records."""
    return _pointer(table[entry, 0])


@merged
def matrix_at(table: np.ndarray, entry: int, dtype: Any) -> np.ndarray:
    return numba.carray(_pointer(table[entry, 0]), (table[entry, 1], table[entry, 2]), dtype)


@merged
def cube_at(table: np.ndarray, entry: int, dtype: Any) -> np.ndarray:
    shape = (table[entry, 1], table[entry, 2], table[entry, 3])
    return numba.carray(_pointer(table[entry, 0]), shape, dtype)
