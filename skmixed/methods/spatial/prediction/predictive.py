"""Predictions of a GLMM over a spatial field."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmixed.compiled.linalg import covariance_root, quadratic_forms, row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import UNSAVED, saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.methods.spatial.effects import term_columns
from skmixed.methods.spatial.prediction.kriging import Field, Kriging
from skmixed.methods.spatial.simulation import simulate_field
from skmixed.methods.spatial.sites import find_sites
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import Coefficients, GroupEffects, Latent

_REPLICATES = 100  # data sets behind a 95% band of residuals
_SITES_IN_GROUP = 4  # neighbours in the sites' order, whose residuals are judged together
_MOST_LOADINGS = 2**22  # rows × effects at a time


@saved_as("field_predictor")
@dataclass(frozen=True)
class FieldPredictor:
    """x'θ, plus the field and the effects of any groups. An older release's may lack a field."""

    coefficients: Coefficients
    field: Field | None
    n_jobs: int | None = dataclasses.field(default=None, metadata=UNSAVED)
    effects: tuple[GroupEffects, ...] = ()
    joint: Floats | None = None  # the covariance of the known levels' stacked effects b, given θ

    @cached_property
    def _known(self) -> tuple[Floats, Floats, Floats]:
        """b is mean + tilt·(θ − E θ) + root·N(0, I)."""
        assert self.joint is not None
        mean = np.concatenate([own.mean.ravel() for own in self.effects])
        tilt = np.vstack([own.tilt.reshape(own.mean.size, -1) for own in self.effects])
        return mean, tilt, covariance_root(self.joint)

    def latent(self, rows: Rows, with_variance: bool = True) -> Latent:
        if self.joint is None:
            return self._latent_at(rows.X, rows.coords, with_variance)
        size = max(_MOST_LOADINGS // len(self.joint), 1)
        pieces = np.array_split(np.arange(len(rows)), 1 + len(rows) // size)
        parts = [self._in_groups(rows.take(piece), with_variance) for piece in pieces]
        return Latent(*np.hstack(parts))

    def _in_groups(self, rows: Rows, with_variance: bool) -> Floats:
        columns = np.hstack([rows.X, term_columns(rows.terms).toarray()])
        known, new = self._latent_at(columns, rows.coords, with_variance), np.zeros(len(rows))
        for term, own in zip(rows.terms, self.effects, strict=True):
            new += (term.levels >= term.n_levels) * quadratic_forms(term.Z, own.population)
        return np.array([known.mean, known.variance + new, known.integrated + new])

    def _latent_at(self, columns: Floats, coords: Floats, with_variance: bool = True) -> Latent:
        """The columns are those of θ and then of b."""
        field, k = self.field, len(self.coefficients.mean)
        mean = row_products(columns[:, :k], self.coefficients.mean)
        spread: Floats = np.zeros(len(columns))
        if self.effects:
            mean += row_products(columns[:, k:], self._known[0])
        if field is not None:
            kriging = Kriging(field, self.n_jobs)
            carried, spread = kriging.carry(field.targets, kriging.locate(coords))
            mean, columns = mean + carried[:, 0], columns - carried[:, 1:]
        X, Z = columns[:, :k], columns[:, k:]
        if self.effects:
            _, tilt, root = self._known
            spread = spread + row_products(row_products(Z, root) ** 2, np.ones(len(root)))
            X = X + row_products(Z, tilt)
        variance = spread + self.coefficients.variance_of(X) if with_variance else spread
        return Latent(mean, variance, spread)

    def draw(self, rows: Rows, errors: Floats, rng: np.random.Generator) -> Floats:
        latent = rows.X @ (self.coefficients.mean[:, None] + errors)
        if self.effects:
            mean, tilt, root = self._known
            of_known = tilt @ errors + root @ rng.standard_normal((len(root), errors.shape[1]))
            latent += term_columns(rows.terms) @ (mean[:, None] + of_known)
            latent += self.draw_new_levels(rows, errors.shape[1], rng)
            errors = np.vstack([errors, of_known])
        if self.field is None:
            return latent
        return latent + Kriging(self.field, self.n_jobs).draw(rows.coords, errors, rng)

    def draw_new_levels(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        """What the levels that training did not see add to each row."""
        added = np.zeros((len(rows), n_samples))
        for term, own in zip(rows.terms, self.effects, strict=False):
            new = np.flatnonzero(term.levels >= term.n_levels)
            present, place = np.unique(term.levels[new], return_inverse=True)
            scores = rng.standard_normal((len(present), len(own.population), n_samples))
            drawn = covariance_root(own.population) @ scores
            added[new] += np.einsum("iq,iqs->is", term.Z[new], drawn[place])
        return added

    def field_at(self, coords: Floats) -> tuple[float, Floats, Floats]:
        """x'θ + z'b at their average, the field's mean, and their sum's standard deviation."""
        assert self.field is not None
        average = self.field.features.mean(axis=0)
        latent = self._latent_at(np.tile(average, (len(coords), 1)), coords)
        known = self._known[0] if self.effects else np.empty(0)
        level = float(average @ np.r_[self.coefficients.mean, known])
        return level, latent.mean - level, np.sqrt(latent.variance)


@saved_as("spatial_predictive")
@dataclass(frozen=True)
class SpatialPredictive(GeneralizedPredictive):
    predictor: FieldPredictor

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        field = self.predictor.field
        if field is None:
            return super().replicates(rows, y, rng)
        frame, points, sites = find_sites(rows.coords, field.frame.metric)
        points = points * frame.unit / field.frame.unit
        drawn = simulate_field(points, field.covariance, _REPLICATES, rng)
        eta = drawn[sites] + (rows.X @ self.predictor.coefficients.mean + rows.offset)[:, None]
        eta += self.predictor.draw_new_levels(rows.in_new_levels(), _REPLICATES, rng)
        replicates = np.column_stack([y, self.draw_responses(rows, eta, rng)])
        return self.residuals(rows, replicates), sites // _SITES_IN_GROUP
