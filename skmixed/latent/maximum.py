"""What the solver finds, whatever the family."""

from dataclasses import dataclass

from skmixed.core.typing import Floats
from skmixed.latent.solver.system import System


@dataclass(frozen=True)
class TermsMaximum:
    log_likelihood: float
    theta: Floats
    theta_covariance: Floats
    populations: list[Floats]  # the covariance of each term's effects, in the basis of its Z
    dispersion: float  # σ², or 1/shape; 1 for a family that has neither
    # R, with R R' the covariance of the free entries of `populations`, each a lower triangle by
    # rows, and then of the log dispersion.
    variance_errors: Floats
    unidentified: bool  # whether the likelihood is flat along some change of the variances
    singular: bool
    converged: bool
    n_iter: int
    system: System  # at the maximum; the next three are of its u
    modes: Floats  # (N,)
    tilt: Floats  # (k, N) their derivatives in θ
    means: Floats | None = None  # (N,) posterior means, where they are not the modes
    misled: tuple[int, ...] = ()  # the terms whose variance Laplace's approximation gets wrong
    # Gaussian: (r, k, k) how θ's covariance changes along each column of `variance_errors`.
    covariance_errors: Floats | None = None

    @property
    def unit_variance(self) -> float:
        """The variance of u's prior: for the Gaussian, `system` is relative to σ²."""
        return 1.0 if self.covariance_errors is None else self.dispersion
