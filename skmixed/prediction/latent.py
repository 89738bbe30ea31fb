"""The linear predictor of a grouped model: its mean, its uncertainty and joint draws of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skmixed._linalg import covariance_root, quadratic_forms, row_products
from skmixed._saving import saved_as
from skmixed._typing import Floats, Ints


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

    def latent(self, X: Floats) -> Latent:
        return Latent(row_products(X, self.mean), self.variance_of(X), np.zeros(len(X)))

    def draw_errors(self, n_samples: int, rng: np.random.Generator) -> Floats:
        """Draws of θ − mean, shaped (k, n_samples)."""
        return covariance_root(self.covariance) @ rng.standard_normal((len(self.mean), n_samples))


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
    new_group_mean: float = 0.0

    def variances(self, coefficients: Coefficients, weights: Floats) -> Floats:
        """Of each known group's weighted sum of effects, with θ uncertain."""
        given_theta = weights @ self.covariance @ weights
        return given_theta + coefficients.variance_of(weights @ self.tilt)


def intercept_effects(
    moments: tuple[Floats, Floats, Floats],
    scale: float,
    coefficient_covariance: Floats,
    population: float,
    new_group_mean: float = 0.0,
) -> GroupEffects:
    """Random intercepts from their means, variances and covariances with θ, for y / scale."""
    mean, variance, cross = scale * moments[0], scale**2 * moments[1], scale**2 * moments[2]
    tilt = cross @ np.linalg.pinv(coefficient_covariance, hermitian=True)
    given_theta = np.maximum(variance - np.sum(tilt * cross, axis=1), 0.0)
    return GroupEffects(
        mean[:, None],
        tilt[:, None, :],
        given_theta[:, None, None],
        np.array([[population]]),
        new_group_mean,
    )


def grouped_latent(
    coefficients: Coefficients, effects: GroupEffects, X: Floats, Z: Floats, groups: Ints
) -> Latent:
    known = groups < len(effects.mean)
    codes, z = groups[known], Z[known]
    mean = row_products(X, coefficients.mean)
    mean[known] += np.sum(z * effects.mean[codes], axis=1)
    mean[~known] += effects.new_group_mean
    spread = quadratic_forms(Z, effects.population)
    spread[known] = np.sum(z * np.sum(effects.covariance[codes] * z[:, None, :], axis=2), axis=1)
    tilted = X.copy(order="F")
    for column in range(Z.shape[1]):
        tilted[known] += z[:, column, None] * effects.tilt[codes, column]
    return Latent(mean, coefficients.variance_of(tilted) + spread, np.where(known, 0.0, spread))


def draw_grouped_latent(
    coefficients: Coefficients,
    effects: GroupEffects,
    X: Floats,
    Z: Floats,
    groups: Ints,
    n_samples: int,
    rng: np.random.Generator,
    new_effects: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Joint draws, (n, n_samples), in which the rows of a group share its effect.

    `new_effects` turns standard normal scores, (groups, q, n_samples), into effects of new
    groups; by default these are normal.
    """
    present, place = np.unique(groups, return_inverse=True)
    known = present < len(effects.mean)
    codes = present[known]
    errors = coefficients.draw_errors(n_samples, rng)
    drawn = rng.standard_normal((len(present), Z.shape[1], n_samples))
    drawn[known] = covariance_root(effects.covariance[codes]) @ drawn[known]
    drawn[known] += effects.mean[codes][..., None] + effects.tilt[codes] @ errors
    if new_effects is None:
        drawn[~known] = covariance_root(effects.population) @ drawn[~known]
    else:
        drawn[~known] = new_effects(drawn[~known])
    latent = X @ (coefficients.mean[:, None] + errors)
    for column in range(Z.shape[1]):
        latent += Z[:, column, None] * drawn[place, column]
    return latent
