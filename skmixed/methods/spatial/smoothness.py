"""`nu="auto"`: the Matérn smoothness of the highest likelihood, among a few."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skmixed.core.typing import Floats
from skmixed.methods.spatial.problem import Problem, Solution

# A map seldom fixes ν more finely than this, and predictions hardly change between two rungs.
LADDER, FIRST = (0.25, 0.5, 1.0, 1.5, 2.5, 5.0, np.inf), 1.5
# In the log-likelihood. Where that is level in ν, as for binary data, the search stays near FIRST.
_LEAST_GAIN = 0.2


def climb_ladder(
    fit: Callable[[Problem, Floats], Solution], problem: Problem, start: Floats
) -> tuple[Problem, Solution]:
    """From the problem's own ν, toward rougher fields or else smoother ones, while that gains."""
    first = LADDER.index(problem.nu)
    best, solution = problem, fit(problem, start)
    for rungs in (LADDER[:first][::-1], LADDER[first + 1 :]):
        for nu in rungs:
            lost = best.stuck(solution.parameters)[best.k : best.k + 2].any()
            other = replace(problem, nu=nu)
            try:
                found = fit(other, start if lost else solution.parameters)
            except np.linalg.LinAlgError:  # so smooth a field cannot pass through the data
                break
            if found.log_likelihood < solution.log_likelihood + _LEAST_GAIN:
                break
            best, solution = other, found
        if best is not problem:
            break
    return best, solution
