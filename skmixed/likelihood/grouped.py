"""The marginal likelihood of a GLMM with correlated normal effects in each group.

Its parameters are ψ = (θ, the lower triangle of L by rows, and log σ for the Gaussian), where the
effects are L u. L's signs are free, so that a variance of zero is an ordinary point.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step
from skmixed.compiled.linalg import covariance_root, dot, triangular_factor
from skmixed.core.typing import Floats, Ints
from skmixed.likelihood.ascent import Point
from skmixed.likelihood.families import GAUSSIAN, POISSON, Cells, terms
from skmixed.likelihood.quadrature import Integrand, Rule, find_modes, integrate, product_rule

_CHUNK_CELLS = 1024  # a chunk's working arrays stay in the cache
# The nodes along each effect to try, for one effect, two, and so on.
_LADDERS = ((5, 7, 11, 17, 25, 41, 71), (5, 7, 11, 15, 21), (3, 5, 7, 9), (3, 5), (3,), (3,))
MOST_EFFECTS = len(_LADDERS)


class Model(NamedTuple):
    cells: Cells
    q: int  # the effects of a group; 0 for a model without groups
    chunks: Ints  # the groups at which chunks start, and the end
    local_groups: Ints  # (n,) counted from the chunk's first
    modes: Floats  # (max(q, 1), G) where the searches for the modes begin
    rule: Rule


def make_model(cells: Cells, q: int) -> Model:
    n_groups = len(cells.starts) - 1
    _, firsts, chunk = np.unique(cells.starts[:-1] // _CHUNK_CELLS, True, True)
    local_groups = (cells.groups - firsts[chunk][cells.groups]).astype(np.uint32)
    modes = np.zeros((max(q, 1), n_groups))
    model = Model(cells, q, np.append(firsts, n_groups), local_groups, modes, product_rule(1, 1))
    return with_nodes(model, node_ladder(model)[0])


def node_ladder(model: Model) -> tuple[int, ...]:
    if model.cells.family == GAUSSIAN or not model.q:
        return (3,) if model.q else (1,)  # exact, for the score too
    return _LADDERS[model.q - 1]


def with_nodes(model: Model, n_nodes: int) -> Model:
    return model._replace(rule=product_rule(n_nodes, len(model.modes)))


def n_parameters(model: Model) -> int:
    triangle = model.q * (model.q + 1) // 2
    return len(model.cells.columns) + triangle + (model.cells.family == GAUSSIAN)


def effect_factor(model: Model, psi: Floats) -> Floats:
    """L, for one ψ or for a stack of them."""
    k, size = len(model.cells.columns), len(model.modes)
    factor = np.zeros((*psi.shape[:-1], size, size))
    rows, columns = np.tril_indices(model.q)
    factor[..., rows, columns] = psi[..., k : k + len(rows)]
    return factor


def starting_point(model: Model, theta: Floats) -> Floats:
    log_sigma = [-0.3] if model.cells.family == GAUSSIAN else []
    return np.r_[theta, 0.5 * np.eye(model.q)[np.tril_indices(model.q)], log_sigma]


def mean_point(model: Model, draws: Floats) -> Floats:
    """The mean of draws of ψ, with L taken from the mean of L L', in which signs do not count."""
    draws = draws.reshape(-1, draws.shape[-1])
    center, factors, k = draws.mean(axis=0), effect_factor(model, draws), len(model.cells.columns)
    root = covariance_root(np.einsum("sab,scb->ac", factors, factors) / len(draws))
    triangle = triangular_factor(root.T).T[np.tril_indices(model.q)]
    center[k : k + len(triangle)] = triangle
    return center


