"""The linear predictor of a grouped model: its mean, its uncertainty and joint draws of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from skmixed.compiled.linalg import covariance_root, quadratic_forms, row_products
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.prediction.coupling import Coupling, Links
from skmixed.prediction.process import ProcessEffects


@dataclass(frozen=True)
class Latent:
    """The linear predictor of each row, without the offset."""

    mean: Floats
    variance: Floats  # all that is uncertain in it: coefficients and effect
    integrated: Floats  # the part of `variance` that a mean on y's scale averages over


@saved_as("coefficients")
@dataclass(frozen=True)
class Coefficients:
    """The coefficients θ of the design's X."""

    mean: Floats
    covariance: Floats

    @classmethod
    def from_draws(cls, draws: Floats) -> "Coefficients":
        flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
        mean = flat.mean(axis=0)
        return cls(mean, (flat - mean).T @ (flat - mean) / len(flat))

    def variance_of(self, X: Floats) -> Floats:
        return quadratic_forms(X, self.covariance)

    def latent(self, X: Floats, with_variance: bool = True) -> Latent:
        variance = self.variance_of(X) if with_variance else np.zeros(len(X))
        return Latent(row_products(X, self.mean), variance, np.zeros(len(X)))

    def draw_errors(self, n_samples: int, rng: np.random.Generator) -> Floats:
        """Draws of θ − mean, shaped (k, n_samples)."""
        return covariance_root(self.covariance) @ rng.standard_normal((len(self.mean), n_samples))


class Predictor(Protocol):
    """A fitted linear predictor: coefficients, and effects of groups or of places."""

    @property
    def coefficients(self) -> Coefficients: ...

    def latent(self, rows: Rows, with_variance: bool = True) -> Latent:
        """Without `with_variance`, `variance` need hold no more than `integrated`."""

    def draw(self, rows: Rows, errors: Floats, rng: np.random.Generator) -> Floats:
        """Joint draws, (n, S), one for each column of `errors`, which are draws of θ − E θ."""


def latent_of(
    predictor: Predictor, rows: Rows, random_effects: bool, with_variance: bool
) -> Latent:
    """Without `random_effects`, all effects are zero."""
    if random_effects:
        return predictor.latent(rows, with_variance)
    return predictor.coefficients.latent(rows.X, with_variance)


@saved_as("group_effects")
@dataclass(frozen=True)
class GroupEffects:
    """A known group's effects are N(mean + tilt (θ − E θ), covariance), given θ.

    Without the tilt, errors in the intercept and in an effect would add up where they cancel.
    """

    mean: Floats  # (G, q)
    tilt: Floats  # (G, q, k)
    covariance: Floats  # (G, q, q)
    population: Floats  # (q, q), the covariance of a new group's effects
    new_group_mean: float = 0.0  # other than 0 only in a quantile model of format 1

    def variances(self, coefficients: Coefficients, weights: Floats) -> Floats:
        """Of each known group's weighted sum of effects, with θ uncertain."""
        given_theta = weights @ self.covariance @ weights
        return given_theta + coefficients.variance_of(weights @ self.tilt)


def intercept_effects(
    moments: tuple[Floats, Floats, Floats],
    scale: float,
    coefficient_covariance: Floats,
    population: float,
) -> GroupEffects:
    """Random intercepts from their means, variances and covariances with θ, for y / scale."""
    mean, variance, cross = scale * moments[0], scale**2 * moments[1], scale**2 * moments[2]
    tilt = cross @ np.linalg.pinv(coefficient_covariance, hermitian=True)
    given_theta = np.maximum(variance - np.sum(tilt * cross, axis=1), 0.0)
    return GroupEffects(
        mean[:, None], tilt[:, None, :], given_theta[:, None, None], np.array([[population]])
    )


