"""The skew-Laplace distribution."""

from typing import Any

import numpy as np

from skmixed.core.typing import Floats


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


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """The regression κ of the other effects on the first, and their covariance Ω given it."""
    cross = covariance[..., 1:, 0]
    loadings = cross / np.maximum(covariance[..., :1, 0], np.finfo(float).tiny)
    return loadings, covariance[..., 1:, 1:] - loadings[..., None] * cross[..., None, :]
