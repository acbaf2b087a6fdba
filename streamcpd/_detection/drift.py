"""Tell a gradual change from a step. A drift raises alarm after alarm, and few are reported."""

import numpy as np

from streamcpd._detection.coarse import regime_blocks
from streamcpd._detection.finding import Finding, values_since
from streamcpd._detection.state import Stream
from streamcpd._kernels.history import BLOCK, MEAN
from streamcpd._kernels.window import LOCATION

# A ramp must fit better than a step by this many residual variances. A few points show too little
# to tell, so the window asks for much; but once a drift is under way it has the benefit of doubt.
_TO_BEGIN_IN_WINDOW, _TO_BEGIN_IN_BLOCKS, _TO_GO_ON = 12.0, 0.0, -10.0
# Between these it could be either. The coarse view then waits for a log p-value this much lower.
_UNDECIDED, _PATIENCE = (-2.0, 4.0), 8.0
_REPEAT_FACTOR = 4  # A drift's 1st, 4th, 16th... alarm is reported: each says it has gone far.
_SHORTEST_RAMP = 8  # Values.


def ramp_start(stream: Stream, finding: Finding, track: int, under_way: bool) -> int | None:
    """The point from which the track has been moving steadily, or None if it stepped."""
    advantage, start = _fit_ramp(stream, finding, track)
    to_begin = _TO_BEGIN_IN_BLOCKS if finding.view == "coarse" else _TO_BEGIN_IN_WINDOW
    return start if advantage > (_TO_GO_ON if under_way else to_begin) else None


def is_undecided(stream: Stream, finding: Finding) -> bool:
    """Whether a faint change of level could be either, so that a few more blocks are worth it."""
    is_faint = finding.log_p > stream.window.state[0]["log_budget"] - _PATIENCE
    if not is_faint or finding.track is None or finding.test != LOCATION:
        return False
    return _UNDECIDED[0] < _fit_ramp(stream, finding, finding.track)[0] < _UNDECIDED[1]


def _fit_ramp(stream: Stream, finding: Finding, track: int) -> tuple[float, int]:
    if finding.view == "coarse":
        first = int(stream.history.tracks[track]["first_block"])
        values, unit = regime_blocks(stream.history, stream.now, first)[track, MEAN], BLOCK
    else:
        start = int(stream.history.outlook[0]["regime_start"])
        values, unit = values_since(stream.window, stream.history, start)[track], 1
    origin = stream.now // unit - len(values)
    t = round(finding.at / unit) - origin
    if not 0 < t < len(values) or len(values) < 2 * _SHORTEST_RAMP:
        return -np.inf, finding.at
    advantage, knee = _ramp_against_step(values, t)
    return advantage, (origin + knee) * unit


def is_repeat(drifts: int) -> bool:
    """Whether the drift's alarm of this number is one that is kept quiet."""
    while drifts > 1 and drifts % _REPEAT_FACTOR == 0:
        drifts //= _REPEAT_FACTOR
    return drifts > 1


def _ramp_against_step(values: np.ndarray, t: int) -> tuple[float, int]:
    """How much better a level and then a slope fit than a step at t, and where the slope begins."""
    n = len(values)
    with np.errstate(all="ignore"):
        is_there = values == values
        values = np.where(is_there, values - values[is_there].sum() / is_there.sum(), 0.0)
        values /= np.abs(values).max()
        # A slope from each point on: the second running sum from the end is its inner product.
        lengths = np.arange(n, 0, -1.0)
        products = np.cumsum(np.cumsum(values[::-1]))[::-1]
        total = lengths * (lengths + 1) / 2
        by_ramp = (products**2 / (total * (2 * lengths + 1) / 3 - total**2 / n))[
            : -_SHORTEST_RAMP + 1
        ]
        by_step = values[t:].sum() ** 2 * n / (t * (n - t))
        knee = int(np.fmax(by_ramp, 0.0).argmax())
        noise = (values @ values - max(by_ramp[knee], by_step)) / n + 1e-12
        return float((by_ramp[knee] - by_step) / noise), knee
