"""Predictions of y = x'β + effects + error, where the last two may have any shape."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.likelihood.skew_laplace import quantile
from skmixed.prediction.checks import fresh_replicates
from skmixed.prediction.intervals import integration_points, noisy_quantiles
from skmixed.prediction.latent import GroupedPredictor, latent_of
from skmixed.prediction.predictive import Draws


class Noise(Protocol):
    """Errors and new groups' effects as functions of standard normal scores, under the
    posterior draws whose indices broadcast against those."""

    @property
    def n_draws(self) -> int: ...

    def errors(self, scores: Floats, draws: Ints) -> Floats: ...

    def new_effects(self, scores: Floats, draws: Ints) -> Floats: ...

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        """The effect plus the error, for a row of a new group."""


@saved_as("law")
@dataclass(frozen=True)
class Law:
    """Posterior draws of a centred distribution: skew-Laplace, or without `gamma` normal."""

    sigma2: Floats
    gamma: Floats | None = None

    def at(self, scores: Floats, draws: Ints) -> Floats:
        if self.gamma is None:
            return scores * np.sqrt(self.sigma2[draws])
        sigma2, gamma = self.sigma2[draws], self.gamma[draws]
        return quantile(log_ndtr(scores), log_ndtr(-scores), sigma2, gamma) - 2 * gamma


@saved_as("posterior_noise")
@dataclass(frozen=True)
class PosteriorNoise:
    error: Law
    effect: Law

    @property
    def n_draws(self) -> int:
        return len(self.error.sigma2)

    def errors(self, scores: Floats, draws: Ints) -> Floats:
        return self.error.at(scores, draws)

    def new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return self.effect.at(scores, draws)

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return self.errors(error_scores, draws) + self.new_effects(effect_scores, draws)


@saved_as("linear_predictive")
@dataclass(frozen=True)
class LinearPredictive:
    predictor: GroupedPredictor
    noise: Noise

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        return latent.mean + rows.offset, np.sqrt(latent.variance) if with_std else None

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        latent = self.predictor.latent(rows)
        std = np.sqrt(np.maximum(latent.variance - latent.integrated, 0.0))
        shares, error_scores, effect_scores, scores = integration_points()
        draws = (shares * self.noise.n_draws).astype(np.intp)
        known, offsets = rows.term.levels < rows.term.n_levels, np.empty((len(rows), len(levels)))
        if known.any():
            noise = self.noise.errors(error_scores, draws)
            offsets[known] = noisy_quantiles(noise, scores, std[known], levels)
        if not known.all():
            noise = self.noise.new_rows(error_scores, effect_scores, draws)
            offsets[~known] = noisy_quantiles(noise, scores, std[~known], levels)
        return (latent.mean + rows.offset)[:, None] + offsets

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        indices = rng.integers(self.noise.n_draws, size=n_samples)
        return Draws(self.predictor.coefficients.draw_errors(n_samples, rng), indices)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        new_effects = partial(self.noise.new_effects, draws=parameters.indices)
        latent = self.predictor.draw(rows, parameters.errors, rng, new_effects)
        errors = self.noise.errors(rng.standard_normal(latent.shape), parameters.indices)
        return latent + rows.offset[:, None] + errors

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        fixed, _ = self.predict(rows, random_effects=False)
        return fresh_replicates(self, rows, y, rng) - fixed[:, None], rows.term.levels
