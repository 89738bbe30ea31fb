"""Posterior draws of the distributions of the errors, and of a new level's effects."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.intervals import sobol_points
from skmixed.prediction.normal_mixture import NormalMixtures

# Powers of two. A mixture adds a variable to integrate over, and so needs more points.
_NORMAL_POINTS, _MIXTURE_POINTS = 11, 12


@saved_as("law")
@dataclass(frozen=True)
class Law:
    """Posterior draws of N(0, σ²). A subclass may be any centred mixture of normals."""

    sigma2: Floats
    is_mixture: ClassVar[bool] = False

    def at(self, scores: Floats, draws: Ints) -> Floats:
        """Values from standard normal scores, under the draws whose indices broadcast to those."""
        return scores * np.sqrt(self.sigma2[draws])

    def given(self, uniforms: Floats, draws: Ints) -> tuple[Floats, Floats]:
        """The mean and variance of the normal component that each uniform number picks."""
        return np.zeros(len(draws)), self.sigma2[draws]

    def normal_sites(self, values: Floats) -> Sites:
        """Of the density of values − d, at the posterior mean, if it is taken as normal."""
        precision = np.full(len(values), 1 / self.sigma2.mean())
        return Sites(precision, precision * values)

    def refined(
        self, values: Floats, mean: Floats, variance: Floats, sites: Sites, damping: float
    ) -> Sites:
        """Those sites after a pass of expectation propagation, given the moments of d."""
        return sites


def split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """The regression κ of the other effects on the first, and their covariance Ω given it."""
    cross = covariance[..., 1:, 0]
    loadings = cross / np.maximum(covariance[..., :1, 0], np.finfo(float).tiny)
    return loadings, covariance[..., 1:, 1:] - loadings[..., None] * cross[..., None, :]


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

    def given(self, uniforms: Floats, draws: Ints) -> tuple[Floats, Floats]:
        """The means (q, P) and covariances (q, q, P) given the first effect's component."""
        mean, variance = self.first.given(uniforms, draws)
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

    def mixtures(self, rows: Rows, chosen: Ints, std: Floats) -> NormalMixtures:
        """For the chosen rows: of the error, plus the effects of each term in which the row is
        new, plus N(0, std²). Given a draw and the mixing variables, that sum is normal."""
        mixed = any(law.is_mixture for law in (self.error, *(t.first for t in self.terms)))
        exponent = _MIXTURE_POINTS if mixed else _NORMAL_POINTS
        shares, *mixing = sobol_points(2 + len(self.terms), exponent)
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
                parts += [(z[a], means[a], zero)] * law.first.is_mixture
                parts += [
                    (z[a] * z[b] * (1 + (a != b)), zero, covariances[a, b]) for b in range(a + 1)
                ]
        loadings, means, variances = (np.array(part) for part in zip(*parts, strict=True))
        return NormalMixtures(loadings.T, means, variances)
