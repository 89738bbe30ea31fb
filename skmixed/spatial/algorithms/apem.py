"""Approximate pairwise EM: the E step rests on the Gaussian at each pair's mode.

An E step also gives the score, so quasi-Newton steps reach EM's fixed point in about ten
iterations where EM's own steps need hundreds.
"""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.likelihood.ascent import Point, ascend
from skmixed.spatial.godambe import pairwise_uncertainty
from skmixed.spatial.pairwise import AT_MODE, LINEARIZED, PairwiseLikelihood
from skmixed.spatial.problem import Problem, Solution

# In units of the pairwise log-likelihood, which counts each site about fifteen times.
_TOLERANCE = 1e-4


def maximize(likelihood: PairwiseLikelihood, start: Floats) -> Solution:
    problem, values = likelihood.problem, {}

    def objective(parameters: Floats) -> Point:
        point = likelihood(parameters)
        values[parameters.tobytes()] = point.value
        return point._replace(value=np.nan) if likelihood.kind == LINEARIZED else point

    found = ascend(objective, start, problem.box(), _TOLERANCE, problem.on_iteration)
    value = values[found.parameters.tobytes()] + likelihood.constant()
    uncertainty = partial(pairwise_uncertainty, likelihood, found.parameters)
    return Solution(found.parameters, value, found.n_iter, found.converged, uncertainty)


def fit(problem: Problem, start: Floats) -> Solution:
    """Refined: that Gaussian places a small quadrature rule, which removes the bias."""
    return maximize(PairwiseLikelihood(problem, AT_MODE, 5), start)


def fit_as_printed(problem: Problem, start: Floats) -> Solution:
    """That Gaussian is taken for the posterior. Biased where a site holds little information."""
    return maximize(PairwiseLikelihood(problem, LINEARIZED, 3), start)
