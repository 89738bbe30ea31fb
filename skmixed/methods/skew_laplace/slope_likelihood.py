"""The marginal likelihood of a skew-Laplace model with random slopes.

The kinks of a group's integrand are then planes, and no closed form is left. Each integral is
taken by importance sampling on fixed quasi-random points, around the effects' posterior.
"""

import numpy as np
from scipy.stats import qmc

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.stacks import group_products
from skmixed.methods.skew_laplace.likelihood import Noise
from skmixed.prediction.noise import split_covariance

# Of a logistic proposal, in posterior standard deviations: its tails then cover exponential ones.
_WIDTH = 0.7
_BLOCK_VALUES = 2**18
# Powers of two. Rows times points keep to a budget, between a floor that doubles with each effect
# and a ceiling. A rough value, which only ranks modes, takes few.
_BUDGET, _FLOOR, _CEILING, _ROUGH = 24, 8, 14, 9
_NORMAL_SHARE = 0.01  # of the normal model's covariance, added as a short chain's may be singular


def slope_log_likelihood(
    residuals: Floats,
    term: Term,
    errors: Noise,
    levels: Noise,
    covariance: Floats,
    posterior: tuple[Floats, Floats],
    rough: bool = False,
) -> float:
    """Of residuals from the mean. A `rough` value takes few points.

    `covariance` is that of a group's effects, and `posterior` holds their rough means (G, q) and
    covariances (G, q, q) given the data.
    """
    (means, spreads), q = posterior, len(covariance)
    affordable = max(_BUDGET - len(residuals).bit_length(), _FLOOR + q)
    exponent = _ROUGH if rough else min(affordable, _CEILING)
    size = 2**exponent
    loadings, rest = split_covariance(covariance)
    whiten = np.linalg.inv(np.linalg.cholesky(rest)) @ np.column_stack([-loadings, np.eye(q - 1)])
    constant = np.linalg.slogdet(whiten[:, 1:])[1] - (q - 1) * np.log(2 * np.pi) / 2
    precisions = group_products(term.Z, term.Z, term.levels) / errors.variance + whiten.T @ whiten
    precisions[:, 0, 0] += 1 / covariance[0, 0]
    roots = _WIDTH * np.linalg.cholesky(spreads + _NORMAL_SHARE * np.linalg.inv(precisions))
    total = float(
        np.sum(np.log(np.einsum("gii->gi", roots))) + len(means) * (constant - np.log(size))
    )

    points = qmc.Sobol(q, scramble=False).random_base2(exponent).T
    # Each group shifts the points (Cranley and Patterson), so that the groups' errors cancel.
    shifts = np.random.default_rng(0).random((len(means), q, 1))
    order = np.argsort(term.levels, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(term.levels))]
    for g, (mean, root, shift) in enumerate(zip(means, roots, shifts, strict=True)):
        uniforms = points + shift
        uniforms -= np.floor(uniforms)
        lower, upper = np.log(uniforms), np.log1p(-uniforms)
        effects = mean[:, None] + root @ (lower - upper)
        logs = levels.centered_log_density(effects[0]) - np.sum(lower + upper, axis=0)
        logs -= np.sum((whiten @ effects) ** 2, axis=0) / 2
        for start in range(starts[g], starts[g + 1], block := max(_BLOCK_VALUES // size, 1)):
            rows = order[start : min(start + block, starts[g + 1])]
            values = residuals[rows, None] - term.Z[rows] @ effects
            logs += errors.centered_log_density(values).sum(axis=0)
        total += float(logs.max() + np.log(np.exp(logs - logs.max()).sum()))
    return total
