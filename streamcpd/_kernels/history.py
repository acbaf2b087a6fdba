"""What every view and the ledger can see of a stream beyond its window.

Each *track* is one series of numbers: a feature or, when observations are not numbers, each
point's mean distance to the rest of the window. NaN is a gap, or a time before the stream began.
"""

import math
from typing import NamedTuple

import numpy as np

from streamcpd._kernels.jit import kernel, uncounted
from streamcpd._kernels.order import IN_ORDER, extremes, greater, shift_in
from streamcpd._kernels.robust import LARGEST, clipped
from streamcpd._kernels.window import ROBUST, Window

BLOCK = 32  # Points that are summed up as one: enough for a mean to be nearly normal.
# What is kept of each block. The share of gaps is there only if gaps are watched.
MEAN, SPREAD, GAPS = range(3)
# What a season says of each point: what was taken from its value, by how much the season missed
# a cycle earlier (NaN if it is too young to say), how wide the noise is then, and what share of
# the track's moves it leaves unexplained.
OFFSET, LAST_MISS, UNIT, UNEXPLAINED, WORD_LENGTH = range(5)


class History(NamedTuple):
    """The rings are indexed by a point's number modulo their length, which is a power of two."""

    recent: np.ndarray  # [track, ring]: the latest values, less the season.
    seasonal: np.ndarray  # [track, OFFSET or LAST_MISS, ring]. No rows without a period.
    blocks: np.ndarray  # [track, MEAN or SPREAD or GAPS, block], oldest first.


@kernel
def unrolled(ring: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The ring's entries for these points, in order."""
    values = np.empty(max(stop - start, 0))
    for i in range(len(values)):
        values[i] = ring[(start + i) & (len(ring) - 1)]
    return values


@kernel
def values_since(window: Window, recent: np.ndarray, track: int, start: int) -> np.ndarray:
    """A track's values from point ``start`` on, or from as far back as they are still held."""
    state = window.state[0]
    now = state.accepted
    ring = recent[track]
    wanted = now - max(start, 0)
    from_window = min(wanted, state.count)
    if from_window > len(ring) and len(window.raw) and state.transform <= ROBUST:
        return window.raw[track][state.count - from_window : state.count].copy()
    return unrolled(ring, now - min(wanted, len(ring)), now)


@uncounted
def close_block(recent: np.ndarray, blocks: np.ndarray, now: int) -> None:
    """Note the mean, the standard deviation and the share of gaps of the block that ends now."""
    values = recent[(now - BLOCK) & (len(recent) - 1) :]  # The ring holds whole blocks.
    low, high, count = extremes(values, 0, BLOCK, IN_ORDER)
    # In units of the range, so that no square overflows and a constant stays exact.
    span = clipped(high - low, LARGEST)
    total = squares = 0.0
    for value in values[:BLOCK]:
        part = (value - low) / span if value > low else 0.0
        total += part
        squares += part * part
    mean = spread = np.nan
    if count:
        mean = low + span * (total / count)
    if count > 1:
        spread = span * math.sqrt(greater(squares - total * total / count, 0.0) / (count - 1))
    shift_in(blocks[MEAN], mean)
    shift_in(blocks[SPREAD], spread)
    if len(blocks) > GAPS:
        shift_in(blocks[GAPS], 1 - count / BLOCK)
