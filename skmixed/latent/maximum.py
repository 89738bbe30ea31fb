"""What an integrator finds at the maximum of the likelihood."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.latent.solver.system import System


class SolvedEffects(NamedTuple):
    """The u of the terms and of a path, given the coefficients, as a normal distribution."""

    system: System  # its precision, times `unit_variance`
    modes: Floats  # (N,)
    tilt: Floats  # (k, N) their derivatives in the coefficients
    means: Floats | None = None  # (N,) posterior means, where they are not the modes
    unit_variance: float = 1.0  # of u's prior: for the Gaussian, the system is relative to σ²
    weights: Floats | None = None  # of each row about its η, unless it is 1/σ²


class IntegratedEffects(NamedTuple):
    """One term's effects, whose distribution quadrature gives level by level."""

    model: Model
    psi: Floats
    unit: float = 1.0  # of η and y, as the model has them


class Alpha(NamedTuple):
    """The observation model's own parameters; see `Observations.parts`."""

    values: Floats
    covariance: Floats
    with_theta: Floats  # (k, p) their covariances with θ
    errors: Floats | None = None  # exact: as rows of `Maximum.variance_errors` would be


class Penalized(NamedTuple):
    variances: Floats  # τ of each block
    # Of each coefficient: its effective degrees of freedom, the diagonal of the matrix F that
    # takes unpenalised estimates to these; and that of 2F − F², which allows for their bias.
    freedom: Floats
    test_freedom: Floats

    @classmethod
    def of(cls, variances: Floats, shrinkage: Floats) -> "Penalized":
        """From I − F: the coefficients' covariance times their prior precisions."""
        squares = np.sum(shrinkage * shrinkage.T, axis=1)
        return cls(variances, 1 - shrinkage.diagonal(), 1 - squares)


UNPENALIZED = Penalized(*np.empty((3, 0)))


class FittedPath(NamedTuple):
    variance: float
    length_scale: float
    length_errors: Floats  # of its log, as a row of `Maximum.variance_errors` would be

    @classmethod
    def of(cls, shape: Floats, errors: Floats, variances: Floats) -> "FittedPath | None":
        """The first of each is the path's, if there is one."""
        return cls(float(variances[0]), float(np.exp(shape[0])), errors[0]) if len(shape) else None


@dataclass(frozen=True)
class Maximum:
    integrator: str  # "exact", "laplace" or "quadrature"
    log_likelihood: float
    theta: Floats  # of the free columns, and then of the penalised ones
    theta_covariance: Floats
    populations: list[Floats]  # the covariance of each term's effects, in the basis of its Z
    # One number: of the σ² or 1/shape that the rows share, and otherwise zero.
    log_dispersion: Floats
    # R, with R R' the covariance of the entries of `Covariances`, and then of `log_dispersion`.
    variance_errors: Floats
    effects: SolvedEffects | IntegratedEffects
    singular: bool
    converged: bool
    n_iter: int
    alpha: Alpha | None = None  # None for a Gaussian y with one variance
    path: FittedPath | None = None
    penalized: Penalized = UNPENALIZED
    unidentified: bool = False  # whether the likelihood is flat along some change of the variances
    # Exact: (r, k, k) how θ's covariance changes along each column of `variance_errors`.
    covariance_errors: Floats | None = None
    misled: tuple[int, ...] = ()  # Laplace: the terms, or the path after them, that it gets wrong
    n_nodes: int = 0  # quadrature: along each effect
    unsettled: float = 0.0  # quadrature: the last change of the value, if the finest rule moved it
    laplace_gap: float = np.nan  # quadrature: its value less Laplace's
    log_likelihood_error: float = 0.0  # its standard error, from an iterative solver's probes

    def sharpened(self) -> "Maximum":
        """With the closer estimates of an iterative solver, which would slow the search."""
        assert isinstance(self.effects, SolvedEffects)
        rough, sharp = self.effects.system, self.effects.system.sharpened()
        change = sharp.log_determinant - rough.log_determinant
        return replace(
            self,
            log_likelihood=self.log_likelihood - change / 2,
            log_likelihood_error=sharp.error / 2,
            effects=self.effects._replace(system=sharp),
        )

    def in_units(self, origin: Floats, scale: float, has_variance: bool = True) -> "Maximum":
        """Where η has the units of y: the fit of X·origin + scale·y, but for the log-likelihood.
        `has_variance` says that the dispersion is a variance."""
        effects, alpha, unit = self.effects, self.alpha, scale**2
        variance_errors = self.variance_errors.copy()
        variance_errors[:-1] *= unit
        if isinstance(effects, IntegratedEffects):
            effects = effects._replace(unit=scale * effects.unit)
        else:
            effects = effects._replace(
                modes=scale * effects.modes,
                means=None if effects.means is None else scale * effects.means,
                unit_variance=unit * effects.unit_variance,
                weights=None if effects.weights is None else effects.weights / unit,
            )
        changes = self.covariance_errors
        return replace(
            self,
            theta=np.pad(origin, (0, len(self.theta) - len(origin))) + scale * self.theta,
            theta_covariance=unit * self.theta_covariance,
            populations=[unit * population for population in self.populations],
            log_dispersion=self.log_dispersion + has_variance * np.log(unit),
            variance_errors=variance_errors,
            effects=effects,
            alpha=alpha and alpha._replace(with_theta=scale * alpha.with_theta),
            path=self.path and self.path._replace(variance=unit * self.path.variance),
            penalized=self.penalized._replace(variances=unit * self.penalized.variances),
            covariance_errors=None if changes is None else unit * changes,
        )

    @property
    def dispersion(self) -> float:
        """Where the rows share it. It is 1 for a family that has none."""
        return float(np.exp(self.log_dispersion.item()))
