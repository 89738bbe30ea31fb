"""What every spatial algorithm takes and gives, with the bounds and the starting values.

The parameters are (θ, σ², log φ, and the nugget τ² if there is one).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Flags, Floats
from skmixed.likelihood.ascent import Box
from skmixed.likelihood.families import BINOMIAL, Cells, terms
from skmixed.spatial.covariance import Covariance
from skmixed.spatial.pairs import Pairs
from skmixed.spatial.sites import Neighbours

SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-6, 25.0
LARGEST_RANGE = 10.0  # times the extent of the map


@dataclass(frozen=True)
class Problem:
    cells: Cells  # their groups are the sites
    points: Floats
    neighbours: Neighbours
    pairs: Pairs
    nu: float
    has_nugget: bool
    seed: np.random.SeedSequence
    n_jobs: int | None
    on_iteration: Callable[[], object]

    @property
    def k(self) -> int:
        return len(self.cells.columns)

    def covariance(self, parameters: Floats) -> Covariance:
        variance, log_range = parameters[self.k : self.k + 2]
        nugget = parameters[-1] if self.has_nugget else 0.0
        return Covariance(float(variance), float(np.exp(log_range)), float(nugget), self.nu)

    def site_sums(self, values: Floats) -> Floats:
        """Over each site's cells, which lie along the last axis."""
        if len(self.cells.y) == len(self.points):
            return values
        return np.add.reduceat(values, self.cells.starts[:-1], axis=-1)

    def terms(self, eta: Floats, field: Floats) -> Floats:
        """The cells' log-likelihoods, scores and weights, for one field or a stack."""
        cells = self.cells
        return terms(cells.family, cells.y, cells.trials, eta + field[..., cells.groups])

    def box(self) -> Box:
        nearest = max(float(self.pairs.distances.min()), 1e-12)
        lower = [SMALLEST_VARIANCE, np.log(nearest / 10), 0.0]
        upper = [LARGEST_VARIANCE, np.log(LARGEST_RANGE), LARGEST_VARIANCE]
        size, free = 2 + self.has_nugget, np.full(self.k, np.inf)
        return Box(
            np.r_[-free, lower[:size]],
            np.r_[free, upper[:size]],
            np.r_[np.full(self.k, 2.0), [0.5, 1.0, 0.5][:size]],
            np.r_[np.zeros(self.k), [1.0, 0.0, 1.0][:size]],
        )

    def stuck(self, parameters: Floats) -> Flags:
        """The parameters on a boundary, or left without meaning by one that is."""
        edge, covariance = self.box().on_edge(parameters), self.covariance(parameters)
        near = np.quantile(self.pairs.thinned().distances, [0.01])
        edge[self.k] |= covariance.variance < 1e-4
        edge[self.k + 1] |= covariance.variance < 1e-4 or covariance.correlation(near)[0] < 0.01
        return edge


class Uncertainty(NamedTuple):
    covariance: Floats  # of the parameters; zero for those that are stuck
    n_parameters: float  # their effective number, for information criteria
    degrees_of_freedom: float = np.inf


class Solution(NamedTuple):
    parameters: Floats
    log_likelihood: float
    n_iter: int
    converged: bool
    uncertainty: Callable[[], Uncertainty]  # it can cost more than the fit, so it waits
    mode: Floats | None = None  # of the field, if predictions should rest on it


def sandwich(slope: Floats, variance: Floats, stuck: Flags) -> Floats:
    """H⁻¹ J H⁻ᵀ over the free parameters, from a score's slope H and its variance J."""
    free, covariance = np.ix_(~stuck, ~stuck), np.zeros_like(slope)
    ridge = np.diag(1e-12 * np.abs(np.diag(slope)) + 1e-12)
    inverse = np.linalg.inv((slope + ridge)[free])
    covariance[free] = inverse @ (variance + ridge)[free] @ inverse.T
    return covariance


def starting_point(problem: Problem, theta: Floats) -> Floats:
    """From the residuals of the pooled fit: their excess variance and their correlogram."""
    eta = problem.cells.linear_predictor(theta)
    _, scores, weights = problem.site_sums(problem.terms(eta, np.zeros(len(problem.points))))
    trust = 1 / (1 + weights) ** 2
    excess = np.sum(trust * (scores**2 - weights)) / (np.sum(trust * weights**2) + 1e-300)
    variance = float(np.clip(excess, 0.2, 2.0))
    residuals = np.clip(scores / np.sqrt(weights + variance * weights**2 + 1e-300), -4, 4)
    first, second, distances = problem.pairs.thinned()
    products = residuals[first] * residuals[second]

    def agreement(length_scale: float) -> float:
        shape = Covariance(1.0, length_scale, 0.0, problem.nu).correlation(distances)
        return float(np.sum(shape * products) / np.sqrt(np.sum(shape**2)))

    near, far = np.maximum(np.quantile(distances, [0.1, 1.0]), 1e-12)
    length_scale = max(np.geomspace(near / 1.5, far / 1.5, 8), key=agreement)
    if problem.cells.family == BINOMIAL:  # a field flattens the pooled slopes (Zeger et al.)
        theta = theta * np.sqrt(1 + 0.346 * variance)
    if problem.has_nugget:
        return np.r_[theta, 0.8 * variance, np.log(length_scale), 0.2 * variance]
    return np.r_[theta, variance, np.log(length_scale)]
