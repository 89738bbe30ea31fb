"""The fitted attributes that follow from any `Fit`, labelled and in the user's units."""

from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.saving import labelled_index
from skmixed.core.typing import Floats
from skmixed.design.labels import sort_order
from skmixed.design.records import Factor, Schema
from skmixed.prediction.latent import GroupEffects
from skmixed.results.records import Fit


def shared_attributes(fit: Fit) -> dict[str, Any]:
    schema, predictor = fit.schema, fit.predictive.predictor
    values = schema.basis.to_user @ predictor.coefficients.mean
    attributes = {
        "intercept_": float(values[0]),
        "coef_": values[1:],
        "coef_names_": np.array(schema.coef_names, dtype=object),
        "feature_importances_": importances(schema, values),
    }
    if effects := getattr(predictor, "effects", ()):
        attributes |= _factor_tables(schema.factors, effects)
    if fit.rest is None:
        attributes |= {"coef_covariance_": coef_covariance(fit)}
        attributes |= fit.likelihood.criteria() if fit.likelihood else {}
    return attributes


def deferred_attribute(fit: Fit, name: str) -> Any:
    """One that `shared_attributes` left for its first use, or None if there is no such one."""
    if name == "coef_covariance_":
        return coef_covariance(fit.with_errors())
    if name in ("log_likelihood_", "aic_", "bic_") and (likelihood := fit.whole().likelihood):
        return likelihood.criteria()[name]
    return None


def coef_covariance(fit: Fit) -> pd.DataFrame:
    to_user, names = fit.schema.basis.to_user, pd.Index(["intercept", *fit.schema.coef_names])
    covariance = to_user @ fit.predictive.predictor.coefficients.covariance @ to_user.T
    # On the summary's scale: draws give that with n − 1, and NaN where nothing is known.
    errors = np.where(fit.schema.basis.aliased, np.nan, fit.estimates.std_errors[: len(names)])
    stds = np.sqrt(np.maximum(np.diag(covariance), 0.0))  # rounding can leave a variance below 0
    products = np.outer(stds, stds)
    correlations = np.divide(covariance, products, out=np.eye(len(stds)), where=products > 0)
    covariance = np.clip(correlations, -1.0, 1.0) * np.outer(errors, errors)
    return pd.DataFrame(covariance, index=names, columns=names)


def _factor_tables(factors: list[Factor], effects: tuple[GroupEffects, ...]) -> dict[str, Any]:
    means, covariances = {}, {}
    for factor, fitted in zip(factors, effects, strict=True):
        order, to_user = sort_order(factor.labels), factor.to_user
        named = [column if isinstance(column, str) else None for column in factor.columns]
        index = labelled_index(factor.labels[order], named or [None])
        names = pd.Index(factor.effect_names)
        means[factor.name] = pd.DataFrame(fitted.mean[order] @ to_user.T, index, names)
        covariances[factor.name] = pd.DataFrame(
            to_user @ fitted.population @ to_user.T, names, names
        )
    grouped = len(factors[0].labels) > 0
    return {
        "random_effects_": means[factors[0].name],
        "group_covariance_": covariances[factors[0].name].to_numpy(copy=True),
        "factor_effects_": means if grouped else {},
        "factor_covariances_": covariances if grouped else {},
    }


def importances(schema: Schema, coefficients: Floats, X: Floats | None = None) -> Floats:
    """The spread, over the training rows, of what each column adds to the linear predictor.

    Only a basis with penalties, which is not orthonormal, needs those rows' X.
    """
    shares, start = np.zeros((len(coefficients), schema.n_columns)), 1
    for feature in schema.fixed.features:
        own = slice(start, start := start + len(feature.coef_names))
        shares[own, feature.positions] = coefficients[own, None]
    shares[0] = -schema.basis.center @ shares  # each share is measured from its mean
    coordinates = schema.basis.from_user(shares)
    spreads = np.linalg.norm(coordinates, axis=0) if X is None else np.std(X @ coordinates, axis=0)
    # Role columns rank first, but barely, so that SelectFromModel's mean threshold hardly rises.
    spreads[list(schema.structural)] = 1.001 * spreads.max(initial=0.0) or 1.0
    return spreads
