"""The coarse view: the same scan on blocks of points, for small and slow changes."""

import math

import numpy as np

from streamcpd._detection.budget import COARSE_SHARE
from streamcpd._detection.finding import Finding, values_since
from streamcpd._detection.one_series import best_suffix, inflation_within_sides, weigh
from streamcpd._kernels.history import BLOCK, GAPS, MEAN, History
from streamcpd._kernels.robust import CLIP
from streamcpd._kernels.views import SHORTEST_BLOCKS, bounded
from streamcpd._kernels.window import LOCATION, SCALE, Window

_LANE_SHARES = (0.8, 0.1, 0.1)  # Of a feature's budget: means, spreads and gaps.
# Blocks count as independent if that has this chance. Less is asked if their points are, too.
_CAUTION_IF_DEPENDENT, _CAUTION = 0.5, 0.1
_AS_LIKELY = 10.6  # Splits within this of the best squared z-score are in its 99% interval.
_ROUGH_PLACE = 0.4  # Other findings are taken to be placed to within this share of their age.
_MOST_CONFIRMED = 8  # Features at one look. The others have their turn while these rest.
_HOPELESS = 4.0  # A log p-value this far short of the budget will not reach it soon...
_REST = 4  # ...so the feature rests for this many blocks.


def regime_blocks(history: History, now: int, first_block: int) -> np.ndarray:
    """The blocks from that one on, as far back as the horizon."""
    count = min(now // BLOCK - first_block, int(history.outlook[0]["horizon"]))
    return history.blocks[:, :, history.blocks.shape[2] - count :]


def find_coarsely(window: Window, history: History) -> Finding | None:
    """Confirm the features that the gate marked, and return the strongest finding."""
    state, marks = window.state[0], history.tracks["coarse_lane"]
    findings = []
    for f in np.flatnonzero(marks)[:_MOST_CONFIRMED].tolist():
        findings.append(finding := _confirm(window, history, f, int(marks[f]) - 1))
        if finding.log_p > state["log_budget"] + _HOPELESS:
            rest(history, f, int(state["accepted"]))
    return min(findings, key=lambda finding: finding.log_p, default=None)


def known_change(history: History, now: int, finding: Finding, changes: list[int]) -> int | None:
    """The reported change that this finding is only a late part of, if there is one."""
    if finding.track is None or finding.test != LOCATION:
        error = max(2 * BLOCK, _ROUGH_PLACE * (now - finding.at))
        return max((at for at in changes if abs(at - finding.at) <= error), default=None)
    first = int(history.tracks[finding.track]["first_block"])
    series = bounded(regime_blocks(history, now, first)[finding.track, MEAN])
    sizes, n = np.arange(1, len(series)), len(series)
    totals = np.cumsum((series - series.mean())[::-1])[:-1]
    scores = totals**2 * n / (sizes * (n - sizes) * series.var())
    likely = (now // BLOCK - sizes[scores > scores.max() - _AS_LIKELY]) * BLOCK
    return max((at for at in changes if (np.abs(likely - at) < BLOCK).any()), default=None)


def rest(history: History, track: int, now: int) -> None:
    history.tracks[track]["coarse_from"] = now + (_REST - 1) * BLOCK + 1


def _confirm(window: Window, history: History, f: int, lane: int) -> Finding:
    state = window.state[0]
    now = int(state["accepted"])
    blocks = regime_blocks(history, now, int(history.tracks[f]["first_block"]))[f, lane]
    series = bounded(blocks)
    t = best_suffix(series, SHORTEST_BLOCKS)
    caution = _CAUTION_IF_DEPENDENT if window.features[f]["phi"] else _CAUTION
    inflation = inflation_within_sides(series, t, caution) if state["guarded"] else 1.0
    if inflation > 1 and lane == MEAN:  # A steady climb is a change too, and no wandering.
        clock = np.arange(len(series)) - (len(series) - 1) / 2
        about_line = series - clock * (series @ clock) / (clock @ clock)
        if inflation_within_sides(about_line, t, _CAUTION_IF_DEPENDENT) == 1:
            inflation = 1.0
    verdict = weigh(series, t, SHORTEST_BLOCKS, inflation)
    share = COARSE_SHARE * _LANE_SHARES[lane] / len(history.tracks)
    log_p = min(verdict.log_rate - math.log(BLOCK * share), 0.0)
    at = (now // BLOCK - (len(series) - t)) * BLOCK
    if lane == MEAN and log_p <= state["log_budget"]:
        at = _exact_point(window, history, f, at, blocks[:t], blocks[t:])
    return Finding("coarse", at, log_p, LOCATION if lane == MEAN else SCALE, f, lane == GAPS)


def _exact_point(
    window: Window, history: History, f: int, at: int, before: np.ndarray, after: np.ndarray
) -> int:
    """Move the split off the edge of its block, if the points around it are still held."""
    now = int(window.state[0]["accepted"])
    values = values_since(window, history, at - BLOCK)[f]
    if not now - at + BLOCK == len(values) <= window.sums.shape[2]:
        return at
    old, new = np.nanmean(before), np.nanmean(after)
    with np.errstate(all="ignore"):
        towards = (values - old) / (new - old) - 0.5
        reach = CLIP * np.nanstd(towards)
        # The slight cost of each point gives a tie to the later split.
        gains = np.nan_to_num(np.clip(towards, -reach, reach)) - 1e-9
    return at - BLOCK + int(np.cumsum(gains[::-1])[::-1][: 2 * BLOCK].argmax())
