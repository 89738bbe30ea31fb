"""Approximate pairwise EM: the E step rests on the Gaussian at each pair's mode.

An E step also gives the score, so quasi-Newton steps reach EM's fixed point in about ten
iterations where EM's own steps need hundreds.
"""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.secants import Point
from skmixed.methods.ascent import ascend
from skmixed.methods.spatial.pairwise.godambe import pairwise_uncertainty
from skmixed.methods.spatial.pairwise.likelihood import AT_MODE, LINEARIZED, PairwiseLikelihood
from skmixed.methods.spatial.problem import Problem, Solution

# In units of the pairwise log-likelihood, which counts each site about fifteen times.
_TOLERANCE = 1e-4
# Gauss-Hermite nodes on each axis. The refined rule grows from this with the variance. As printed,
# the integrand is a polynomial times a Gaussian, for which three are exact.
_REFINED_NODES, _PRINTED_NODES = 5, 3


def maximize(
    likelihood: PairwiseLikelihood, start: Floats, tolerance: float = _TOLERANCE
) -> Solution:
    problem, seen = likelihood.problem, {}

    def objective(parameters: Floats) -> Point:
        point = likelihood(parameters)
        seen[parameters.tobytes()] = point.value, likelihood.region_scores
        return point._replace(value=np.nan) if likelihood.kind == LINEARIZED else point

    found = ascend(objective, start, problem.box(), tolerance, problem.on_iteration)
    value, region_scores = seen[found.parameters.tobytes()]
    errors = pairwise_uncertainty(likelihood, found, region_scores)
    return Solution(
        found.parameters, value + likelihood.constant(), found.n_iter, found.converged, errors
    )


def fit(problem: Problem, start: Floats, tolerance: float = _TOLERANCE) -> Solution:
    """Refined: that Gaussian places a small quadrature rule, which removes the bias."""
    return maximize(PairwiseLikelihood(problem, AT_MODE, _REFINED_NODES), start, tolerance)


def fit_as_printed(problem: Problem, start: Floats) -> Solution:
    """That Gaussian is taken for the posterior. Biased where a site holds little information."""
    return maximize(PairwiseLikelihood(problem, LINEARIZED, _PRINTED_NODES), start)