@saved_as("grouped_predictor")
@dataclass(frozen=True)
class GroupedPredictor:
    """x'θ plus the effects of each term. A row may be known in one term and new in another."""

    coefficients: Coefficients
    effects: tuple[GroupEffects, ...]
    # Of the terms' known levels. Without it they are independent of one another given θ.
    coupling: Coupling | None = None
    # Where `effects` holds modes: each term's posterior means, (G, q). They stand in for the
    # modes, and a mean on y's scale then averages over known levels as it does over new ones.
    averaged: tuple[Floats, ...] | None = None
    process: ProcessEffects | None = None

    def latent(self, rows: Rows, with_variance: bool = True) -> Latent:
        if self.process is None or rows.series is None:
            return self._of_terms(rows, with_variance)
        process, timeline = self.process, self.process.timeline(rows.series)
        rest, own = self._of_terms(rows, False), process.variances(timeline)
        mean = rest.mean + process.means(timeline)
        if with_variance or self.averaged is not None:
            rest = self._of_terms(process.unexplained(rows, timeline), with_variance)
        return Latent(mean, rest.variance + own, rest.integrated + own)

    def _of_terms(self, rows: Rows, with_variance: bool) -> Latent:
        mean, integrated = row_products(rows.X, self.coefficients.mean), np.zeros(len(rows))
        tilted = rows.X.copy(order="F") if with_variance else rows.X
        for term, effects, centers in zip(rows.terms, self.effects, self._centers, strict=True):
            known = term.levels < term.n_levels
            codes, z = term.levels[known], term.Z[known]
            mean[known] += np.sum(z * centers[codes], axis=1)
            if not known.all():
                mean[~known] += effects.new_group_mean
                integrated[~known] += quadratic_forms(term.Z[~known], effects.population)
            for column in range(z.shape[1] if with_variance else 0):
                tilted[known] += z[:, column, None] * effects.tilt[codes, column]
        spread = self.coefficients.variance_of(tilted) if with_variance else np.zeros(len(rows))
        if self.averaged is not None:
            integrated += self._known_variances(rows)
        elif with_variance:
            spread += self._known_variances(rows)
        return Latent(mean, spread + integrated, integrated)

    def draw(
        self,
        rows: Rows,
        errors: Floats,
        rng: np.random.Generator,
        new_effects: Callable[[Floats], Floats] | None = None,
    ) -> Floats:
        """The rows of a level share its effects.

        `new_effects` turns standard normal scores, (levels, q, S), into effects of new levels;
        by default these are normal.
        """
        if self.process is None or rows.series is None:
            return self._draw_terms(rows, errors, rng, new_effects)
        process, timeline = self.process, self.process.timeline(rows.series)
        rest = process.unexplained(rows, timeline)
        shift = self._of_terms(rows, False).mean - self._of_terms(rest, False).mean
        drawn = self._draw_terms(rest, errors, rng, new_effects)
        drawn += process.draw_errors(timeline, errors.shape[1], rng)
        return drawn + (shift + process.means(timeline))[:, None]

    def _draw_terms(
        self,
        rows: Rows,
        errors: Floats,
        rng: np.random.Generator,
        new_effects: Callable[[Floats], Floats] | None,
    ) -> Floats:
        latent = rows.X @ (self.coefficients.mean[:, None] + errors)
        for term, effects, centers in zip(rows.terms, self.effects, self._centers, strict=True):
            present, place = np.unique(term.levels, return_inverse=True)
            known = present < term.n_levels
            codes = present[known]
            drawn = rng.standard_normal((len(present), term.Z.shape[1], errors.shape[1]))
            own = (
                0.0 if self.coupling else covariance_root(effects.covariance[codes]) @ drawn[known]
            )
            drawn[known] = own + (centers[codes][..., None] + effects.tilt[codes] @ errors)
            if new_effects is None:
                drawn[~known] = covariance_root(effects.population) @ drawn[~known]
            else:
                drawn[~known] = effects.new_group_mean + new_effects(drawn[~known])
            for column in range(term.Z.shape[1]):
                latent += term.Z[:, column, None] * drawn[place, column]
        if self.coupling:
            latent += self.coupling.draw(rows.terms, errors.shape[1], rng)
        return latent

    def at_modes(self) -> "GroupedPredictor":
        return replace(self, averaged=None, process=self.process and self.process.at_modes())

    @property
    def _centers(self) -> tuple[Floats, ...]:
        return self.averaged or tuple(effects.mean for effects in self.effects)

    def _known_variances(self, rows: Rows) -> Floats:
        """Of the sum of each row's known effects, given θ."""
        own = np.zeros((len(rows.terms), len(rows)))
        for term, effects, variances in zip(rows.terms, self.effects, own, strict=True):
            known = term.levels < term.n_levels
            codes, z = term.levels[known], term.Z[known]
            products = np.sum(effects.covariance[codes] * z[:, None, :], axis=2)
            variances[known] = np.sum(z * products, axis=1)
        if self.coupling is None:
            return own.sum(axis=0)
        # Levels that are not linked have an approximate covariance, which Cauchy-Schwarz bounds.
        largest = np.sqrt(np.maximum(own, 0.0)).sum(axis=0) ** 2
        return np.minimum(self.coupling.variances(rows.terms), largest)


class ConditionalEffects(NamedTuple):
    """The stacked effects given θ, with the covariances that `Links` asks for."""

    mean: Floats  # (N,) at E θ
    tilt: Floats  # (N, k)
    pairs: Floats  # (P,)
    with_summaries: Floats  # (N, s)


def linked_predictor(
    coefficients: Coefficients,
    links: Links,
    given: ConditionalEffects,
    populations: Sequence[Floats],
) -> GroupedPredictor:
    parts = links.by_term(given.mean), links.by_term(given.tilt), links.within_levels(given.pairs)
    effects = tuple(GroupEffects(*own) for own in zip(*parts, populations, strict=True))
    if len(effects) == 1:
        return GroupedPredictor(coefficients, effects)
    coupling = Coupling.from_covariances(links, given.pairs, given.with_summaries)
    return GroupedPredictor(coefficients, effects, coupling)


def predictor_from_moments(
    coefficients: Coefficients,
    links: Links,
    mean: Floats,
    pair_covariances: Floats,
    with_theta: Floats,
    with_summaries: Floats,
    populations: Sequence[Floats],
) -> GroupedPredictor:
    """From the stacked effects' posterior moments. These must all come from the same draws as
    `coefficients`, or errors that should cancel leave their Monte Carlo noise behind."""
    tilt = with_theta @ np.linalg.pinv(coefficients.covariance, hermitian=True)
    pairs = pair_covariances.copy()
    for column in range(tilt.shape[1]):
        pairs -= tilt[links.first, column] * with_theta[links.second, column]
    with_summaries = with_summaries - tilt @ (with_theta.T @ links.summaries)
    given = ConditionalEffects(mean, tilt, pairs, with_summaries)
    return linked_predictor(coefficients, links, given, populations)
