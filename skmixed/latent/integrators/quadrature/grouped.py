"""The marginal likelihood of a GLMM with correlated normal effects in each group.

Its parameters are ψ = (θ, the free entries of a lower triangular L by rows, and the observation
model's α), where the effects are L u. L's signs are free, so that a variance of zero is an ordinary
point.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import allocating_step, kernel
from skmixed.compiled.linalg import dot
from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints
from skmixed.families.loops import COUNT
from skmixed.latent.cells import CellArrays, Cells
from skmixed.latent.integrators.quadrature.integrals import (
    Integrand,
    Rule,
    find_modes,
    integrate,
    product_rule,
)
from skmixed.latent.observations import Densities
from skmixed.latent.secants import Point

_MODE_TOLERANCE = 1e-7  # in standard deviations, where a score is wanted
_MOST_PARAMETERS = 2**18  # of the rows, over all the points of one call of a kernel
_CHUNK_CELLS = 1024  # a chunk's working arrays stay in the cache
# The nodes along each effect to try, for one effect, two, and so on.
_LADDERS = (
    (5, 7, 11, 17, 25, 41, 71, 121),
    (5, 7, 11, 15, 21, 31),
    (3, 5, 7, 9),
    (3, 5, 7),
    (3,),
    (3,),
)
MOST_EFFECTS = len(_LADDERS)


class Model(NamedTuple):
    cells: Cells
    q: int  # the effects of a group; 0 for a model without groups
    entries: Ints  # (2, m) the rows and columns of L that are free
    pools: bool  # whether a group's cells add up to one
    chunks: Ints  # the groups at which chunks start, and the end
    local_groups: Ints  # (n,) counted from the chunk's first
    modes: Floats  # (max(q, 1), G) where the searches for the modes begin
    rule: Rule


class Arrays(NamedTuple):
    """What kernels take of a `Model`."""

    cells: CellArrays
    entries: Ints
    pools: bool
    chunks: Ints
    local_groups: Ints
    modes: Floats
    rule: Rule

    @classmethod
    def of(cls, model: Model) -> "Arrays":
        return cls(model.cells.arrays(), *model[2:])


def make_model(cells: Cells, q: int, blocks: tuple[int, ...] = ()) -> Model:
    """Effects in different `blocks`, whose widths add up to q, are uncorrelated."""
    n_groups = len(cells.starts) - 1
    _, firsts, chunk = np.unique(cells.starts[:-1] // _CHUNK_CELLS, True, True)
    local = np.arange(n_groups) - firsts[chunk]
    block = np.repeat(np.arange(len(blocks) or 1), blocks or q)[:q]
    entries = np.array(np.nonzero(np.tril(block[:, None] == block)))
    pools = cells.observation.pools and q == 1 and bool((cells.loadings == 1).all())
    layout = np.append(firsts, n_groups), local.astype(np.uint32)[cells.groups]
    modes = np.zeros((max(q, 1), n_groups))
    model = Model(cells, q, entries, pools, *layout, modes, product_rule(1, 1))
    return with_nodes(model, node_ladder(model)[0])


def term_model(cells: Cells, term: Term) -> Model:
    return (
        make_model(cells, term.Z.shape[1], term.blocks) if term.n_levels else make_model(cells, 0)
    )


def writable(record: Any) -> Any:
    """A model whose arrays the kernels accept; joblib hands large ones to workers read-only."""
    if isinstance(record, tuple):
        return type(record)(*map(writable, record))
    return np.require(record, requirements=["W", "E"]) if isinstance(record, np.ndarray) else record


def node_ladder(model: Model) -> tuple[int, ...]:
    if model.cells.observation.linear or not model.q:
        return (3,) if model.q else (1,)  # exact, for the score too
    return _LADDERS[model.q - 1]


def with_nodes(model: Model, n_nodes: int) -> Model:
    return model._replace(rule=product_rule(n_nodes, len(model.modes)))


def n_nodes(model: Model) -> int:
    """Along each effect."""
    return round(len(model.rule.nodes) ** (1 / len(model.modes)))


def n_parameters(model: Model) -> int:
    return len(model.cells.columns) + model.entries.shape[1] + model.cells.observations.n_parameters


def effect_factor(model: Model, psi: Floats) -> Floats:
    """L, for one ψ or for a stack of them."""
    k, size, (rows, columns) = len(model.cells.columns), len(model.modes), model.entries
    factor = np.zeros((*psi.shape[:-1], size, size))
    factor[..., rows, columns] = psi[..., k : k + len(rows)]
    return factor


def alpha_of(model: Model, psi: Floats) -> Floats:
    """For one ψ or for a stack of them."""
    return psi[..., len(model.cells.columns) + model.entries.shape[1] :]


def densities_at(model: Model, psi: Floats) -> Densities:
    return Densities(model.cells.observations, alpha_of(model, psi))


def mirror_signs(model: Model) -> Floats:
    """The changes of ψ's signs that leave the model as it is, one in each row."""
    k, columns = len(model.cells.columns), model.entries[1]
    signed = model.cells.observations.has_signed_scale
    choices = np.array(list(product((1.0, -1.0), repeat=model.q + signed)))
    signs = np.ones((len(choices), n_parameters(model)))
    signs[:, k : k + len(columns)] = choices[:, columns]
    if signed:
        signs[:, -1] = choices[:, -1]
    return signs


