"""A spatial algorithm's outcome as a `Fit`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from skmixed.core.overflow import refusing_overflow
from skmixed.core.typing import Flags, Ints
from skmixed.design.records import Design
from skmixed.methods.spatial.fitting import Outcome
from skmixed.methods.spatial.prediction.kriging import Field
from skmixed.methods.spatial.prediction.predictive import FieldPredictor, SpatialPredictive
from skmixed.methods.spatial.problem import Uncertainty
from skmixed.prediction.latent import Coefficients
from skmixed.results.hypotheses import satterthwaite
from skmixed.results.records import (
    LINEAR,
    LOG,
    ROOT,
    Deferred,
    Estimates,
    Fit,
    Likelihood,
    fingerprint,
    identify_response,
)

# Bounds on Satterthwaite's degrees of freedom. The errors are already averaged over the covariance
# parameters, so a t with fewer would count their uncertainty twice. The upper is as good as normal.
_LEAST_FREEDOM, _MOST_FREEDOM = 10, 2e9


def spatial_fit(design: Design, family: str, sites: Ints, outcome: Outcome) -> Fit:
    """Without the standard errors, which wait until they are needed."""
    solution, field, k = outcome.solution, outcome.field, design.rows.X.shape[1]
    value, covariance = float(solution.log_likelihood), _covariance_parameters(field)
    theta, names = solution.parameters[:k], list(covariance)[: len(solution.parameters) - k]
    values = np.r_[design.schema.basis.to_user @ theta, [covariance[name] for name in names]]
    powers = np.r_[np.full(len(values) - len(names), LINEAR), [LOG, LOG, ROOT][: len(names)]]
    names = ["intercept", *design.schema.coef_names, *names]
    n_parameters, pairs = float(len(solution.parameters)), ""
    if outcome.pairs is not None and field is not None:
        codes = outcome.pairs.first.astype(float) * len(field.points) + outcome.pairs.second
        n_parameters, pairs = np.nan, fingerprint(codes)
    predictor = FieldPredictor(Coefficients(theta, np.full((k, k), np.nan)), field)
    response = identify_response(design.y, sites)
    likelihood = Likelihood(
        value, n_parameters, len(design.rows), response, True, pairs, integrator=outcome.integrator
    )
    estimated = Fit(
        design.schema,
        SpatialPredictive(predictor, family),
        Estimates(names, values, np.full(len(values), np.nan), powers),
        likelihood,
        method=outcome.method,
    )
    attributes = {f"{name}_": number for name, number in covariance.items()}
    attributes |= {"n_iter_": solution.n_iter, "converged_": solution.converged}
    # Only a pairwise fit needs its standard errors to count its parameters.
    attributes |= {"log_likelihood_": value} if pairs else likelihood.criteria()
    rest = Deferred(partial(_with_uncertainty, estimated, outcome.uncertainty, outcome.stuck))
    return replace(estimated, attributes=attributes, rest=rest)


def _covariance_parameters(field: Field | None) -> dict[str, float]:
    if field is None:
        return {"spatial_variance": 0.0, "length_scale": 0.0, "nugget": 0.0}
    return {
        "spatial_variance": field.covariance.variance,
        "length_scale": field.covariance.length_scale * field.frame.unit,
        "nugget": field.covariance.nugget,
    }


def _with_uncertainty(fit: Fit, uncertainty: Callable[[], Uncertainty], stuck: Flags) -> Fit:
    predictive, to_user = cast(SpatialPredictive, fit.predictive), fit.schema.basis.to_user
    predictor, k = predictive.predictor, to_user.shape[1]
    with refusing_overflow():
        covariance, n_parameters, freedom, covariance_errors = uncertainty()
    coefficients = replace(predictor.coefficients, covariance=covariance[:k, :k])
    errors = np.where(stuck, np.nan, np.sqrt(np.abs(np.diag(covariance))))[k:]
    errors[1:2] *= _covariance_parameters(predictor.field)["length_scale"]  # from that of its log
    std_errors = np.r_[np.sqrt(coefficients.variance_of(to_user)), errors]
    degrees = np.full(len(std_errors), float(freedom))
    if covariance_errors is not None:
        found = satterthwaite(to_user, coefficients.covariance, covariance_errors)
        degrees[: len(to_user)] = np.clip(found, _LEAST_FREEDOM, _MOST_FREEDOM)
    return replace(
        fit,
        predictive=replace(predictive, predictor=replace(predictor, coefficients=coefficients)),
        estimates=replace(fit.estimates, std_errors=std_errors, degrees_of_freedom=degrees),
        likelihood=replace(cast(Likelihood, fit.likelihood), n_parameters=n_parameters),
    )
