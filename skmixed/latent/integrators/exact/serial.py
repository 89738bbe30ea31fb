"""The Gaussian likelihood of a model whose other components can take over the whole error.

Σ/σ² then has no bound, so the parameters are Σ and σ² themselves, and σ² = 0 is a boundary like any
other. The solver divides by σ², so a floor too small to matter stands for zero.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.curvature import Curvature
from skmixed.latent.information import FLOOR, Metric, metric_of, shape_limits
from skmixed.latent.integrators.exact.profile import Estimates, Problem, Profile
from skmixed.latent.model import LatentModel
from skmixed.latent.optimizer import State
from skmixed.latent.restarts import Evidence

_NO_ERROR = 1e-6  # of `rough_variance`. The solver loses as many digits to it.


def rough_variance(model: LatentModel) -> float:
    """Half the mean square of y's steps in time, or else y's unit."""
    if model.path is None:
        return 1.0
    nodes, y = model.path.nodes, model.observations.y - model.offset
    means = np.bincount(nodes.of_row, y) / np.bincount(nodes.of_row)
    steps = np.diff(means)[np.isfinite(nodes.gaps()[1:])]
    return max(float(np.mean(steps**2) / 2 + np.mean((y - means[nodes.of_row]) ** 2)), _NO_ERROR)


class SerialProblem(NamedTuple):
    inner: Problem
    covariances: Covariances  # with a last entry for σ² less its floor, unless it is errorless
    floor: float

    @classmethod
    def of(cls, model: LatentModel, inner: Problem) -> "SerialProblem":
        covariances = model.covariances(with_error=not model.errorless)
        return cls(inner, covariances, _NO_ERROR * rough_variance(model))


class Unprofiled(State):
    """The likelihood at the priors' shapes, Σ and σ²."""

    def __init__(self, problem: SerialProblem, parameters: Floats) -> None:
        self.problem, self.parameters = problem, parameters
        n_shapes = len(parameters) - len(problem.covariances)
        ends = [n_shapes, n_shapes + len(problem.inner.covariances)]
        self.shape, entries, excess = np.split(parameters, ends)
        self.has_error, self.variance = len(excess) > 0, problem.floor + max(excess.sum(), 0.0)
        self.profile = Profile(problem.inner, entries / self.variance, self.shape, self.variance)
        self.value, self.rounding = self.profile.value, self.profile.rounding
        self.slack = self.profile.slack

    def moved(self, parameters: Floats) -> Self:
        return type(self)(self.problem, parameters)

    @cached_property
    def _error_moments(self) -> Floats:
        """As `Profile.moments`, for the error. With all of V, the traces add up to the rows."""
        profile, inner = self.profile, self.problem.inner
        of_others = inner.covariances.score(profile.moments[1]) @ profile.parameters
        return np.array(
            [profile.residuals @ profile.residuals, max(inner.freedom - of_others, 1e-300)]
        )

    @cached_property
    def score(self) -> Floats:
        profile, loadings = self.profile, self.profile.system.loadings
        columns = profile.white_effects
        squares = loadings.shape_products(columns, columns).diagonal(0, 1, 2)
        of_shapes = loadings.shape_traces(profile.system) + profile.size * squares[:, -1]
        of_shapes += self.problem.inner.reml * squares[:, :-1].sum(axis=1)
        of_error = -np.diff(self._error_moments)[: self.has_error] / 2
        return np.r_[-of_shapes / 2, profile.score / self.variance, of_error / self.variance]

    @cached_property
    def metric(self) -> Metric:
        traces = block_diag(
            self.profile.moments[2], np.diag(self._error_moments[1:][: self.has_error])
        )
        return metric_of(self.problem.covariances, traces / self.variance)

    @cached_property
    def information(self) -> Floats:
        variates, n_shapes = self.profile.variates(), len(self.shape)
        if self.has_error:
            observed, expected = self._error_moments
            of_error = np.sqrt(expected / (observed + 1e-8 * expected)) * self.profile.residuals
            variates = np.vstack([variates, of_error])
        variates[n_shapes:] /= self.variance
        information = self.profile.average_information(variates, profiled=False)
        information[:n_shapes, :n_shapes] += FLOOR * np.eye(n_shapes)
        return information

    @property
    def limits(self) -> Floats | None:
        return shape_limits(len(self.parameters), slice(1)) if len(self.shape) else None

    def evidence(self) -> list[Evidence]:
        root = np.sqrt(self.variance)
        return [
            Evidence(own.weights / root**2, own.scores / root) for own in self.profile.evidence()
        ]

    def estimates(self, curvature: Curvature) -> Estimates:
        root, n_shapes = curvature.root[:, ~curvature.flat], len(self.shape)
        own = slice(n_shapes, n_shapes + len(self.profile.parameters))
        of_log_variance = root[own.stop :].sum(axis=0) / self.variance
        relative = root[own] / self.variance - np.outer(self.profile.parameters, of_log_variance)
        errors = np.vstack([root[:n_shapes], relative, of_log_variance])
        return Estimates(self.profile, self.shape, curvature.entries[: len(relative)], errors)
