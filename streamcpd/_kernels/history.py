"""The arrays that remember a stream beyond its window.

Each *track* is one series of numbers: a feature or, when observations are not numbers, each
point's mean distance to the rest of the window. NaN is a gap, or a time before the stream began.
"""

from typing import NamedTuple

import numpy as np

BLOCK = 32  # Points that the coarse view takes as one.
EPOCH = 64  # The habit keeps the largest move of each run of this many points...
EPOCHS = 64  # ...for this many runs: 4,096 points. ``count_below`` needs a multiple of four.
LONG_MEMORY = 2 * EPOCH * EPOCHS  # Points for which bursts and changes, being rare, are remembered.
HABIT_BLOCKS = EPOCH * EPOCHS // BLOCK

# Moves are measured over three durations, the rungs. They are counted in grains: runs of four
# points (more, if min_size is large), each summed up by its middle value.
RUNGS = 3
GRAINS_AFTER = (1, 3, 6)
GRAINS_BEFORE = (4, 6, 12)
GRAINS_KEPT = 28
EPOCH_GRAINS = EPOCH // 4
# The middles are kept twice. A move is measured from those of the present regime. The habit is
# learnt from a copy out of which sharp steps are taken, so that steps never become routine.
REGIME, LEVELLED = range(2)
# What is kept of each block. The share of gaps is there only if gaps are watched.
MEAN, SPREAD, GAPS = range(3)
# Reasons to leave the compiled loop, one bit each.
WINDOW_DUE, SIZE_DUE, NARROW_DUE, COARSE_DUE, MIX_DUE, WAKE_DUE = (1 << bit for bit in range(6))
WARNED = 1 << 6  # Set once a warning has come first.

OUTLOOK = np.dtype(
    [
        # Fixed by the settings.
        ("grain", "i8"),
        ("duration", "i8", RUNGS),  # Points for which a move must last, at each rung.
        ("size_needed", "f8", RUNGS),  # An alarming move, in usual ones. Infinite turns it off.
        ("rare", "f8", RUNGS),  # These five are copied from streamcpd._fitted.
        ("noise_floor", "f8", RUNGS),
        ("heavy_margin", "f8", RUNGS),
        ("youth", "f8"),
        ("flat_margin", "f8"),
        ("rises_only", "i8"),  # A change makes distances longer, whichever way it goes.
        ("narrow_needed", "f8"),  # The z-scores at which the two gates open.
        ("coarse_needed", "f8"),
        ("mix_needed", "f8"),  # A sum of squared z-scores.
        ("horizon", "i8"),  # In blocks.
        ("sees_level", "i8"),
        ("sees_spread", "i8"),
        ("sees_gaps", "i8"),
        # These count points from the start of the stream.
        ("regime_start", "i8"),
        ("size_from", "i8"),  # The size test sleeps until then...
        ("scans_from", "i8"),  # ...and the other views until then.
        ("wake_at", "i8"),
        ("mix_from", "i8"),
        ("due", "i8"),
    ],
    align=True,
)

TRACK = np.dtype(
    [
        ("usual", "f8", RUNGS),  # How far it moves. NaN until that is known.
        ("base", "f8"),  # The level from which the shortest rung measures.
        ("first_block", "i8"),  # Of its present regime, counted from the start of the stream.
        ("coarse_from", "i8"),  # The coarse view rests until this point after a look in vain.
        ("narrow_row", "i8"),  # Set by the gates: what is worth confirming, plus 1.
        ("coarse_lane", "i8"),
    ],
    align=True,
)


class History(NamedTuple):
    """Time runs along the last axis, oldest first, but in ``recent``, which is a ring."""

    outlook: np.ndarray  # One OUTLOOK.
    tracks: np.ndarray  # One TRACK a track.
    recent: np.ndarray  # [track, point number modulo the length, which is a power of two]
    middles: np.ndarray  # [track, REGIME or LEVELLED, grain]
    peaks: np.ndarray  # [track, rung, epoch]
    blocks: np.ndarray  # [track, MEAN or SPREAD or GAPS, block]


def new_history(outlook: np.ndarray, tracks: int) -> History:
    fixed = outlook[0]
    longest = (GRAINS_AFTER[-1] + GRAINS_BEFORE[-1] + 2) * int(fixed["grain"])
    lanes = 3 if fixed["sees_gaps"] else 2
    records = np.zeros(tracks, TRACK)
    records["usual"] = records["base"] = np.nan
    return History(
        outlook,
        records,
        recent=np.full((tracks, 1 << longest.bit_length()), np.nan),
        middles=np.full((tracks, 2, GRAINS_KEPT), np.nan),
        peaks=np.full((tracks, RUNGS, EPOCHS), np.nan),
        blocks=np.full((tracks, lanes, max(int(fixed["horizon"]), HABIT_BLOCKS)), np.nan),
    )


def with_tracks(history: History, tracks: int) -> History:
    """Return the history with room for more tracks, of which nothing is known yet."""
    extra = new_history(history.outlook, tracks - len(history.tracks))
    return History(history.outlook, *map(np.concatenate, zip(history[1:], extra[1:], strict=True)))


def latest(history: History, now: int, count: int) -> np.ndarray:
    """The last ``count`` values of each track in order, after ``now`` points."""
    return history.recent.take(np.arange(now - count, now) % history.recent.shape[1], axis=1)