def starting_point(model: Model, theta: Floats) -> Floats:
    return np.r_[theta, 0.5 * (model.entries[0] == model.entries[1]), model.cells.start(theta)]


@allocating_step
def chunk_integrand(
    model: Arrays, psi: Floats, table: Floats, chunk: int
) -> tuple[Integrand, Floats]:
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
    for m in range(model.entries.shape[1]):
        value, column = psi[k + m], cells.loadings[model.entries[0, m], start:stop]
        loading = loadings[model.entries[1, m]]
        for i in range(len(eta)):
            loading[i] += value * column[i]
    modes = np.empty((q, last - first))
    for a in range(q):
        for g in range(last - first):
            modes[a, g] = model.modes[a, first + g]
    y, sizes, groups = cells.y[start:stop], cells.sizes[start:stop], model.local_groups[start:stop]
    if len(table) > COUNT:  # each cell has its own column
        whole, table = table, np.empty((len(table), stop - start))
        for a in range(len(table)):
            for i in range(len(eta)):
                table[a, i] = whole[a, start + i]
    return Integrand(cells.loops, y, sizes, groups, eta, loadings, table), modes


@allocating_step
def _pooled(integrand: Integrand, n_groups: int) -> tuple[Integrand, float]:
    """One cell for each group, and the remainder of the log-likelihood. Leaves size·e^η in η."""
    loops, y, sizes, groups, eta, loadings, table = integrand
    sums, remainder, own = np.zeros((4, n_groups)), dot(y, eta), np.empty(n_groups, dtype=np.uint32)
    for i in range(len(eta)):
        eta[i] = sizes[i] * simd.exp(min(eta[i], 300.0))
    for i in range(len(eta)):
        sums[0, groups[i]] += y[i]
        sums[1, groups[i]] += eta[i]
    for g in range(n_groups):
        own[g], sums[3, g] = g, loadings[0, 0]
    return Integrand(loops, sums[0], sums[1], own, sums[2], sums[3:], table), remainder


@kernel
def _add_log_likelihoods(
    model: Arrays,
    points: Floats,
    tables: Floats,
    tolerance: float,
    totals: Floats,
    score: Floats,
    slopes: Floats,
) -> None:
    """With room in `score`, it adds that in θ and L, leaves exact modes in the model, and
    fills `slopes` with the derivatives in the parameters of each cell."""
    cells, derivatives = model.cells, len(score) > 0
    k, q = len(cells.columns), len(model.modes)
    for s in range(len(points)):
        for chunk in range(len(model.chunks) - 1):
            whole, modes = chunk_integrand(model, points[s], tables[s], chunk)
            integrand, first, n_groups = whole, model.chunks[chunk], modes.shape[1]
            if model.pools:
                integrand, remainder = _pooled(whole, n_groups)
                totals[s] += remainder
            roots = find_modes(integrand, modes, tolerance)
            found = integrate(integrand, modes, roots, model.rule, derivatives)
            for g in range(n_groups):
                totals[s] += found.values[g]
            if not derivatives:
                continue
            start, scores = cells.starts[first], found.scores[q]
            if model.pools:  # a cell has its share of the group's expected count
                for g in range(n_groups):
                    scores[g] = (integrand.y[g] - scores[g]) / (integrand.sizes[g] + 1e-300)
                for i in range(len(whole.y)):
                    whole.eta[i] = whole.y[i] - whole.eta[i] * scores[whole.groups[i]]
                scores = whole.eta
            for j in range(k):
                score[j] += dot(scores, cells.columns[j, start:])
            for m in range(model.entries.shape[1]):
                a, b = model.entries[0, m], model.entries[1, m]
                score[k + m] += dot(found.scores[b], cells.loadings[a, start:])
            for a in range(len(slopes)):
                for i in range(len(scores)):
                    slopes[a, start + i] = found.slopes[a, i]
            for a in range(q):
                for g in range(n_groups):
                    model.modes[a, first + g] = modes[a, g]


