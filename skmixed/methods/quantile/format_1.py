"""Predictions of quantile models that were saved in format 1. No new fit has these records."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.prediction.intervals import NoisyLaws, ShiftedLaws, integration_points
from skmixed.prediction.latent import GroupedPredictor
from skmixed.prediction.linear import QuantilePredictive
from skmixed.prediction.predictive import Draws

_SCORES = np.linspace(-4.0, 4.0, 161)


@saved_as("residual_model")
@dataclass(frozen=True)
class ResidualModel:
    """y as a centre plus an effect and an error, each by its quantiles at fixed normal scores."""

    centers: GroupedPredictor
    error_table: Floats
    effect_table: Floats
    total_table: Floats  # effect plus error, for a row of a new group
    n_draws: int = 1  # of the posterior; the tables are the same under each


def _look_up(table: Floats, scores: Floats) -> Floats:
    return np.interp(scores, _SCORES, table)


@saved_as("parallel_quantile_predictive")
@dataclass(frozen=True)
class ParallelQuantilePredictive(QuantilePredictive):
    """The quantile is the linear predictor, and the distribution about it is the same at each x."""

    distribution: ResidualModel | None  # a point estimate has none

    @property
    def _model(self) -> ResidualModel:
        assert self.distribution is not None
        return self.distribution

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        return self._laws(rows).quantiles(levels)

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        return self._laws(rows).cdf(y)

    def _laws(self, rows: Rows) -> ShiftedLaws:
        model, (_, error_scores, _, scores) = self._model, integration_points()
        latent, known = model.centers.latent(rows), rows.term.levels < rows.term.n_levels
        std = np.sqrt(np.maximum(latent.variance - latent.integrated, 0.0))
        laws = ShiftedLaws(latent.mean + rows.offset, [])
        for chosen, table in ((known, model.error_table), (~known, model.total_table)):
            noise = _look_up(table, error_scores)
            laws.parts.append((chosen, NoisyLaws(noise, scores, std[chosen])))
        return laws

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        indices = rng.integers(self._model.n_draws, size=n_samples)
        return Draws(self._model.centers.coefficients.draw_errors(n_samples, rng), indices)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        model = self._model
        new_effects = partial(_look_up, model.effect_table)
        latent = model.centers.draw(rows, parameters.errors, rng, new_effects)
        errors = _look_up(model.error_table, rng.standard_normal(latent.shape))
        return latent + rows.offset[:, None] + errors

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        raise NotImplementedError("Its tables do not say how far a row moves its group.")
