"""A coarse rule plus a polynomial, which stands in for a rule of hundreds of nodes.

The difference between two rules is small and smooth, so a few fine values determine it.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import chdtri

from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model, log_likelihoods
from skmixed.methods.cloning.peak import Peak

_FEWEST_NODES, _LEAST_SAVING = 100, 4
_WIDENING, _OUTSIDE_SHARE = 1.1, 1e-4
_MODE_TOLERANCE = 1e-3
_HOPELESS = 30.0  # a log posterior this far below what is typical is never accepted
# Of the error in the log posterior, by the degree. Least squares leaves that error uncorrelated
# with every quadratic, so to first order it moves neither the means nor the covariances.
_LARGEST_ERRORS = {1: 0.5, 2: 0.1}


@dataclass(frozen=True)
class Correction:
    """In z = (ψ − center) @ whiten, which is about standard normal under the posterior."""

    model: Model
    coarse_nodes: int
    center: Floats
    whiten: Floats
    form: Floats  # the polynomial is (1, z)' form (1, z)
    floor: float  # of the log-likelihoods that have a chance

    def log_likelihoods(self, psi: Floats) -> Floats:
        z = np.column_stack([np.ones(len(psi)), row_products(psi - self.center, self.whiten)])
        coarse, ones = grouped.with_nodes(self.model, self.coarse_nodes), np.ones(len(self.form))
        values = log_likelihoods(coarse, psi, _MODE_TOLERANCE)
        values += row_products(z * row_products(z, self.form), ones)
        outside = row_products(z**2, ones) - 1 > chdtri(len(self.center), _OUTSIDE_SHARE)
        if (doubtful := outside & (values > self.floor)).any():
            values[doubtful] = log_likelihoods(self.model, psi[doubtful], _MODE_TOLERANCE)
        return values


def correct(
    model: Model, peak: Peak, n_clones: int, n_draws: int, degree: int, rng: np.random.Generator
) -> Correction | None:
    """The stand-in, if it saves work and predicts the fine values that were left out."""
    size, fine_size = len(peak.psi), len(model.rule.nodes)
    n_points = 2 * comb(size + degree, degree) + 20
    rungs = [n for n in grouped.node_ladder(model) if _LEAST_SAVING * n**model.q <= fine_size]
    if fine_size < _FEWEST_NODES or not rungs or n_points > n_draws / 2:
        return None
    root, z = np.linalg.cholesky(peak.covariance), _WIDENING * rng.standard_normal((n_points, size))
    points = peak.psi + z @ root.T
    first, second = (index[: comb(size + degree, degree)] for index in np.triu_indices(size + 1))
    z = np.column_stack([np.ones(n_points), z])
    basis, triangle = np.linalg.qr(z[:, first] * z[:, second])

    def values(rule: Model) -> Floats:  # a few points at a time, for Ctrl-C
        parts = np.array_split(points, 20)
        return np.hstack([log_likelihoods(rule, part, _MODE_TOLERANCE) for part in parts])

    with np.errstate(all="ignore"):  # a posterior wide enough to overflow fails the check
        fine = values(model)
        for rung in rungs:
            gaps = fine - values(grouped.with_nodes(model, rung))
            left_out = (gaps - basis @ (basis.T @ gaps)) / (1 - np.sum(basis**2, axis=1))
            if n_clones * np.std(left_out) < _LARGEST_ERRORS[degree]:
                form = np.zeros((size + 1, size + 1))
                form[first, second] = np.linalg.solve(triangle, basis.T @ gaps)
                floor = fine.max() - (size + _HOPELESS) / n_clones
                return Correction(model, rung, peak.psi, np.linalg.inv(root).T, form, floor)
    return None