def log_likelihoods(model: Model, points: Floats, tolerance: float = 0.1) -> Floats:
    """At each row of `points`, which is in C order: another would compile a second kernel.

    The rule is placed within `tolerance` standard deviations of each group's mode.
    """
    given, arrays, nothing = (
        model.cells.observations,
        Arrays.of(model),
        (np.empty(0), np.empty((0, 0))),
    )
    totals, size = (
        np.full(len(points), model.cells.constant),
        _MOST_PARAMETERS // len(given.tally[0]) + 1,
    )
    for start in range(0, len(points), size):
        own = slice(start, start + size)
        tables, normalizers = given.tables(alpha_of(model, points[own]))
        totals[own] += normalizers
        _add_log_likelihoods(arrays, points[own], tables, tolerance, totals[own], *nothing)
    return totals


def laplace_value(model: Model, psi: Floats) -> float:
    """Laplace's approximation, which is the rule of one node."""
    return float(log_likelihoods(with_nodes(model, 1), np.array([psi]), 1e-4)[0])


def evaluate(model: Model, psi: Floats) -> Point:
    """The log-likelihood and its score. Leaves the modes at ψ in the model."""
    arrays, before, densities = Arrays.of(model), model.modes.copy(), densities_at(model, psi)
    totals, score = np.array([model.cells.constant + densities.normalizer]), np.zeros(len(psi))
    slopes, point = np.empty((arrays.cells.loops.n_slopes, len(model.cells.y))), np.array([psi])
    _add_log_likelihoods(
        arrays, point, densities.table[None], _MODE_TOLERANCE, totals, score, slopes
    )
    alpha_of(model, score)[:] = densities.score(slopes)
    if not np.isfinite(model.modes).all():
        model.modes[:] = before
    return Point(totals[0], score)


def finer_rule(
    model: Model, psi: Floats, tolerance: float, shift: float
) -> tuple[Model, float] | None:
    """The first rule that the next would hardly change at ψ, unless that is the model's own.
    Also the last change of the log-likelihood, if even the finest rule did not settle.

    The log-likelihood may change by `tolerance`, and the peak by `shift` standard errors, where
    each group is taken to hold one unit of information.
    """
    rungs = [rung for rung in node_ladder(model) if rung > n_nodes(model)]
    if not rungs:
        return None
    best, coarse, change = model, evaluate(model, psi), 0.0
    for rung in rungs:
        fine = evaluate(finer := with_nodes(model, rung), psi)
        change, pull = abs(fine.value - coarse.value), fine.score - coarse.score
        if change < tolerance and pull @ pull < shift**2 * model.modes.shape[1]:
            return None if best is model else (best, 0.0)
        best, coarse = finer, fine
    return best, change


def conditional_effects(model: Model, psi: Floats) -> tuple[Floats, Floats, Floats]:
    """Of each group's u: the mode (G, q), its derivatives in θ (G, q, k), and the covariance
    (G, q, q) of the normal approximation there. Leaves the modes in the model."""
    evaluate(with_nodes(model, 1), psi)
    cells = model.cells
    loadings = effect_factor(model, psi).T @ cells.loadings
    eta = cells.linear_predictor(psi[: len(cells.columns)])
    eta += np.sum(loadings * model.modes[:, cells.groups], axis=0)
    weighted = loadings * cells.terms(eta, densities_at(model, psi).model)[2]

    def by_group(columns: Floats) -> Floats:
        sums = [np.add.reduceat(row * columns, cells.starts[:-1], axis=1) for row in weighted]
        return np.transpose(sums, (2, 0, 1))

    information = by_group(loadings)
    if cells.observations.by_row or cells.observation.other_link:
        # As for the rule, a convex density may not leave the posterior wider than the prior.
        values, vectors = np.linalg.eigh(information)
        information = vectors * np.maximum(values, 0.0)[:, None] @ np.swapaxes(vectors, 1, 2)
    covariance = np.linalg.inv(np.eye(len(loadings)) + information)
    return model.modes.T.copy(), -covariance @ by_group(cells.columns), covariance
