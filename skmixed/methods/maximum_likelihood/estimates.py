"""The rows of the summary: coefficients, variances and the dispersion."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.design.records import Design, Schema
from skmixed.design.sides import Side
from skmixed.families import Family
from skmixed.latent.maximum import Alpha, FittedPath, Maximum
from skmixed.latent.observations import Observations
from skmixed.methods.observed import extra_names
from skmixed.methods.variances import variance_estimates
from skmixed.prediction.latent import Coefficients
from skmixed.results.hypotheses import satterthwaite
from skmixed.results.records import LINEAR, LOG, Estimates
from skmixed.results.smooths import penalized_terms

# A negative binomial with less dispersion than this is a Poisson.
_NO_DISPERSION = 1e-8


def estimates_of(design: Design, given: Observations, maximum: Maximum) -> Estimates:
    k, changes = len(maximum.theta), maximum.covariance_errors
    changes = np.empty((0, k, k)) if changes is None else changes
    errors = maximum.variance_errors * (np.nan if maximum.unidentified else 1.0)
    family = given.model.family
    parts = [
        _coefficients(design.schema, maximum, changes, family.ordered),
        _variances(design, maximum, errors[:-1]),
    ]
    if maximum.path is not None:
        parts.append(_length_scale(maximum.path, maximum.unidentified))
    if maximum.alpha is not None:
        parts += [_extras(design.schema, given, maximum.alpha, maximum)] if family.extras else []
        parts += [_side(side, given, maximum.alpha) for side in design.schema.sides]
    if given.has_scale and not design.schema.errorless:
        parts.append(_dispersion(family, maximum.dispersion, errors[-1]))
    columns = zip(
        *((p.values, p.std_errors, p.powers, p.degrees_of_freedom) for p in parts), strict=True
    )
    values, std_errors, powers, freedom = map(np.concatenate, columns)
    names = [name for part in parts for name in part.names]
    coefficients = Coefficients(maximum.theta, maximum.theta_covariance)
    penalized = penalized_terms(design, coefficients, changes, maximum.penalized)
    joint = _with_thresholds(given, maximum) if family.ordered else None
    return Estimates(names, values, std_errors, powers, freedom, changes, penalized, joint)


def _coefficients(schema: Schema, maximum: Maximum, changes: Floats, ordered: bool) -> Estimates:
    to_user, covariance = schema.basis.to_user, maximum.theta_covariance
    to_user[0] *= not ordered  # the thresholds take the intercept in
    freedom = satterthwaite(to_user, covariance, changes)
    errors = np.sqrt(np.maximum(np.sum(to_user @ covariance * to_user, axis=1), 0.0))
    names = ["intercept", *schema.coef_names]
    return Estimates(names, to_user @ maximum.theta, errors, np.full(len(names), LINEAR), freedom)


def _variances(design: Design, maximum: Maximum, errors: Floats) -> Estimates:
    others = {"process_variance": maximum.path.variance} if maximum.path else {}
    names = [block.variance_name for block in design.schema.basis.penalties]
    others |= dict(zip(names, maximum.penalized.variances, strict=True))
    return variance_estimates(design, maximum.populations, others, errors)


def _extras(schema: Schema, given: Observations, alpha: Alpha, maximum: Maximum) -> Estimates:
    family, part = given.model.family, given.parts.extras
    values, slopes = family.extras_at(alpha.values[part])
    intercept = schema.basis.to_user[0] * family.ordered
    variances = np.sum(slopes * (alpha.covariance[part, part] @ slopes), axis=0)
    variances += intercept @ maximum.theta_covariance @ intercept
    variances -= 2 * intercept @ alpha.with_theta[:, part] @ slopes
    return _normal(extra_names(schema, family), values - intercept @ maximum.theta, variances)


def _with_thresholds(given: Observations, maximum: Maximum) -> Floats:
    alpha, part = maximum.alpha, given.parts.extras
    assert alpha is not None
    slopes = given.model.family.extras_at(alpha.values[part])[1]
    between, own = alpha.with_theta[:, part] @ slopes, alpha.covariance[part, part]
    return np.block([[maximum.theta_covariance, between], [between.T, slopes.T @ own @ slopes]])


def _side(side: Side, given: Observations, alpha: Alpha) -> Estimates:
    part, to_user = getattr(given.parts, side.name), side.to_user
    variances = np.sum(to_user @ alpha.covariance[part, part] * to_user, axis=1)
    return _normal(
        side.row_names,
        to_user @ alpha.values[part],
        np.where(to_user.any(axis=1), variances, np.nan),
    )


def _normal(names: list[str], values: Floats, variances: Floats) -> Estimates:
    errors = np.sqrt(np.maximum(variances, 0.0))
    return Estimates(
        names, values, errors, np.full(len(names), LINEAR), np.full(len(names), np.inf)
    )


def _length_scale(path: FittedPath, unidentified: bool) -> Estimates:
    """It has no error if the process has vanished, or is as good as an intercept or an error."""
    relative = np.linalg.norm(path.length_errors)
    error = (
        path.length_scale * relative if path.variance and relative and not unidentified else np.nan
    )
    return Estimates(["length_scale"], *np.array([[path.length_scale], [error], [LOG], [np.inf]]))


def _dispersion(family: Family, dispersion: float, log_errors: Floats) -> Estimates:
    # Without an error of its own, σ² has given way to a process, and only its floor is left.
    value = 0.0 if family.linear and not log_errors.any() else float(family.reported(dispersion))
    on_boundary = family.signed_scale and dispersion < _NO_DISPERSION
    error = np.nan if on_boundary or not log_errors.any() else value * np.linalg.norm(log_errors)
    return Estimates([family.precision_name], *np.array([[value], [error], [LOG], [np.inf]]))