@step
def chunk_integrand(model: Model, psi: Floats, chunk: int) -> tuple[Integrand, Floats]:
    """One chunk's integrand at ψ, and a copy of its starting modes."""
    cells, k, q = model.cells, len(model.cells.columns), len(model.modes)
    first, last = model.chunks[chunk], model.chunks[chunk + 1]
    start, stop = cells.starts[first], cells.starts[last]
    eta, loadings = np.empty(stop - start), np.zeros((q, stop - start))
    for i in range(len(eta)):
        eta[i] = cells.offset[start + i]
    for j in range(k):
        value, column = psi[j], cells.columns[j, start:stop]
        for i in range(len(eta)):
            eta[i] += value * column[i]
    for a in range(model.q):
        column = cells.loadings[a, start:stop]
        for b in range(a + 1):
            value = psi[k + a * (a + 1) // 2 + b]
            for i in range(len(eta)):
                loadings[b, i] += value * column[i]
    trials = cells.trials[start:stop]
    if cells.family == GAUSSIAN:
        trials = np.empty(len(eta))
        trials.fill(math.exp(-2.0 * psi[-1]))
    modes = np.empty((q, last - first))
    for a in range(q):
        for g in range(last - first):
            modes[a, g] = model.modes[a, first + g]
    groups = model.local_groups[start:stop]
    return Integrand(cells.family, cells.y[start:stop], trials, groups, eta, loadings), modes


def constant_terms(model: Model, points: Floats) -> Floats:
    """What the cells' terms leave out of the log-likelihood, at each row of `points`."""
    cells = model.cells
    if cells.family != GAUSSIAN:
        return np.full(len(points), cells.constant)
    return cells.constant - len(cells.y) * (points[:, -1] + _rounding(points[:, -1]) / 2)


def _rounding(log_sigma: Any) -> Any:
    """A trace of error in every row, over σ². It gives even a perfect fit a maximum."""
    return 1e-10 * np.exp(np.minimum(-2 * log_sigma, 300.0))


@step
def _pooled_counts(integrand: Integrand, n_groups: int) -> tuple[Integrand, float]:
    """With a random intercept alone, Poisson cells add up to one a group, and a remainder."""
    _, y, trials, groups, eta, loadings = integrand
    sums, remainder, own = np.zeros((4, n_groups)), dot(y, eta), np.empty(n_groups, dtype=np.uint32)
    for i in range(len(eta)):
        eta[i] = trials[i] * simd.exp(min(eta[i], 300.0))
    for i in range(len(eta)):
        sums[0, groups[i]] += y[i]
        sums[1, groups[i]] += eta[i]
    for g in range(n_groups):
        own[g], sums[3, g] = g, loadings[0, 0]
    return Integrand(integrand.family, sums[0], sums[1], own, sums[2], sums[3:]), remainder


@step
def _add_score(
    model: Model, chunk: int, integrand: Integrand, scores: Floats, score: Floats
) -> None:
    cells, k, q = model.cells, len(model.cells.columns), len(model.modes)
    start, n = cells.starts[model.chunks[chunk]], len(integrand.y)
    for j in range(k):
        score[j] += dot(scores[q], cells.columns[j, start:])
    for a in range(model.q):
        for b in range(a + 1):
            score[k + a * (a + 1) // 2 + b] += dot(scores[b], cells.loadings[a, start:])
    if cells.family == GAUSSIAN:  # E[(y − η − Λ'u)²]/σ² − 1
        for i in range(n):
            score[-1] += scores[q, i] * (integrand.y[i] - integrand.eta[i]) - 1.0
            for a in range(q):
                score[-1] -= scores[a, i] * integrand.loadings[a, i]


@kernel
def _add_log_likelihoods(
    model: Model, points: Floats, tolerance: float, totals: Floats, score: Floats
) -> None:
    """With room in `score`, it adds that too, and leaves exact modes in the model."""
    derivatives = len(score) > 0
    for s in range(len(points)):
        for chunk in range(len(model.chunks) - 1):
            integrand, modes = chunk_integrand(model, points[s], chunk)
            if model.cells.family == POISSON and model.q == 1 and not derivatives:
                integrand, remainder = _pooled_counts(integrand, modes.shape[1])
                totals[s] += remainder
            roots = find_modes(integrand, modes, tolerance)
            values, scores, _ = integrate(integrand, modes, roots, model.rule, derivatives)
            for g in range(len(values)):
                totals[s] += values[g]
            if derivatives:
                _add_score(model, chunk, integrand, scores, score)
                for a in range(len(modes)):
                    for g in range(len(values)):
                        model.modes[a, model.chunks[chunk] + g] = modes[a, g]


def log_likelihoods(model: Model, points: Floats, tolerance: float = 0.1) -> Floats:
    """At each row of `points`, which is in C order: another would compile a second kernel.

    The rule is placed within `tolerance` standard deviations of each group's mode.
    """
    totals = constant_terms(model, points)
    _add_log_likelihoods(model, points, tolerance, totals, np.empty(0))
    return totals


def evaluate(model: Model, psi: Floats) -> Point:
    """The log-likelihood and its score. Leaves the modes at ψ in the model."""
    points, score, before = np.array([psi]), np.zeros(len(psi)), model.modes.copy()
    totals = constant_terms(model, points)
    _add_log_likelihoods(model, points, 1e-7, totals, score)
    if model.cells.family == GAUSSIAN:
        score[-1] += len(model.cells.y) * _rounding(psi[-1])
    if not np.isfinite(model.modes).all():
        model.modes[:] = before
    return Point(totals[0], score)


def conditional_effects(model: Model, psi: Floats) -> tuple[Floats, Floats, Floats]:
    """Each group's modes (G, q), their derivatives in θ (G, q, k), and covariance (G, q, q)."""
    evaluate(model, psi)
    cells, factor = model.cells, effect_factor(model, psi)
    modes = (factor @ model.modes).T
    eta = cells.linear_predictor(psi[: len(cells.columns)])
    eta += np.sum(cells.loadings.T * modes[cells.groups], axis=1)
    trials = cells.trials * (np.exp(-2 * psi[-1]) if cells.family == GAUSSIAN else 1.0)
    weighted = cells.loadings * terms(cells.family, cells.y, trials, eta)[2]

    def group_products(columns: Floats) -> Floats:
        sums = [np.add.reduceat(row * columns, cells.starts[:-1], axis=1) for row in weighted]
        return np.transpose(sums, (2, 0, 1))

    precision = np.eye(len(factor)) + factor.T @ group_products(cells.loadings) @ factor
    covariance = factor @ np.linalg.inv(precision) @ factor.T
    return modes, -covariance @ group_products(cells.columns), covariance
