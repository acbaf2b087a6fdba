"""Monitors that between them use every part of a snapshot: settings, observations and times.

Each stream changes at point 260. Frozen samples hold their first 200 points, so these are fixed.
"""

import datetime
import math

SAVED, CHANGE, END = 200, 260, 330


def _noise(i, salt=0):
    """Uniform on [-1, 1), and the same under every release of numpy."""
    return math.modf(abs(math.sin(i * 12.9898 + salt * 78.233)) * 43758.5453)[0] * 2 - 1


def _level(i):
    return _noise(i) + 20 * (i >= CHANGE)


def _minutes(i):
    return datetime.datetime(2026, 1, 1, tzinfo=datetime.UTC) + datetime.timedelta(minutes=i)


CASES = {
    "numbers": ({"window": 64}, _level, lambda i: None),
    "records with gaps": (
        {"window": 64, "distance": "manhattan"},
        lambda i: None if i % 17 == 0 else {"a": _level(i), "b": _noise(i, 1) if i % 7 else None},
        _minutes,
    ),
    "season": ({"window": 64, "period": "10min"}, lambda i: _level(i) + 9 * (i % 10), _minutes),
    "text": (
        {"window": 48, "distance": "jaccard"},
        lambda i: f"{'get ok' if i < CHANGE else 'put failed'} page{round(_noise(i))}",
        str,
    ),
    "mixed records": (
        {"window": 48, "distance": "gower"},
        lambda i: {"zone": "ab"[_noise(i, 2) > 0], "ms": _level(i)},
        float,
    ),
}


def feed(monitor, case, start, stop):
    _, observation, time = CASES[case]
    return [e for i in range(start, stop) for e in monitor.update(observation(i), time(i))]


def _bursts(i):
    """Four that last six points, and from 500 one that lasts."""
    return _noise(i) + 20 * (i >= 100 and (i % 100 < 6 or i >= 500))


def _office(i):
    return _noise(i) + 30 * (10 <= i % 48 < 30)


# Saved in the middle of a change: the settings, the values, where it is saved, and the index and
# is_return of each event from there to 100 points later.
MIDWAY = {
    "three points into a step": ({}, _level, 263, [(260, False)]),
    "on the way to a new level": (
        {},
        lambda i: _noise(i) + 10 * min(max(i - 259, 0), 6),
        265,
        [(260, False)],
    ),
    "in a burst that may be routine": ({}, _bursts, 507, [(500, False)]),
    "in an outage": ({}, lambda i: _noise(i) + 50 * (not 260 <= i < 300), 280, [(300, True)]),
    "in a step under a season": (
        {"period": 48},
        lambda i: _office(i) + 20 * (i >= 420),
        423,
        [(420, False)],
    ),
}


RATTLE_SAVED, RATTLE, RATTLE_END = 540, 500, 900  # For a monitor with a stretch of 12.


def rattle(start, stop):
    return [
        math.sin(i * math.pi / 6) + 0.05 * _noise(i) + 0.5 * (i >= RATTLE) * (-1) ** i
        for i in range(start, stop)
    ]


def midway(case, start, stop):
    return [MIDWAY[case][1](i) for i in range(start, stop)]
