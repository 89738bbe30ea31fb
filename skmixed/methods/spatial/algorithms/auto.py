"""The default: the peak of the full likelihood, from APEM's estimates where pairs can give any."""

from functools import partial

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.secants import Point
from skmixed.methods.ascent import Ascent, ascend
from skmixed.methods.spatial.algorithms import apem
from skmixed.methods.spatial.full.averaging import averaged
from skmixed.methods.spatial.full.blocks import Block, make_blocks
from skmixed.methods.spatial.full.overlap import widened
from skmixed.methods.spatial.full.propagation import FullLikelihood
from skmixed.methods.spatial.problem import Problem, Solution, Uncertainty

# Beyond this the pairs are precise enough, at a third of the cost.
MOST_SITES = 50_000
# Gains in the log-likelihood, which are 0.014 and 0.1 standard errors.
_TOLERANCE, _TOLERANCE_OF_BLOCKS = 1e-4, 5e-3
_TOLERANCE_OF_START = 0.1  # the pairs' estimates are only a start
# A second search starts from a range of at least this share of the map's width. It wins if it is
# higher by this many tolerances, which two searches for one peak are not.
_SECOND_RANGE, _CLEAR_GAIN = 0.1, 10
_SITES_FOR_START = 2500  # on a large map, in the blocks that stand in for the pairs


def uncertainty(parameters: Floats, problem: Problem) -> Uncertainty:
    blocks = make_blocks(problem.points, problem.neighbours.tolerance)
    likelihood = FullLikelihood(problem, blocks)
    found = averaged(problem, likelihood, parameters)
    if len(blocks) == 1:
        return found
    return found._replace(
        covariance=widened(found.covariance, problem, blocks, likelihood, parameters)
    )


class _Penalty:
    """w·(2·√(1 + σ² + τ²) + 2·spacing/φ + log(1 + φ/width) − w·log(σ²)/4).

    A site that is all 0 or all 1 has a likelihood without a peak. With many, a large variance with
    a short range and large coefficients fits about as well as the truth, and so does no field at
    all: the plain maximum often ends at one or the other. w is the square of their share: 1 for
    binary data, and near 0 with several trials a site.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.spacing, self.width = problem, problem.spacing(), problem.width()
        self.weight = problem.share_of_one_sided() ** 2

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """With its gradient, and the positive part of its curvature."""
        k, covariance = self.problem.k, self.problem.covariance(parameters)
        root, short = np.sqrt(1 + covariance.total), 2 * self.spacing / covariance.length_scale
        long = covariance.length_scale / (covariance.length_scale + self.width)
        gradient, curvature = np.zeros((2, len(parameters)))
        gradient[self.problem.parts.field] = 1 / root
        gradient[k + 1], curvature[k + 1] = long - short, long * (1 - long) + short
        value = 2 * root + short - np.log1p(-long) - self.weight * np.log(parameters[k]) / 4
        gradient[k] -= self.weight / (4 * parameters[k])
        curvature[k] = self.weight / (4 * parameters[k] ** 2)
        return self.weight * value, self.weight * gradient, self.weight * np.diag(curvature)


def _some_blocks(blocks: list[Block]) -> list[Block]:
    """The coarsest, and an even sample of the others."""
    return blocks[:: max(sum(len(block.own) for block in blocks) // _SITES_FOR_START, 1)]


def fit(problem: Problem, start: Floats) -> Solution:
    blocks, k = make_blocks(problem.points, problem.neighbours.tolerance), problem.k
    likelihood, penalty, seen = FullLikelihood(problem, blocks), _Penalty(problem), {}
    tolerance = _TOLERANCE if len(blocks) == 1 else _TOLERANCE_OF_BLOCKS

    def objective(parameters: Floats) -> Point:
        found = likelihood.expand(parameters)
        seen[parameters.tobytes()] = found
        value, gradient, curvature = penalty(parameters)
        return Point(found.value - value, found.score - gradient, found.information() + curvature)

    def climb(start: Floats) -> Ascent:
        return ascend(objective, start, problem.box(), tolerance, problem.on_iteration)

    rough = start
    if problem.plain:
        rough = apem.fit(problem, start, _TOLERANCE_OF_START).parameters
    elif len(some := _some_blocks(blocks)) < len(blocks):
        sample = FullLikelihood(problem, some)
        rough = ascend(sample, start, problem.box(), _TOLERANCE_OF_START).parameters
    found = climb(start if problem.stuck(rough)[k : k + 2].any() else rough)
    if problem.stuck(found.parameters)[: problem.parts.field.stop].any() or not found.converged:
        # A short range can pass for a nugget or for no field, and hide a higher peak.
        other = start.copy()
        other[k + 1] = max(start[k + 1], np.log(_SECOND_RANGE * problem.width()))
        again = climb(other)
        if again.point.value > found.point.value + _CLEAR_GAIN * tolerance or not found.converged:
            found = again
    peak, errors = seen[found.parameters.tobytes()], partial(uncertainty, found.parameters)
    converged, effects = found.converged and not peak.unsettled, likelihood.fitted(found.parameters)
    return Solution(found.parameters, peak.value, found.n_iter, converged, errors, None, effects)
