"""The working model, from the user's prior."""

import numpy as np
from scipy.stats import norm

from skmixed._priors import QuantilePrior
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.methods.mixture.prior import coefficient_prior
from skmixed.methods.quantile.calibration.spread import robust_spread
from skmixed.methods.quantile.data import QuantileData
from skmixed.methods.quantile.model import Model, Penalty

_SCALE_ROWS = 3.0  # the weight of σ's automatic prior
# The standardised y has a spread of 1. With less than the first it was fitted exactly, and where
# most of it is tied its robust spread is kept above the second.
_EXACT_FIT, _LEAST_UNIT = 0.01, 1e-4


def make_models(
    design: Design, data: QuantileData, prior: QuantilePrior | None, quantile: float, penalty: str
) -> list[Model]:
    """At `quantile`, and with groups last at the median, which the calibration needs.

    They are for the standardised y. No `prior` means "auto".
    """
    response, scale, grouped = data.response, data.response.scale, design.rows.term.n_levels > 0
    lasso, ridge = grouped and penalty != "ridge", grouped and penalty != "lasso"
    levels = [quantile, 0.5] if grouped and quantile != 0.5 else [quantile]
    if prior is None:
        exact = response.values.std() <= _EXACT_FIT
        slope_scale = unit = 1.0 if exact else max(robust_spread(response.values), _LEAST_UNIT)
        net = Penalty(lasso, ridge, True, 0.0, 1 / unit, 1.0, 0.5 / unit**2)
        # The mean of σ's prior is the pinball loss of normal errors.
        shape = _SCALE_ROWS
        rates = (shape - 1) * np.sqrt(data.error_variance()) * norm.pdf(norm.ppf(levels))
    else:
        # A ridge alone needs its normalising constant, or it would not shrink at all.
        lasso_prior = float(prior.lasso_shape), float(prior.lasso_rate)
        ridge_prior = float(prior.ridge_shape), prior.ridge_rate * scale**2
        net = Penalty(lasso, ridge, not lasso, *lasso_prior, *ridge_prior)
        shape, rates = float(prior.scale_shape), [prior.scale_rate / scale] * len(levels)
        slope_scale = prior.slope_scale / scale
    normal = _coefficient_prior(design, data, prior)
    return [
        Model(level, net, shape, float(rate), *normal, slope_scale)
        for level, rate in zip(levels, rates, strict=True)
    ]


def _coefficient_prior(
    design: Design, data: QuantileData, prior: QuantilePrior | None
) -> tuple[Floats, Floats]:
    """Under any `prior`, a smooth's wiggles have their own, which is centred on a straight line."""
    precision, linear = coefficient_prior(design, data.response, prior)
    pooled, scale, free = data.response.pooled, data.response.scale, data.precisions == 0
    return (
        precision * np.outer(free, free) + np.diag(data.precisions),
        linear * free - data.precisions * pooled / scale,
    )
