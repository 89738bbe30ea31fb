"""Approximate EM gradient: the E step is the Gaussian at the mode, the M step one Newton step.

Like the printed APEM, it is biased where a site holds little information.
"""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.likelihood.ascent import Point, ascend, score_slope
from skmixed.spatial.dense import DenseModel
from skmixed.spatial.problem import Problem, Solution, Uncertainty, sandwich


def fit(problem: Problem, start: Floats) -> Solution:
    model = DenseModel(problem)

    def e_step(parameters: Floats) -> Point:
        at = model.approximate(parameters)
        # The observed data's information in place of the complete data's: the same fixed point,
        # reached in far fewer steps.
        return Point(np.nan, model.gaussian_score(at), model.information(at))

    parameters, point, n_iter, converged = ascend(
        e_step, start, problem.box(), 1e-6, problem.on_iteration
    )

    def uncertainty() -> Uncertainty:
        slope = score_slope(e_step, parameters, np.full(len(parameters), 1e-5), point.score)
        covariance = sandwich(slope, np.asarray(point.information), problem.stuck(parameters))
        return Uncertainty(covariance, len(parameters))

    at = model.approximate(parameters)
    return Solution(parameters, at.value, n_iter, converged, uncertainty, at.mode)
