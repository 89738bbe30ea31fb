"""The pairwise likelihood and its score, under each algorithm's E step.

A pair is a group with two standard normal effects u. With total standard deviation s and
correlation ρ, the field is s·u1 at the first site and s·(ρ·u1 + √(1 − ρ²)·u2) at the second.
"""

import math

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats, Ints
from skmixed.latent.cells import CellArrays
from skmixed.latent.integrators.quadrature.integrals import (
    Integrand,
    find_modes,
    integrate,
    linearized,
    product_rule,
)
from skmixed.latent.secants import Point
from skmixed.methods.spatial.pairwise import series
from skmixed.methods.spatial.problem import Problem

# The E steps. AT_MODE places the rule by the Gaussian at each pair's mode. LINEARIZED takes that
# Gaussian for the posterior itself. FROM_PRIOR places the rule by the prior, as far as it can.
AT_MODE, LINEARIZED, FROM_PRIOR = 0, 1, 2
N_REGIONS = 256  # the most parts of the map by which scores are summed, for `godambe`

_CHUNK_PAIRS, _BLOCK_PAIRS = 1024, 32768
# AT_MODE's nodes on each axis, up to each total variance and beyond the last. The larger the
# variance, the further a site without events is from Gaussian.
_VARIANCES, _NODES = (0.5, 2.5, 5.0, 10.0), (5, 7, 9, 13, 17)
# A mode that only places a rule may be rough. One that stands for the posterior may not.
_ROUGH_MODE, _EXACT_MODE = 0.03, 1e-7
# A pair's strain is the prior's area over the posterior's, plus its mode's distance from zero in
# units of `_FAR_MODE`. A rule at the prior serves up to `_MOST_STRAIN`.
_FAR_MODE, _MOST_STRAIN = 4, 2
_LARGEST_CORRELATION = 1 - 1e-9  # the score in ρ divides by √(1 − ρ²)


@kernel
def _gather(
    cells: CellArrays, eta: Floats, first: Ints, second: Ints, std: float, correlations: Floats
) -> tuple[Integrand, Ints]:
    """The pairs' cells side by side, and where each came from."""
    starts, n = cells.starts, 0
    for p in range(len(first)):
        n += starts[first[p] + 1] - starts[first[p]] + starts[second[p] + 1] - starts[second[p]]
    values, loadings = np.empty((3, n)), np.empty((2, n))
    groups, sources, n = np.empty(n, dtype=np.uint32), np.empty(n, dtype=np.uint32), 0
    for side in range(2):
        for p in range(len(first)):
            site, rho = (second[p], correlations[p]) if side else (first[p], 1.0)
            along, across = std * rho, std * math.sqrt(1.0 - rho * rho)
            for i in range(starts[site], starts[site + 1]):
                values[0, n], values[1, n], values[2, n] = cells.y[i], cells.sizes[i], eta[i]
                loadings[0, n], loadings[1, n], groups[n], sources[n] = along, across, p, i
                n += 1
    return Integrand(
        cells.loops, values[0], values[1], groups, values[2], loadings, np.zeros((2, 1))
    ), sources


