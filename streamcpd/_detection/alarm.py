"""The window's view: from its alarm to findings, by bisection."""

import math

import numpy as np

from streamcpd._description.bisect import Split, bisect
from streamcpd._description.place import sharpen
from streamcpd._detection.finding import Finding
from streamcpd._kernels.confirm import confirm
from streamcpd._kernels.dependence import inflation
from streamcpd._kernels.scan import z_curves
from streamcpd._kernels.sums import rebuild
from streamcpd._kernels.window import (
    CAPPED,
    LOCATION,
    PLAIN,
    ROBUST,
    SCALE,
    SHAPE,
    SHRINK,
    Window,
    copied,
    part,
)

_WORTH_CONFIRMING = 3.0  # A z-score.


def find_in_window(window: Window) -> Finding:
    """The change that raised the window's alarm."""
    state = window.state[0]
    alarm = Split(int(state["split"]), float(state["log_p"]), int(state["test"]))
    return _as_finding(window, _placed(window, alarm))


def bisect_around(window: Window, finding: Finding) -> list[Finding]:
    """Return the finding, with any others that the window holds on either side of it."""
    state = window.state[0]
    count = int(state["count"])
    known = Split(finding.at - int(state["accepted"]) + count, finding.log_p, finding.test)

    def find(start: int, stop: int) -> Split | None:
        if stop - start == count:
            return known
        side = part(window, start, stop)
        rebuild(side)
        split = strongest_split(side, _WORTH_CONFIRMING)
        # These points have passed the scan before, so a second look must ask much more.
        if split is None or split.log_p + math.log(count) > state["log_budget"]:
            return None
        return split._replace(position=start + _placed(side, split).position)

    splits = bisect(count, int(state["min_size"]), find) if known.position > 0 else []
    return [
        finding if split is known else _as_finding(window, split) for split in splits or [known]
    ]


def _as_finding(window: Window, split: Split) -> Finding:
    state = window.state[0]
    at = int(state["accepted"] - state["count"]) + split.position
    return Finding("window", at, split.log_p, split.test)


def strongest_split(window: Window, least_z: float = 0.0) -> Split | None:
    """Confirm the best split of each test in use. The window is left as it was."""
    state = window.state[0]
    count, min_size = int(state["count"]), int(state["min_size"])
    if count < 2 * min_size:
        return None
    location, scale = z_curves(state, window.sums, PLAIN)[:, min_size : count - min_size + 1]
    splits = []
    for test, curve in ((LOCATION, location), (SCALE, scale), (SHRINK, -scale)):
        if curve[peak := int(curve.argmax())] > least_z and state["budget_share"][test]:
            log_p = confirm(window._replace(state=copied(window.state)), test, min_size + peak)
            splits.append(Split(min_size + peak, log_p, test))
    return min(splits, key=lambda split: split.log_p, default=None)


def _placed(window: Window, split: Split) -> Split:
    """The gate tries only some splits: search all those around the one that it chose."""
    state = window.state[0]
    count, min_size = int(state["count"]), int(state["min_size"])
    m = count - split.position
    by_values = state["transform"] == ROBUST and split.test != SHAPE
    # A large step can raise the alarm before min_size points have followed it.
    low, high = max(min_size, count - 3 * m), count - max(min_size if by_values else 2, m // 3)
    t = _peak(window, split.test, low, high)
    if by_values:
        start = max(count - 5 * (count - t) - 32, 0)  # Older levels may have wandered off.
        low, high = max(low, start + 2) - start, count - 2 - start
        values = window.raw[:, start:count]
        t = start + sharpen(values, t - start, low, high, inflations(window, count - t))
    return split._replace(position=t)


def _peak(window: Window, test: int, low: int, high: int) -> int:
    location, scale = z_curves(window.state[0], window.sums, CAPPED if test == SHAPE else PLAIN)
    curve = scale if test == SCALE else -scale if test == SHRINK else location
    return low + int(curve[low : high + 1].argmax())


def inflations(window: Window, m: int) -> np.ndarray | float:
    models = window.features[["phi", "share"]].tolist()
    return np.array([inflation(phi, share, m) for phi, share in models]) if models else 1.0
