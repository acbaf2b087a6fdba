"""A partition's time, by which its series expire. It is told by the records' time stamps."""

import time

import msgspec

DAY_MS = 86_400_000

# A leap is followed once this many records in a row bear it out.
_WITNESSES = 8
# One that passes the worker's own clock by a day is far likelier to be a producer's mistake,
# and a producer writes whole batches in a row.
_WITNESSES_OF_THE_FUTURE = 1000


class Clock(msgspec.Struct, array_like=True):
    """``now`` is in epoch milliseconds. The other two tell of a leap that is not yet borne out."""

    now: int = 0
    witnesses: int = 0
    leap_to: int = 0

    def takes_at_once(self, latest: int, longest_step: int) -> bool:
        """Whether stamps up to this one need no more than ``now = max(now, latest)``."""
        is_calm = not self.witnesses and not _is_future(self.now)
        return is_calm and latest <= self.now + longest_step

    def advance(self, stamp: int, longest_step: int) -> int | None:
        """Take a record's stamp. Return a stamp that has just been found to be wrong, if any."""
        if stamp > self.now + longest_step:
            return self._witness(stamp)
        disproved = None
        if self.witnesses and not _is_future(self.leap_to):  # Those were told of at once.
            disproved = self.leap_to
        self.witnesses = 0
        was_misled = stamp < self.now - longest_step and _is_future(self.now)
        if stamp > self.now or (was_misled and not _is_future(stamp)):
            self.now = stamp
        return disproved

    def _witness(self, stamp: int) -> int | None:
        is_first = not self.witnesses
        if is_first or stamp < self.leap_to:
            self.leap_to = stamp
        self.witnesses += 1
        is_future = _is_future(self.leap_to)
        if self.witnesses >= (_WITNESSES_OF_THE_FUTURE if is_future else _WITNESSES):
            self.now = self.leap_to
            self.witnesses = 0
        return stamp if is_first and is_future else None


def _is_future(stamp: int) -> bool:
    return stamp > time.time() * 1000 + DAY_MS
