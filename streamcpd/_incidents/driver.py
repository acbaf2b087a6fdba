"""Runs the kernels over rows, and stops to have each notice read."""

import functools
import struct
from array import array
from collections.abc import Callable

import numba
import numpy as np

from streamcpd._incidents import tables
from streamcpd._incidents.instants import take_rows
from streamcpd._incidents.roster import Group, Roster
from streamcpd._incidents.settings import seconds_and_points
from streamcpd._incidents.tables import NONE

_ONE_VALUE = struct.Struct(f"{tables.COLUMNS + 1}d")


@functools.cache
def loaded_kernel() -> Callable[..., int]:
    """``take_rows``, without numba's search for the version that fits the types at each call."""
    return take_rows.compile((numba.int64,) * 6)


class Driver:
    """``tell`` gets a group that has a notice, and the order of the row that raised it, if any."""

    def __init__(self, roster: Roster, tell: Callable[[Group, int | None], None]) -> None:
        self._roster = roster
        self._tell = tell
        self._rules = np.zeros(1, tables.RULES)
        rules = self._rules[0]
        settings = roster.settings
        rules["sensitivity"] = settings.sensitivity
        rules["settle_seconds"], rules["settle_points"] = seconds_and_points(settings.settle_after)
        rules["silent_seconds"], rules["silent_points"] = seconds_and_points(settings.silent_after)
        self._control = self._rules.ctypes.data
        self._noticed = self._rules["noticed"].data
        self.late = self._rules["late"].data  # One count, in a form that is quick to read.
        self._one = array("d", bytes(_ONE_VALUE.size))  # A row, and then its value.
        self._one_at = self._one.buffer_info()[0]

    def take(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Both must be contiguous."""
        self._run(rows.ctypes.data, values.ctypes.data, len(rows), NONE, rows[:, tables.ORDER])

    def take_one(self, series: int, stamp: float, utc_offset: float, values: list[float]) -> None:
        row = array("d", [series, stamp, utc_offset, 0, tables.COLUMNS, len(values), *values])
        address = row.buffer_info()[0]
        self._run(address, address, 1, NONE)

    def take_value(self, series: int, stamp: float, utc_offset: float, value: float) -> None:
        """The same for a series of one feature, but quicker."""
        _ONE_VALUE.pack_into(self._one, 0, series, stamp, utc_offset, 0, tables.COLUMNS, 1, value)
        if self._roster.has_changed:
            self._locate_tables()
        address = self._one_at
        done = self._kernel(self._control, address, address, 0, 1, NONE)
        if self._noticed[0]:
            self._tell(self._roster.groups_by_row[self._noticed[0]], None)
            self._run(address, address, 1, NONE, done=done)

    def end_instant(self, group: Group) -> None:
        self._run(0, 0, 0, group.row)

    def settle(self, group: Group) -> None:
        """Close the group's incident now."""
        self._roster.group_table.rows["notice"][group.row] = tables.SETTLED
        self._noticed[0] = group.row
        self._tell(group, None)
        self._run(0, 0, 0, NONE)

    def _locate_tables(self) -> None:
        self._kernel = loaded_kernel()
        arrays = self._roster.arrays()
        self._rules["addresses"] = [each.ctypes.data for each in arrays]
        self._rules["lengths"] = [len(each) for each in arrays]

    def _run(
        self,
        rows_at: int,
        values_at: int,
        count: int,
        ending: int,
        orders: np.ndarray | None = None,
        done: int = 0,
    ) -> None:
        while True:
            if self._roster.has_changed:
                self._locate_tables()
            done = self._kernel(self._control, rows_at, values_at, done, count, ending)
            if self._noticed[0] == NONE:
                return
            order = None
            if orders is not None:
                order = int(orders[self._rules["raised_by"][0]])
            self._tell(self._roster.groups_by_row[self._noticed[0]], order)
            ending = NONE
