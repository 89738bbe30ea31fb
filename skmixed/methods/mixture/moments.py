"""Running sums of the effects and coefficients, which stand in for draws × groups of memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.core.typing import Floats
from skmixed.prediction.latent import GroupEffects


class Moments(NamedTuple):
    """Of the changes since the first sweep, so that large means do not swamp small variances."""

    sweeps: Floats  # (1,)
    coefficients: Floats  # (3, k) the first values, the latest changes, and the sum of those
    effects: Floats  # (3, q, G) the same
    coefficient_squares: Floats  # (k, k) the lower triangle
    products: Floats  # (q, k + q, G) each effect times the coefficients, and its group's effects


class Pooled(NamedTuple):
    """Posterior means and covariances, all from the same sweeps."""

    coefficients: Floats  # (k,)
    effects: Floats  # (G, q)
    coefficient_covariance: Floats  # (k, k)
    cross: Floats  # (G, q, k)
    covariance: Floats  # (G, q, q)

    def mapped(self, matrix: Floats) -> "Pooled":
        """For the coefficients matrix @ θ."""
        covariance = matrix @ self.coefficient_covariance @ matrix.T
        parts = matrix @ self.coefficients, self.effects, covariance, self.cross @ matrix.T
        return Pooled(*parts, self.covariance)

    def given(self, theta: Floats, scale: float, population: Floats) -> GroupEffects:
        """The effects' regression on the coefficients, centred at θ, and multiplied by `scale`.

        A group's level has a small variance beside those of the intercept and the effect, which
        cancel. They do so only if taken from the same sweeps: never from the thinned draws.
        """
        variances = np.diag(self.coefficient_covariance)
        stds = np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = self.coefficient_covariance / np.outer(stds, stds)
        inverse = np.linalg.pinv(correlation, 1e-12, hermitian=True) / np.outer(stds, stds)
        tilt = self.cross @ inverse
        values, vectors = np.linalg.eigh(self.covariance - tilt @ self.cross.mT)
        covariance = (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.mT
        mean = self.effects + tilt @ (theta - self.coefficients)
        return GroupEffects(scale * mean, tilt, scale**2 * covariance, population)


def make_moments(k: int, q: int, n_groups: int) -> Moments:
    shapes = [(1,), (3, k), (3, q, n_groups), (k, k), (q, k + q, n_groups)]
    return Moments(*map(np.zeros, shapes))


@step
def add_moments(moments: Moments, coefficients: Floats, effects: Floats, center: float) -> None:
    """Of the effects, shaped (q, G), less `center`."""
    first, own, theta = not moments.sweeps[0], moments.effects, moments.coefficients
    k, n_groups, products = theta.shape[1], effects.shape[1], moments.products
    moments.sweeps[0] += 1.0
    for j in range(k):
        if first:
            theta[0, j] = coefficients[j]
        theta[1, j] = coefficients[j] - theta[0, j]
        theta[2, j] += theta[1, j]
        for i in range(j + 1):
            moments.coefficient_squares[j, i] += theta[1, j] * theta[1, i]
    for a in range(len(effects)):
        origins, changes, sums = own[0, a], own[1, a], own[2, a]
        for g in range(n_groups if first else 0):
            origins[g] = effects[a, g] - center
        for g in range(n_groups):
            changes[g] = effects[a, g] - center - origins[g]
            sums[g] += changes[g]
        for j in range(k):
            change, total = theta[1, j], products[a, j]
            for g in range(n_groups):
                total[g] += change * changes[g]
        for b in range(a + 1):
            other, total = own[1, b], products[a, k + b]
            for g in range(n_groups):
                total[g] += changes[g] * other[g]


def pool_moments(chains: Sequence[Moments], n_groups: int) -> Pooled:
    """Chains count in proportion to their sweeps. A model without groups has `n_groups` 0."""
    total = sum(chain.sweeps[0] for chain in chains)
    theta = np.sum([c.sweeps * c.coefficients[0] + c.coefficients[2] for c in chains], 0) / total
    effects = (
        np.sum([c.sweeps * c.effects[0] + c.effects[2] for c in chains], 0)[:, :n_groups] / total
    )
    k, q = len(theta), len(effects)
    squares, products = np.zeros((k, k)), np.zeros((q, k + q, n_groups))
    for chain in chains:
        # Σ (x + d)(y + e) = Σ xy + d Σ (y + e) + e Σ x, for d and e from the mean to the origins.
        d, e = chain.effects[0, :, :n_groups] - effects, chain.coefficients[0] - theta
        sums, moved = chain.effects[2, :, :n_groups], chain.coefficients[2] + chain.sweeps * e
        squares += (
            chain.coefficient_squares + np.outer(e, moved) + np.outer(chain.coefficients[2], e)
        )
        products += chain.products[..., :n_groups]
        products[:, :k] += d[:, None] * moved[:, None] + sums[:, None] * e[:, None]
        products[:, k:] += d[:, None] * (sums + chain.sweeps * d) + sums[:, None] * d
    products = np.moveaxis(products / total, 2, 0)
    return Pooled(
        theta,
        effects.T,
        _mirrored(squares / total),
        products[..., :k],
        _mirrored(products[..., k:]),
    )


def _mirrored(lower: Floats) -> Floats:
    return np.tril(lower) + np.tril(lower, -1).mT
