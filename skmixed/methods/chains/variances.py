"""The variances that a linear mixed model's posterior reports."""

from collections.abc import Sequence

import numpy as np

from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.results.posterior import Posterior, covariance_draws


def variance_draws(schema: Schema, covariances: Sequence[Floats], residual: Floats) -> Posterior:
    """From draws of each term's covariance, in the basis of its Z, and of the errors' variance."""
    # Z is orthonormal in each block, so a trace is the mean over the rows of z'Σz.
    effects = sum(np.einsum("...ii", covariance) for covariance in covariances)
    icc = effects / (effects + residual)
    return covariance_draws(schema, covariances) | {"residual_variance": residual, "icc": icc}
