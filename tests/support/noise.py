"""Seeded series for the engine's tests."""

import numpy as np
from scipy.signal import lfilter


def normal(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def autoregressive(phi, count, seed=0):
    """AR(1) with a standard deviation of 1."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], normal(count + 500, seed))[500:]


def stepped(values, at, by):
    values = np.array(values, float)
    values[at:] += by
    return values


def graphs(count, community=0.1, seed=0, nodes=10):
    """Adjacency matrices. An edge has chance 0.1, or ``community`` among the first four nodes."""
    chance = np.full((nodes, nodes), 0.1)
    chance[:4, :4] = community
    upper = np.triu(np.random.default_rng(seed).random((count, nodes, nodes)) < chance, 1)
    return list((upper | upper.transpose(0, 2, 1)).astype(float))


def indices(events):
    return [event.index for event in events]


def one_by_one(monitor, xs, times=None):
    times = [None] * len(xs) if times is None else times
    return [event for x, time in zip(xs, times, strict=True) for event in monitor.update(x, time)]


def is_near(events, truth, slack):
    """Whether there is one event within ``slack`` of each true change, and no other."""
    found = indices(events)
    return len(found) == len(truth) and bool(np.all(np.abs(np.subtract(found, truth)) <= slack))
