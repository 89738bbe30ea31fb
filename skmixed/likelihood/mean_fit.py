"""A quick Gaussian fit of one term, which is consistent for the mean whatever the errors' shape."""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.likelihood.stacks import group_products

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
        weights = np.linalg.inv(variance * np.eye(q) + root @ population @ root.mT)
        weighted = weights @ between
        system = within / variance + between.reshape(-1, k + 1).T @ weighted.reshape(-1, k + 1)
        covariance = _inverse(system[:k, :k] + prior[0])
        multipliers = np.append(-covariance @ (system[:k, k] + prior[1]), 1.0)
        scores = (weighted @ multipliers)[..., None]
        surprise, used = scores @ scores.mT - weights, (population, variance)
        squares = max(multipliers @ within @ multipliers, 0.0)
        squares += variance * (q * len(gram) + variance * np.einsum("gii->", surprise))
        change = population @ np.mean(root.mT @ surprise @ root, axis=0) @ population
        population, variance = population + change, max(squares / n, 1e-20)
        settled = np.abs(np.diag(change)) <= _TOLERANCE * (np.diag(population) + variance / 100)
        if settled.all() and abs(variance / used[1] - 1) < _TOLERANCE:
            break
    # A row moves θ in proportion to its error of prediction from all the other rows.
    gain = used[0] @ root.mT
    left, unknown = own - gain @ weighted, used[0] - gain @ weights @ gain.mT
    precisions = np.full(n, 1 / used[1])
    for a in range(q):
        columns += term.Z[:, a, None] * left[term.levels, a]
        precisions -= term.Z[:, a] * np.sum(unknown[term.levels, a] * term.Z, axis=1) / used[1] ** 2
    columns /= used[1]  # V⁻¹[X y]
    moves = columns[:, :k] @ covariance
    precisions = np.maximum(precisions - np.sum(moves * columns[:, :k], axis=1), 1e-9 / used[1])
    return MeanFit(
        -multipliers[:k], covariance, moves * (columns @ multipliers / precisions)[:, None]
    )


def _inverse(precision: Floats) -> Floats:
    """Its diagonal may span many orders, between and within groups."""
    scales = np.outer(*[np.sqrt(np.diag(precision))] * 2)
    return np.linalg.pinv(precision / scales, hermitian=True) / scales
