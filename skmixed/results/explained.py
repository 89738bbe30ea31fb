"""R² and the ICC of a mixed model (Nakagawa, Johnson and Schielzeth 2017), as in R's performance.

They are shares of the variance on the link scale. A row's own part of it is the error's variance,
that of the latent error behind a link of chances, or log(1 + CV²) under a log link.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skmixed.core.rows import Rows, Term
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.linear import QuantilePredictive
from skmixed.results.records import Deferred, Fit, VarianceParts, computed

_LATENT_VARIANCES = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
# Those for which performance has a variance on the link's scale. The beta's is not on that scale.
_LINKS_OF_FAMILIES = {
    **dict.fromkeys(("binomial", "ordinal"), tuple(_LATENT_VARIANCES)),
    **dict.fromkeys(("poisson", "negative_binomial", "gamma", "tweedie"), ("log",)),
}


def shares_of(parts: VarianceParts) -> tuple[float, float, float]:
    """Marginal and conditional R², and the ICC."""
    unexplained = parts.random + parts.residual
    total = parts.fixed + unexplained
    return parts.fixed / total, 1 - parts.residual / total, parts.random / unexplained


def variance_table(fit: Fit) -> pd.Series:
    if reason := _why_undefined(fit):
        raise ValueError(f"variance_explained is not defined for {reason}. Use score.")
    if (parts := computed(fit.variance_parts)) is None:
        raise ValueError(
            "This model was saved by an earlier release, which did not keep what "
            "variance_explained takes from the training rows. Fit it again."
        )
    return pd.Series(shares_of(parts), ["marginal", "conditional", "icc"])


def is_linear(fit: Fit) -> bool:
    model = fit.predictive
    return not isinstance(model, GeneralizedPredictive) or model.observation.linear


def _why_undefined(fit: Fit) -> str:
    model = fit.predictive
    if isinstance(model, QuantilePredictive):
        return "a quantile model, which has no variance of its errors"
    if sides := fit.schema.sides:
        return f"a model with a {sides[0].name}_formula, which has no one variance of its errors"
    if not isinstance(model, GeneralizedPredictive) or model.observation.linear:
        return ""
    family, link = model.family_name, model.observation.link.name
    known = link in _LINKS_OF_FAMILIES.get(family, ())
    return "" if known else f"the {family} family under the {link} link"


def variance_parts(
    design: Design, fit: Fit, null_level: Callable[[], Callable[[], float]]
) -> VarianceParts | Deferred[VarianceParts] | None:
    """`null_level()` prepares the fit that a count's variance rests on, which is then deferred."""
    if _why_undefined(fit):
        return None
    model, rows = fit.predictive, design.rows
    n_fixed = len(fit.schema.basis.center)
    named = dict(zip(fit.estimates.names[n_fixed:], fit.estimates.values[n_fixed:], strict=True))
    weights = None if (rows.weights == 1).all() else rows.weights
    fixed = _fixed_variance(design, model.predictor.coefficients.mean, weights)
    random, residual = _other_variances(design, fit, named, weights)
    if not isinstance(model, GeneralizedPredictive) or model.observation.linear:
        return VarianceParts(fixed, random, residual + named.get("residual_variance", 0.0))
    link = model.observation.link.name
    if link in _LATENT_VARIANCES:
        return VarianceParts(fixed, random, residual + _LATENT_VARIANCES[link])
    if model.family_name == "gamma":  # performance takes the delta method's here
        return VarianceParts(fixed, random, residual + model.dispersion)
    parts = VarianceParts(fixed, random, residual)
    return Deferred(partial(_at_null_level, parts, named, null_level()))


def _at_null_level(
    parts: VarianceParts, named: dict[str, float], level: Callable[[], float]
) -> VarianceParts:
    if "power" in named:  # Tweedie's CV² is dispersion · mean^(power − 2)
        own = np.logaddexp(0.0, np.log(named["dispersion"]) + (named["power"] - 2) * level())
    else:  # a count's is 1/mean + 1/shape
        own = np.logaddexp(np.log1p(1 / named.get("shape", np.inf)), -level())
    return replace(parts, residual=parts.residual + float(own))


def _fixed_variance(design: Design, theta: Floats, weights: Floats | None) -> float:
    X, n = design.rows.X, float(design.rows.weights.sum())
    if weights is None and design.schema.fixed.intercept and not design.schema.basis.penalties:
        spread = float(theta[1:] @ theta[1:])  # the columns are orthonormal
    else:  # a skewed model's θ may begin with a constant that X lacks
        values = X @ theta[len(theta) - X.shape[1] :]
        spread = float(np.cov(values, aweights=weights, ddof=0))
    return float(spread * n / max(n - 1, 1))


def _other_variances(
    design: Design, fit: Fit, named: dict[str, float], weights: Floats | None
) -> tuple[float, float]:
    """Of the effects; and of what counts as error: a structure of the errors, and outside the
    Gaussian family an effect for each row, which is overdispersion."""
    rows, schema, random, residual = design.rows, design.schema, 0.0, 0.0
    n_rows = np.inf if is_linear(fit) else rows.weights.sum()
    effects = getattr(fit.predictive.predictor, "effects", ())
    for place, (term, own) in enumerate(zip(rows.terms, effects, strict=False)):
        unstructured = place == 0 and schema.errorless and schema.process is None
        variance = _mean_variance(term, own.population, weights) if term.n_levels else 0.0
        if unstructured or term.n_levels == n_rows:
            residual += variance
        else:
            random += variance
    process, nugget = named.get("process_variance", 0.0), named.get("nugget", 0.0)
    by_row = nugget > 0 and _has_a_site_for_each(rows)
    residual += process * schema.errorless + nugget * by_row
    random += process * (not schema.errorless) + nugget * (not by_row)
    return float(random + named.get("spatial_variance", 0.0)), float(residual)


def _mean_variance(term: Term, covariance: Floats, weights: Floats | None) -> float:
    """Of z'b over the rows (Johnson 2014)."""
    if weights is None:  # each block of Z is orthonormal
        return float(np.trace(covariance))
    return float(np.sum(term.Z.T * weights @ term.Z * covariance) / weights.sum())


def _has_a_site_for_each(rows: Rows) -> bool:
    return not pd.DataFrame(rows.coords).duplicated().any()
