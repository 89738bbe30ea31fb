"""Special functions for kernels, which cannot be cached if they call SciPy's."""

from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from skmixed.compiled import simd
from skmixed.compiled.decorators import step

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
