"""The prior, and the group effects that follow from draws of the other parameters.

Every sampler writes a draw as (θ, σu², σe²).
"""

from typing import NamedTuple

import numpy as np

from skmixed._typing import Floats
from skmixed.likelihood.gaussian import GroupSums, within_variance
from skmixed.mcmc.densities import WIDE_PRECISION


class Prior(NamedTuple):
    """θ ~ N(0, I / coef_precision), and inverse gamma variances.

    If `ratio_scale` is positive, σu/σe is instead half-t with 3 degrees of freedom and that scale.
    """

    coef_precision: float
    residual_shape: float
    residual_rate: float
    group_shape: float
    group_rate: float
    ratio_scale: float


def automatic_prior(sums: GroupSums) -> Prior:
    """For a standardised y: σu on the scale of the pooled residuals, and σe² worth one row."""
    variance = within_variance(sums)
    return Prior(WIDE_PRECISION, 0.5, 0.5 * variance, 0.0, 0.0, variance**-0.5)


def effect_moments(sums: GroupSums, draws: Floats) -> tuple[Floats, Floats, Floats]:
    """Each effect's posterior mean, variance and covariance with θ, from draws (S, k + 2).

    Given a draw, u ~ N(s m'v, σe² s / n), with v = (−θ, 1) and s = nλ / (1 + nλ). Only moments
    of s v are needed, and groups of one size share them.
    """
    k = draws.shape[1] - 2
    n_draws, n_groups = len(draws), len(sums.sizes)
    if not n_groups:
        return np.empty(0), np.empty(0), np.empty((0, k))
    v = np.ones((k + 1, n_draws))
    v[:k] = -draws[:, :k].T
    centered = (v[:k].mean(axis=1, keepdims=True) - v[:k]).T
    residual, inverse_ratio = draws[:, k + 1].copy(), draws[:, k + 1] / draws[:, k]
    mean, variance, cross = np.empty(n_groups), np.empty(n_groups), np.empty((n_groups, k))
    for index, size in enumerate(sums.class_sizes):
        members = sums.size_class == index
        m, share = sums.means[members], size / (size + inverse_ratio)
        shrunk = v * share
        center = shrunk.mean(axis=1)
        shrunk -= center[:, None]
        mean[members] = m @ center
        between_draws = np.sum(m @ (shrunk @ shrunk.T) * m, axis=1)
        variance[members] = (between_draws + np.einsum("i,i", residual, share) / size) / n_draws
        cross[members] = m @ (shrunk @ centered) / n_draws
    return mean, variance, cross
