"""A predictive distribution taken from residuals, for models whose likelihood is a working one."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from skmixed._saving import saved_as
from skmixed._typing import Floats, Ints
from skmixed.prediction.latent import GroupEffects

_SCORES = np.linspace(-4.0, 4.0, 161)


@saved_as("residual_model")
@dataclass(frozen=True)
class ResidualModel:
    """y − x'β as an effect plus an error. Each table holds quantiles at fixed normal scores."""

    effects: GroupEffects  # of the groups' means, not of their quantiles
    error_table: Floats
    effect_table: Floats
    total_table: Floats  # effect plus error, for a row of a new group


def look_up(table: Floats, scores: Floats) -> Floats:
    return np.interp(scores, _SCORES, table)


def _tabulate(values: Floats) -> Floats:
    # With these plotting positions a new value falls below each quantile at its nominal rate.
    return np.quantile(values, ndtr(_SCORES), method="weibull")


def fit_residual_model(X: Floats, residuals: Floats, groups: Ints, n_groups: int) -> ResidualModel:
    """By a one-way analysis of variance, which assumes no shape for effects or errors."""
    center, sizes = float(residuals.mean()), np.bincount(groups)
    centered = residuals - center
    means = np.bincount(groups, centered) / sizes
    repeated = sizes[groups] > 1
    errors, effect_variance = centered, 0.0
    if repeated.any():
        size = sizes[groups][repeated]
        errors = (centered - means[groups])[repeated] * np.sqrt(size / (size - 1))
        between = np.sum(means**2) / max(len(sizes) - 1, 1)
        effect_variance = max(between - np.mean(errors**2) * np.mean(1 / sizes), 0.0)
    noise = np.maximum(np.mean(errors**2) / sizes, np.finfo(float).tiny)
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
    tables = (_tabulate(values) for values in (errors, np.sqrt(share) * means, centered))
    return ResidualModel(effects, *tables)
