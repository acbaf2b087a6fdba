"""Notice times that run backwards, as those of a table sorted newest first do."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

_FALLS_IN_A_ROW = 3  # Fewer may be late arrivals, or a clock that was put back.
_ENOUGH = 64  # A batch's first times show its order.


@dataclass(slots=True)
class TimeOrder:
    last: Any = None
    falls: int = 0
    has_warned: bool = False

    def check(self, time: Any) -> None:
        try:
            self.falls = (
                self.falls + 1 if time < self.last else self.falls * bool(time == self.last)
            )
        except (TypeError, ValueError):
            self.falls = 0  # Times may be any labels, which need not have an order.
        self.last = time
        if self.falls >= _FALLS_IN_A_ROW and not self.has_warned:
            self.has_warned = True
            warnings.warn(
                "the times run backwards, so a rise will be reported as a fall: sort oldest first",
                stacklevel=3,
            )

    def check_run(self, times: list[Any]) -> None:
        """The same as ``check`` for each time, and quicker if they are in order."""
        try:
            follows = self.last is None or self.last <= times[0]
            if follows and not self.falls and times == sorted(times):
                self.last = times[-1]
                return
        except (TypeError, ValueError):
            pass
        for time in times:
            self.check(time)

    def check_all(self, times: np.ndarray) -> None:
        if self.has_warned or not len(times):
            return
        start = 0
        if times.dtype != object:
            falls = np.flatnonzero(times[1:] < times[:-1])
            runs = falls[:-2][falls[2:] - falls[:-2] == 2]
            start = int(runs[0]) if len(runs) else 0 if len(falls) > 2 else max(len(times) - 4, 0)
        for time in times[start : start + _ENOUGH]:
            self.check(time)
