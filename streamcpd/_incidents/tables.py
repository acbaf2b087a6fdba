"""The state that the kernels work on: a record for each track, series, group and set of peers.

A *track* is one feature of one series. Records refer to one another by their rows, and row 0
stands for none. A snapshot holds these records as they are: a new layout is a new format.

Two kinds of time occur. A *stamp* is a time as it was given, in epoch seconds. A *clock* is a time
that has been believed: it does not follow a single stamp that leaps.
"""

import struct
from typing import Any

import numpy as np

NONE = 0

WINDOW = 32  # The latest points, which moves are measured on. A power of two.
RECENT = 192  # The latest points, for charts.
SLOTS = 288  # Places in a season: five minutes each, in a day.
CYCLES = 5  # Past seasons. Their median passes over two odd days.
BLOCKS = 168  # Peaks of moves that are remembered: four weeks of four hours each.
EDGE_BLOCKS = 84  # And of levels,
GROUP_BLOCKS = 84  # and of a group's evidence.

# What a track learns the usual peak of. The bottom of its band of levels is kept negated.
LEVEL, SPREAD, OFF_SEASON, LASTING, TOP, BOTTOM = range(6)
GAUGES = 6

REASONS = ("level", "spread", "silent", "peers")
BY_LEVEL, BY_SPREAD, BY_SILENCE, BY_PEERS = range(4)
NO_NOTICE, GOES_ON, OPENED, WORSENED, RECOVERED, SETTLED = range(6)


def _record(*fields: Any) -> np.dtype:
    return np.dtype(list(fields), align=True)


# The part of a track that its group reads at every instant.
TRACK = _record(
    ("next_in_series", "<i4"),
    ("next_in_group", "<i4"),
    ("next_peer", "<i4"),
    ("peer_set", "<i4"),
    ("count", "<i8"),  # Points so far.
    ("clock", "<f8"),  # Of the latest point.
    ("stamp", "<f8"),
    ("pace", "<f8"),  # The usual seconds between points.
    ("heard", "<f8"),  # Its group's ``active`` at the latest point.
    ("surprise", "<f8"),  # Of the latest point.
    ("evidence", "<f8"),  # Its part of the pool: the most since its group was last judged.
    ("step", "<f8"),  # Likewise. From 1, it has made a plain step,
    ("unlike_peers", "<f8"),  # or has stayed far from its peers.
    ("is_fresh", "?"),  # It has had a point since its group was last judged.
    ("is_away", "?"),  # It has left its expected level. The fields after ``reason`` describe that.
    ("is_member", "?"),
    ("silence_is_accepted", "?"),
    ("may_be_apart", "?"),  # Its difference from its peers has been accepted.
    ("is_wanted", "?"),  # Its departure has passed ``direction`` and ``min_change``.
    ("reason", "u1"),
    ("onset", "<f8"),  # The stamp of the first point away.
    ("released_at", "<f8"),  # The clock when its last incident closed.
    ("since", "<f8"),  # The clock when it reached its present level,
    ("since_count", "<i8"),  # and ``count`` then.
    ("left_at", "<f8"),  # The same when it left.
    ("left_count", "<i8"),
    ("calm", "<i8"),  # Points in a row at which it was back.
    ("anchor", "<f8"),  # The level that it left,
    ("seasonal_anchor", "<f8"),  # and the season's then. NaN if that does not predict it.
    ("scale", "<f8"),  # The usual peak of a move, when it left.
    ("jitter_before", "<f8"),  # The mean step from point to point, when it left.
    ("worst_jitter", "<f8"),
    ("worst_distance", "<f8"),
    ("worst", "<f8"),  # Its highest surprise, with what was expected and observed then.
    ("expected", "<f8"),
    ("observed", "<f8"),
    ("level", "<f8"),  # The mean of the latest points, and their mean step: for its peers.
    ("jitter", "<f8"),
    ("missed", "<i4"),  # Reviews of its peers since its latest point.
    ("apart", "<i4"),  # Points in a row far from its peers: negative if below them.
)

