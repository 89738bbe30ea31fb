"""Distributions of the models, in SciPy's interface.

`skew_laplace` is that of Mohammadi and Kazemi. SL(μ, σ², γ) is μ + γV + σ√V·Z, with V exponential
of mean 2 and Z standard normal; its mean is μ + 2γ and its variance 2σ² + 4γ². Write it as
`skew_laplace(γ/σ, loc=μ, scale=σ)`: as everywhere in SciPy, the shape is in units of `scale`.
"""

from typing import Any

import numpy as np
from scipy import stats

from skmixed.methods.skew_laplace import distribution as _formulas

__all__ = ["skew_laplace"]


class _SkewLaplace(stats.rv_continuous):
    """The skew-Laplace distribution, whose shape `gamma` is γ/σ."""

    def _argcheck(self, gamma: Any) -> Any:
        return np.isfinite(gamma)

    def _logpdf(self, x: Any, gamma: Any) -> Any:
        return _formulas.log_density(x, 1.0, gamma)

    def _pdf(self, x: Any, gamma: Any) -> Any:
        return np.exp(self._logpdf(x, gamma))

    def _cdf(self, x: Any, gamma: Any) -> Any:
        right, left = _formulas.side_means(1.0, gamma)
        tail = self._pdf(x, gamma)
        return np.where(x < 0, left * tail, 1 - right * tail)

    def _sf(self, x: Any, gamma: Any) -> Any:
        return self._cdf(-x, -gamma)

    def _ppf(self, q: Any, gamma: Any) -> Any:
        return _formulas.quantile(np.log(q), np.log1p(-q), 1.0, gamma)

    def _isf(self, q: Any, gamma: Any) -> Any:
        return -self._ppf(q, -gamma)

    def _stats(self, gamma: Any) -> tuple[Any, Any, Any, Any]:
        right, left = _formulas.side_means(1.0, gamma)
        variance = right**2 + left**2
        skewness = 2 * (right**3 - left**3) / variance**1.5
        return 2 * gamma, variance, skewness, 6 * (right**4 + left**4) / variance**2

    def _entropy(self, gamma: Any) -> Any:
        return 1 + np.log(2 * np.sqrt(1 + gamma**2))


skew_laplace = _SkewLaplace(name="skew_laplace")