def _placed_by_prior(centers: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """A rule at the prior cannot resolve a sharp or distant peak, so there it moves to the mode.

    It does so by a smoothstep, which keeps the likelihood differentiable.
    """
    strain = 1 / (roots[0, 0] * roots[1, 1]) + np.hypot(*centers) / _FAR_MODE
    t = np.clip(strain - _MOST_STRAIN, 0, 1)
    share = t * t * (3 - 2 * t)
    return share * centers, share * roots + (1 - share) * np.eye(2)[..., None]


def _integrate_pairs(
    integrand: Integrand, modes: Floats, kind: int, n_nodes: int
) -> tuple[Floats, Floats]:
    """The pairs' log-likelihoods and their cells' scores. Moves `modes` to the peaks."""
    rule = product_rule(n_nodes, 2)
    roots = find_modes(integrand, modes, _EXACT_MODE if kind == LINEARIZED else _ROUGH_MODE)
    if kind == LINEARIZED:
        laplace = integrate(integrand, modes, roots, product_rule(1, 2), False)
        gaussian = integrate(linearized(integrand, modes), modes, roots, rule, True)
        return laplace.values, gaussian.scores
    placement = _placed_by_prior(modes, roots) if kind == FROM_PRIOR else (modes, roots)
    return integrate(integrand, *placement, rule, True)[:2]


@kernel
def _add_scores(
    integrand: Integrand,
    columns: Floats,
    sources: Ints,
    scores: Floats,
    std: float,
    places: Ints,
    out: Floats,
) -> None:
    """Adds each cell's derivatives in θ, log s and ρ to its pair's column of `out`, `places`."""
    k, groups, loadings = len(columns), integrand.groups, integrand.loadings
    for i in range(len(groups)):
        p, along, across = places[groups[i]], loadings[0, i], loadings[1, i]
        for j in range(k):
            out[j, p] += scores[2, i] * columns[j, sources[i]]
        out[k, p] += along * scores[0, i] + across * scores[1, i]
        if across > 0.0:
            out[k + 1, p] += std * (scores[0, i] - along / across * scores[1, i])


class PairwiseLikelihood:
    """An objective. Each pair is a true likelihood, so its scores' products estimate H."""

    def __init__(self, problem: Problem, kind: int, n_nodes: int) -> None:
        self.problem, self.kind, self.n_nodes = problem, kind, n_nodes
        self.modes = np.zeros((2, len(problem.pairs.first)))
        self.region_scores = np.empty(0)  # of the last call, by N_REGIONS parts of the map

    def terms(
        self, parameters: Floats, eta: Floats, table: Floats | None, rows: slice
    ) -> tuple[Floats, Floats]:
        """These pairs' log-likelihoods without their constants, and their scores."""
        problem, covariance = self.problem, self.problem.covariance(parameters)
        first, second, distances = problem.pairs.select(rows)
        k, total, shape = problem.k, covariance.total, covariance.correlation(distances)
        std = math.sqrt(total)
        rho = np.minimum(shape * covariance.variance / total, _LARGEST_CORRELATION)
        out, remaining = np.zeros((k + 3, len(first))), np.ones(len(first), dtype=bool)
        cells = problem.cells.arrays()
        if table is not None:
            series.fill_pair_terms(cells, table, first, second, std, rho, out, remaining)
        left, saved_modes = np.flatnonzero(remaining), self.modes[:, rows]
        for start in range(0, len(left), _CHUNK_PAIRS):
            chunk = left[start : start + _CHUNK_PAIRS]
            integrand, sources = _gather(cells, eta, first[chunk], second[chunk], std, rho[chunk])
            modes = np.ascontiguousarray(saved_modes[:, chunk])
            out[k + 2, chunk], scores = _integrate_pairs(integrand, modes, self.kind, self.n_nodes)
            saved_modes[:, chunk] = modes
            _add_scores(integrand, cells.columns, sources, scores, std, chunk, out)
        # The chain rule, from (log s, ρ) to (σ², log φ, τ²): s² = σ² + τ² and ρ = shape·σ²/s².
        values, by_rho = out[k + 2].copy(), out[k + 1] / total
        out[k + 2] = out[k] / (2 * total) - by_rho * rho
        out[k] = out[k + 2] + by_rho * shape
        out[k + 1] = by_rho * covariance.variance * covariance.correlation(distances, slope=True)
        return values, out[: len(parameters)]

    def __call__(self, parameters: Floats) -> Point:
        problem = self.problem
        eta, first = problem.cells.linear_predictor(parameters[: problem.k]), problem.pairs.first
        table, variance = None, problem.covariance(parameters).total
        if self.kind == AT_MODE:
            table = series.site_series(problem.cells, eta, math.sqrt(variance), problem.n_jobs)
            # The rule never shrinks again, or the search could cycle between two.
            self.n_nodes = max(self.n_nodes, _NODES[np.searchsorted(_VARIANCES, variance)])

        def sums(rows: slice) -> tuple[float, Floats, Floats]:
            values, scores = self.terms(parameters, eta, table, rows)
            edges = np.linspace(0, len(problem.points), N_REGIONS + 1).astype(first.dtype)
            starts = np.searchsorted(first[rows], edges)
            regions, present = np.zeros((len(scores), N_REGIONS)), np.diff(starts) > 0
            regions[:, present] = np.add.reduceat(scores, starts[:-1][present], axis=1)
            return values.sum(), regions, scores @ scores.T

        parts = in_blocks(sums, len(first), _BLOCK_PAIRS, problem.n_jobs)
        value, self.region_scores, information = (
            np.sum(part, axis=0) for part in zip(*parts, strict=True)
        )
        return Point(value, self.region_scores.sum(axis=1), information)

    def constant(self) -> float:
        pairs, n = self.problem.pairs, len(self.problem.points)
        degrees = np.bincount(pairs.first, minlength=n) + np.bincount(pairs.second, minlength=n)
        return float(np.sum(degrees * self.problem.site_sums(self.problem.cells.constants)))
