"""The Matérn covariance, with κ = √(2ν)/φ so that φ is scikit-learn's length scale."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, kve

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats

# A table over log(d/φ), between whose entries cubics are good to about 1e-10.
_FIRST, _STEP, _ENTRIES = -40.0, 1 / 128, 6144


class Matern(NamedTuple):
    nu: float
    table: Floats  # (2, entries) correlation and slope; empty if there is a closed form


@lru_cache(maxsize=8)
def matern(nu: float) -> Matern:
    if nu in (0.5, 1.5, 2.5):
        return Matern(nu, np.empty((2, 0)))
    t = np.exp(_FIRST + _STEP * np.arange(_ENTRIES))
    with np.errstate(all="ignore"):
        x = np.sqrt(2 * nu) * t
        log_factor = nu * np.log(x) - x - gammaln(nu) - (nu - 1) * np.log(2)
        table = np.exp(log_factor + np.log([kve(nu, x), x * kve(nu - 1, x)]))
    # The Bessel function overflows only for a large ν, where the curve is nearly Gaussian.
    square = t**2 / (1 - 1 / max(nu, 2.0))
    limit = np.exp(-square / 2) * np.array([np.ones(_ENTRIES), square])
    return Matern(nu, np.where(np.isfinite(table), table, limit))


@kernel
def fill_correlation(shape: Matern, scaled: Floats, slope: bool) -> None:
    """Replace each d/φ by its correlation, or by the derivative of that in log φ."""
    nu, table = shape
    if not table.shape[1]:
        # Both are exp(−x) times a cubic in x = √(2ν)·d/φ.
        root, third = math.sqrt(2.0 * nu), 1 / 3 if nu == 2.5 else 0.0
        c0, c1, c2, c3 = 1.0, 1.0 if nu > 1 else 0.0, third, 0.0
        if slope:
            c0, c1, c2, c3 = 0.0, c0 - c1, c1 - 2.0 * c2, c2
        for i in range(len(scaled)):
            x = min(root * scaled[i], 300.0)
            scaled[i] = (c0 + x * (c1 + x * (c2 + x * c3))) * simd.exp(-x)
        return
    # Cubic Hermite interpolation between entries j and j + 1, whose slopes are d0 and d1.
    for i in range(len(scaled)):
        place = (math.log(max(scaled[i], 1e-300)) - _FIRST) / _STEP
        if not 0.0 <= place < _ENTRIES - 1:
            scaled[i] = 1.0 if place < 0.0 and not slope else 0.0
            continue
        j = int(place)
        u, rise = place - j, table[0, j + 1] - table[0, j]
        d0, d1 = -_STEP * table[1, j], -_STEP * table[1, j + 1]
        a2, a3 = 3.0 * rise - 2.0 * d0 - d1, d0 + d1 - 2.0 * rise
        if slope:
            scaled[i] = -(d0 + u * (2.0 * a2 + 3.0 * u * a3)) / _STEP
        else:
            scaled[i] = table[0, j] + u * (d0 + u * (a2 + u * a3))


@saved_as("covariance")
@dataclass(frozen=True)
class Covariance:
    """variance·Matérn(d/length_scale), plus the nugget at one and the same site."""

    variance: float
    length_scale: float
    nugget: float
    nu: float

    @classmethod
    def of(cls, parameters: Floats, nu: float) -> "Covariance":
        """From (σ², log φ), with or without τ² after them."""
        variance, log_range, *nugget = parameters
        return cls(float(variance), float(np.exp(log_range)), float(sum(nugget)), nu)

    @property
    def total(self) -> float:
        return self.variance + self.nugget

    def correlation(self, distances: Floats, slope: bool = False) -> Floats:
        scaled = np.divide(distances, self.length_scale, order="C")
        fill_correlation(matern(self.nu), scaled.reshape(-1), slope)
        return scaled

    def among(self, distances: Floats) -> Floats:
        """From the square matrix of distances among distinct sites."""
        matrix = self.correlation(distances)
        matrix *= self.variance
        matrix.flat[:: len(matrix) + 1] += self.nugget
        return matrix

    def between(self, first: Floats, second: Floats) -> Floats:
        distances = cdist(first, second)
        return self.variance * self.correlation(distances) + self.nugget * (distances == 0)
