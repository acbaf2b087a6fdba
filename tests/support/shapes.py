"""Series of 3,000 points whose shape changes at 1,500, and some whose shape is steady."""

import numpy as np

from support.noise import autoregressive, normal

CLOCK = np.arange(3000)
LATE = CLOCK >= 1500


def wave(periods):
    """``periods`` is one length, or one for each point."""
    return np.sin(np.cumsum(2 * np.pi / np.resize(periods, max(np.size(periods), len(CLOCK)))))


def _noisy(values):
    return lambda seed: values + 0.1 * normal(values.shape, seed)


def _smoothed(seed):
    return np.where(LATE, 0.6 * autoregressive(0.8, 3000, seed), normal(3000, seed + 100))


# How to draw each, and what its sentence says.
CHANGES = {
    "faster": (_noisy(wave(np.where(LATE, 25, 40))), "the shape changed: value is faster"),
    "slower": (_noisy(wave(np.where(LATE, 40, 25))), "the shape changed: value is slower"),
    "rougher": (_noisy(wave(40) + LATE * 0.3 * wave(3)), "the shape changed: value is rougher"),
    "smoother": (_smoothed, "the shape changed: value is smoother"),
    "parting": (
        _noisy(np.c_[wave(40), wave(40) * np.where(LATE, -1, 1)]),
        "the shape changed: 0 moves differently",
    ),
    "level": (_noisy(wave(40) + 3 * LATE), "value rose from"),
    "spread": (lambda seed: normal(3000, seed) * (1 + 2 * LATE), "the spread of value rose"),
}
STEADY = {
    "sparse counts": lambda seed: np.random.default_rng(seed).poisson(0.1, 3000),
    "noise": lambda seed: normal(3000, seed),
    # Its cycles slip past the stretches, slowly.
    "wave": lambda seed: wave(49.5 + seed / 30) + 0.05 * normal(3000, seed),
}
