"""Predictions of y = x'β + effects + error, where the last two may have any shape."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.intervals import integration_points, noisy_quantiles
from skmixed.prediction.latent import GroupedPredictor, latent_of
from skmixed.prediction.noise import PosteriorNoise
from skmixed.prediction.predictive import Draws
from skmixed.prediction.replicates import fresh_replicates


class Noise(Protocol):
    """Errors and new groups' effects as functions of standard normal scores, under the
    posterior draws whose indices broadcast against those.

    This serves one random intercept. Slopes and several terms need a `PosteriorNoise`.
    """

    @property
    def n_draws(self) -> int: ...

    def errors(self, scores: Floats, draws: Ints) -> Floats: ...

    def new_effects(self, scores: Floats, draws: Ints) -> Floats: ...

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        """The effect plus the error, for a row of a new group."""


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
    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws: ...

    @abstractmethod
    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats: ...

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        fixed, _ = self.predict(rows, random_effects=False)
        return fresh_replicates(self, rows, y, rng) - fixed[:, None], rows.term.levels


@dataclass(frozen=True)
class QuantilePredictive(AdditivePredictive):
    quantile: float


@saved_as("linear_predictive")
@dataclass(frozen=True)
class LinearPredictive(AdditivePredictive):
    noise: Noise

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        latent = self.predictor.latent(rows)
        std = np.sqrt(np.maximum(latent.variance - latent.integrated, 0.0))
        shares, error_scores, effect_scores, scores = integration_points()
        draws = (shares * self.noise.n_draws).astype(np.intp)
        known = np.all([term.levels < term.n_levels for term in rows.terms], axis=0)
        offsets = np.empty((len(rows), len(levels)))
        if known.any():
            noise = self.noise.errors(error_scores, draws)
            offsets[known] = noisy_quantiles(noise, scores, std[known], levels)
        if len(new := np.flatnonzero(~known)):
            if rows.has_one_intercept:  # then all new rows share one distribution
                noise = self.noise.new_rows(error_scores, effect_scores, draws)
                offsets[new] = noisy_quantiles(noise, scores, std[new], levels)
            else:
                assert isinstance(self.noise, PosteriorNoise)
                offsets[new] = self.noise.quantiles(rows, new, std[new], levels)
        return (latent.mean + rows.offset)[:, None] + offsets

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        indices = rng.integers(self.noise.n_draws, size=n_samples)
        return Draws(self.predictor.coefficients.draw_errors(n_samples, rng), indices)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        if rows.has_one_intercept:
            new_effects = partial(self.noise.new_effects, draws=parameters.indices)
            latent = self.predictor.draw(rows, parameters.errors, rng, new_effects)
        else:
            assert isinstance(self.noise, PosteriorNoise)
            latent = self.predictor.draw(rows, parameters.errors, rng, np.zeros_like)
            self.noise.add_new_effects(latent, rows, parameters.indices, rng)
        errors = self.noise.errors(rng.standard_normal(latent.shape), parameters.indices)
        return latent + rows.offset[:, None] + errors
