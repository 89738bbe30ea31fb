"""A rough residual variance, which sets the scale of the automatic priors."""

from collections.abc import Sequence

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.stacks import group_products

_MOST_ROUNDS = 50
_SETTLED = 0.95  # a round that leaves this share of the squares is the last; a prior needs no more
_WITHOUT_FREEDOM = 0.5  # if the effects leave no residuals, the errors get half of the variance


def fixed_effects_variance(X: Floats, y: Floats, terms: Sequence[Term]) -> float:
    """Of least squares with a free coefficient for every effect, for a y of pooled variance 1.

    Each term is projected out of y and X in turn, until y hardly shrinks any more.
    """
    columns, squares = np.vstack([X.T, y]), np.inf
    grams = [group_products(term.Z, term.Z, term.levels) for term in terms]
    inverses = [np.linalg.pinv(gram, rtol=1e-10, hermitian=True) for gram in grams]
    for _ in range(_MOST_ROUNDS if len(terms) > 1 else 1):
        for term, inverse in zip(terms, inverses, strict=True):
            effects = np.moveaxis(inverse @ group_products(term.Z, columns.T, term.levels), 0, 2)
            for z, own in zip(term.Z.T, effects, strict=True):
                columns -= z * own.take(term.levels, axis=1)
        products = columns @ columns.T
        values, vectors = np.linalg.eigh(products[:-1, :-1])
        varying = values > 1e-10 * len(y)
        explained = np.sum((products[-1, :-1] @ vectors[:, varying]) ** 2 / values[varying])
        before, squares = squares, products[-1, -1] - explained
        if squares > _SETTLED * before:
            break
    ranks = [np.einsum("gab,gba->", *pair) for pair in zip(grams, inverses, strict=True)]
    freedom = len(y) - round(sum(ranks)) - varying.sum()
    return float(max(squares / freedom, 1e-10)) if freedom >= 1 else _WITHOUT_FREEDOM
