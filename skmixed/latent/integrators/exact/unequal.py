"""The Gaussian likelihood where each row has a variance of its own, whose log is linear in α.

Rows divided by their standard deviations have an error of known variance, so this wraps the
likelihood of such rows. With the leverage h, the residual r and the frequency f of a scaled row,
the derivative of −2ℓ in its log variance is f − h − r².
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skmixed.core.rows import side_values
from skmixed.core.typing import Floats, Ints
from skmixed.latent.curvature import Curvature
from skmixed.latent.information import FLOOR, Metric, shape_limits
from skmixed.latent.integrators.exact.profile import Estimates, Problem
from skmixed.latent.integrators.exact.serial import SerialProblem, Unprofiled
from skmixed.latent.maximum import SolvedEffects
from skmixed.latent.model import LatentModel
from skmixed.latent.optimizer import State
from skmixed.latent.restarts import Evidence
from skmixed.latent.solver.pattern import Pattern

_LEAST_VARIANCE = 1e-10  # for a y in standard form; it gives even a perfect fit a maximum


class UnequalProblem(NamedTuple):
    model: LatentModel
    cells: Ints
    pattern: Pattern
    Z: Floats  # (Q, n)
    columns: Floats  # (k + 1, n) X and y
    side: Floats  # see `Rows.dispersion`
    reml: bool

    @classmethod
    def of(cls, model: LatentModel, side: Floats, reml: bool) -> "UnequalProblem":
        Z = np.reshape(model.term_columns(), (-1, len(model.X)))
        columns = np.array([*model.X.T, model.observations.y - model.offset])
        return cls(model, *model.cells(), Z, columns, side, reml)

    def scaled(self, roots: Floats) -> SerialProblem:
        model, total, width = self.model, self.model.observations.weights.sum(), len(self.columns)
        layout = model.layout(
            self.pattern, self.cells, self.Z * roots, model.penalized_columns() * roots
        )
        freedom, covariances = (
            max(total - self.reml * (width - 1), min(total, 1.0)),
            model.covariances(),
        )
        given = (
            layout,
            covariances,
            self.columns * roots,
            np.diag(np.eye(width)[-1] * _LEAST_VARIANCE),
        )
        return SerialProblem(Problem(*given, freedom, self.reml), covariances, 1.0)


class Unequal(State):
    """The likelihood at α, the priors' shapes and Σ."""

    def __init__(self, problem: UnequalProblem, parameters: Floats) -> None:
        self.problem, self.parameters = problem, parameters
        self.alpha, rest = np.split(parameters, [problem.side.shape[1] - 1])
        self._counts = problem.model.observations.weights
        variances = (
            np.exp(np.minimum(side_values(problem.side, self.alpha), 300.0)) + _LEAST_VARIANCE
        )
        self.weights = self._counts / variances
        self._moves = problem.side.T[1:] * (1 - _LEAST_VARIANCE / variances)  # of each log variance
        self.inner = Unprofiled(problem.scaled(np.sqrt(self.weights)), rest)
        self.value = self.inner.value - float(self._counts @ np.log(variances)) / 2
        self.rounding, self.slack = self.inner.rounding, self.inner.slack

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.problem, parameters)

    @cached_property
    def _expected_squares(self) -> Floats:
        """Of the residuals: f − h."""
        profile = self.inner.profile
        left = self._counts - profile.system.row_variances()
        if self.problem.reml:
            left -= np.sum((profile.whiten[:-1] @ profile.regression.residuals) ** 2, axis=0)
        return left

    @cached_property
    def score(self) -> Floats:
        excess = self.inner.profile.residuals**2 - self._expected_squares
        return np.r_[self._moves @ excess / 2, self.inner.score]

    @property
    def metric(self) -> Metric:
        return self.inner.metric

    @cached_property
    def information(self) -> Floats:
        """Its variates for α take residuals of their expected size, as in Fisher's scoring."""
        profile = self.inner.profile
        typical = np.copysign(np.sqrt(np.maximum(self._expected_squares, 0.0)), profile.residuals)
        variates = np.vstack([self._moves * typical, profile.variates()])
        information = profile.average_information(variates, profiled=False)
        own = np.arange(len(self.alpha) + len(self.inner.shape))
        information[own, own] += FLOOR
        return information

    @property
    def limits(self) -> Floats | None:
        free = len(self.alpha) + len(self.inner.shape)
        return shape_limits(len(self.parameters), slice(free)) if free else None

    def evidence(self) -> list[Evidence]:
        return self.inner.evidence()

    def estimates(self, curvature: Curvature) -> Estimates:
        return self.inner.estimates(curvature._replace(root=curvature.root[len(self.alpha) :]))

    def covariance_slopes(self, covariance: Floats, effects: SolvedEffects) -> Floats:
        """Of θ's covariance, in each α."""
        columns = np.vstack([self.problem.columns[:-1], self.problem.model.penalized_columns()])
        residuals = effects.system.loadings.to_rows(effects.tilt, columns * np.sqrt(self.weights))
        pulled = covariance @ residuals
        return np.reshape(
            [pulled * move @ pulled.T for move in self._moves], (-1, *covariance.shape)
        )
