"""Tail probabilities, as normal scores: the z whose upper tail is the probability."""

import math

import numpy as np

from streamcpd._kernels.jit import inlined, kernel


@kernel
def log_tail(score: float) -> float:
    if score < 30:
        return math.log(0.5 * math.erfc(score / math.sqrt(2)))
    return -0.5 * score * score - math.log(score * math.sqrt(2 * math.pi))


@inlined
def skewed_score(z: float, skew: float) -> float:
    """A quick three-moment score (Pearson III, by Wilson and Hilferty's cube root)."""
    if abs(skew) < 1e-3:
        return z
    root = math.exp(math.log(max(1 + skew * z / 2, 1e-3)) / 3)
    return 6 * (root - 1) / skew + skew / 6


@inlined
def skewed_z(score: float, skew: float) -> float:
    """The z that has this ``skewed_score``. This way round needs no cube root."""
    shifted = score - skew / 6
    part = skew * shifted / 6
    return shifted * (1 + part + part * part / 3)


@inlined
def _tilted(
    values: np.ndarray, intercept: float, slope: float
) -> tuple[float, float, float, float, float, float]:
    """The cumulant function of drawing each value with log-odds intercept + slope * value."""
    cumulant = count = total = h00 = h01 = h11 = 0.0
    product = 1.0
    for i in range(len(values)):
        value = values[i]
        odds = math.exp(min(intercept + slope * value, 200.0))
        product *= 1 + odds
        if product > 1e200:  # One logarithm for many terms.
            cumulant += math.log(product)
            product = 1.0
        cumulant += max(intercept + slope * value - 200.0, 0.0)
        miss = 1 / (1 + odds)
        chance = odds * miss
        count += chance
        total += chance * value
        h00 += chance * miss
        h01 += chance * miss * value
        h11 += chance * miss * value * value
    return cumulant + math.log(product), count, total, h00, h01, h11


@kernel
def subset_score(values: np.ndarray, m: int, total: float) -> float:
    """Score the chance that m of the values, drawn without replacement, sum to ``total`` or more.

    The values have mean 0 and variance 1. This is Skovgaard's double saddlepoint, which stays
    right for a few skewed or discrete values, where moments fail.
    """
    n = len(values)
    w = m * (n - m) / n
    if not total > math.sqrt(w):
        return total / math.sqrt(w)
    intercept, slope = math.log(m / (n - m)), 0.0
    untilted = best = intercept * m + n * math.log(1 - m / n)
    step_slope = min(total / w, 1.0)
    step_intercept = -0.5 * step_slope * step_slope * (1 - 2 * m / n)
    determinant = w * w
    for _ in range(40):
        new_intercept, new_slope = intercept + step_intercept, slope + step_slope
        cumulant, count, drawn, h00, h01, h11 = _tilted(values, new_intercept, new_slope)
        fit = new_intercept * m + new_slope * total - cumulant
        if not fit > best:
            step_intercept, step_slope = step_intercept / 2, step_slope / 2
            continue
        intercept, slope, best = new_intercept, new_slope, fit
        determinant = max(h00 * h11 - h01 * h01, 1e-300)
        step_intercept = (h11 * (m - count) - h01 * (total - drawn)) / determinant
        step_slope = (h00 * (total - drawn) - h01 * (m - count)) / determinant
        if step_intercept * (m - count) + step_slope * (total - drawn) < 0.01:
            break
    r = math.sqrt(2 * max(best - untilted, 0.5))
    # The floor gives the exact 1 / C(n, m) when the subset is the m largest values.
    u = max(slope * math.sqrt(determinant / w), 1 / (2 * math.pi * math.sqrt(w)))
    return max(r + math.log(u / r) / r, 0.0)


@kernel
def quadratic_score(z: float, cubes: float, fourths: float) -> tuple[float, float]:
    """Score a standardised sum of weighted chi-squares, and say how fast it decorrelates.

    ``cubes`` and ``fourths`` are the sums of the weights' powers, their squares summing to 1. A
    gamma plus a normal matches those four cumulants, and has a saddlepoint in closed form. The
    second result is 1 for one dominant weight and tends to 2 for many equal ones.
    """
    if z < 0.5:
        return z, 1.0
    cubes = min(max(cubes, 1e-3), 1.0)
    weight = min(max(fourths / cubes, cubes), cubes ** (1 / 3))
    gamma_variance = cubes / weight
    normal_variance = max(1 - gamma_variance, 0.0)
    size = math.sqrt(2) * weight
    b = 1 + size * z
    tilt = 2 * z / (b + math.sqrt(b * b - 4 * normal_variance * size * z))
    rest = 1 - size * tilt
    cumulant = gamma_variance * (-math.log(rest) - size * tilt) / (size * size)
    r = math.sqrt(2 * (tilt * z - cumulant) - normal_variance * tilt * tilt)
    u = tilt * math.sqrt(gamma_variance / (rest * rest) + normal_variance)
    return r + math.log(u / r) / r, 2 * tilt * z / (r * r)


@kernel
def looks_per_point(score: float, speed: float, shortest: int, longest: int) -> float:
    """How many independent splits a scan is worth at each point.

    Siegmund and Venkatraman's (1995) integral of x nu(x)^2, with nu(x) = exp(-0.583 x). Their
    past is endless; in a window, the longest suffix counts as about three times its length.
    """
    level = max(score, 2.0) * math.sqrt(speed)
    low, high = (
        1.166 * level / math.sqrt(3 * max(longest, shortest)),
        1.166 * level / math.sqrt(shortest),
    )
    integral = ((1 + low) * math.exp(-low) - (1 + high) * math.exp(-high)) / (1.166 * 1.166)
    return 0.5 * level * level * integral
