"""The one false-alarm budget, and each view's share of it."""

import functools
import math

from streamcpd._kernels.tails import log_tail, looks_per_point

# The window's share is the largest, because it alone decides how soon an ordinary change is
# noticed. The size, narrow and coarse views split theirs evenly among the tracks. In the order of
# the views' numbers: window, size, narrow, coarse and mix.
SHARES = (0.75, 0.03, 0.08, 0.11, 0.03)
GATE_SLACK = 0.25  # How far a gate's rough z-score may fall short of the careful one.


@functools.lru_cache
def needed_score(rate: float, shortest: int, longest: int) -> float:
    """The normal score at which a scan raises false alarms at this rate."""
    if not rate:
        return math.inf
    low = 2.0
    high = 12.0
    while high - low > 1e-3:
        score = (low + high) / 2
        looks = looks_per_point.py_func(score, 1.0, shortest, longest)
        if looks * math.exp(log_tail.py_func(score)) > rate:
            low = score
        else:
            high = score
    return low
