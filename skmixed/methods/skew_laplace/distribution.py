"""The skew-Laplace distribution, and its posterior draws as predictions use them."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr

from skmixed.core.saving import saved_as
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.variational.regrouping import refine_laplace
from skmixed.prediction.noise import Law


def side_means(sigma2: Any, gamma: Any) -> tuple[Any, Any]:
    """a and b such that SL(0, σ², γ) is a·E − b·E', for standard exponentials E and E'."""
    larger = np.sqrt(sigma2 + gamma**2) + np.abs(gamma)
    smaller = sigma2 / larger
    return np.where(gamma > 0, larger, smaller), np.where(gamma > 0, smaller, larger)


def log_density(values: Any, sigma2: Any, gamma: Any) -> Any:
    right, left = side_means(sigma2, gamma)
    return np.minimum(values * (-1 / right), values * (1 / left)) - np.log(right + left)


def quantile(log_below: Any, log_above: Any, sigma2: Any, gamma: Any) -> Any:
    """From the logs of both tail probabilities, so that neither tail loses precision."""
    right, left = side_means(sigma2, gamma)
    lower = left * (log_below + np.log1p(right / left))
    return np.where(lower < 0, lower, -right * (log_above + np.log1p(left / right)))


@saved_as("skew_law")
@dataclass(frozen=True)
class SkewLaw(Law):
    """SL(0, σ², γ) less its mean: γ(V − 2) + σ√V·Z, with V exponential of mean 2."""

    gamma: Floats
    is_mixture: ClassVar[bool] = True

    def at(self, scores: Floats, draws: Ints) -> Floats:
        sigma2, gamma = self.sigma2[draws], self.gamma[draws]
        return quantile(log_ndtr(scores), log_ndtr(-scores), sigma2, gamma) - 2 * gamma

    def given(self, uniforms: Floats, draws: Ints) -> tuple[Floats, Floats]:
        mixing = -2 * np.log(uniforms)
        return self.gamma[draws] * (mixing - 2), self.sigma2[draws] * mixing

    def refined(
        self, values: Floats, mean: Floats, variance: Floats, sites: Sites, damping: float
    ) -> Sites:
        """The density is a quantile's working likelihood, whose kink lies 2γ below its mean."""
        right, left = (float(side.mean()) for side in side_means(self.sigma2, self.gamma))
        level = left / (right + left)
        return refine_laplace(
            level, level * right, values + right - left, mean, variance, sites, damping
        )
