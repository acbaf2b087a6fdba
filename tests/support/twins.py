"""Plain numpy twins of the compiled kernels: slow, and written straight from the definitions."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm

from streamcpd import _fitted


def z_scores(distances, t):
    """S1's and S2's z-scores under reordering, from d(i, j) = g + a_i + a_j - K(i, j)."""
    n, m = len(distances), len(distances) - t
    g = distances.sum() / (n * (n - 1))
    a = (distances.sum(axis=1) - (n - 1) * g) / (n - 2)
    k = g + a[:, None] + a - distances
    np.fill_diagonal(k, 0)
    variance = 2 * (k**2).sum() * t * (t - 1) * m * (m - 1) / (n * (n - 1) * (n - 2) * (n - 3))
    return k[t:, t:].sum() / np.sqrt(variance), a[t:].sum() / np.sqrt(a.var() * t * m / (n - 1))


def gate(distances, shortest, longest, skew):
    """S1's best rough score over suffixes that grow by a sixth, and its split."""
    n, m, scores = len(distances), shortest, []
    while m <= longest:
        z, gamma = z_scores(distances, n - m)[0], skew * np.sqrt(8)
        score = 6 * (np.cbrt(1 + gamma * z / 2) - 1) / gamma + gamma / 6 if skew else z
        scores.append((score * (1 + min(score**2 / (4 * n), 0.25)), n - m))
        m += 1 + m // 6
    return max(scores)


def subset_score(values, m, total):
    """Skovgaard's double saddlepoint, solved by root finding."""

    def chances(slope):
        intercept = brentq(lambda c: expit(c + slope * values).sum() - m, -200, 200)
        return intercept, expit(intercept + slope * values)

    n = len(values)
    slope = brentq(lambda s: chances(s)[1] @ values - total, 0, 20)
    intercept, p = chances(slope)
    fit = intercept * m + slope * total - np.logaddexp(0, intercept + slope * values).sum()
    r = np.sqrt(2 * (fit - m * np.log(m / n) - (n - m) * np.log(1 - m / n)))
    design = np.array([np.ones(n), values])
    u = slope * np.sqrt(np.linalg.det(design * p * (1 - p) @ design.T) * n / (m * (n - m)))
    return r + np.log(u / r) / r


def confirm_rise_in_spread(distances, t, share, shortest, longest):
    """The log rate a point, on independent points."""
    rows = distances.sum(axis=1)
    values = (rows - rows.mean()) / rows.std()
    score = subset_score(values, len(values) - t, values[t:].sum())
    x = np.linspace(score / np.sqrt(3 * longest), score / np.sqrt(shortest), 20_000)
    looks = score**2 / 2 * np.trapezoid(x * np.exp(-0.583 * x) ** 2, x)
    return norm.logsf(score) + np.log(_fitted.CALIBRATION * looks / share)


def innovations(values, phi, share):
    """What the past does not predict of an AR(1) plus white noise, from its covariance matrix."""
    lags = np.abs(np.subtract.outer(*[np.arange(len(values))] * 2))
    return np.linalg.solve(
        np.linalg.cholesky(share * phi**lags + (1 - share) * (lags == 0)), values
    )


def epoch_peaks(values, after, before, skipped, every):
    """Each epoch's largest move from ``before`` runs of four to ``after``, seen 7 runs late."""
    middles = np.median(values[: len(values) // 4 * 4].reshape(-1, 4), axis=1)
    peaks = np.full(len(middles) // 16 + 1, np.nan)
    for closed in range(48, len(middles) + 1, every):
        split = closed - 7 - after
        old = middles[split - skipped - before : split - skipped]
        move = abs(np.median(middles[split : split + after]) - np.median(old))
        peaks[closed // 16] = np.fmax(peaks[closed // 16], move)
    return peaks


def usual_move(peaks, span):
    largest = np.sort(peaks[peaks == peaks])[::-1]
    count = len(largest)
    top = min(3, count // 2 + 1)
    usual = largest[max(top, int(_fitted.RARE_EPOCHS[span] * count + 0.5)) - 1]
    tail = np.clip(largest[top - 1] / largest[count // 2] / 1.5, 1, _fitted.HEAVY_MARGIN[span])
    return usual * tail * (1 + _fitted.YOUTH / (count + 2))


def least_move(values, duration, before):
    """How far all of the newest values lie to one side of the middles before them."""
    base = np.median(np.median(values[-duration - before : -duration].reshape(-1, 4), axis=1))
    away = values[-duration:] - base
    return max(away.min(), 0) + min(away.max(), 0)
