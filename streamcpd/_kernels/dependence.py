"""Learn how a series depends on its past.

The evidence is the variance of the difference between adjacent blocks, at each block size (the
Haar wavelet variance). It needs no mean, so it carries across windows and changes. It is
weighed against a grid of "AR(1) plus white noise" models, most prior weight on independence.
"""

import math

import numpy as np

from streamcpd._kernels.jit import exact, inlined, kernel
from streamcpd._kernels.order import greater, running_sums
from streamcpd._kernels.robust import CLIP
from streamcpd._kernels.window import BLOCK_SIZES, Record

HORIZON = 64  # Models are ranked by their inflation over this many points.
MEMORY = 4096.0  # Points over which old evidence fades.
_MOST_EVIDENCE = 1500.0  # No model is exactly right, so certainty stops growing here.
_INDEPENDENT_PRIOR = 0.8  # The chance of independence before there is any evidence.
_WEIGHT_BOUNDS = (0.7, 2.0)  # Of one stretch's evidence.
_OVERLAP = 1.3  # Overlapping pairs of blocks hold this much more information than separate ones.
_NEGLIGIBLE = 12.0  # A model this far behind the best, in log weight, counts for nothing.
_DOUBT = 0.22  # The chance that is left of more dependence than the chosen model has.
_ROUGH = 0.7  # Noise is plain if neighbours differ by this share of what independent ones would.
CAUTION = 0.4  # A series counts as independent if that has at least this chance.


@exact
def inflation(phi: float, share: float, m: int) -> float:
    """The variance of a mean of m points, over what it would be for independent ones."""
    if phi == 0:
        return 1.0
    return 1 + 2 * share * phi / (1 - phi) * (1 - (1 - phi ** float(m)) / (m * (1 - phi)))


@kernel
def least_inflation(features: np.ndarray) -> float:
    """The inflation of the least dependent feature that is not constant."""
    least = np.inf
    for f in range(len(features)):
        if features[f].spread > 0:
            least = min(least, inflation(features[f].phi, features[f].share, np.int64(HORIZON)))
    return least


def _model_grid() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (phi, share) from the least dependent up, the log priors, and the Haar variances."""
    factor = inflation.py_func
    models = [(0.0, 0.0)] + [
        ((long_run - 1) / (long_run + 1), share)
        for long_run in np.geomspace(1.2, 200, 20)
        for share in (1, 0.85, 0.65, 0.45, 0.28, 0.15, 0.07, 0.03)
    ]
    models += [((long_run - 1) / (long_run + 1), 1) for long_run in np.geomspace(1.37, 175, 19)]
    models.sort(key=lambda model: factor(*model, HORIZON))
    priors = np.array([2.0 if share == 1 else 1.0 for _, share in models])
    priors *= (1 - _INDEPENDENT_PRIOR) / priors[1:].sum()
    priors[0] = _INDEPENDENT_PRIOR
    variances = [
        [2 * factor(*model, 2**j) - factor(*model, 2 ** (j + 1)) for model in models]
        for j in range(BLOCK_SIZES)
    ]
    return np.array(models), np.log(priors), np.array(variances)


_MODELS, _LOG_PRIORS, _VARIANCES = _model_grid()
_PRECISIONS, _LOG_VARIANCES = 1 / _VARIANCES, np.log(_VARIANCES)


@kernel
def record(channel: Record, series: np.ndarray, known: int) -> None:
    """Add the evidence of a standardised series, whose first ``known`` points are in already."""
    n = len(series)
    running = np.empty(n + 1)
    running_sums(series, running)
    # A stretch that wandered far was divided by a large spread, which understates its wandering.
    roughness = 0.0
    for i in range(1, n):
        roughness += (series[i] - series[i - 1]) * (series[i] - series[i - 1]) / (2 * (n - 1))
    weight = 1.0
    if channel.energy[0] > 0 and roughness > 0:
        weight = channel.energy[0] / channel.pairs[0] / roughness
        weight = min(max(weight, _WEIGHT_BOUNDS[0]), _WEIGHT_BOUNDS[1])
    fade = math.exp(-(n - known) / MEMORY)
    for j in range(BLOCK_SIZES):
        size = 1 << j
        first = max(known + 1, 2 * size)
        pairs = max(n + 1 - first, 0)
        ends, middles, starts = (
            running[first:],
            running[first - size :],
            running[first - 2 * size :],
        )
        energy = 0.0
        for i in range(pairs):
            difference = ends[i] - 2 * middles[i] + starts[i]
            energy += difference * difference
        channel.energy[j] = fade * channel.energy[j] + weight * energy / (2 * size)
        channel.pairs[j] = fade * channel.pairs[j] + pairs
    channel.unfitted += n - known


@kernel
def choose_model(channel: Record, caution: float) -> None:
    """Choose independence if its posterior chance is at least ``caution``.

    Otherwise err towards more dependence, and the more so the less evidence there is.
    """
    channel.unfitted = 0.0
    if not channel.energy[0] > 0:
        return
    count = len(_LOG_PRIORS)
    fit, weights = np.zeros(count), _LOG_PRIORS.copy()
    trust = _OVERLAP * min(1.0, _MOST_EVIDENCE / channel.pairs[0])
    freedom = 0.0
    for j in range(BLOCK_SIZES):
        per_pair = trust / (2 << j)
        energy, pairs = per_pair * channel.energy[j], per_pair * channel.pairs[j]
        freedom += pairs
        for k in range(count):
            fit[k] += energy * _PRECISIONS[j, k]
            weights[k] -= 0.5 * pairs * _LOG_VARIANCES[j, k]
    best = -np.inf
    for k in range(count):
        weights[k] -= 0.5 * freedom * math.log(fit[k])
    for k in range(count):
        best = greater(weights[k], best)
    for k in range(count):
        behind = weights[k] - best
        weights[k] = 0.0
        if behind > -_NEGLIGIBLE:
            weights[k] = math.exp(behind)
    total = 0.0
    for k in range(count):
        total += weights[k]
        weights[k] = total
    chosen = 0
    if weights[0] < caution * total:
        while total - weights[chosen] > _DOUBT * (total - weights[0]):
            chosen += 1
    channel.phi, channel.share = _MODELS[chosen, 0], _MODELS[chosen, 1]


@kernel
def is_one_step(series: np.ndarray) -> bool:
    """Whether the series is one large, abrupt step in plain noise."""
    n = len(series)
    total = squares = roughness = 0.0
    for i in range(n):
        total += series[i]
        squares += series[i] * series[i]
    for i in range(1, n):
        roughness += (series[i] - series[i - 1]) ** 2 / 2
    squares -= total * total / n
    if roughness > _ROUGH * squares:
        return False
    explained = before = step = jump = 0.0
    for t in range(1, n):
        before += series[t - 1] - total / n
        if before * before * n > explained * t * (n - t):
            explained = before * before * n / (t * (n - t))
            step = -explained / before
            jump = series[t] - series[t - 1]
    is_abrupt = jump / step > 0.5
    noise = squares - explained
    is_large = step * step * n > CLIP * CLIP * noise  # A noisy ramp's best step is under 2 sd.
    return is_abrupt and is_large and explained > noise and roughness > _ROUGH * noise


@inlined
def learn(channel: Record, series: np.ndarray, known: int) -> None:
    """Record a series, and choose the model again once the evidence has grown by a tenth."""
    if is_one_step(series):  # It would pass for dependence, and then hide the next one.
        return
    record(channel, series, known)
    if channel.unfitted > channel.pairs[0] / 10:
        choose_model(channel, CAUTION)
