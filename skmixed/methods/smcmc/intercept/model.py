"""The prior. Every sampler writes a draw as (θ, σu², σe²)."""

from typing import NamedTuple

from skmixed.latent.group_sums import GroupSums, within_variance
from skmixed.methods.chains.densities import WIDE_PRECISION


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
