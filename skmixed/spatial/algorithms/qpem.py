"""Quadrature pairwise EM: the E step is a large Gauss-Hermite rule under each pair's prior."""

from skmixed._typing import Floats
from skmixed.spatial.algorithms.apem import maximize
from skmixed.spatial.pairwise import FROM_PRIOR, PairwiseLikelihood
from skmixed.spatial.problem import Fit, Problem


def fit(problem: Problem, start: Floats) -> Fit:
    return maximize(PairwiseLikelihood(problem, FROM_PRIOR, 15), start)
