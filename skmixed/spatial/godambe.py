"""Sandwich standard errors for a pairwise fit, whose pairs overlap and are far from independent."""

from dataclasses import replace

import numpy as np

from skmixed._linalg import at_least
from skmixed._typing import Floats
from skmixed.likelihood.ascent import score_slope
from skmixed.prediction.counts import draw_counts
from skmixed.spatial.pairwise import LINEARIZED, N_REGIONS, PairwiseLikelihood
from skmixed.spatial.problem import Problem, Uncertainty, sandwich
from skmixed.spatial.simulation import MOST_EXACT_POINTS, simulate_field

_SIMULATIONS = 300
_MOST_SIMULATED_CELLS = 200_000  # counted once for each pair that they are in
_FINE_REGIONS = 1024


def _simulated(likelihood: PairwiseLikelihood, parameters: Floats) -> tuple[Floats, Floats, int]:
    """H and J over data sets drawn from the fitted model. Right however long the range is."""
    problem, cells = likelihood.problem, likelihood.problem.cells
    rng, covariance = np.random.default_rng(problem.seed), problem.covariance(parameters)
    eta, points = cells.linear_predictor(parameters[: problem.k]), []
    for field in simulate_field(problem.points, covariance, _SIMULATIONS, rng).T:
        y = draw_counts(cells.family, eta + field[cells.groups], cells.trials, rng)
        drawn = replace(problem, cells=cells._replace(y=y))
        points.append(PairwiseLikelihood(drawn, likelihood.kind, likelihood.n_nodes)(parameters))
    information = np.mean([point.information for point in points], axis=0)  # type: ignore[arg-type]
    return information, np.cov([point.score for point in points], rowvar=False), _SIMULATIONS - 1


def _by_regions(likelihood: PairwiseLikelihood, parameters: Floats) -> tuple[Floats, Floats, int]:
    """J from the scores of regions of the map that are several ranges wide, or of 16 at least."""
    problem, information = likelihood.problem, likelihood(parameters).information
    widths = np.ptp(problem.points, axis=0) / (8 * problem.covariance(parameters).length_scale)
    count = 2 ** int(np.log2(np.clip(np.prod(np.maximum(widths, 1)), 16, N_REGIONS)))
    scores = likelihood.region_scores.reshape(len(parameters), count, -1).sum(axis=2)
    return np.asarray(information), count * np.cov(scores), count - 1


def _field_floor(problem: Problem, parameters: Floats) -> Floats:
    """The covariance of θ that the field's large features cause, which regions cannot see."""
    cells, covariance, n = problem.cells, problem.covariance(parameters), len(problem.points)
    weights = problem.terms(cells.linear_predictor(parameters[: problem.k]), np.zeros(n))[2]
    weights = weights / (1 + covariance.total * problem.site_sums(weights))[cells.groups]
    weighted = cells.columns * weights
    edges = np.unique(np.linspace(0, n, _FINE_REGIONS + 1).astype(int))
    sums = np.add.reduceat(weighted, cells.starts[edges[:-1]], axis=1)
    influence = np.linalg.lstsq(weighted @ cells.columns.T, sums)[0]
    centers = np.add.reduceat(problem.points, edges[:-1]) / np.diff(edges)[:, None]
    between = covariance.between(centers, centers)
    np.fill_diagonal(between, 0.0)
    return influence @ between @ influence.T


def pairwise_uncertainty(likelihood: PairwiseLikelihood, parameters: Floats) -> Uncertainty:
    problem, k, stuck = (
        likelihood.problem,
        likelihood.problem.k,
        likelihood.problem.stuck(parameters),
    )
    work = 2 * len(problem.pairs.first) * len(problem.cells.y) / len(problem.points)
    small = len(problem.points) <= MOST_EXACT_POINTS and work <= _MOST_SIMULATED_CELLS
    slope, variance, freedom = (_simulated if small else _by_regions)(likelihood, parameters)
    if likelihood.kind == LINEARIZED:  # its score is no likelihood's, so H needs differences
        steps = np.full(len(parameters), 1e-5)
        slope = score_slope(likelihood, parameters, steps, likelihood(parameters).score)
    covariance = sandwich(slope, variance, stuck)
    n_parameters = float(np.trace(slope @ covariance))  # tr(J H⁻¹), of Varin and Vidoni
    if k and not small:
        covariance[:k, :k] = at_least(covariance[:k, :k], _field_floor(problem, parameters))
    return Uncertainty(covariance, n_parameters, freedom)
