"""The incidents of `serve --prometheus`. Groups span watches, so all followers share a tracker.

A step is judged once every query has been read up to it. One that stays behind is left out until
it has caught up, so that it cannot silence the others.
"""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamcpd._internals import IncidentSettings, Tracker
from streamcpd_connectors.sinks.board import Board
from streamcpd_connectors.sinks.clock import seconds_of
from streamcpd_connectors.sinks.incidents.printing import print_notice
from streamcpd_connectors.sinks.incidents.warnings import grouping_warnings
from streamcpd_connectors.sinks.incidents.words import notice_sentence

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 60  # Longer than a query may take.


@dataclass
class Progress:
    """How far one follower has come. Times are in epoch milliseconds.

    Attributes
    ----------
    read_until
        It has given every point up to this time.
    started
        What lies before this is the past, which a start reads again.
    old_until
        What was noticed up to this time has been reported by an earlier run, or is history.
    is_reading
        It has asked for its next page.
    is_hopeless
        Its query has never worked, and is not worth waiting for.
    blocking_since
        When another first overtook it as it waited for that page, on the monotonic clock. While
        the server is down none is overtaken, so all are waited for.
    """

    prefix: str  # Of its lines in the log.
    read_until: int
    started: int
    old_until: float = math.inf
    is_reading: bool = False
    is_hopeless: bool = False
    is_left_out: bool = False
    blocking_since: float | None = None


class Judging:
    """All but ``may_read`` is called by whoever holds the followers' turn."""

    def __init__(self, arguments: Mapping[str, Any], board: Board) -> None:
        self.tracker: Tracker = Tracker(
            IncidentSettings.checked(**arguments),
            by_time=True,
            on_notice=lambda notice, _: board.sketch(self.tracker, notice),
        )
        self.followers: list[Progress] = []
        self._board = board
        self._judged_until = -math.inf
        board.is_current = False

    def may_read(self, follower: Progress) -> bool:
        """In the past, only those that are furthest behind read on. That bounds the queue."""
        if self._board.is_current or follower.old_until == math.inf:  # Each gets a first page.
            return True
        waited_for = [each.read_until for each in self.followers if not each.is_left_out]
        return follower.read_until <= min(waited_for, default=math.inf)

    def advanced(self, follower: Progress, read_until: int, old_until: int) -> None:
        follower.read_until = read_until
        follower.old_until = old_until
        follower.is_reading = False
        follower.blocking_since = None
        for other in self.followers:
            is_waiting = other.is_reading or other.old_until == math.inf
            if is_waiting and other.blocking_since is None and other.read_until < read_until:
                other.blocking_since = time.monotonic()
        if follower.is_left_out and read_until >= self._judged_until:
            follower.is_left_out = False
            log.info("%sit takes part in incidents again", follower.prefix)
        self.judge()

    def judge(self) -> None:
        self._leave_out_the_stuck()
        waited_for = [each for each in self.followers if not each.is_left_out]
        until = min((each.read_until for each in waited_for), default=-math.inf)
        if until > self._judged_until:
            self._judged_until = until
            self._report(until)
        self._board.holding([self.tracker])
        has_caught_up = waited_for and all(until >= each.started for each in waited_for)
        if has_caught_up and not self._board.is_current:
            self._board.is_current = True
            for warning in grouping_warnings(self.tracker):
                log.warning("%s", warning)

    def _report(self, until: float) -> None:
        notices = self.tracker.judge(until / 1000)
        self._board.noticed(notices)
        old_until = min(each.old_until for each in self.followers)
        for notice in notices:
            is_replayed = round(1000 * seconds_of(notice.detected_time)) <= old_until
            print_notice(notice, replayed=is_replayed)
            log.info("%s%s", "replayed: " * is_replayed, notice_sentence(notice))

    def _leave_out_the_stuck(self) -> None:
        for follower in self.followers:
            since = follower.blocking_since
            is_stuck = since is not None and time.monotonic() - since > PATIENCE_SECONDS
            if (is_stuck or follower.is_hopeless) and not follower.is_left_out:
                follower.is_left_out = True
                log.warning("%sincidents go on without it until it has caught up", follower.prefix)
