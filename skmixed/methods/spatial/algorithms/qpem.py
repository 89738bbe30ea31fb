"""Quadrature pairwise EM: the E step is a large Gauss-Hermite rule under each pair's prior."""

from skmixed.core.typing import Floats
from skmixed.methods.spatial.algorithms.apem import maximize
from skmixed.methods.spatial.pairwise.likelihood import FROM_PRIOR, PairwiseLikelihood
from skmixed.methods.spatial.problem import Problem, Solution

_NODES = 15  # on each axis: a rule that is not placed by the data needs many


def fit(problem: Problem, start: Floats) -> Solution:
    return maximize(PairwiseLikelihood(problem, FROM_PRIOR, _NODES), start)
