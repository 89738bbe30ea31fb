"""Direct maximisation of the Laplace approximation to the full likelihood."""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.ascent import Point, ascend, positive_definite, score_slope
from skmixed.methods.spatial.dense import DenseModel
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, sandwich


def evaluate(model: DenseModel, parameters: Floats) -> Point:
    """The Gaussian score, plus the change of the determinant as the weights move."""
    problem, cells, at = model.problem, model.problem.cells, model.approximate(parameters)
    weight_slopes = cells.family.weight_slopes(
        cells.y, cells.sizes, at.cell_scores, at.cell_weights
    )
    variances = np.sum(at.covariance * at.precision, axis=1) / at.weights
    by_cell = -variances[cells.groups] * weight_slopes / 2
    through_mode = at.posterior_times(problem.site_sums(by_cell))
    for_theta = cells.columns @ (by_cell - at.cell_weights * through_mode[cells.groups])
    pull = problem.site_sums(by_cell) - at.weights * through_mode
    for_covariance = [pull @ (derivative @ at.scores) for derivative in at.derivatives]
    score = model.gaussian_score(at) + np.r_[for_theta, for_covariance]
    return Point(at.value, score, model.information(at))


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    objective, stuck = partial(evaluate, DenseModel(problem)), problem.stuck(parameters)
    steps = np.full(len(parameters), 1e-5)
    objective(parameters)  # the differences need a mode that a second search has polished
    curvature = score_slope(objective, parameters, steps, objective(parameters).score)
    free = np.ix_(~stuck, ~stuck)
    curvature[free] = positive_definite(curvature[free])
    return Uncertainty(sandwich(curvature, curvature, stuck), len(parameters))


def fit(problem: Problem, start: Floats) -> Solution:
    model = DenseModel(problem)
    found = ascend(partial(evaluate, model), start, problem.box(), 1e-6, problem.on_iteration)
    at, errors = model.approximate(found.parameters), partial(uncertainty, found.parameters)
    return Solution(found.parameters, at.value, found.n_iter, found.converged, errors, at.mode)
