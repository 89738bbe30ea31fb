"""Predictions of a model of one quantile, whose distribution comes from its residuals."""

from dataclasses import dataclass

import numpy as np

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.latent import GroupedPredictor, latent_of
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.predictive import Draws


@saved_as("quantile_predictive")
@dataclass(frozen=True)
class QuantilePredictive:
    predictor: GroupedPredictor
    quantile: float
    distribution: LinearPredictive | None  # of y; a point estimate has none

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        return latent.mean + rows.offset, np.sqrt(latent.variance) if with_std else None

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        assert self.distribution is not None
        return self.distribution.quantiles(rows, levels)

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        assert self.distribution is not None
        return self.distribution.draw_parameters(n_samples, rng)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        assert self.distribution is not None
        return self.distribution.sample(rows, parameters, rng)

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        assert self.distribution is not None
        return self.distribution.replicates(rows, y, rng)


def new_group_shift(rows: Rows, y: Floats, theta: Floats, quantile: float) -> tuple[Floats, float]:
    """The residuals y − x'β, and what a new group's quantile adds to x'β.

    x'β is the quantile within a group of no effect. Across groups the effects widen the
    distribution, which moves every quantile outward.
    """
    residuals = y - rows.offset - row_products(rows.X, theta)
    return residuals, float(np.quantile(residuals, quantile)) if rows.term.n_levels else 0.0
