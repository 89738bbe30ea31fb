"""Sandwich standard errors for a pairwise fit, whose pairs overlap and are far from independent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skmixed.core.typing import Flags, Floats
from skmixed.latent.secants import Point
from skmixed.methods.ascent import Ascent
from skmixed.methods.spatial.pairwise.likelihood import LINEARIZED, N_REGIONS, PairwiseLikelihood
from skmixed.methods.spatial.problem import Problem, Uncertainty, sandwich, slope_of_score
from skmixed.methods.spatial.simulation import simulate_field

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
        y = cells.family.draw(eta + field[cells.groups], cells.sizes, stream)
        drawn = replace(problem, cells=cells._replace(y=y))
        points.append(PairwiseLikelihood(drawn, likelihood.kind, likelihood.n_nodes)(parameters))
    information = np.mean([point.information for point in points], axis=0)  # type: ignore[arg-type]
    return information, np.cov([point.score for point in points], rowvar=False), n_simulations - 1


def _count_regions(problem: Problem, parameters: Floats) -> int:
    """A power of two, so that the regions are compact cells of the tree that ordered the sites."""
    width = _RANGES_ACROSS * problem.covariance(parameters).length_scale
    by_range = np.prod(np.maximum(np.ptp(problem.points, axis=0) / width, 1))
    return 2 ** int(
        np.log2(np.clip(len(problem.points) / _SITES_IN_REGION, 1, min(by_range, N_REGIONS)))
    )


def _by_regions(point: Point, region_scores: Floats, count: int) -> tuple[Floats, Floats, int]:
    """H from the pairs' scores, and J from the scores of `count` regions of the map."""
    scores = region_scores.reshape(len(region_scores), count, -1).sum(axis=2)
    return np.asarray(point.information), count * np.cov(scores), count - 1


def _sandwiched(stuck: Flags, slope: Floats, variance: Floats, freedom: int) -> Uncertainty:
    covariance = sandwich(slope, variance, stuck)
    n_parameters = float(np.trace(slope @ covariance))  # tr(J H⁻¹), of Varin and Vidoni
    return Uncertainty(covariance, n_parameters, freedom)


def pairwise_uncertainty(
    likelihood: PairwiseLikelihood, peak: Ascent, region_scores: Floats
) -> Uncertainty | Callable[[Problem], Uncertainty]:
    """At once if the last E step has all that it needs, and otherwise on demand."""
    parameters, kind, n_nodes = peak.parameters, likelihood.kind, likelihood.n_nodes
    count = _count_regions(likelihood.problem, parameters)
    stuck = likelihood.problem.stuck(parameters)
    by_regions = _by_regions(peak.point, region_scores, count) if count >= _FEWEST_REGIONS else None
    if by_regions and kind != LINEARIZED:
        return _sandwiched(stuck, *by_regions)

    def on_demand(problem: Problem) -> Uncertainty:
        again = PairwiseLikelihood(problem, kind, n_nodes)
        slope, variance, freedom = by_regions or _simulated(again, parameters)
        if kind == LINEARIZED:  # its score is no likelihood's, so H needs differences
            slope = slope_of_score(again, parameters)[0]
        return _sandwiched(stuck, slope, variance, freedom)

    return on_demand
