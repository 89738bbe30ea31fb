"""The normal prior of the coefficients."""

import numpy as np

from skmixed._priors import QuantilePrior, SkewLaplacePrior
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.methods.chains.densities import WIDE_PRECISION


def coefficient_prior(
    design: Design, response: StandardResponse, prior: QuantilePrior | SkewLaplacePrior | None
) -> tuple[Floats, Floats]:
    """The standardised θ's precision, and that times its mean. No `prior` means "auto"."""
    if prior is None:
        return WIDE_PRECISION * np.eye(k := len(response.pooled)), np.zeros(k)
    return response.normal_prior(design.schema.basis.to_user, prior.coef_variance)
