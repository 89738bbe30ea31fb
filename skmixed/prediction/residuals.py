"""A predictive distribution taken from residuals, for models whose likelihood is a working one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.latent import GroupEffects

_SCORES = np.linspace(-4.0, 4.0, 161)


@saved_as("residual_model")
@dataclass(frozen=True)
class ResidualModel:
    """y − x'β as an effect plus an error. Each table holds quantiles at fixed normal scores."""

    error_table: Floats
    effect_table: Floats
    total_table: Floats  # effect plus error, for a row of a new group
    n_draws: int = 1  # the tables are the same under every posterior draw

    def errors(self, scores: Floats, draws: Ints) -> Floats:
        return look_up(self.error_table, scores)

    def new_effects(self, scores: Floats, draws: Ints) -> Floats:
        return look_up(self.effect_table, scores)

    def new_rows(self, error_scores: Floats, effect_scores: Floats, draws: Ints) -> Floats:
        return look_up(self.total_table, error_scores)


def look_up(table: Floats, scores: Floats) -> Floats:
    return np.interp(scores, _SCORES, table)


def _tabulate(values: Floats) -> Floats:
    # With these plotting positions a new value falls below each quantile at its nominal rate.
    return np.quantile(values, ndtr(_SCORES), method="weibull")


def robust_spread(values: Floats) -> float:
    """The standard deviation of normal values, unmoved by a tenth of outliers."""
    return float(np.quantile(np.abs(values - np.median(values)), 0.9)) / 1.645


def _tamed(values: Floats) -> Floats:
    reach = 4 * robust_spread(values) or np.inf
    return np.clip(values, np.median(values) - reach, np.median(values) + reach)


def _group_medians(values: Floats, groups: Ints, sizes: Ints) -> Floats:
    ordered, starts = values[np.lexsort((values, groups))], np.cumsum(sizes) - sizes
    return (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2


def fit_residual_model(
    X: Floats, residuals: Floats, groups: Ints, n_groups: int
) -> tuple[GroupEffects, ResidualModel]:
    """The effects on the groups' means, not on their quantiles, and the noise about them.

    By a one-way analysis of variance, which assumes no shape for effects or errors. Outliers
    are pulled in for the means and variances, and stay whole in the tables.
    """
    sizes = np.bincount(groups)
    repeated, medians = sizes[groups] > 1, _group_medians(residuals, groups, sizes)[groups]
    tame = residuals.copy()
    if repeated.any():
        tame[repeated] = medians[repeated] + _tamed((residuals - medians)[repeated])
    means = np.bincount(groups, tame) / sizes
    center = float(_tamed(means).mean())
    centered, errors = residuals - center, residuals - center
    effect_variance, error_variance = 0.0, 1.0
    if repeated.any():
        size, deviations = sizes[groups][repeated], (tame - means[groups])[repeated]
        deviations *= np.sqrt(size / (size - 1))
        errors, error_variance = (
            deviations + (residuals - tame)[repeated],
            float(np.mean(deviations**2)),
        )
        between = np.sum((_tamed(means) - center) ** 2) / max(len(sizes) - 1, 1)
        effect_variance = max(between - error_variance * np.mean(1 / sizes), 0.0)
    means, noise = means - center, np.maximum(error_variance / sizes, np.finfo(float).tiny)
    share = effect_variance / (effect_variance + noise)
    # An error in θ moves the centre by the overall mean of x, and a group's mean by its own.
    overall, tilt = X.mean(axis=0), np.empty((len(sizes), X.shape[1]))
    for j, column in enumerate(X.T):
        tilt[:, j] = -overall[j] - share * (np.bincount(groups, column) / sizes - overall[j])
    effects = GroupEffects(
        (center + share * means)[:n_groups, None],
        tilt[:n_groups, None, :],
        (share * noise)[:n_groups, None, None],
        np.array([[effect_variance]]),
        center,
    )
    error_table, effect_table, total_table = (
        _tabulate(values) for values in (errors, np.sqrt(share) * means, centered)
    )
    return effects, ResidualModel(error_table, effect_table, total_table)
