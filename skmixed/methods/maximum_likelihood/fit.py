"""A maximum of the likelihood as a `Fit`."""

from typing import Any

import numpy as np

from skmixed.design.records import Design, Schema
from skmixed.latent.maximum import Maximum, SolvedEffects
from skmixed.latent.observations import Observations
from skmixed.methods.maximum_likelihood.estimates import estimates_of
from skmixed.methods.maximum_likelihood.solving import Solution
from skmixed.methods.observed import extra_attributes, extra_names
from skmixed.prediction.fitted import predictive_of
from skmixed.results.attributes import importances
from skmixed.results.records import Estimates, Fit, Likelihood, identify_response


def maximized_fit(design: Design, solution: Solution) -> Fit:
    maximum, given = solution.maximum, solution.model.observations
    predictive = predictive_of(maximum, solution.model, design.rows)
    estimates = estimates_of(design, given, maximum)
    attributes = _attributes(design, maximum)
    if (basis := design.schema.basis).penalties:
        coefficients = basis.to_user @ maximum.theta
        attributes["feature_importances_"] = importances(design.schema, coefficients, design.rows.X)
    attributes |= _of_observations(design.schema, given, estimates)
    if solution.model.path and (path := maximum.path):
        transition = solution.model.path.process.steps(np.ones(1), path.length_scale)[0]
        attributes |= {"process_variance_": path.variance, "length_scale_": path.length_scale}
        attributes["autocorrelation_"] = float(transition[0, 0, 0])
    likelihood = _likelihood(design, solution, estimates, given.model.family.discrete)
    return Fit(design.schema, predictive, estimates, likelihood, attributes, _method(solution))


def _attributes(design: Design, maximum: Maximum) -> dict[str, Any]:
    covariance, to_user = np.zeros((1, 1)), design.schema.factors[0].to_user
    if maximum.populations:
        covariance = to_user @ maximum.populations[0] @ to_user.T
    return {
        "group_covariance_": covariance,
        "group_variance_": float(covariance[0, 0]) if design.rows.term.intercept else 0.0,
        "singular_": bool(maximum.singular),
        "converged_": bool(maximum.converged),
        "n_iter_": int(maximum.n_iter),
    }


def _of_observations(schema: Schema, given: Observations, estimates: Estimates) -> dict[str, Any]:
    family, values = given.model.family, dict(zip(estimates.names, estimates.values, strict=True))
    extras = np.array([values[name] for name in extra_names(schema, family)])
    attributes, name = extra_attributes(family, extras), f"{family.precision_name}_"
    if given.has_scale:
        attributes[name] = 0.0 if schema.errorless else float(estimates.values[-1])
    elif ["dispersion[intercept]"] in (side.row_names for side in schema.sides):
        attributes[name] = float(family.reported(np.exp(values["dispersion[intercept]"])))
    return attributes


def _likelihood(
    design: Design, solution: Solution, estimates: Estimates, discrete: bool
) -> Likelihood:
    """Penalised coefficients are integrated out, so only their variances count as parameters."""
    rows, maximum = design.rows, solution.maximum
    given, schema = solution.model.observations, design.schema
    n_variances = len(estimates.names) - 1 - len(schema.coef_names) - given.model.family.ordered
    n_variances -= sum(int(side.predictors.basis.aliased.sum()) for side in schema.sides)
    # The fingerprint takes in the weights, so that `compare` refuses fits whose weights differ.
    counted = design.y if (rows.weights == 1).all() else design.y + np.pi * rows.weights
    return Likelihood(
        value=maximum.log_likelihood,
        n_parameters=design.schema.basis.n_free + n_variances,
        n_rows=max(round(rows.weights.sum()), 1),
        response=identify_response(counted, rows.term.levels),
        discrete=discrete,
        restricted=solution.restricted,
        integrator="" if maximum.integrator == "exact" else maximum.integrator,
        laplace_gap=maximum.laplace_gap,
        error=maximum.log_likelihood_error,
    )


def _method(solution: Solution) -> str:
    maximum = solution.maximum
    how = {
        "exact": "",
        "laplace": ", Laplace's approximation",
        "quadrature": f", adaptive quadrature with {maximum.n_nodes} nodes for each effect",
    }
    method = "REML" if solution.restricted else f"maximum likelihood{how[maximum.integrator]}"
    return method + _solver(maximum)


def _solver(maximum: Maximum) -> str:
    """Only crossed factors leave a choice."""
    if not isinstance(maximum.effects, SolvedEffects):
        return ""
    pattern = maximum.effects.system.pattern
    return ", iterative solver" if pattern.remainder else ", direct solver" * bool(pattern.n_dense)
