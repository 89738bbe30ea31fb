"""Elementary functions as branch-free polynomials, which loops can evaluate with SIMD.

numba calls the C library one value at a time, several times slower.
"""

import math

import numpy as np

from skmixed._compile import inline_kernel

_LOG_2 = math.log(2.0)
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_TERMS = tuple(2 / power for power in range(27, 0, -2))


@inline_kernel
def exp(x: float) -> float:
    """With a relative error under 1e-13. The argument is clipped to ±700."""
    x = min(max(x, -700.0), 700.0)
    doublings = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, value = x - doublings * _LOG_2, 0.0
    for index in range(13):
        value = value * rest + _EXP_TERMS[index]
    return value * np.int64((np.int64(np.int32(doublings)) + 1023) << 52).view(np.float64)


@inline_kernel
def log_ratio(s: float) -> float:
    """log((1 + s)/(1 − s)) for |s| ≤ 1/3. With s = x/(2 + x), that is log(1 + x) up to x = 1."""
    value = 0.0
    for index in range(14):
        value = value * (s * s) + _ATANH_TERMS[index]
    return value * s
