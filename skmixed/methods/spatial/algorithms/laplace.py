"""Direct maximisation of the Laplace approximation to the full likelihood.

The paper's model shares the dense algebra of AEMG and MCEMG. Any other is the default's likelihood,
matched at the modes and in one block.
"""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.secants import Point, positive_definite
from skmixed.methods.ascent import ascend
from skmixed.methods.spatial.algorithms import auto
from skmixed.methods.spatial.full.blocks import one_block
from skmixed.methods.spatial.full.dense import TOLERANCE, DenseModel, slope_at, solve
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, sandwich, slope_of_score

_SWEEP_TOLERANCE = 1e-8  # so that differences of the score keep three digits


def evaluate(model: DenseModel, parameters: Floats) -> Point:
    """The Gaussian score, plus the change of −log|B|/2 as the weights W move.

    That is −Var(field)·∂W/2 for each cell, directly in θ and through the mode in all parameters
    (Rasmussen and Williams, section 5.5.1).
    """
    problem, cells, at = model.problem, model.problem.cells, model.approximate(parameters)
    eta = at.eta + at.mode[cells.groups]
    weight_slopes = cells.observation.weight_slopes(cells.y, cells.sizes, eta, cells.terms(eta)[2])
    variances = np.sum(at.covariance * at.precision, axis=1) / at.weights
    by_cell = -variances[cells.groups] * weight_slopes / 2
    through_mode = at.posterior_times(problem.site_sums(by_cell))
    for_theta = cells.columns @ (by_cell - at.cell_weights * through_mode[cells.groups])
    pull = problem.site_sums(by_cell) - at.weights * through_mode
    for_covariance = [pull @ (derivative @ at.scores) for derivative in at.derivatives]
    score = model.gaussian_score(at) + np.r_[for_theta, for_covariance]
    return Point(at.value, score, model.information(at))


def _in_one_block(problem: Problem) -> FullLikelihood:
    return FullLikelihood(problem, one_block(len(problem.points)))


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    if problem.plain:
        curvature = slope_at(evaluate, problem, parameters)[0]
    else:
        objective = partial(_in_one_block(problem), tolerance=_SWEEP_TOLERANCE)
        curvature = slope_of_score(objective, parameters)[0]
    stuck = problem.stuck(parameters)
    free = np.ix_(~stuck, ~stuck)
    curvature[free] = positive_definite(curvature[free])
    return Uncertainty(sandwich(curvature, curvature, stuck), len(parameters))


def fit(problem: Problem, start: Floats) -> Solution:
    if problem.plain:
        return solve(evaluate, uncertainty, problem, start)
    # The default's search, which tries a second range, ends near the peak.
    likelihood, near = _in_one_block(problem), auto.fit(problem, start).parameters
    objective = partial(likelihood, tolerance=_SWEEP_TOLERANCE)
    found = ascend(objective, near, problem.box(), TOLERANCE, problem.on_iteration)
    errors, effects = partial(uncertainty, found.parameters), likelihood.fitted(found.parameters)
    value, converged = found.point.value, found.converged
    return Solution(found.parameters, value, found.n_iter, converged, errors, None, effects)
