"""All that the time stage remembers. It is saved as it stands, so only add fields, at the end."""

import math
from typing import Any

import msgspec

from streamcpd_connectors.pipeline.timeline.spread import Spread
from streamcpd_connectors.records.sample import Time

VERSION = 1
NEVER = math.inf
STEPS_IN_REACH = 4  # A few missed scrapes are no leap.

_PACE_WEIGHT = 1 / 8  # The pace follows the last eight steps or so.


class Clock(msgspec.Struct, array_like=True, gc=False):
    """The latest time that can be believed. ``leap`` is a stamp far ahead that awaits support."""

    now: float = -math.inf
    leap: float = NEVER

    def see(self, time: float, reach: float, support: float) -> None:
        """Follow a step of up to ``reach`` at once.

        Follow a longer one when stamps have run on from it for more than ``support``.
        """
        if time <= self.now:
            return
        if time - self.now > reach and time - self.leap > support:
            self.now = self.leap
            self.leap = NEVER
            reach += support
        if time - self.now <= reach:
            self.now = time
            self.leap = NEVER
        else:
            self.leap = min(self.leap, time)


class Slot(msgspec.Struct, array_like=True, gc=False):
    """What has come for one series and one time, from a number of ``samples``.

    A point has its ``time`` as it was written, its ``point`` and the ``texts`` among its fields.
    A bucket has the ``spreads`` of its fields.
    """

    at: float
    samples: int = 0
    time: Time = 0.0
    point: Any = None
    texts: list[str] = []
    spreads: dict[str, Spread] = {}


class Gap(msgspec.Struct, array_like=True, gc=False):
    """A series had no stamp from ``start`` to ``end``, after so many ``slots``."""

    start: float
    end: float
    slots: int


class Series(msgspec.Struct, array_like=True, gc=False):
    """One series' place in time. All times are in seconds."""

    clock: Clock
    pace: float = 0.0  # Its usual step.
    lag: float = 0.0  # How far it runs behind the stream's clock, if that is more than lateness.
    taken: float = -math.inf  # The last slot that was passed on.
    held: list[Slot] = []  # Oldest first.
    due: float = NEVER  # When the stream's clock will free its next slot.

    # Late samples in a row. They are kept until it is clear whether its clock was set back.
    behind: list[Slot] = []
    behind_when: list[float] = []  # The stream's time whenever that run went further.
    gap: Gap | None = None  # The latest, which a backlog would fill.
    marks: bytes = b""  # Checksums of some past points, by which to know a batch that is resent.

    passed: int = 0  # Slots, ever.
    used: int = 0  # Samples, lately.
    left_out: int = 0  # Likewise.

    fields: set[str] | None = None  # Those that a point waits for, or that a bucket has.
    incomplete: int = 0  # Points in a row that lacked one.
    recent_fields: set[str] | None = None  # Those that they did have.

    empty: int = 0  # Buckets in a row.
    resumes_at: float = -math.inf  # Its own clock leapt to here: the gap holds no empty buckets.
    offset: float | None = None  # From UTC, if its events' times are written with one.

    origins: list[tuple[str, int]] = []  # Of OTLP's points with its key; the first are its own.

    def note_step(self, step: float) -> None:
        if self.pace:  # One gap must not make the next stray stamp believable.
            self.pace += (min(step, STEPS_IN_REACH * self.pace) - self.pace) * _PACE_WEIGHT
        else:
            self.pace = step


class State(msgspec.Struct):
    """``clock`` is the stream's, and ``began`` is its earliest stamp."""

    version: int
    clock: Clock
    series: dict[str, Series]
    began: float = NEVER
    silence: float = 0.0  # Real seconds since its last sample.
