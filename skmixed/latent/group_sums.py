"""The Gaussian random-intercept model through its sufficient statistics.

Rows are w = (x, y). With λ = σu²/σe² and group means m, the generalised cross-product is

    M(λ) = W + Σ_groups n / (1 + nλ) · m m',

where W is the cross-product within groups. Groups of one size share a term.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.compiled.linalg import cholesky, covariance_root
from skmixed.core.typing import Floats, Ints

# The range of log λ. Above it, rounding in W would outweigh the groups' terms.
LOG_RATIO_GRID = np.linspace(-60.0, 30.0, 91)

_BLOCK_ROWS = 4096
_ZOOM = np.linspace(-1.0, 1.0, 41)


class GroupSums(NamedTuple):
    n_rows: int
    within: Floats  # (k + 1, k + 1)
    within_root: Floats  # (k, k), R with R R' = the features' part of `within`
    means: Floats  # (G, k + 1)
    sizes: Floats  # (G,)
    size_class: Ints  # (G,) position in class_sizes
    class_sizes: Floats  # (C,)
    class_counts: Floats  # (C,)
    class_products: Floats  # (k + 1, k + 1, C) sums of m m'


def group_sums(X: Floats, y: Floats, groups: Ints, n_groups: int) -> GroupSums:
    columns, width = [*X.T, y], X.shape[1] + 1
    centers, sizes = np.zeros((width, 0)), np.zeros(0)
    if n_groups:
        sizes = np.bincount(groups).astype(float)
        centers = np.array([np.bincount(groups, column) for column in columns]) / sizes
    within, means = np.zeros((width, width)), np.ascontiguousarray(centers.T)
    for start in range(0, len(y), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = np.array([column[rows] for column in columns])
        if n_groups:
            block -= centers.take(groups[rows], axis=1)
        within += block @ block.T
    class_sizes, size_class, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    products = np.empty((width, width, len(counts)))
    for index in range(len(counts)):
        members = means[size_class == index]
        products[..., index] = members.T @ members
    root = np.ascontiguousarray(covariance_root(within[:-1, :-1]))
    return GroupSums(
        len(y), within, root, means, sizes, size_class, class_sizes, counts.astype(float), products
    )


@summing_step
def fill_cross_product(sums: GroupSums, ratio: float, weights: Floats, out: Floats) -> None:
    """out ← M(ratio). `weights` is scratch space, of a value for each size of group."""
    sizes, products = sums.class_sizes, sums.class_products
    for c in range(len(sizes)):
        weights[c] = sizes[c] / (1.0 + sizes[c] * ratio)
    for a in range(len(out)):
        for b in range(a + 1):
            total = sums.within[a, b]
            for c in range(len(sizes)):
                total += weights[c] * products[a, b, c]
            out[a, b] = out[b, a] = total


@step
def factor_cross_product(sums: GroupSums, ratio: float, weights: Floats, factor: Floats) -> float:
    """Factor M(ratio), leaving L⁻¹X'y in the last row; return the residual sum of squares."""
    k = len(factor) - 1
    fill_cross_product(sums, ratio, weights, factor)
    cholesky(factor, k)
    squares = factor[k, k]
    for j in range(k):
        squares -= factor[k, j] ** 2
    return max(squares, 1e-15 * factor[k, k], 1e-300)


@kernel
def _fill_profile(sums: GroupSums, ratios: Floats, out: Floats) -> None:
    factor, weights = np.empty(sums.within.shape), np.empty(len(sums.class_sizes))
    for i in range(len(ratios)):
        out[2, i] = factor_cross_product(sums, ratios[i], weights, factor)
        for c in range(len(weights)):
            out[0, i] += sums.class_counts[c] * math.log(1.0 + sums.class_sizes[c] * ratios[i])
        for j in range(len(factor) - 1):
            out[1, i] += 2.0 * math.log(factor[j, j])


def profile(sums: GroupSums, log_ratios: Floats) -> Floats:
    """Three rows: log|V/σe²|, log|M_xx| and the residual sum of squares, at each log λ."""
    block = max(1, 10**8 // (sums.class_products.size + len(sums.within) ** 3))  # for Ctrl-C
    parts = []
    for start in range(0, len(log_ratios), block):
        ratios = np.exp(log_ratios[start : start + block])
        parts.append(np.zeros((3, len(ratios))))
        _fill_profile(sums, ratios, parts[-1])
    return np.hstack(parts)


def maximum_log_likelihood(sums: GroupSums) -> float:
    """The marginal log-likelihood, maximised over all parameters."""
    n, grid = sums.n_rows, LOG_RATIO_GRID
    for _ in range(4):  # each grid is twenty times finer, and costs less than an optimiser's calls
        log_determinant, squares = profile(sums, grid)[::2]
        deviances = log_determinant + n * (np.log(2 * np.pi * squares / n) + 1)
        grid = grid[np.argmin(deviances)] + (grid[1] - grid[0]) * _ZOOM
    return float(-deviances.min() / 2)


def within_variance(sums: GroupSums) -> float:
    """A rough residual variance, for a y whose pooled residual variance is 1."""
    k = len(sums.within) - 1
    values, vectors = np.linalg.eigh(sums.within[:k, :k])
    varying = values > 1e-10 * sums.n_rows
    freedom = sums.n_rows - len(sums.sizes) - varying.sum()
    if freedom < 1:
        return 0.5
    explained = np.sum((sums.within[k, :k] @ vectors[:, varying]) ** 2 / values[varying])
    return float(max((sums.within[k, k] - explained) / freedom, 1e-10))
