"""The response's distribution given the linear predictor, with the canonical link."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import row_products
from skmixed.core.typing import Floats, Ints

POISSON, BINOMIAL, GAUSSIAN = 0, 1, 2
FAMILIES = {"poisson": POISSON, "binomial": BINOMIAL, "gaussian": GAUSSIAN}


class Cells(NamedTuple):
    """Rows sorted by group. Count data has its identical rows merged into one cell."""

    family: int
    columns: Floats  # (k, n) of X
    loadings: Floats  # (q, n) of Z
    offset: Floats
    y: Floats
    trials: Floats  # for the Poisson, how many rows were merged
    groups: Ints
    starts: Ints  # (G + 1,)
    constants: Floats  # the parts of the log-likelihood that no parameter touches
    constant: float  # their sum

    def linear_predictor(self, theta: Floats) -> Floats:
        return self.offset + np.einsum("j,ji->i", theta, self.columns)


def make_cells(
    family: int, X: Floats, Z: Floats, offset: Floats, y: Floats, trials: Floats, groups: Ints
) -> Cells:
    if family == GAUSSIAN:
        constants = np.full(len(y), -np.log(2 * np.pi) / 2)
    else:
        ways = gammaln(trials + 1) - gammaln(trials - y + 1) if family == BINOMIAL else 0.0
        constants = ways - gammaln(y + 1)
    # Sorting on a projection brings identical rows together; the comparison below is exact.
    projection = row_products(X, np.sqrt(np.arange(2.0, X.shape[1] + 2))) + np.pi * offset
    order = np.lexsort((projection, groups))
    opens = np.full(len(y), family == GAUSSIAN)
    opens[0] = True
    for column in (groups, offset, *X.T, *Z.T):
        opens[1:] |= np.diff(column[order]) != 0
    first, kept = np.flatnonzero(opens), order[opens]
    y, trials, constants = (np.add.reduceat(part[order], first) for part in (y, trials, constants))
    columns, loadings = (np.ascontiguousarray(matrix[kept].T) for matrix in (X, Z))
    starts = np.concatenate([[0], np.cumsum(np.bincount(groups[kept]))])
    data = (columns, loadings, offset[kept], y, trials, groups[kept], starts)
    return Cells(family, *data, constants, constants.sum())


@kernel
def fill_terms(
    family: int, y: Floats, trials: Floats, eta: Floats, values: Floats, scores: Floats
) -> None:
    """Each cell's log-likelihood without its constant, and the derivative of that in η.

    For the Gaussian, `trials` holds the precisions.
    """
    if family == POISSON:
        for i in range(len(eta)):
            mean = trials[i] * simd.exp(min(eta[i], 300.0))
            values[i], scores[i] = y[i] * eta[i] - mean, y[i] - mean
    elif family == BINOMIAL:
        for i in range(len(eta)):
            odds = simd.exp(-abs(eta[i]))
            inverse = 1.0 / ((1.0 + odds) * (2.0 + odds))
            softplus = max(eta[i], 0.0) + simd.log_ratio(odds * (1.0 + odds) * inverse)
            chance = (1.0 if eta[i] > 0.0 else odds) * (2.0 + odds) * inverse
            values[i], scores[i] = y[i] * eta[i] - trials[i] * softplus, y[i] - trials[i] * chance
    else:
        for i in range(len(eta)):
            scores[i] = trials[i] * (y[i] - eta[i])
            values[i] = -0.5 * scores[i] * (y[i] - eta[i])


@kernel
def fill_weights(family: int, y: Floats, trials: Floats, scores: Floats, weights: Floats) -> None:
    """Minus the second derivative in η, from the first."""
    for i in range(len(scores)):
        mean = max(y[i] - scores[i], 0.0)
        spread = mean * max(1.0 - mean / max(trials[i], 1.0), 0.0) if family == BINOMIAL else mean
        weights[i] = trials[i] if family == GAUSSIAN else spread


def terms(family: int, y: Floats, trials: Floats, eta: Floats) -> Floats:
    """Log-likelihoods, scores and weights, each in the shape of `eta`."""
    y, trials = (np.broadcast_to(values, eta.shape).flatten() for values in (y, trials))
    out = np.empty((3, eta.size))
    fill_terms(family, y, trials, eta.flatten(), out[0], out[1])
    fill_weights(family, y, trials, out[1], out[2])
    return out.reshape(3, *eta.shape)


def deviances(family: int, y: Floats, trials: Floats, mean: Floats) -> Floats:
    """Each row's deviance from its expected response."""
    if family == GAUSSIAN:
        return (y - mean) ** 2
    successes = xlogy(y, y) - xlogy(y, mean)
    if family == POISSON:
        return 2 * (successes - y + mean)
    return 2 * (successes + xlogy(trials - y, trials - y) - xlogy(trials - y, trials - mean))
