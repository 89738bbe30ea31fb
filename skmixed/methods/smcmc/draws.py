"""What either kind of sampler returns."""

from dataclasses import dataclass

from skmixed.core.typing import Floats
from skmixed.prediction.latent import GroupedPredictor


@dataclass(frozen=True)
class GaussianDraws:
    """In the units of y. Draws are shaped (chain, draw, ...)."""

    theta: Floats
    residual_variance: Floats
    covariances: list[Floats]  # of each term's effects, in the basis of its Z
    predictor: GroupedPredictor
    # The maximum for the standardised y, where the sampler's own sums give it.
    log_likelihood: float | None = None
