"""Posterior draws of the distributions of the errors, and of a new level's effects."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import qmc

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.normal_mixture import mixture_quantiles
from skmixed.prediction.skew_laplace import quantile, split_covariance

# Powers of two. A skewed part adds a mixing variable to integrate over, and so needs more points.
_NORMAL_POINTS, _SKEWED_POINTS = 11, 12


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

    def given(self, mixing: Floats, draws: Ints) -> tuple[Floats, Floats]:
        """The mean and variance given V, which makes γ(V − 2) + σ√V·Z normal."""
        if self.gamma is None:
            return np.zeros(len(draws)), self.sigma2[draws]
        return self.gamma[draws] * (mixing - 2), self.sigma2[draws] * mixing


@saved_as("term_law")
@dataclass(frozen=True)
class TermLaw:
    """Of one level's effects: the first has any `Law`, and given it the others are normal."""

    first: Law
    covariance: Floats | None = None  # (draws, q, q) in the basis of Z; None if q is 1

    @classmethod
    def normal(cls, covariance: Floats) -> "TermLaw":
        """From draws, (draws, q, q), of the covariance of normal effects."""
        return cls(Law(covariance[:, 0, 0].copy()), covariance if covariance.shape[1] > 1 else None)

    def at(self, scores: Floats, draws: Ints) -> Floats:
        """Effects from standard normal scores, both shaped (levels, q, len(draws))."""
        first = self.first.at(scores[:, :1], draws)
        if self.covariance is None:
            return first
        loadings, rest = split_covariance(self.covariance[draws])
        others = np.einsum("sab,lbs->las", covariance_root(rest), scores[:, 1:])
        return np.concatenate([first, first * loadings.T + others], axis=1)

    def given(self, mixing: Floats, draws: Ints) -> tuple[Floats, Floats]:
        """The means (q, P) and covariances (q, q, P) given the first effect's V."""
        mean, variance = self.first.given(mixing, draws)
        if self.covariance is None:
            return mean[None], variance[None, None]
        loadings, rest = split_covariance(self.covariance[draws])
        loadings = np.vstack([np.ones(len(draws)), loadings.T])
        covariance = loadings[:, None] * loadings * variance
        covariance[1:, 1:] += np.moveaxis(rest, 0, 2)
        return loadings * mean, covariance

    def total_variance(self) -> Floats:
        return (
            self.first.sigma2 if self.covariance is None else np.einsum("dii->d", self.covariance)
        )


@saved_as("posterior_noise")
@dataclass(frozen=True)
class PosteriorNoise:
    error: Law
    terms: tuple[TermLaw, ...]

    @property
    def n_draws(self) -> int:
        return len(self.error.sigma2)

    def errors(self, scores: Floats, draws: Ints) -> Floats:
        return self.error.at(scores, draws)

    def new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return self.terms[0].first.at(scores, draws)

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return self.errors(error_scores, draws) + self.new_effects(effect_scores, draws)

    def add_new_effects(
        self, latent: Floats, rows: Rows, draws: Ints, rng: np.random.Generator
    ) -> None:
        """To `latent`, shaped (n, len(draws)). The rows of a new level share its effects."""
        for term, law in zip(rows.terms, self.terms, strict=True):
            new, width = term.levels >= term.n_levels, term.Z.shape[1]
            present, place = np.unique(term.levels[new], return_inverse=True)
            effects = law.at(rng.standard_normal((len(present), width, len(draws))), draws)
            for column in range(width):
                latent[new] += term.Z[new, column, None] * effects[place, column]

    def quantiles(self, rows: Rows, chosen: Ints, std: Floats, levels: Floats) -> Floats:
        """For the chosen rows: of the error, plus the effects of each term in which the row is
        new, plus N(0, std²). Given a draw and the mixing variables, that sum is normal."""
        skewed = any(law.gamma is not None for law in (self.error, *(t.first for t in self.terms)))
        shares, *mixing = _points(_SKEWED_POINTS if skewed else _NORMAL_POINTS, len(self.terms))
        # In order of their spread, a few draws stand well for all.
        order = np.argsort(self.error.sigma2 + sum(law.total_variance() for law in self.terms))
        draws, zero = order[(shares * self.n_draws).astype(np.intp)], np.zeros(len(shares))
        parts = [
            (std**2, zero, zero + 1),
            (np.ones(len(chosen)), *self.error.given(mixing[0], draws)),
        ]
        for term, law, values in zip(rows.terms, self.terms, mixing[1:], strict=True):
            z = term.Z[chosen].T * (term.levels[chosen] >= term.n_levels)
            means, covariances = law.given(values, draws)
            for a in range(len(z)):
                parts += [(z[a], means[a], zero)] * (law.first.gamma is not None)
                parts += [
                    (z[a] * z[b] * (1 + (a != b)), zero, covariances[a, b]) for b in range(a + 1)
                ]
        loadings, means, variances = (np.array(part) for part in zip(*parts, strict=True))
        return mixture_quantiles(loadings.T, means, variances, levels)


@cache
def _points(exponent: int, n_terms: int) -> Floats:
    """Fixed quasi-random points: a share of the draws, then V of the error and of each term."""
    points = qmc.Sobol(2 + n_terms, scramble=False).random_base2(exponent).T + 0.5 ** (exponent + 1)
    return np.vstack([points[:1], -2 * np.log(points[1:])])
