"""Special functions for kernels, which cannot be cached if they call SciPy's."""

import math

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from skmixed.compiled import simd
from skmixed.compiled.decorators import row_step, step

# (z + 3)·erfcx(z) is a smooth function of t = (z − 3)/(z + 3), and this interpolant of it has a
# relative error under 1e-7.
_ERFCX = tuple(
    Chebyshev.interpolate(lambda t: 6 / (1 - t) * erfcx(3 * (1 + t) / (1 - t)), 11)
    .convert(kind=Polynomial)
    .coef.astype(float)
    .tolist()
)


@step
def scaled_erfc(z: float) -> float:
    """exp(z²)·erfc(z), for z ≥ 0."""
    inverse = 1.0 / (z + 3.0)
    return inverse * simd.polynomial((z - 3.0) * inverse, _ERFCX)


@row_step
def log_gamma(x: float) -> tuple[float, float, float]:
    """log Γ(x) and its two derivatives, to 1e-11: Stirling's series at x + 8, then the shift."""
    product, first, second = 1.0, 0.0, 0.0  # x(x + 1)…(x + 7), and its derivatives
    for k in range(8):
        factor = min(x, 1e30) + k
        product, first, second = (
            product * factor,
            first * factor + product,
            second * factor + 2 * first,
        )
    z = x + 8.0
    r, logarithm, share = 1.0 / z, simd.log(z), 1.0 / product
    s = r * r
    value = (z - 0.5) * logarithm - z + math.log(2 * math.pi) / 2
    value += r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    slope = (
        logarithm - r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    )
    curve = r + s / 2 + r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66))))
    return (
        value - simd.log(product),
        slope - first * share,
        curve + (first * share) ** 2 - second * share,
    )
