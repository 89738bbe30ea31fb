"""A spatial algorithm's outcome as a `Fit`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from skmixed.core.overflow import refusing_overflow
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Design
from skmixed.families import Family
from skmixed.families.observation import ObservationModel
from skmixed.methods.maximum_likelihood import solving
from skmixed.methods.maximum_likelihood.fit import maximized_fit
from skmixed.methods.spatial.estimates import Solved
from skmixed.methods.spatial.fitting import Outcome, Settings
from skmixed.methods.spatial.posing import Posed
from skmixed.methods.spatial.prediction.predictive import FieldPredictor, SpatialPredictive
from skmixed.methods.spatial.problem import Uncertainty
from skmixed.methods.spatial.smoothness import FIRST
from skmixed.results.attributes import importances
from skmixed.results.records import Deferred, Fit, Likelihood, fingerprint, identify_response


def spatial_fit(
    design: Design, settings: Settings, sites: Ints, posed: Posed, outcome: Outcome
) -> Fit:
    """Without the standard errors, which wait until they are needed."""
    problem, solution, uncertainty, method, field = outcome
    parameters, scale = solution.parameters, posed.scale
    observed = problem.observed(parameters)
    shape = problem.parts, problem.stuck(parameters), observed, problem.effects, solution.effects
    nu = problem.nu if settings.nu is None else None
    kept = design  # until the errors are needed; only a smooth's test needs the rows themselves
    if not design.schema.basis.penalties:
        kept = Design(design.schema, design.rows.take(np.arange(0)), np.empty(0))
    solved = Solved(kept, parameters, *shape, posed.origin, scale, field.frame.unit, nu)
    (coefficients, estimates), family = solved.estimates(None), observed.model.family
    field = replace(field.in_units(scale), rates=_rates(design, family, sites))
    predictor = FieldPredictor(coefficients, field, None, *solved.group_effects())
    predictive = SpatialPredictive(predictor, family.name, solved.dispersion, extras=family.extras)

    value = solution.log_likelihood - len(sites) * np.log(scale)
    n_parameters, pairs = float(len(parameters) + (nu is not None)), ""
    if method.pairwise:
        codes = problem.pairs.first.astype(float) * len(field.points) + problem.pairs.second
        n_parameters, pairs = np.nan, fingerprint(codes)
    response = len(sites), identify_response(design.y, sites), family.discrete
    likelihood = Likelihood(
        float(value), n_parameters, *response, pairs, integrator=method.integrator
    )
    estimated = Fit(design.schema, predictive, estimates, likelihood, method=method.description)

    own = slice(1 + len(design.schema.coef_names), None)
    named = dict(zip(estimates.names[own], estimates.values[own].tolist(), strict=True))
    attributes = _attributes(named, problem.nu)
    attributes |= {"n_iter_": solution.n_iter, "converged_": solution.converged}
    if predictor.effects:
        attributes["group_variance_"] = named.get("group_variance", 0.0)
    if design.schema.basis.penalties:
        values = design.schema.basis.to_user @ coefficients.mean
        attributes["feature_importances_"] = importances(design.schema, values, design.rows.X)
    # Only a pairwise fit needs its standard errors to count its parameters.
    attributes |= {"log_likelihood_": likelihood.value} if pairs else likelihood.criteria()
    rest = Deferred(partial(_with_uncertainty, estimated, solved, uncertainty))
    return replace(estimated, attributes=attributes, rest=rest)


def fit_without_field(
    design: Design, settings: Settings, on_iteration: Callable[[], object]
) -> Fit:
    """Without two distinct sites, the model is `MixedGLM`'s."""
    observation = ObservationModel.named(settings.family)
    how = solving.Settings(observation, False, "auto", settings.n_jobs, on_iteration)
    fit = maximized_fit(design, solving.solve(design, how))
    named = {name[:-1]: value for name, value in fit.attributes.items()}
    attributes = fit.attributes | _attributes(named, settings.nu or FIRST)
    return replace(fit, attributes=attributes, method=f"{fit.method}, without a field")


def _attributes(named: dict[str, Any], nu: float) -> dict[str, Any]:
    """A Gaussian's error is its nugget, unless the sites have an effect of their own."""
    found = {"spatial_variance": 0.0, "length_scale": 0.0, "nu": nu}
    found["nugget"] = named.get("residual_variance", 0.0)
    wanted = *found, "residual_variance", "shape", "dispersion", "power"
    found |= {name: named[name] for name in wanted if name in named}
    return {f"{name}_": value for name, value in found.items()}


def _rates(design: Design, family: Family, sites: Ints) -> Floats:
    """Each site's y for one trial and an offset of zero."""
    y, exposure, offset = design.y, design.rows.trials, design.rows.offset
    with np.errstate(all="ignore"):  # a site without trials has no rate
        if family.linear:
            y = y - offset
        elif not family.has_trials:
            exposure = np.exp(offset)
        return np.bincount(sites, y) / np.bincount(sites, exposure)


def _with_uncertainty(fit: Fit, solved: Solved, uncertainty: Callable[[], Uncertainty]) -> Fit:
    with refusing_overflow():
        found = uncertainty()
    coefficients, estimates = solved.estimates(found)
    predictive, likelihood = (
        cast(SpatialPredictive, fit.predictive),
        cast(Likelihood, fit.likelihood),
    )
    predictor = replace(predictive.predictor, coefficients=coefficients)
    return replace(
        fit,
        predictive=replace(predictive, predictor=predictor),
        estimates=estimates,
        likelihood=replace(
            likelihood, n_parameters=found.n_parameters + (solved.chosen_nu is not None)
        ),
    )
