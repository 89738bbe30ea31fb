"""Bayesian models of the form y = x'β + effect + error."""

from abc import abstractmethod
from typing import Any

import numpy as np

from skmixed._typing import Floats, Ints
from skmixed.design.records import Rows
from skmixed.design.response import StandardResponse
from skmixed.estimators.records import LINEAR, Estimates
from skmixed.estimators.sampler import Sampler
from skmixed.mcmc.densities import WIDE_PRECISION
from skmixed.prediction.intervals import integration_points, noisy_quantiles
from skmixed.prediction.latent import (
    Coefficients,
    GroupEffects,
    draw_grouped_latent,
    grouped_latent,
)


class LinearSampler(Sampler):
    """Subclasses describe their errors and effects as functions of standard normal scores."""

    def predict(
        self, X: Any, groups: Any = None, *, random_effects: bool = True, return_std: bool = False
    ) -> Any:
        """Predict on the scale of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The same columns as at `fit`.
        groups : array-like of shape (n_rows,), optional
            Group labels, if they were passed to `fit` this way.
        random_effects : bool, default=True
            If True, a known group gets its effect and a new group has it integrated out. If
            False, all effects are zero.
        return_std : bool, default=False
            Also return the standard deviation of the estimate. It covers the coefficients and
            the group's effect, known or new, but not the error of a new observation.

        Returns
        -------
        ndarray of shape (n_rows,), or two of them
        """
        latent = self._latent(self._read(X, groups, random_effects), random_effects)
        return (latent.mean, np.sqrt(latent.variance)) if return_std else latent.mean

    @abstractmethod
    def _errors(self, scores: Floats, draws: Ints) -> Floats:
        """Errors at these scores, under the posterior draws that broadcast against them."""

    @abstractmethod
    def _new_effects(self, scores: Floats, draws: Ints) -> Floats:
        """The same for a new group's effect, less the part that `predict` includes."""

    def _new_group_noise(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return self._errors(error_scores, draws) + self._new_effects(effect_scores, draws)

    def _mean_effects(self) -> GroupEffects:
        """The effects about which the errors have mean zero."""
        return self._effects_

    def _coefficient_prior(self, response: StandardResponse) -> tuple[Floats, Floats]:
        """The precision of the standardised θ's normal prior, and that times its mean."""
        prior, k = self._fixed_prior(), len(response.pooled)
        if prior is None:
            return WIDE_PRECISION * np.eye(k), np.zeros(k)
        return response.normal_prior(self._schema_.basis.to_user, prior.coef_variance)

    def _drawn(self, name: str, draws: Ints) -> Floats:
        return self.posterior_[name].ravel()[draws]

    def _summarize(self, theta: Floats, others: dict[str, Floats]) -> None:
        """Store the draws, and their means as the fitted attributes."""
        self._set_posterior(theta, others)
        self._set_coefficients(Coefficients.from_draws(theta))
        means = {name: float(draws.mean()) for name, draws in others.items()}
        for name, mean in means.items():
            setattr(self, f"{name}_", mean)
        names = ["intercept", *self.coef_names_, *others]
        values = np.array([self.intercept_, *self.coef_, *means.values()])
        std_errors = self._posterior_stds()
        self._set_estimates(Estimates(names, values, std_errors, np.full(len(names), LINEAR)))

    def _bounds(self, coverage: float) -> tuple[Floats, Floats]:
        levels = [0.5 - coverage / 2, 0.5 + coverage / 2]
        lower, upper = np.quantile(self._stacked_draws(), levels, axis=(0, 1))
        return lower, upper

    def _quantiles(self, rows: Rows, levels: Floats) -> Floats:
        effects = self._mean_effects()
        latent = grouped_latent(self._coefficients_, effects, rows.X, rows.Z, rows.groups)
        std = np.sqrt(np.maximum(latent.variance - latent.integrated, 0.0))
        shares, error_scores, effect_scores, scores = integration_points()
        draws = (shares * self.posterior_["intercept"].size).astype(np.intp)
        known, offsets = rows.groups < rows.n_groups, np.empty((len(rows), len(levels)))
        if known.any():
            noise = self._errors(error_scores, draws)
            offsets[known] = noisy_quantiles(noise, scores, std[known], levels)
        if not known.all():
            noise = self._new_group_noise(error_scores, effect_scores, draws)
            offsets[~known] = noisy_quantiles(noise, scores, std[~known], levels)
        return latent.mean[:, None] + offsets

    def _sample(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats:
        draws = rng.integers(self.posterior_["intercept"].size, size=n_samples)
        effects = self._mean_effects()

        def new_effects(scores: Floats) -> Floats:
            return effects.new_group_mean + self._new_effects(scores, draws)

        latent = draw_grouped_latent(
            self._coefficients_, effects, rows.X, rows.Z, rows.groups, n_samples, rng, new_effects
        )
        return latent + self._errors(rng.standard_normal(latent.shape), draws)


def variance_components(group: Floats, residual: Floats) -> dict[str, Floats]:
    """Draws of the two variances, and of the share that the groups hold."""
    return {
        "group_variance": group,
        "residual_variance": residual,
        "icc": group / (group + residual),
    }
