"""Predictions of y = x'β + effects + error, where the last two may have any shape."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.conditioning.kept import KeptRows
from skmixed.prediction.conditioning.shaped import given_laws
from skmixed.prediction.intervals import NoisyLaws, ShiftedLaws, integration_points
from skmixed.prediction.latent import GroupedPredictor, latent_of
from skmixed.prediction.noise import PosteriorNoise
from skmixed.prediction.predictive import Draws
from skmixed.prediction.replicates import fresh_replicates


@dataclass(frozen=True)
class AdditivePredictive(ABC):
    """Of a model whose prediction is on the scale of the linear predictor."""

    predictor: GroupedPredictor

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        return latent.mean + rows.offset, np.sqrt(latent.variance) if with_std else None

    @abstractmethod
    def quantiles(self, rows: Rows, levels: Floats) -> Floats: ...

    @abstractmethod
    def cdf(self, rows: Rows, y: Floats) -> Floats: ...

    @abstractmethod
    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws: ...

    @abstractmethod
    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def conditioned(self, rows: Rows, y: Floats) -> Self: ...

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        fixed, _ = self.predict(rows, random_effects=False)
        return fresh_replicates(self, rows, y, rng) - fixed[:, None], rows.term.levels


@dataclass(frozen=True)
class QuantilePredictive(AdditivePredictive):
    quantile: float


@saved_as("linear_predictive")
@dataclass(frozen=True)
class LinearPredictive(AdditivePredictive):
    noise: PosteriorNoise
    residuals: KeptRows | None = None  # for `condition`, if a law is not normal

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        return self._laws(rows).quantiles(levels)

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        return self._laws(rows).cdf(y)

    def _laws(self, rows: Rows) -> ShiftedLaws:
        latent = self.predictor.latent(rows)
        std = np.sqrt(np.maximum(latent.variance - latent.integrated, 0.0))
        shares, error_scores, effect_scores, scores = integration_points()
        draws = (shares * self.noise.n_draws).astype(np.intp)
        known = np.all([term.levels < term.n_levels for term in rows.terms], axis=0)
        laws = ShiftedLaws(latent.mean + rows.offset, [])
        if known.any():
            noise = self.noise.error.at(error_scores, draws)
            laws.parts.append((known, NoisyLaws(noise, scores, std[known])))
        if (new := ~known).any():
            if rows.has_one_intercept:  # then all new rows share one distribution
                noise = self.noise.error.at(error_scores, draws)
                noise += self.noise.terms[0].first.at(effect_scores, draws)
                laws.parts.append((new, NoisyLaws(noise, scores, std[new])))
            else:
                laws.parts.append((new, self.noise.mixtures(rows, np.flatnonzero(new), std[new])))
        return laws

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        indices = rng.integers(self.noise.n_draws, size=n_samples)
        return Draws(self.predictor.coefficients.draw_errors(n_samples, rng), indices)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        if rows.has_one_intercept:
            new_effects = partial(self.noise.terms[0].first.at, draws=parameters.indices)
            latent = self.predictor.draw(rows, parameters.errors, rng, new_effects)
        else:
            latent = self.predictor.draw(rows, parameters.errors, rng, np.zeros_like)
            self.noise.add_new_effects(latent, rows, parameters.indices, rng)
        errors = self.noise.error.at(rng.standard_normal(latent.shape), parameters.indices)
        return latent + rows.offset[:, None] + errors

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        laws = self.noise.error, self.noise.terms[0].first
        predictor = given_laws(self.predictor, rows, y - rows.offset, laws, self.residuals)
        return replace(self, predictor=predictor)
