"""What every spatial algorithm takes and gives, with the bounds and the starting values.

The parameters are (θ, σ², log φ), and then those that the model has of these: the nugget τ², the
family's own (see `dispersion`), and those of the `effects` beside the field.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from skmixed.core.typing import Flags, Floats, Ints
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells
from skmixed.latent.secants import Objective, Point, score_slope
from skmixed.methods.ascent import Box
from skmixed.methods.spatial.covariance import Covariance
from skmixed.methods.spatial.dispersion import Dispersion, Observed
from skmixed.methods.spatial.effects import Effects, Posterior, Prior
from skmixed.methods.spatial.pairwise.pairs import Pairs
from skmixed.methods.spatial.sites import Neighbours

# On the link scale. A standard deviation of 5 already takes a prevalence from 1% to 99%.
SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-6, 25.0
# A Gaussian y is in units of its pooled residuals, which a smooth trend's variance far exceeds.
_LARGEST_IF_LINEAR = 400.0
_WIDEST_RATIO = 1e6  # of a smooth's variance, or a dispersion, to its unit
_LARGEST_EXTRA = 5.0  # on its free scale; Tweedie's power is then within 0.012 of its limits
# φ stays within this factor of the nearest pair's distance and of the map's extent. Beyond either,
# the likelihood is level.
_RANGE_MARGIN = 10.0
# With less variance there is no field, and with less correlation between close sites no range.
_NO_VARIANCE, _NO_CORRELATION = 1e-4, 0.01
_CLOSE_PAIRS = 0.01  # the share of the pairs that count as close
_SIDE_IN_RADII = 2.5  # a square's side over the median distance from its centre, 1/0.4
# Safe steps of the search. A variance's grows with its size.
_THETA_STEP, _VARIANCE_STEP, _RANGE_STEP = 2.0, 0.5, 1.0
# The start. Its moment estimate of the variance is rough, so it is kept to ordinary values, and
# so are the standardised residuals, lest one outlier choose among the ranges that are tried.
_STARTING_VARIANCES, _STARTING_NUGGET_SHARE = (0.2, 2.0), 0.2
_LARGEST_RESIDUAL, _RANGES_TRIED = 4.0, 8
_DIFFERENCE_STEP = 1e-5  # well above the error that the search for modes leaves in a score


def site_sums(cells: Cells, values: Floats) -> Floats:
    """Over each site's cells, which lie along the last axis."""
    if len(cells.y) == len(cells.starts) - 1:
        return values
    return np.add.reduceat(values, cells.starts[:-1], axis=-1)


def site_features(cells: Cells, weights: Floats) -> Floats:
    """Each site's weighted mean row of X, shaped (k, sites); `weights` may underflow to zero."""
    weights = weights + 1e-300
    return site_sums(cells, cells.columns * weights) / site_sums(cells, weights)


def cells_at(cells: Cells, sites: Ints) -> tuple[Cells, Ints]:
    """The cells of these sites, which are numbered anew and may repeat; and their old places."""
    counts = cells.starts[sites + 1] - cells.starts[sites]
    starts, groups = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(len(sites)), counts)
    rows = np.arange(len(groups)) + (cells.starts[sites] - starts[:-1])[groups]
    by_cell: dict[str, Any] = {
        name: np.ascontiguousarray(values[..., rows])
        for name, values in cells._asdict().items()
        if isinstance(values, np.ndarray) and name not in ("groups", "starts")
    }
    constant = by_cell["constants"].sum()
    return cells._replace(**by_cell, groups=groups, starts=starts, constant=constant), rows


