"""False changes with `stretch`, on series whose shape is steady.

python benchmarks/steady_shapes.py
"""

import numpy as np

import streams
from streamcpd import Monitor, segment
from tables import print_table

RUNS, STRETCH, ARL = 60, 50, 10_000


def wave(noise: float, period: float):
    """Each run's cycle is up to half a point longer or shorter, so it slips past the stretches."""

    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        angles = 2 * np.pi * np.arange(n) / (period + rng.uniform(-0.5, 0.5))
        return np.sin(angles) + rng.normal(0, noise, n)

    return draw


STEADY = {
    "Gaussian": streams.gaussian(1),
    "AR(0.9)": streams.autoregressive(0.9, streams.gaussian(1)),
    "Poisson(0.05)": lambda rng, n: rng.poisson(0.05, n),
    "a wave of about 50 points, noise 0.1": wave(0.1, 50),
    "the same without noise": wave(0, 50),
    "a wave of about 33 points, noise 0.1": wave(0.1, 33),
    "a wave of about 95 points, noise 0.1": wave(0.1, 95),
}


def row(name: str) -> list[str]:
    short = [STEADY[name](np.random.default_rng(run), 3000) for run in range(RUNS)]
    shares = [np.mean([bool(segment(x, stretch=n)) for x in short]) for n in ("auto", STRETCH)]
    long = [STEADY[name](np.random.default_rng(run), 4 * ARL) for run in range(5)]
    events = sum(len(Monitor(stretch=STRETCH, arl=ARL).update_many(x)) for x in long)
    return [name, *(f"{share:.0%}" for share in shares), str(events)]


if __name__ == "__main__":
    header = ["no change", '`segment`, `"auto"`', f"`segment`, {STRETCH}", f"`Monitor`, {STRETCH}"]
    print_table(header, map(row, STEADY))
