"""An independence proposal for ψ: a normal, with a Student's t beside it to guard the tails."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtri

from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model, mirror_signs

_FREEDOM, _WIDENING = 4, 1.3  # of the t, whose tails must be heavier than the posterior's


@dataclass(frozen=True)
class Proposal:
    center: Floats
    root: Floats  # lower triangular
    heavy_share: float
    signs: Floats  # see `mirror_signs`

    @classmethod
    def around(cls, model: Model, center: Floats, covariance: Floats, heavy: float) -> "Proposal":
        return cls(center, np.linalg.cholesky(covariance), heavy, mirror_signs(model))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Proposals, and the log of a uniform for each, from a fixed count of random numbers."""
        normals = rng.standard_normal((size, len(self.center) + _FREEDOM + 2))
        chi_square = np.sum(normals[:, -_FREEDOM - 2 : -2] ** 2, axis=1)
        heavy = normals[:, -2] < ndtri(self.heavy_share)
        stretch = np.where(heavy, _WIDENING * np.sqrt(_FREEDOM / chi_square), 1.0)
        standard = normals[:, : len(self.center)] * stretch[:, None]
        psi = np.ascontiguousarray(self.center + row_products(standard, self.root.T))
        return psi, log_ndtr(normals[:, -1])

    def log_density(self, psi: Floats) -> Floats:
        """Up to a constant, summed over ψ's mirror images, which count as one point."""
        size, whiten = len(self.center), np.linalg.inv(self.root).T
        heavy_constant = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
        heavy_constant += np.log(self.heavy_share) - size * np.log(_WIDENING**2 * _FREEDOM / 2) / 2
        total = np.full(len(psi), -np.inf)
        for signs in self.signs:
            squares = np.sum(row_products(psi * signs - self.center, whiten) ** 2, axis=1)
            heavy = -(_FREEDOM + size) / 2 * np.log1p(squares / (_FREEDOM * _WIDENING**2))
            light = np.log1p(-self.heavy_share) - squares / 2
            total = np.logaddexp(total, np.logaddexp(light, heavy + heavy_constant))
        return total
