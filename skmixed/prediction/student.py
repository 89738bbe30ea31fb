"""Gaussian predictions that allow for the error in the estimated variances.

A new level's variance may rest on a handful of groups. A new observation then follows Student's t
about its prediction, with Satterthwaite's degrees of freedom for that row's variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.predictive import Draws

# Below 3 a draw would have no variance.
_LEAST_FREEDOM, _MOST_FREEDOM = 3.0, 1e9
_LEAST_ROOT = 0.2  # of (χ²/ν)^⅓, whose normal approximation could turn negative


@saved_as("student_predictive")
@dataclass(frozen=True, kw_only=True)
class StudentPredictive(GeneralizedPredictive):
    # How each term's covariance, (q, q, r), and log σ², (r,), change under r independent errors
    # of one standard deviation.
    population_errors: tuple[Floats, ...]
    dispersion_errors: Floats  # or (p, r), of the coefficients of a side formula
    process_errors: Floats | None = None  # (r,) likewise, of the variance of a process in time

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        center, scale, freedom = self._student(rows)
        return center[:, None] + scale[:, None] * stdtrit(freedom[:, None], levels)

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        center, scale, freedom = self._student(rows)
        return stdtr(freedom, (y - center) / scale)

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        """Each draw has one error in the variances, as Wilson and Hilferty's χ²/ν."""
        latent = self.predictor.latent(rows, with_variance=False)
        center = (latent.mean + rows.offset)[:, None]
        draws = super().sample(rows, parameters, rng) - center
        spread = 2 / (9 * self._freedom(rows, latent.integrated)[:, None])
        roots = 1 - spread + np.sqrt(spread) * rng.standard_normal(draws.shape[1])
        draws /= np.maximum(roots, _LEAST_ROOT, out=roots) ** 1.5
        return draws + center

    def _student(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Each row's centre, scale and degrees of freedom."""
        latent = self.predictor.latent(rows)
        scale = np.sqrt(latent.variance + 1 / self.observation_at(rows).precision)
        return latent.mean + rows.offset, scale, self._freedom(rows, latent.integrated)

    def _freedom(self, rows: Rows, of_new_levels: Floats) -> Floats:
        """The error of the prediction itself is taken to change in proportion to the rest."""
        variances = np.full(len(rows), 1 / self.observation_at(rows).precision)
        errors = self.dispersion_errors
        errors = errors if rows.dispersion is None else rows.dispersion[:, 1:] @ errors
        changes = variances[:, None] * errors
        for term, errors in zip(rows.terms, self.population_errors, strict=False):
            new = term.levels >= term.n_levels
            for column, own in enumerate(errors if new.any() else ()):
                changes[new] += term.Z[new, column, None] * row_products(term.Z[new], own)
        if self.process_errors is not None and rows.series is not None:
            changes[rows.series.levels >= rows.series.n_levels] += self.process_errors
        changes /= (variances + of_new_levels)[:, None]
        spread = row_products(changes**2, np.ones(changes.shape[1]))
        return np.maximum(2 / np.maximum(spread, 2 / _MOST_FREEDOM), _LEAST_FREEDOM)
