"""The Gaussian likelihood, full or restricted, with θ and σ² at their best for each Σ/σ².

With M = X'V⁻¹X, the residual sum of squares S under V⁻¹, and ν = n, or n − k for REML,

    −2ℓ = log|V| + S/σ² + ν log(2πσ²) + log|M| for REML,    and the best σ² is S/ν.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import Curvature
from skmixed.latent.information import Metric, metric_of, working_variates
from skmixed.latent.model import AnyLayout, LatentModel
from skmixed.latent.optimizer import State
from skmixed.latent.restarts import Evidence, solved_evidence
from skmixed.latent.solver.compression import compress

# This share of y's sum of squares counts as error, so that even a perfect fit has a maximum.
_LEAST_ERROR = 1e-13
_NO_SHAPE = np.empty(0)


class Problem(NamedTuple):
    layout: AnyLayout
    covariances: Covariances
    columns: Floats  # (k + 1, n) X and y, compressed
    within: Floats
    freedom: float  # ν
    reml: bool


def make_problem(model: LatentModel, reml: bool) -> Problem:
    weights, (cells, pattern) = model.observations.weights, model.cells()
    border = [column for block in model.penalized for column in block.T]
    data, total = [*border, *model.X.T, model.observations.y - model.offset], float(weights.sum())
    found = compress(cells, pattern.effects.shape[1], model.term_columns(), data, weights)
    if not (model.errorless or model.path):  # their σ² has a floor of its own
        squares = found.within[-1, -1] + found.columns[-1] @ found.columns[-1]
        found.within[-1, -1] += _LEAST_ERROR * max(squares, total)
    if model.penalized or model.path:  # a row that touches no term still has these to tell of
        found = found.as_rows()
    own, freedom = slice(len(border), None), max(total - reml * model.X.shape[1], min(total, 1.0))
    layout = model.layout(pattern, found.cells, found.Z, found.columns[: len(border)])
    given = layout, model.covariances(), found.columns[own], found.within[own, own]
    return Problem(*given, freedom, reml)


class Profile(State):
    """The likelihood at one Σ/σ². The priors' `shape`, and a σ² if one is given, are held."""

    def __init__(
        self, problem: Problem, parameters: Floats, shape: Floats = _NO_SHAPE, variance: float = 0.0
    ) -> None:
        self.problem, self.parameters = problem, parameters
        self.system = problem.layout.loadings(problem.covariances.root(parameters), shape).system()
        self.regression = self.system.regress(problem.columns)
        factor = np.linalg.cholesky(self.regression.products(self.regression) + problem.within)
        # Its rows turn [X y] into columns that are orthonormal under V⁻¹; the last is r/√S.
        self.whiten = lapack.dtrtri(factor, lower=1)[0]
        pivots, freedom = factor.diagonal(), problem.freedom
        self.theta = -self.whiten[-1, :-1] * pivots[-1]
        self.variance = variance or pivots[-1] ** 2 / freedom
        self.size = pivots[-1] ** 2 / variance if variance else freedom  # S/σ²
        deviance = self.system.log_determinant + self.size
        deviance += freedom * np.log(2 * np.pi * self.variance)
        self.value = -deviance / 2 - problem.reml * np.log(pivots[:-1]).sum()
        cancelled = factor[-1] @ factor[-1] / pivots[-1] ** 2
        self.rounding = self.system.rounding + 1e-15 * (abs(deviance) + freedom * cancelled)
        self.slack = self.system.slack

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.problem, parameters)

    @cached_property
    def white_effects(self) -> Floats:
        """u for each of the orthonormal columns, (k + 1, N)."""
        return self.whiten @ self.regression.effects

    @cached_property
    def moments(self) -> tuple[Floats, Floats, Floats]:
        """Σ a a'/σ², its expectation, and that expectation were θ known."""
        products, own = self.system.loadings.level_products, self.white_effects[-1:]
        expected = traces = self.system.traces()
        if self.problem.reml:
            expected = traces - products(fixed := self.white_effects[:-1], fixed)
        return self.size * products(own, own), expected, traces

    @cached_property
    def score(self) -> Floats:
        return self.problem.covariances.score(self.moments[0] - self.moments[1]) / 2

    @cached_property
    def metric(self) -> Metric:
        return metric_of(self.problem.covariances, self.moments[2])

    def variates(self) -> Floats:
        given = self.system.loadings, self.problem.covariances, self.metric
        return working_variates(
            *given, np.sqrt(self.size) * self.white_effects[-1], *self.moments[:2]
        )

    def average_information(self, variates: Floats, profiled: bool = True) -> Floats:
        """What θ leaves of it, and also σ² if that is `profiled`."""
        found = self.system.regress(variates)
        explained = self.whiten[: None if profiled else -1] @ self.regression.products(found)
        return (found.products(found) - explained.T @ explained) / 2

    @cached_property
    def information(self) -> Floats:
        return self.average_information(self.variates())

    @cached_property
    def modes(self) -> Floats:
        return np.append(-self.theta, 1.0) @ self.regression.effects

    @cached_property
    def residuals(self) -> Floats:
        """V⁻¹r, in units of σ."""
        return np.sqrt(self.size) * self.whiten[-1] @ self.regression.residuals

    def evidence(self) -> list[Evidence]:
        given = (
            self.system.loadings,
            self.problem.covariances,
            np.sqrt(self.size) * self.white_effects[-1],
        )
        return solved_evidence(*given, self.residuals, np.ones(len(self.residuals)))

    def estimates(self, curvature: Curvature) -> "Estimates":
        # The errors of Σ/σ², with the best log σ² for each; and that of log σ² given Σ/σ².
        relative, problem = curvature.root[:, ~curvature.flat], self.problem
        errors = np.zeros((len(relative) + 1, relative.shape[1] + 1))
        errors[:-1, :-1], errors[-1, -1] = relative, np.sqrt(2 / problem.freedom)
        errors[-1, :-1] = -problem.covariances.score(self.moments[0]) @ relative / problem.freedom
        return Estimates(self, _NO_SHAPE, self.variance * curvature.entries, errors)


class Estimates(NamedTuple):
    profile: Profile
    shape: Floats
    entries: Floats  # of Σ itself
    errors: Floats  # R, with R R' the covariance of the shape, Σ/σ² and log σ²
