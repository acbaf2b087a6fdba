"""Generated streams: without a change, by family, and with one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter

Stream = Callable[[np.random.Generator, int], np.ndarray]

_SETTLING = 1000


def autoregressive(phi: float, noise: Stream | None = None) -> Stream:
    """AR(1), with the variance of its noise."""

    def make(rng: np.random.Generator, n: int) -> np.ndarray:
        shocks = (noise or gaussian())(rng, n + _SETTLING)
        return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[_SETTLING:]

    return make


def moving_average(length: int) -> Stream:
    return lambda rng, n: np.convolve(rng.normal(size=n + length - 1), np.ones(length), "valid")


def gaussian(features: int | None = None, correlation: float = 0.0) -> Stream:
    if features is None:
        return lambda rng, n: rng.normal(size=n)
    own, common = np.sqrt(1 - correlation), np.sqrt(correlation)
    return lambda rng, n: own * rng.normal(size=(n, features)) + common * rng.normal(size=(n, 1))


def bernoulli(p: float) -> Stream:
    return lambda rng, n: (rng.random(n) < p).astype(float)


def log_normal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.lognormal(size=n)


def mixed_units(rng: np.random.Generator, n: int) -> np.ndarray:
    return np.column_stack(
        [rng.normal(1e9, 1e6, n), rng.lognormal(-9, 1, n), rng.random(n), rng.standard_t(3, n)]
    )


INDEPENDENT: dict[str, Stream] = {
    "Gaussian": gaussian(),
    "Gaussian, 3 features": gaussian(3),
    "Gaussian, 10 features": gaussian(10),
    "Gaussian, 100 features": gaussian(100),
    "10 features, correlation 0.8": gaussian(10, 0.8),
    "50 features, correlation 0.1": gaussian(50, 0.1),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "log-normal": log_normal,
    "uniform": lambda rng, n: rng.random(n),
    "mixture, 80:20 and 6 sd apart": lambda rng, n: rng.normal(size=n) + 6 * (rng.random(n) < 0.2),
    "4 features in mixed units": mixed_units,
}
DISCRETE: dict[str, Stream] = {
    "Poisson(0.5)": lambda rng, n: rng.poisson(0.5, n).astype(float),
    "Poisson(5)": lambda rng, n: rng.poisson(5, n).astype(float),
    "Bernoulli(0.01)": bernoulli(0.01),
    "Bernoulli(0.1)": bernoulli(0.1),
    "Bernoulli(0.3)": bernoulli(0.3),
    "Bernoulli(0.5)": bernoulli(0.5),
    "90% zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.1),
}
DEPENDENT: dict[str, Stream] = {
    "AR(0.2)": autoregressive(0.2),
    "AR(0.5)": autoregressive(0.5),
    "AR(0.7)": autoregressive(0.7),
    "AR(0.9)": autoregressive(0.9),
    "AR(0.95)": autoregressive(0.95),
    "moving average of 2": moving_average(2),
    "moving average of 10": moving_average(10),
    "AR(0.8), log-normal noise": autoregressive(0.8, log_normal),
    "exp of AR(0.8)": lambda rng, n: np.exp(autoregressive(0.8)(rng, n)),
    "AR(0.8), 5 features": autoregressive(0.8, gaussian(5, 0.3)),
    "AR(0.95) plus white noise": lambda rng, n: autoregressive(0.95)(rng, n) + rng.normal(size=n),
}
UNCHANGING = INDEPENDENT | DISCRETE | DEPENDENT


def then(before: Stream, after: Stream) -> Callable[[np.random.Generator, int, int], np.ndarray]:
    return lambda rng, t, m: np.concatenate([before(rng, t), after(rng, m)])


def shifted(stream: Stream, by: float) -> Callable[[np.random.Generator, int, int], np.ndarray]:
    return lambda rng, t, m: stream(rng, t + m) + by * (np.arange(t + m) >= t)


# Each takes a generator and the numbers of points before and after the change.
CHANGES = {
    "shift of 1 sd": shifted(gaussian(), 1),
    "shift of 3 sd": shifted(gaussian(), 3),
    "doubled sd": then(gaussian(), lambda rng, n: rng.normal(0, 2, n)),
    "halved sd": then(gaussian(), lambda rng, n: rng.normal(0, 0.5, n)),
    "shift of 3 sd in AR(0.7)": shifted(autoregressive(0.7), 3),
    "correlation from 0 to 0.9": then(gaussian(2), gaussian(2, 0.9)),
    "one mode to two": then(
        gaussian(), lambda rng, n: 0.95 * rng.choice([-1, 1], n) + rng.normal(0, 0.3122, n)
    ),
}


def random_graphs(rng: np.random.Generator, n: int, community: float = 0.1) -> np.ndarray:
    """10 nodes. An edge has chance 0.1, or ``community`` among the first three."""
    chance = np.full((10, 10), 0.1)
    chance[:3, :3] = community
    upper = np.triu(rng.random((n, 10, 10)) < chance, 1)
    return (upper | upper.transpose(0, 2, 1)).astype(float)


def _token_sets(rng: np.random.Generator, n: int) -> list[set[int]]:
    return [set(tokens) for tokens in rng.zipf(1.5, (n, 8)).tolist()]


def _records(rng: np.random.Generator, n: int) -> list[dict[str, object]]:
    fields = zip(rng.choice(list("aabbc"), n).tolist(), rng.lognormal(size=n).tolist(), strict=True)
    return [{"region": region, "latency": latency} for region, latency in fields]


def _statuses(rng: np.random.Generator, n: int) -> list[str]:
    return rng.choice(["ok", "slow", "error"], n, p=[0.95, 0.03, 0.02]).tolist()


# Unchanging streams of other things, each with its distance.
OBJECTS: dict[str, tuple[Callable[..., Any], str]] = {
    "graphs, Frobenius": (random_graphs, "frobenius"),
    "graphs, DeltaCon": (random_graphs, "deltacon"),
    "graphs, NetSimile": (random_graphs, "netsimile"),
    "token sets, Jaccard": (_token_sets, "jaccard"),
    "records, Gower": (_records, "gower"),
    "a status, 95% alike, Hamming": (_statuses, "hamming"),
    "32 features, cosine": (lambda rng, n: rng.normal(0.3, 1, (n, 32)), "cosine"),
    "histograms, Hellinger": (lambda rng, n: rng.multinomial(50, [0.1] * 10, n), "hellinger"),
}
