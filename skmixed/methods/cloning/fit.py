"""The result of data cloning, from its runs."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.typing import Floats
from skmixed.design.records import Design, Schema
from skmixed.design.response import StandardResponse
from skmixed.families import Family
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model
from skmixed.latent.maximum import Alpha, IntegratedEffects
from skmixed.methods.cloning.factor import mean_point
from skmixed.methods.cloning.schedule import Run
from skmixed.methods.observed import extra_attributes, extra_names
from skmixed.prediction.fitted import predictive_at
from skmixed.prediction.latent import Coefficients
from skmixed.results.posterior import (
    Posterior,
    covariance_draws,
    make_posterior,
    posterior_estimates,
    summary_draws,
)
from skmixed.results.records import (
    LINEAR,
    LOG,
    ROOT,
    Estimates,
    Fit,
    Likelihood,
    identify_response,
)
from skmixed.results.variances import variance_rows


def _posterior(schema: Schema, model: Model, scale: float, theta: Floats, psi: Floats) -> Posterior:
    """In the user's units, for ψ shaped (chain, draw, parameter). The last is the dispersion."""
    factor, given = scale * grouped.effect_factor(model, psi), model.cells.observations
    family, alpha = given.model.family, grouped.alpha_of(model, psi)
    others = covariance_draws(schema, [factor @ np.swapaxes(factor, -1, -2)])
    intercept = theta @ schema.basis.to_user[0] if family.ordered else 0.0
    if family.extras:
        free = alpha[..., given.parts.extras].reshape(psi[..., 0].size, -1)
        extras = np.array([family.extras_at(own)[0] for own in free]).T.reshape(-1, *psi.shape[:2])
        others |= dict(zip(extra_names(schema, family), extras - intercept, strict=True))
    if name := family.precision_name:
        others[name] = scale ** (2 * given.model.linear) / family.precision_at(alpha[..., -1])[0]
    posterior = make_posterior(schema, theta, others)
    posterior["intercept"] *= not family.ordered  # the thresholds have taken it in
    return posterior


def reported_parameters(
    schema: Schema, model: Model, response: StandardResponse, psi: Floats
) -> Floats:
    """The summary's rows for each ψ in a stack, up to constants, with a shape as its inverse."""
    theta = response.scale * psi[None, :, : len(response.pooled)]
    return summary_draws(schema, _posterior(schema, model, response.scale, theta, psi[None]))[1][0]


def _estimates(
    schema: Schema, family: Family, posterior: Posterior, covariance: Floats, n_clones: int
) -> Estimates:
    """The posterior's last entry is the dispersion, since a shape's draws may have no mean."""
    cloned, k = posterior_estimates(schema, posterior), 1 + len(schema.coef_names)
    rows, columns = np.transpose([(row.a, row.b) for row in variance_rows(schema)])
    values, powers = cloned.values.copy(), np.full(len(cloned.values), LINEAR)
    values[k : k + len(rows)] = covariance[rows, columns]
    powers[k : k + len(rows)] = np.where(rows == columns, ROOT, LINEAR)
    errors = np.sqrt(n_clones) * cloned.std_errors
    if family.precision_name:  # a number and its inverse have the same relative error
        values[-1], powers[-1] = family.reported(cloned.values[-1]), LOG
        errors[-1] *= values[-1] / cloned.values[-1]
    return Estimates(cloned.names, values, errors, powers)


def _criteria(
    design: Design, model: Model, run: Run, center: Floats
) -> tuple[Likelihood, dict[str, float]]:
    cloned, size = run.n_clones * run.log_likelihoods, grouped.n_parameters(model)
    maximum = float(cloned.mean() + size / 2) / run.n_clones
    response = identify_response(design.y, design.rows.term.levels)
    family, value = model.cells.family, grouped.evaluate(model, center).value
    likelihood = Likelihood(maximum, size, len(design.y), response, family.discrete)
    if model.q and not model.cells.observation.linear:
        gap = value - grouped.laplace_value(model, center)
        likelihood = replace(likelihood, integrator="quadrature", laplace_gap=gap)
    at_mean = run.n_clones * value
    return likelihood, {
        "dcbic_": likelihood.criteria()["bic_"],
        "dcaic_": float(-2 * cloned.mean() + 2 * cloned.var(ddof=1)),
        "dic_": float(-4 * cloned.mean() + 2 * at_mean),
    }


def cloned_fit(design: Design, model: Model, response: StandardResponse, runs: list[Run]) -> Fit:
    schema, last, scale = design.schema, runs[-1], response.scale
    family = model.cells.family
    center = mean_point(model, last.psi)
    theta = response.coefficients(last.psi[..., : len(response.pooled)])
    posterior = _posterior(schema, model, scale, theta, last.psi)
    coefficients = Coefficients.from_draws(theta)
    coefficients = replace(coefficients, covariance=last.n_clones * coefficients.covariance)
    alpha = Alpha(grouped.alpha_of(model, center), np.empty(0), np.empty(0))  # no side needs more
    predictive = predictive_at(IntegratedEffects(model, center, scale), coefficients, alpha)
    factor = scale * schema.factors[0].to_user @ grouped.effect_factor(model, center)
    covariance = factor @ factor.T
    estimates = _estimates(schema, family, posterior, covariance, last.n_clones)
    likelihood, criteria = _criteria(design, model, last, center)
    attributes: dict[str, Any] = {
        "posterior_": posterior,
        "n_clones_": last.n_clones,
        "cloning_diagnostics_": pd.DataFrame(
            [run.diagnostics for run in runs],
            index=pd.Index([run.n_clones for run in runs], name="n_clones"),
            columns=["max_eigenvalue", "mse", "one_minus_r2"],
        ),
        **criteria,
    }
    extras = [posterior[name].mean() for name in extra_names(schema, family)]
    attributes |= extra_attributes(family, np.array(extras))
    if design.rows.term.intercept:
        attributes["group_variance_"] = float(covariance[0, 0])
    if name := family.precision_name:
        predictive = replace(predictive, dispersion=float(posterior[name].mean()))
        posterior[name] = family.reported(posterior[name])
        attributes[f"{name}_"] = float(estimates.values[-1])
    return Fit(schema, predictive, estimates, likelihood, attributes, "data cloning")
