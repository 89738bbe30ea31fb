"""From draws to `posterior_` and the rows of the summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmixed.compiled.linalg import symmetric_root
from skmixed.core.typing import Floats
from skmixed.design.records import Schema
from skmixed.prediction.predictive import Draws
from skmixed.results.records import POSTERIOR, Estimates, Fit
from skmixed.results.variances import variance_rows

Posterior = dict[str, Floats]


def make_posterior(schema: Schema, theta: Floats, others: Posterior) -> Posterior:
    """From draws, (chain, draw, ...), of the coefficients of the design's X and of the rest."""
    coefficients = theta @ schema.basis.to_user.T
    posterior = {
        "intercept": coefficients[..., 0].copy(),
        "coef": coefficients[..., 1:].copy(),
        **{name: np.ascontiguousarray(draws) for name, draws in others.items()},
    }
    if not all(np.isfinite(draws).all() for draws in posterior.values()):
        raise FloatingPointError("the draws are not finite")
    return posterior


def _keys(schema: Schema, index: int) -> tuple[str, str]:
    """In `posterior_`, of a factor's intercept variance and of its covariance matrix."""
    suffix = f"[{schema.factors[index].name}]" if index else ""
    return f"group_variance{suffix}", f"group_covariance{suffix}"


def covariance_draws(schema: Schema, covariances: Sequence[Floats]) -> Posterior:
    """In the user's units, from draws of each term's covariance in the basis of its Z."""
    draws = {}
    for index, (factor, covariance) in enumerate(zip(schema.factors, covariances, strict=True)):
        variance_key, covariance_key = _keys(schema, index)
        if factor.effect_names != ["intercept"]:
            covariance = np.einsum(
                "ab,cd,...bd->...ac", *[factor.to_user] * 2, covariance, optimize=True
            )
        if factor.blocks[0].intercept:
            draws[variance_key] = covariance[..., 0, 0]
        if factor.effect_names != ["intercept"]:
            draws[covariance_key] = covariance
    return draws


def covariance_coordinates(schema: Schema) -> dict[str, dict[str, list[str]]]:
    """For each factor's covariance in `posterior_`, its two dimensions and their labels."""
    return {
        (key := _keys(schema, index)[1]): {
            key.replace("group_covariance", side, 1): factor.effect_names
            for side in ("effect", "with_effect")
        }
        for index, factor in enumerate(schema.factors)
    }


def summary_draws(schema: Schema, posterior: Posterior) -> tuple[list[str], Floats]:
    """The names of the summary's rows, and their draws, shaped (chain, draw, row)."""
    names, columns = ["intercept", *schema.coef_names], [posterior["intercept"], posterior["coef"]]
    for key, draws in list(posterior.items())[2:]:
        if draws.ndim == 2:
            names.append(key)
            columns.append(draws)
            continue
        for row in variance_rows(schema):
            if _keys(schema, row.factor)[1] == key and row.name not in posterior:
                names.append(row.name)
                columns.append(draws[..., row.a, row.b])
    return names, np.concatenate([np.atleast_3d(column) for column in columns], axis=2)


def posterior_estimates(schema: Schema, posterior: Posterior) -> Estimates:
    """Posterior means and standard deviations, with intervals between quantiles."""
    names, draws = summary_draws(schema, posterior)
    rows = np.ascontiguousarray(np.moveaxis(draws, 2, 0))
    means, stds = rows.mean(axis=(1, 2)), rows.std(axis=(1, 2), ddof=1)
    return Estimates(names, means, stds, np.full(len(rows), POSTERIOR))


def posterior_attributes(posterior: Posterior) -> dict[str, Any]:
    """`posterior_`, and the mean of each parameter after the coefficients."""
    means = {
        f"{name}_": float(draws.mean()) if draws.ndim == 2 else draws.mean(axis=(0, 1))
        for name, draws in list(posterior.items())[2:]
        if name.isidentifier()  # later factors' are in factor_covariances_
    }
    return {"posterior_": posterior, **means}


def paired_parameters(fit: Fit, posterior: Posterior) -> Draws:
    """Every posterior draw in turn. Those of θ are rescaled to the covariance that predictions
    use, which is wider than that of a cloned or a working posterior."""
    drawn = np.concatenate([posterior["intercept"][..., None], posterior["coef"]], axis=2)
    flat = drawn.reshape(-1, drawn.shape[2])
    errors = fit.schema.basis.from_user((flat - flat.mean(axis=0)).T)
    whiten = np.linalg.pinv(symmetric_root(errors @ errors.T / len(flat)), hermitian=True)
    stretch = symmetric_root(fit.predictive.predictor.coefficients.covariance) @ whiten
    return Draws(stretch @ errors, np.arange(len(flat)))
