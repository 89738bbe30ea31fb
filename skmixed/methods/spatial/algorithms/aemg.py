"""Approximate EM gradient: the E step is the Gaussian at the mode, the M step one Newton step.

Like the printed APEM, it is biased where a site holds little information.
"""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.secants import Point
from skmixed.methods.spatial.full.dense import DenseModel, slope_at, solve
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty, sandwich


def _e_step(model: DenseModel, parameters: Floats) -> Point:
    at = model.approximate(parameters)
    # The observed data's information in place of the complete data's: the same fixed point,
    # reached in far fewer steps.
    return Point(np.nan, model.gaussian_score(at), model.information(at))


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    slope, point = slope_at(_e_step, problem, parameters)
    covariance = sandwich(slope, np.asarray(point.information), problem.stuck(parameters))
    return Uncertainty(covariance, len(parameters))


def fit(problem: Problem, start: Floats) -> Solution:
    return solve(_e_step, uncertainty, problem, start)
