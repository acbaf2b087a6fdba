"""Plain arithmetic, arranged so that the processor can do several steps at once.

Loops can vectorise this logarithm and exponential, as they cannot the C library's. Both are right
to about 13 digits.
"""

import math

import numpy as np

from streamcpd._kernels.jit import leaf, merged

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_TERMS, _EXP_TERMS = 9, 13
_HALVINGS = 5


@merged
def quick_log(x: float) -> float:
    """For a positive, finite x. It is split into a power of 2 and a factor near 1."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    factor = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    ratio, series = (factor - 1) / (factor + 1), 0.0
    for k in range(_LOG_TERMS):  # log(factor) is twice the inverse hyperbolic tangent of the ratio.
        series = series * (ratio * ratio) + 1 / (2 * (_LOG_TERMS - k) - 1)
    return 2 * ratio * series + np.int32(power) * math.log(2)


@merged
def quick_exp(x: float) -> float:
    """For x from -12 to 0: Taylor's series at a small part of x, squared again and again."""
    part, result = x / (1 << _HALVINGS), 1.0
    for k in range(_EXP_TERMS):
        result = 1 + result * part * (1 / (_EXP_TERMS - k))
    for _ in range(_HALVINGS):
        result *= result
    return result


@leaf
def running_sums(values: np.ndarray, out: np.ndarray) -> None:
    """``out[m]`` is the sum of the first m values. Only one addition in four waits for the last."""
    total = out[0] = 0.0
    for four in range(len(values) // 4):
        part = 0.0
        for i in range(4):
            part += values[4 * four + i]
            out[4 * four + i + 1] = total + part
        total += part
    for i in range(len(values) // 4 * 4, len(values)):
        out[i + 1] = out[i] + values[i]
