"""Sandwich standard errors for a pairwise fit, whose pairs overlap and are far from independent."""

from dataclasses import replace

import numpy as np

from skmixed.core.typing import Floats
from skmixed.likelihood.ascent import score_slope
from skmixed.prediction.counts import draw_counts
from skmixed.spatial.pairwise import LINEARIZED, N_REGIONS, PairwiseLikelihood
from skmixed.spatial.problem import Problem, Uncertainty, sandwich
from skmixed.spatial.simulation import simulate_field

# Simulations go on until they have covered this many cells of pairs, within these limits.
_WORK, _FEWEST, _MOST = 10**7, 50, 300
# Regions stand for independent replicates only if they are far wider than the range and the pairs.
_RANGES_ACROSS, _SITES_IN_REGION, _FEWEST_REGIONS = 8, 800, 16


def _simulated(likelihood: PairwiseLikelihood, parameters: Floats) -> tuple[Floats, Floats, int]:
    """H and J over data sets drawn from the fitted model. Right however long the range is."""
    problem, cells = likelihood.problem, likelihood.problem.cells
    # One fixed stream: its noise then cancels when the criteria of two models are compared.
    rng, covariance = np.random.default_rng(0), problem.covariance(parameters)
    work = 2 * len(problem.pairs.first) * len(cells.y) // len(problem.points)
    n_simulations = int(np.clip(_WORK // work, _FEWEST, _MOST))
    eta, points = cells.linear_predictor(parameters[: problem.k]), []
    fields = simulate_field(problem.points, covariance, n_simulations, rng)
    for field, stream in zip(fields.T, rng.spawn(n_simulations), strict=True):
        y = draw_counts(cells.family, eta + field[cells.groups], cells.trials, stream)
        drawn = replace(problem, cells=cells._replace(y=y))
        points.append(PairwiseLikelihood(drawn, likelihood.kind, likelihood.n_nodes)(parameters))
    information = np.mean([point.information for point in points], axis=0)  # type: ignore[arg-type]
    return information, np.cov([point.score for point in points], rowvar=False), n_simulations - 1


def _count_regions(problem: Problem, parameters: Floats) -> int:
    width = _RANGES_ACROSS * problem.covariance(parameters).length_scale
    by_range = np.prod(np.maximum(np.ptp(problem.points, axis=0) / width, 1))
    return 2 ** int(
        np.log2(np.clip(len(problem.points) / _SITES_IN_REGION, 1, min(by_range, N_REGIONS)))
    )


def _by_regions(
    likelihood: PairwiseLikelihood, parameters: Floats, count: int
) -> tuple[Floats, Floats, int]:
    """H from the pairs' scores, and J from the scores of `count` regions of the map."""
    information = np.asarray(likelihood(parameters).information)
    scores = likelihood.region_scores.reshape(len(parameters), count, -1).sum(axis=2)
    return information, count * np.cov(scores), count - 1


def pairwise_uncertainty(likelihood: PairwiseLikelihood, parameters: Floats) -> Uncertainty:
    count = _count_regions(likelihood.problem, parameters)
    if count >= _FEWEST_REGIONS:
        slope, variance, freedom = _by_regions(likelihood, parameters, count)
    else:
        slope, variance, freedom = _simulated(likelihood, parameters)
    if likelihood.kind == LINEARIZED:  # its score is no likelihood's, so H needs differences
        steps = np.full(len(parameters), 1e-5)
        slope = score_slope(likelihood, parameters, steps, likelihood(parameters).score)
    covariance = sandwich(slope, variance, likelihood.problem.stuck(parameters))
    n_parameters = float(np.trace(slope @ covariance))  # tr(J H⁻¹), of Varin and Vidoni
    return Uncertainty(covariance, n_parameters, freedom)