# The rest of a track, in the same row of another table. Levels in 32 bits are less ``origin``.
MEMORY = _record(
    ("origin", "<f8"),
    ("outside", "<i8"),  # Points in a row outside its band of levels: negative if below it.
    ("lasting", "<f8"),  # The largest lasting move during those.
    ("accepted", "<f8"),  # A level that an incident settled at,
    ("former", "<f8"),  # the one that it had left,
    ("accepted_until", "<i8"),  # and the block until which it counts as in the band.
    ("wary_until", "<i8"),  # The block until which another incident teaches it levels.
    ("shuns_levels", "?"),  # The present incident does not,
    ("shuns_until", "<i8"),  # until it has had this many points.
    ("off_season", "<i8"),  # Points in a row far from its season.
    ("blocks", "<i8"),  # Finished so far.
    ("block", "<f8"),  # Which four hours since the epoch the present one is.
    ("block_points", "<i8"),
    ("block_sums", "<f8", 2),  # Of the values, and of the season's.
    ("block_means", "<f8", 2),  # The same for the block before.
    ("misses", "<f8", 2),  # How far a block's mean is from the last: as it is, and in season.
    ("slot", "<i8"),  # Counted from the epoch.
    ("place", "<i8"),  # Where in ``season`` it goes.
    ("cycle", "<i8"),
    ("slot_sum", "<f8"),
    ("slot_points", "<i8"),
    ("profile", "<f8", 3),  # The season's level in the slot before, this one and the next.
    ("usual", "<f8", GAUGES),
    ("routine", "<f8"),  # The usual peak of its level's moves, with no regard for the largest.
    ("high", "<f8", TOP),  # The quantiles of the peaks.
    ("medians", "<f8", 2),
    ("weights", "<f8", 2),  # Of a surprise of level, and of spread.
    ("peak", "<f8", GAUGES),  # In the present block.
    ("largest", "<f8", GAUGES),
    ("pending", "<f8", (2, GAUGES)),  # Not yet in ``peak``: the latest, and those before them.
    ("values", "<f8", WINDOW),
    ("seasonal", "<f8", WINDOW),  # The season's level at each of those points, or NaN.
    ("jitters", "<f8", WINDOW),  # The mean of the six steps up to each.
    ("threes", "<f8", (WINDOW // 2, 4)),  # Of the three points up to each: see ``surprise``.
    ("recent_stamps", "<f8", RECENT),
    ("recent_values", "<f4", RECENT),
    ("recent_expected", "<f4", RECENT),
    ("peaks", "<f4", (TOP, BLOCKS)),
    ("edges", "<f8", (2, EDGE_BLOCKS)),  # The same for TOP and BOTTOM, which a constant must equal.
    ("season", "<f4", (SLOTS, CYCLES)),
)

SERIES = _record(
    ("group", "<i4"),
    ("first_track", "<i4"),
    ("instant", "<i8"),  # The last of its group's instants that it reported. 0 before the first.
    ("direction", "<f8"),  # 1 for up, -1 for down, 0 for both.
    ("least_amount", "<f8"),
    ("least_share", "<f8"),
    ("period_seconds", "<f8"),
    ("period_points", "<f8"),
)

GROUP = _record(
    ("first_track", "<i8"),
    ("series", "<i8"),  # Those that have had a point.
    ("instant", "<i8"),  # How many have begun.
    ("reported", "<i8"),  # The series that have reported the latest.
    ("stamp", "<f8"),
    ("clock", "<f8"),
    ("active", "<f8"),  # Seconds for which it has reported: its own gaps are left out.
    ("pace", "<f8"),  # Of its slowest track.
    ("tracks", "<i8"),  # Those that were old enough to count when it was last judged.
    ("solo_factor", "<f8"),  # By which the bar is raised for one track alone.
    ("fresh", "<i8"),  # Points since then.
    ("judged_at", "<f8"),
    ("judged_stamp", "<f8"),
    ("evidence", "<f8"),  # As a multiple of what opens an incident.
    ("is_complete", "?"),  # The latest instant is over.
    ("is_doubted", "?"),  # Its stamp leapt.
    ("is_timed", "?"),
    ("is_open", "?"),
    ("has_worsened", "?"),
    ("notice", "<i4"),
    ("patience", "<i8"),  # The calm points that end the incident.
    ("judgements", "<i8"),  # Since it opened.
    ("opened_at", "<f8"),
    ("hot_at", "<f8"),  # The clock when its pool was last over the bar.
    ("last_patience", "<i8"),
    ("told_worst", "<f8"),  # How bad it was when it had just opened: in its worst member,
    ("told_total", "<f8"),  # and in all.
    ("echo", "<f8"),  # The evidence of the last incident, fading.
    ("strongest", "<f8"),  # That of the open one.
    ("blocks", "<i8"),
    ("block", "<f8"),
    ("block_instants", "<i8"),
    ("peak", "<f8", 2),  # Of its pooled evidence, and of that of any one track.
    ("usual", "<f8", 2),
    ("peaks", "<f4", (2, GROUP_BLOCKS)),
)

PEER_SET = _record(
    ("first_track", "<i8"),
    ("clock", "<f8"),  # Of the last review.
    ("pace", "<f8"),
    ("size", "<i8"),
    ("level", "<f8"),
    ("width", "<f8"),  # How far from that level a peer may be.
)

# One record: the settings, and a count that the kernels keep.
RULES = _record(
    ("sensitivity", "<f8"),
    ("settle_seconds", "<f8"),
    ("settle_points", "<f8"),
    ("silent_seconds", "<f8"),
    ("silent_points", "<f8"),
    ("late", "<i8"),
    ("noticed", "<i8"),  # The group that has a notice to give,
    ("raised_by", "<i8"),  # and the row that raised it.
    ("addresses", "<i8", 6),  # Of the arrays that ``Roster.arrays`` lists.
    ("lengths", "<i8", 6),
)

# The columns of a row of the queue. Its values are ``values[START : START + WIDTH]``.
OF_SERIES, STAMP, UTC_OFFSET, ORDER, START, WIDTH = range(6)
COLUMNS = 6
ROW = struct.Struct(f"{COLUMNS}d")

_GROWTH = 1.125  # Room to spare is paid for in every series.


class Table:
    """Records that are handed out and taken back. ``rows`` may move when one is added."""

    def __init__(self, dtype: np.dtype) -> None:
        self.rows = np.zeros(2, dtype)
        self._used = 1
        self._free: list[int] = []

    def add(self) -> int:
        if self._free:
            return self._free.pop()
        if self._used == len(self.rows):
            size = int(self._used * _GROWTH) + 1
            try:
                self.rows.resize(size)  # In place, so that a large table is never held twice.
            except ValueError:  # Something still refers to it, such as a debugger.
                spare = np.zeros(size - self._used, self.rows.dtype)
                self.rows = np.concatenate([self.rows, spare], dtype=self.rows.dtype)
        self._used += 1
        return self._used - 1

    def remove(self, row: int) -> None:
        self.rows[row : row + 1].view(np.uint8)[:] = 0
        self._free.append(row)

    def to_bytes(self, row: int, links: tuple[str, ...] = ()) -> bytes:
        """``links`` are fields that refer to rows, which mean nothing in another table."""
        record = self.rows[row : row + 1].view(np.uint8).copy()
        for name in links:
            record.view(self.rows.dtype)[name] = NONE
        return record.tobytes()

    def restore(self, row: int, data: bytes, links: tuple[str, ...] = ()) -> None:
        kept = {name: self.rows[name][row] for name in links}
        self.rows[row : row + 1].view(np.uint8)[:] = np.frombuffer(data, np.uint8)
        for name, link in kept.items():
            self.rows[name][row] = link
