"""A quick Gaussian fit of one term, which is consistent for the mean whatever the errors' shape."""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.stacks import group_products

_MOST_STEPS, _TOLERANCE = 50, 1e-3


class MeanFit(NamedTuple):
    theta: Floats
    covariance: Floats
    influence: Floats  # (n, k) θ less what it would be without each row

    def in_units(self, origin: Floats, scale: float) -> "MeanFit":
        return MeanFit(
            origin + scale * self.theta, scale**2 * self.covariance, scale * self.influence
        )


def fit_mean(
    X: Floats, y: Floats, term: Term, start: tuple[Floats, float], prior: tuple[Floats, Floats]
) -> MeanFit:
    """By EM from `start`, the effects' covariance and the errors' variance. Any values of these
    leave θ consistent, so a few steps do. `prior` is θ's precision, and that times its mean."""
    (population, variance), (n, k), q = start, X.shape, term.Z.shape[1]
    columns, gram = np.column_stack([X, y]), group_products(term.Z, term.Z, term.levels)
    # Split into each group's own regression on Z and what is left, so that nothing cancels.
    own = np.linalg.pinv(gram, 1e-10, hermitian=True) @ group_products(term.Z, columns, term.levels)
    for a in range(q):
        columns -= term.Z[:, a, None] * own[term.levels, a]
    within, root = columns.T @ columns, covariance_root(gram).mT
    between = root @ own
    for _ in range(_MOST_STEPS):
        # The effects are factor @ v, for standard normal v. Each column gets its own mean of v.
        factor, noise = covariance_root(population), variance
        loadings = root @ factor
        spreads = np.linalg.inv(np.eye(q) + loadings.mT @ loadings / noise)
        means = spreads @ loadings.mT @ between / noise
        left, flat = (between - loadings @ means).reshape(-1, k + 1), means.reshape(-1, k + 1)
        squares = within + left.T @ left
        system = squares / noise + flat.T @ flat
        covariance = _inverse(system[:k, :k] + prior[0])
        multipliers = np.append(-covariance @ (system[:k, k] + prior[1]), 1.0)
        scores, before = means @ multipliers, np.diag(population)
        population = factor @ (scores.T @ scores / len(scores) + spreads.mean(axis=0)) @ factor.T
        total = multipliers @ squares @ multipliers + np.sum(loadings @ spreads * loadings)
        variance = max(total / n, 1e-20)
        changes = np.abs(np.diag(population) - before) / (before + variance / 100)
        if max(changes.max(), abs(variance / noise - 1)) < _TOLERANCE:
            break
    # A row moves θ in proportion to its error of prediction from all the other rows.
    left, unknown = own - factor @ means, factor @ spreads @ factor.T
    precisions = np.full(n, 1 / noise)
    for a in range(q):
        columns += term.Z[:, a, None] * left[term.levels, a]
        precisions -= term.Z[:, a] * np.sum(unknown[term.levels, a] * term.Z, axis=1) / noise**2
    columns /= noise  # V⁻¹[X y]
    moves = columns[:, :k] @ covariance
    precisions = np.maximum(precisions - np.sum(moves * columns[:, :k], axis=1), 1e-9 / noise)
    return MeanFit(
        -multipliers[:k], covariance, moves * (columns @ multipliers / precisions)[:, None]
    )


def _inverse(precision: Floats) -> Floats:
    """Its diagonal may span many orders, between and within groups."""
    scales = np.outer(*[np.sqrt(np.diag(precision))] * 2)
    return np.linalg.pinv(precision / scales, hermitian=True) / scales
