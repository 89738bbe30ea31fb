"""Whether a model without a nugget needs one."""

from dataclasses import replace

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.ascent import ascend
from skmixed.methods.spatial.blocks import Block
from skmixed.methods.spatial.full import FullLikelihood
from skmixed.methods.spatial.problem import Problem

# Twice this is the 1% point of the likelihood ratio for a variance on its boundary.
_GAIN, _TOLERANCE = 2.7, 0.1


def missing_nugget(problem: Problem, blocks: list[Block], parameters: Floats) -> float:
    """The nugget's estimate if it raises the likelihood of these blocks clearly, and otherwise 0.

    A score test would not do: a range that has shrunk to mimic a nugget can be a local peak.
    """
    cells, k = problem.cells, problem.k
    if cells.family.has_trials and problem.site_sums(cells.sizes).max() <= 1:
        return 0.0  # one trial a site cannot show a nugget
    likelihood, variance = FullLikelihood(problem, blocks), parameters[k]
    without = ascend(likelihood, parameters, problem.box(), _TOLERANCE)
    start = np.r_[parameters[:k], 0.9 * variance, parameters[k + 1] + 0.3, 0.1 * variance]
    found = ascend(likelihood, start, replace(problem, has_nugget=True).box(), _TOLERANCE)
    return float(found.parameters[-1]) if found.point.value > without.point.value + _GAIN else 0.0
