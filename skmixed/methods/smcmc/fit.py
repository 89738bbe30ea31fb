"""The Gaussian model's `Fit`, from its draws."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skmixed.core.overflow import refusing_overflow
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.latent.integrators.exact.maximum import maximum_log_likelihood
from skmixed.latent.solver.ordering import dense_size
from skmixed.methods.chains.variances import variance_draws
from skmixed.methods.smcmc.draws import GaussianDraws
from skmixed.methods.smcmc.structured.layout import n_parameters
from skmixed.prediction.linear import LinearPredictive
from skmixed.prediction.noise import Law, PosteriorNoise, TermLaw
from skmixed.results.posterior import (
    make_posterior,
    posterior_attributes,
    posterior_estimates,
)
from skmixed.results.records import Deferred, Fit, Likelihood, identify_response

# The likelihood of crossed factors has a dense step. Up to this size it takes a few seconds.
MOST_DENSE_FOR_CRITERIA = 4000


def assemble_fit(
    design: Design, response: StandardResponse, draws: GaussianDraws, sampler: str | None
) -> Fit:
    """`sampler` is None for independent draws."""
    schema, variances = design.schema, (draws.covariances, draws.residual_variance)
    posterior = make_posterior(schema, draws.theta, variance_draws(schema, *variances))
    laws = tuple(TermLaw.normal(c.reshape(-1, *c.shape[2:]).copy()) for c in draws.covariances)
    noise = PosteriorNoise(Law(draws.residual_variance.flatten()), laws)
    fit = Fit(
        schema,
        LinearPredictive(draws.predictor, noise),
        posterior_estimates(schema, posterior),
        attributes=posterior_attributes(posterior),
        method=f"{sampler} sampler" if sampler else "independent draws",
    )
    return _with_likelihood(fit, design, response, draws.log_likelihood)


def _with_likelihood(
    fit: Fit, design: Design, response: StandardResponse, maximum: float | None
) -> Fit:
    """If the `maximum` is not known, it is computed when first needed, where that is affordable."""
    rows, (n, k) = design.rows, design.rows.X.shape
    if maximum is None and dense_size(rows.terms) > MOST_DENSE_FOR_CRITERIA:
        return fit
    size = k + 1 + sum(n_parameters(term) for term in rows.terms if term.n_levels)
    identity = identify_response(design.y, rows.term.levels)
    units = Likelihood(-n * np.log(response.scale), size, n, identity)
    if maximum is not None:
        return _maximized(fit, units, lambda: maximum)
    maximize = partial(_maximum, rows.X, response.values, rows.terms)
    rest = partial(_maximized, replace(fit, attributes={}), units, maximize)
    return replace(fit, rest=Deferred(rest, holds_errors=False))


def _maximized(fit: Fit, units: Likelihood, maximize: Callable[[], float]) -> Fit:
    """`units` holds the log Jacobian of standardising y."""
    with refusing_overflow():
        return replace(fit, likelihood=replace(units, value=units.value + maximize()))


def _maximum(X: Floats, y: Floats, terms: tuple[Term, ...]) -> float:
    return maximum_log_likelihood(X, y, terms)
