"""The posterior of free and penalised coefficients together, given the variances.

A fit hands on penalised coefficients as it does the free ones, with a Bayesian covariance (Wahba
1983; Wood 2017, section 6.10). Every interval then includes their uncertainty.
"""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.linalg import inverse_from_factor
from skmixed.core.typing import Floats
from skmixed.latent.maximum import Penalized
from skmixed.latent.solver.border import BorderedLoadings
from skmixed.latent.solver.system import Regression, System

# Of a free coefficient's mean information. Under separation there may be none of its own.
_JITTER = 1e-13


class Joint(NamedTuple):
    """The coefficients are `scales` times values w, whose prior is flat or standard normal."""

    columns: Floats  # (k + M, n) those of w
    scales: Floats
    prior: Floats  # the precision of each w: 0 or 1

    @classmethod
    def of(cls, free: Floats, loadings: BorderedLoadings) -> "Joint":
        scales = np.r_[np.ones(len(free)), loadings.scales]
        columns = np.vstack([free, loadings.columns]) * scales[:, None]
        return cls(columns, scales, 1.0 * (np.arange(len(scales)) >= len(free)))

    def posterior(self, system: System) -> tuple[Regression, Floats]:
        """The columns on the terms' effects, and the covariance of w."""
        regression = system.regress(self.columns)
        information = regression.products(regression)
        jitter = _JITTER * information.diagonal()[self.prior == 0].sum()
        precision = information + np.diag(np.where(self.prior, 1.0, jitter))
        return regression, inverse_from_factor(np.linalg.cholesky(precision))

    def summary(self, covariance: Floats, variances: Floats) -> Penalized:
        return Penalized.of(variances, covariance * self.prior)


def starting_variances(columns: Floats, weights: Floats, widths: tuple[int, ...]) -> Floats:
    """Those that shrink a block's median column by half. A search from the straight side would
    stay there wherever only the fine wiggles are real."""
    blocks = np.split(columns**2 @ weights, np.cumsum(widths))[:-1]
    return np.array([1 / np.median(block[block > 0]) if block.any() else 1.0 for block in blocks])
