"""What every spatial algorithm takes and gives, with the bounds and the starting values.

The parameters are (θ, σ², log φ, and the nugget τ² if there is one).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmixed.core.typing import Flags, Floats, Ints
from skmixed.latent.ascent import Box
from skmixed.latent.cells import Cells
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.pairs import Pairs
from skmixed.methods.spatial.sites import Neighbours

SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-6, 25.0
LARGEST_RANGE = 10.0  # times the extent of the map


def site_sums(cells: Cells, values: Floats) -> Floats:
    """Over each site's cells, which lie along the last axis."""
    if len(cells.y) == len(cells.starts) - 1:
        return values
    return np.add.reduceat(values, cells.starts[:-1], axis=-1)


def cells_at(cells: Cells, sites: Ints) -> Cells:
    """The cells of these sites, which are numbered anew and may repeat."""
    counts = cells.starts[sites + 1] - cells.starts[sites]
    starts, groups = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(sites)), counts)
    rows = np.arange(len(groups)) + (cells.starts[sites] - starts[:-1])[groups]
    by_cell: dict[str, Any] = {
        name: np.ascontiguousarray(values[..., rows])
        for name, values in cells._asdict().items()
        if isinstance(values, np.ndarray) and name not in ("groups", "starts", "tally")
    }
    constant = by_cell["constants"].sum()
    return cells._replace(**by_cell, groups=groups, starts=starts, constant=constant)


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
        return site_sums(self.cells, values)

    def terms(self, eta: Floats, field: Floats) -> Floats:
        """The cells' log-likelihoods, scores and weights, for one field or a stack."""
        cells = self.cells
        return cells.terms(eta + field[..., cells.groups])

    def spacing(self) -> float:
        """The distance between close sites."""
        return float(np.quantile(self.pairs.thinned().distances, 0.01))

    def width(self) -> float:
        """The side of a square map; a few remote sites do not stretch it."""
        offsets = self.points - np.median(self.points, axis=0)
        return float(2.5 * np.median(np.linalg.norm(offsets, axis=1)) + self.spacing())

    def share_of_one_sided(self) -> float:
        """Of binomial sites, those with only successes or only failures."""
        if not self.cells.family.has_trials:
            return 0.0
        successes, trials = self.site_sums(self.cells.y), self.site_sums(self.cells.sizes)
        return float(np.mean(((successes == 0) | (successes == trials))[trials > 0]))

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
        near = np.array([self.spacing()])
        edge[self.k] |= covariance.variance < 1e-4
        edge[self.k + 1] |= covariance.variance < 1e-4 or covariance.correlation(near)[0] < 0.01
        return edge


class Uncertainty(NamedTuple):
    covariance: Floats  # of the parameters; zero for those that are stuck
    n_parameters: float  # their effective number, for information criteria
    degrees_of_freedom: float = np.inf
    # How uncertain θ's covariance V is itself: c'Vc has the variance Σ (c'Sc)² over these S.
    covariance_errors: Floats | None = None


class Solution(NamedTuple):
    parameters: Floats
    log_likelihood: float
    n_iter: int
    converged: bool
    # A function, if it costs too much to compute unasked. That must hold no working arrays.
    uncertainty: Uncertainty | Callable[[Problem], Uncertainty]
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
    theta = theta * np.sqrt(1 + problem.cells.family.link.flattening * variance)
    if problem.has_nugget:
        return np.r_[theta, 0.8 * variance, np.log(length_scale), 0.2 * variance]
    return np.r_[theta, variance, np.log(length_scale)]
