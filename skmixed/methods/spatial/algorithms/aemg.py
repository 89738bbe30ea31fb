"""Approximate EM gradient: the E step is the Gaussian at the mode, the M step one Newton step.

Like the printed APEM, it is biased where a site holds little information.
"""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.ascent import Point, ascend, score_slope
from skmixed.methods.spatial.dense import DenseModel
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, sandwich


def _e_step(model: DenseModel, parameters: Floats) -> Point:
    at = model.approximate(parameters)
    # The observed data's information in place of the complete data's: the same fixed point,
    # reached in far fewer steps.
    return Point(np.nan, model.gaussian_score(at), model.information(at))


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    e_step = partial(_e_step, DenseModel(problem))
    e_step(parameters)  # the differences need a mode that a second search has polished
    point = e_step(parameters)
    slope = score_slope(e_step, parameters, np.full(len(parameters), 1e-5), point.score)
    covariance = sandwich(slope, np.asarray(point.information), problem.stuck(parameters))
    return Uncertainty(covariance, len(parameters))


def fit(problem: Problem, start: Floats) -> Solution:
    model = DenseModel(problem)
    found = ascend(partial(_e_step, model), start, problem.box(), 1e-6, problem.on_iteration)
    at, errors = model.approximate(found.parameters), partial(uncertainty, found.parameters)
    return Solution(found.parameters, at.value, found.n_iter, found.converged, errors, at.mode)
