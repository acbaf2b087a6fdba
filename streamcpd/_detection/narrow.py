"""The narrow view: one feature at a time, for a change that all the others would drown."""

import math

import numpy as np

from streamcpd._detection.budget import NARROW_SHARE
from streamcpd._detection.finding import Finding
from streamcpd._detection.one_series import best_suffix, inflation_within_sides, weigh
from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.history import History
from streamcpd._kernels.remember import NARROW_EVERY
from streamcpd._kernels.robust import CLIP
from streamcpd._kernels.views import GAP_ROW, LEVEL_ROW, SIZE_ROW, STUCK_ROW, WILD_ROW, bounded
from streamcpd._kernels.window import LOCATION, ROBUST, SCALE, Window

# Each row's part of a feature's budget: level, size, wild, stuck and gaps.
_ROW_SHARES = (0.5, 0.2, 0.1, 0.1, 0.1)
_AFTER_FILTER = 1.5  # No filter is exact: the variance inflation that one is taken to leave.
_MOST_CONFIRMED = 16  # When more features than this stir at once, the window sees it.


def find_narrowly(window: Window, history: History) -> Finding | None:
    """Confirm the features that the gate marked, and return the strongest finding."""
    marks = history.tracks["narrow_row"]
    stirring = np.flatnonzero(marks)[:_MOST_CONFIRMED].tolist()
    findings = [_confirm(window, f, int(marks[f]) - 1) for f in stirring]
    return min(findings, key=lambda finding: finding.log_p, default=None)


def _confirm(window: Window, f: int, row: int) -> Finding:
    state = window.state[0]
    count, min_size = int(state["count"]), int(state["min_size"])
    series = _series(window, f, row)
    t, shortest = best_suffix(series, min_size), max(min_size, NARROW_EVERY // 2)
    factor = inflation_within_sides(series, t) if state["guarded"] else 1.0
    if state["guarded"] and row != GAP_ROW:
        probe = window.probes[LOCATION if row == LEVEL_ROW else SCALE]
        factor = max(factor, inflation(probe["phi"], probe["share"], min(t, count - t)))
        factor = max(factor, _AFTER_FILTER if window.features[f]["phi"] else 1.0)
    verdict = weigh(series, t, shortest, factor)
    log_p = verdict.log_rate + math.log(len(window.raw) / (NARROW_SHARE * _ROW_SHARES[row]))
    if row > SIZE_ROW and np.count_nonzero(series[t:] if verdict.rose else series[:t]) < min_size:
        log_p = 0.0  # Too few to make a regime.
    t -= row == STUCK_ROW and verdict.rose  # The first stuck value repeats nothing yet.
    at, test = int(state["accepted"]) - count + t, LOCATION if row == LEVEL_ROW else SCALE
    return Finding("narrow", at, min(log_p, 0.0), test, f, in_gaps=row == GAP_ROW)


def _series(window: Window, f: int, row: int) -> np.ndarray:
    state = window.state[0]
    raw, points = window.raw[f, : state["count"]], window.points[f, : state["count"]]
    if row == GAP_ROW:
        return np.isnan(raw)
    if row == STUCK_ROW:
        return np.concatenate([[False], raw[1:] == raw[:-1]])
    if state["transform"] != ROBUST:
        points = bounded(points.copy())
    if row == WILD_ROW:
        return np.abs(points) >= CLIP
    return points if row == LEVEL_ROW else np.abs(points)
