"""A cubic that stands in for the log-likelihood near its peak, where the data are large.

With many groups the cloned posterior is so narrow that the higher terms vanish. The cubic is used
only after it has matched exact values, and only as far out as the normal approximation reaches.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model, evaluate, log_likelihoods
from skmixed.methods.cloning.peak import Peak

_FEWEST_CELLS = 1000  # below this, exact values cost little more than the cubic's
_STEP = 1.5  # of the differences, in posterior standard deviations
_CHECKS, _CHECK_WIDENING = 32, 1.25
_OUTSIDE_SHARE = 1e-4
# The cubic rests on exact modes, and many clones would magnify any difference from rough ones.
_MODE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Expansion:
    """In z = (ψ − center) @ whiten, which is about standard normal under the posterior."""

    model: Model
    center: Floats
    whiten: Floats
    value: float
    first: Floats  # (p,) derivatives
    second: Floats  # (p, p)
    third: Floats  # (p, p, p)

    def log_likelihoods(self, psi: Floats) -> Floats:
        z, size = row_products(psi - self.center, self.whiten), len(self.center)
        values = np.full(len(psi), self.value)
        for a in range(size):
            inner = self.second[a] / 2 + row_products(z, self.third[a]) / 6
            values += z[:, a] * (self.first[a] + row_products(z * inner, np.ones(size)))
        outside = row_products(z**2, np.ones(size)) > chdtri(size, _OUTSIDE_SHARE)
        values[outside] = log_likelihoods(self.model, psi[outside], _MODE_TOLERANCE)
        return values


def _differentiate(model: Model, center: Floats, root: Floats) -> Expansion:
    """By differences of the score, along the columns of `root` and their pairs."""

    def at(z: Floats) -> Floats:
        value, score, _ = evaluate(model, center + root @ z)
        return np.r_[value, score @ root]

    size = len(center)
    steps, third = _STEP * np.eye(size), np.empty((size, size, size))
    ahead, behind = (np.array([at(sign * step) for step in steps]) for sign in (1, -1))
    pairs = {(a, b): at(steps[a] + steps[b]) for a, b in combinations(range(size), 2)}
    middle = at(np.zeros(size))  # last, so that the model is left with the modes at the centre
    for a in range(size):
        third[a, a] = (ahead[a] + behind[a] - 2 * middle)[1:] / _STEP**2
    for (a, b), both in pairs.items():
        third[a, b] = third[b, a] = (both - ahead[a] - ahead[b] + middle)[1:] / _STEP**2
    slopes = (ahead - behind) / (2 * _STEP)
    # From the values, because a quadrature's score is not quite the derivative of its value.
    first = slopes[:, 0] - np.einsum("aaa->a", third) * _STEP**2 / 6
    return Expansion(model, center, np.linalg.inv(root).T, middle[0], first, slopes[:, 1:], third)


def expand(
    model: Model, peak: Peak, n_clones: int, n_draws: int, rng: np.random.Generator
) -> Expansion | None:
    """The cubic, if it saves work and is as good as exact for so many draws.

    An error of ε in the log posterior moves a mean by at most about ε standard deviations. So the
    limit is a quarter of the Monte Carlo error, at points wider spread than the draws will be.
    """
    size = len(peak.psi)
    cost = 3 * size * (size + 3) // 2 + _CHECKS  # a score costs up to three values
    if len(model.cells.y) < _FEWEST_CELLS or cost > n_draws / 2:
        return None
    root = np.linalg.cholesky(peak.covariance)
    points = peak.psi + _CHECK_WIDENING * rng.standard_normal((_CHECKS, size)) @ root.T
    with np.errstate(all="ignore"):  # a posterior wide enough to overflow fails the check
        expansion = _differentiate(model, peak.psi, root)
        exact = np.hstack(  # a point at a time, for Ctrl-C
            [log_likelihoods(model, point[None], _MODE_TOLERANCE) for point in points]
        )
        error = n_clones * np.sqrt(np.mean((expansion.log_likelihoods(points) - exact) ** 2))
    return expansion if error < 0.25 / np.sqrt(n_draws) else None
