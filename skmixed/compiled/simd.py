"""Elementary functions as branch-free polynomials, which loops can evaluate with SIMD.

numba calls the C library one value at a time, several times slower. These are small enough for
LLVM to inline.
"""

import math

import numpy as np

from skmixed.compiled.decorators import row_step, step, summing_step
from skmixed.core.typing import Floats

_LOG_2 = math.log(2.0)
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(12))
_ATANH_TERMS = tuple(2 / power for power in range(1, 24, 2))


@step
def polynomial(x: float, c: tuple[float, ...]) -> float:
    """Of twelve coefficients, by Estrin's scheme, whose products do not wait for one another."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + (middle + high * x4) * x4


@step
def exp(x: float) -> float:
    """With a relative error under 1e-13. The argument is clipped to ±700."""
    x = min(max(x, -700.0), 700.0)
    doublings = np.floor(x * (1 / _LOG_2) + 0.5)
    power = np.int64((np.int64(np.int32(doublings)) + 1023) << 52).view(np.float64)
    return power * polynomial(x - doublings * _LOG_2, _EXP_TERMS)


@step
def log_ratio(s: float) -> float:
    """log((1 + s)/(1 − s)) for |s| ≤ 1/3. With s = x/(2 + x), that is log(1 + x) up to x = 1."""
    return s * polynomial(s * s, _ATANH_TERMS)


@row_step
def log(x: float) -> float:
    """Of a positive number that is not subnormal. Any other gives a finite, meaningless result."""
    bits = np.float64(x * math.sqrt(2.0)).view(np.int64)
    exponent = (bits >> 52 & 2047) - 1023
    mantissa = np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64) * math.sqrt(0.5)
    return np.int32(exponent) * _LOG_2 + log_ratio((mantissa - 1.0) / (mantissa + 1.0))


@summing_step
def sum_of_logs(values: Floats) -> float:
    """Of positive values: their exponents are added and their mantissas multiplied."""
    total = 0.0
    for start in range(0, len(values), 1000):  # 2¹⁰⁰⁰ is still finite
        block, exponents, product = values[start : start + 1000], np.int64(0), 1.0
        for i in range(len(block)):
            bits = np.float64(block[i]).view(np.int64)
            exponents += (bits >> 52) - 1023
            product *= np.int64(bits & (2**52 - 1) | 1023 << 52).view(np.float64)
        total += math.log(product) + exponents * _LOG_2
    return total