class Parts(NamedTuple):
    """Of the parameters after θ."""

    field: slice
    family: slice
    effects: slice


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
    dispersion: Dispersion | None = None
    effects: Effects | None = None
    at_modes: bool = False  # whether propagation matches modes, which is Laplace's approximation

    @property
    def plain(self) -> bool:
        """Whether it is the paper's model, which pairs can fit."""
        return self.dispersion is None and self.effects is None

    @property
    def unit(self) -> float:
        """Of variances on the link scale. A gamma's y may vary by a few per cent in all."""
        return self.dispersion.unit if self.dispersion and self.cells.family.positive else 1.0

    @cached_property
    def parts(self) -> Parts:
        of_family = 0 if self.dispersion is None else len(self.dispersion.start)
        ends = np.cumsum([self.k, 2 + self.has_nugget, of_family, len(self.effects or ())])
        return Parts(*(slice(int(start), int(end)) for start, end in pairwise(ends)))

    @property
    def k(self) -> int:
        return len(self.cells.columns)

    def covariance(self, parameters: Floats) -> Covariance:
        return Covariance.of(parameters[self.parts.field], self.nu)

    def observed(self, parameters: Floats) -> Observed:
        if self.dispersion is None:
            none = np.broadcast_to(0.0, (1, len(self.cells.y)))
            return Observed(self.cells.observation, np.empty((0, 0)), none)
        return self.dispersion.at(self.cells, parameters[self.parts.family])

    def prior(self, parameters: Floats) -> Prior | None:
        return None if self.effects is None else self.effects.prior(parameters[self.parts.effects])

    def site_sums(self, values: Floats) -> Floats:
        return site_sums(self.cells, values)

    def terms(self, eta: Floats, field: Floats, model: ObservationModel | None = None) -> Floats:
        """The cells' log-likelihoods, scores and weights, for one field or a stack."""
        cells = self.cells
        return cells.terms(eta + field[..., cells.groups], model)

    def spacing(self) -> float:
        """The distance between close sites."""
        return float(np.quantile(self.pairs.thinned().distances, _CLOSE_PAIRS))

    def width(self) -> float:
        """The side of a square map; a few remote sites do not stretch it."""
        offsets = self.points - np.median(self.points, axis=0)
        return float(_SIDE_IN_RADII * np.median(np.linalg.norm(offsets, axis=1)) + self.spacing())

    def share_of_one_sided(self) -> float:
        """Of binomial sites, those with only successes or only failures."""
        if not self.cells.family.has_trials:
            return 0.0
        successes, trials = self.site_sums(self.cells.y), self.site_sums(self.cells.sizes)
        return float(np.mean(((successes == 0) | (successes == trials))[trials > 0]))

    def box(self) -> Box:
        nearest = max(float(self.pairs.distances.min()), 1e-12)
        largest = _LARGEST_IF_LINEAR if self.cells.family.linear else LARGEST_VARIANCE
        # Each parameter's bounds, its safe step, and that step's growth.
        free, step = (-np.inf, np.inf, _THETA_STEP, 0.0), _VARIANCE_STEP * self.unit
        variance, positive = (0.0, largest, step, 1.0), (1 / _WIDEST_RATIO, _WIDEST_RATIO, 0.5, 1.0)
        rows = [free] * self.k + [(SMALLEST_VARIANCE * self.unit, largest, step, 1.0)]
        rows += [(np.log(nearest / _RANGE_MARGIN), np.log(_RANGE_MARGIN), _RANGE_STEP, 0.0)]
        rows += [variance] * self.has_nugget
        if self.dispersion is not None:
            extra = (-_LARGEST_EXTRA, _LARGEST_EXTRA, 1.0, 0.0)
            rows += [
                (self.dispersion.least, *positive[1:]),
                *[extra] * len(self.cells.family.extras),
            ]
        if self.effects is not None:
            kinds = zip(self.effects.of_smooths, self.effects.variances, strict=True)
            rows += [positive if smooth else variance if own else free for smooth, own in kinds]
        return Box(*np.array(rows).T)

    def stuck(self, parameters: Floats) -> Flags:
        """The parameters on a boundary, or left without meaning by one that is."""
        edge, covariance = self.box().on_edge(parameters), self.covariance(parameters)
        no_field = covariance.variance < _NO_VARIANCE * self.unit
        no_range = covariance.correlation(np.array([self.spacing()]))[0] < _NO_CORRELATION
        edge[self.k] |= no_field
        edge[self.k + 1] |= no_field or no_range
        if self.effects is not None:  # a column of L means nothing without its variance
            own, columns = self.parts.effects, self.effects.covariances.b
            edge[own] |= edge[own][self.effects.variances][columns]
        return edge


class Uncertainty(NamedTuple):
    covariance: Floats  # of the parameters; zero for those that are stuck
    n_parameters: float  # their effective number, for information criteria
    degrees_of_freedom: float = np.inf
    # How uncertain θ's covariance V is itself: c'Vc has the variance Σ (c'Sc)² over these S.
    covariance_errors: Floats | None = None


class FittedEffects(NamedTuple):
    posterior: Posterior  # given θ
    tilt: Floats  # (m, k) the derivatives of its mean in θ
    cells: (
        Floats  # (2, n) the precision of each cell's pseudo-observation, and that times its value
    )


class Solution(NamedTuple):
    parameters: Floats
    log_likelihood: float
    n_iter: int
    converged: bool
    # A function, if it costs too much to compute unasked. That must hold no working arrays.
    uncertainty: Uncertainty | Callable[[Problem], Uncertainty]
    mode: Floats | None = None  # of the field, if predictions should rest on it
    effects: FittedEffects | None = None


def slope_of_score(objective: Objective, parameters: Floats) -> tuple[Floats, Point]:
    """H, which is minus the score's Jacobian, by differences; and the objective's own result."""
    point, steps = objective(parameters), np.full(len(parameters), _DIFFERENCE_STEP)
    return score_slope(objective, parameters, steps, point.score), point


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
    rest = np.r_[[] if problem.dispersion is None else problem.dispersion.start]
    model = None if problem.dispersion is None else problem.dispersion.at(problem.cells, rest).model
    rest = rest if problem.effects is None else np.r_[rest, problem.effects.start()]
    _, scores, weights = problem.site_sums(problem.terms(eta, np.zeros(len(problem.points)), model))
    # To first order, a site's score has the variance w + σ²w², where w is its weight.
    trust = 1 / (1 + weights) ** 2
    excess = np.sum(trust * (scores**2 - weights)) / (np.sum(trust * weights**2) + 1e-300)
    variance = float(np.clip(excess, *np.multiply(_STARTING_VARIANCES, problem.unit)))
    residuals = scores / np.sqrt(weights + variance * weights**2 + 1e-300)
    residuals = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    first, second, distances = problem.pairs.thinned()
    products = residuals[first] * residuals[second]

    def agreement(length_scale: float) -> float:
        shape = Covariance(1.0, length_scale, 0.0, problem.nu).correlation(distances)
        return float(np.sum(shape * products) / np.sqrt(np.sum(shape**2)))

    # The trial ranges put a correlation of about 1/4 at distances from near pairs to the furthest.
    near, far = np.maximum(np.quantile(distances, [0.1, 1.0]), 1e-12)
    length_scale = max(np.geomspace(near / 1.5, far / 1.5, _RANGES_TRIED), key=agreement)
    # The pooled coefficients are marginal ones, which a field attenuates by this factor.
    theta = theta * np.sqrt(1 + problem.cells.family.link.flattening * variance)
    if problem.has_nugget:
        share = _STARTING_NUGGET_SHARE
        return np.r_[theta, (1 - share) * variance, np.log(length_scale), share * variance, rest]
    return np.r_[theta, variance, np.log(length_scale), rest]
