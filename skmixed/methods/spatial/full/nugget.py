"""Whether a model without a nugget needs one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.methods.ascent import ascend
from skmixed.methods.spatial.full.blocks import Block
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem

_TOLERANCE = 0.1  # of the log-likelihood: small beside any gain that matters
# The search starts with this share of σ² in the nugget, and with log φ longer by this.
_STARTING_SHARE, _STARTING_STRETCH = 0.1, 0.3
_ROWS_A_SITE = 1.5  # with fewer on average, a family's dispersion serves as the nugget


class NuggetTrial(NamedTuple):
    nugget: float = 0.0
    gain: float = 0.0  # in the log-likelihood


def try_nugget(problem: Problem, blocks: list[Block], parameters: Floats) -> NuggetTrial:
    """Maximises the likelihood of these blocks without a nugget, and with one.

    A score test would not do: a range that has shrunk to mimic a nugget can be a local peak.
    """
    cells, k = problem.cells, problem.k
    if cells.family.has_trials and problem.site_sums(cells.sizes).max() <= 1:
        return NuggetTrial()  # one trial a site cannot show a nugget
    if problem.dispersion is not None and len(cells.y) < _ROWS_A_SITE * len(problem.points):
        return NuggetTrial()
    likelihood, wider = FullLikelihood(problem, blocks), replace(problem, has_nugget=True)
    without = ascend(likelihood, parameters, problem.box(), _TOLERANCE)
    variance, nugget = parameters[k] * np.array([1 - _STARTING_SHARE, _STARTING_SHARE])
    start = np.r_[parameters[:k], variance, parameters[k + 1] + _STARTING_STRETCH, nugget]
    start = np.r_[start, parameters[k + 2 :]]
    found = ascend(likelihood.of(wider), start, wider.box(), _TOLERANCE)
    return NuggetTrial(float(found.parameters[k + 2]), found.point.value - without.point.value)
