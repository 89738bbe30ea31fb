"""Predictions of a GLMM: a family's distribution about a normal linear predictor."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.likelihood.families import BINOMIAL, FAMILIES, GAUSSIAN
from skmixed.prediction.checks import fresh_replicates
from skmixed.prediction.counts import count_quantiles, draw_counts, rate_moments
from skmixed.prediction.latent import Predictor, latent_of
from skmixed.prediction.predictive import Draws


@saved_as("generalized_predictive")
@dataclass(frozen=True)
class GeneralizedPredictive:
    predictor: Predictor
    family_name: str
    dispersion: float = 1.0  # the Gaussian's residual variance

    @property
    def family(self) -> int:
        return FAMILIES[self.family_name]

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        link = latent.mean + rows.offset
        mean = rows.trials * rate_moments(self.family, link, latent.integrated)[0]
        if not with_std:
            return mean, None
        return mean, rows.trials * rate_moments(self.family, link, latent.variance)[1]

    def link(
        self, rows: Rows, random_effects: bool, with_std: bool
    ) -> tuple[Floats, Floats | None]:
        latent = latent_of(self.predictor, rows, random_effects, with_std)
        return latent.mean + rows.offset, np.sqrt(latent.variance) if with_std else None

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        latent = self.predictor.latent(rows)
        link = latent.mean + rows.offset
        if self.family == GAUSSIAN:
            std = np.sqrt(latent.variance + self.dispersion)
            return link[:, None] + np.outer(std, ndtri(levels))
        given = rows.trials, link, np.sqrt(latent.variance)
        return np.column_stack([count_quantiles(self.family, level, *given) for level in levels])

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws:
        errors = self.predictor.coefficients.draw_errors(n_samples, rng)
        return Draws(errors, np.zeros(n_samples, dtype=np.intp))

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        eta = self.predictor.draw(rows, parameters.errors, rng) + rows.offset[:, None]
        return self.draw_responses(rows, eta, rng)

    def draw_responses(self, rows: Rows, eta: Floats, rng: np.random.Generator) -> Floats:
        if self.family == GAUSSIAN:
            return rng.normal(eta, np.sqrt(self.dispersion))
        return draw_counts(self.family, eta, rows.trials[:, None], rng)

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        return self.residuals(rows, fresh_replicates(self, rows, y, rng)), rows.term.levels

    def residuals(self, rows: Rows, y: Floats) -> Floats:
        """Of each column of y from the coefficients alone, on the link scale."""
        if self.family != GAUSSIAN:  # the empirical link, which half a count keeps finite
            failures = rows.trials[:, None] - y + 0.5 if self.family == BINOMIAL else 1.0
            y = np.log((y + 0.5) / failures)
        return y - self.link(rows, random_effects=False, with_std=False)[0][:, None]
