"""From a design with any terms to its posterior."""

from functools import partial
from operator import attrgetter

import numpy as np

from skmixed._priors import RandomInterceptPrior
from skmixed.core.typing import Floats
from skmixed.design.records import Design, Factor
from skmixed.design.response import StandardResponse
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.rough_variance import fixed_effects_variance
from skmixed.methods.smcmc.draws import GaussianDraws
from skmixed.methods.smcmc.structured.chain import Model, StructuredChain
from skmixed.methods.smcmc.structured.covariance import (
    CovariancePrior,
    identity_parameters,
    wishart_shape,
)
from skmixed.methods.smcmc.structured.layout import ENTRIES, make_layout
from skmixed.methods.smcmc.structured.moments import empty_sums, pooled_predictor
from skmixed.methods.smcmc.structured.tuning import tune
from skmixed.prediction.coupling import find_links
from skmixed.prediction.latent import Coefficients


def _wishart_root(factor: Factor, rate: float) -> Floats:
    """Of the scale matrix 2·rate·I in the user's units, in the basis of Z."""
    return np.sqrt(2 * rate) * np.linalg.inv(factor.to_user).ravel()


def _covariance_prior(
    prior: RandomInterceptPrior | None, design: Design, response: StandardResponse
) -> CovariancePrior:
    rows, unit = design.rows, response.scale**2
    if prior is None:  # as for one intercept
        variance = fixed_effects_variance(rows.X, response.values, rows.terms)
        # One row's weight, or as many as give σe² a posterior variance where X leaves too few.
        shape = max(0.5, 3 - (len(rows) - rows.X.shape[1]) / 2)
        return CovariancePrior(shape, shape * variance, variance**-0.5, 0.0, np.empty(0))
    roots = [_wishart_root(factor, prior.group_rate / unit) for factor in design.schema.factors]
    residual = float(prior.residual_shape), prior.residual_rate / unit
    return CovariancePrior(*residual, 0.0, float(prior.group_shape), np.concatenate(roots))


def sample_terms(
    design: Design,
    response: StandardResponse,
    prior: RandomInterceptPrior | None,
    settings: ChainSettings,
) -> GaussianDraws:
    rows, scale, (n, k) = design.rows, response.scale, design.rows.X.shape
    layout = make_layout(rows.X, response.values, rows.terms)
    standard = _covariance_prior(prior, design, response)
    shape = (n - k) / 2 + standard.residual_shape + wishart_shape(rows.terms, standard)
    model, links = Model(layout, standard, shape), find_links(rows.terms, rows.weights)
    sums = empty_sums(links, k)
    ellipses, starts = tune(model, identity_parameters(rows.terms), sums, settings)
    start = partial(StructuredChain, model, ellipses, starts, sums)
    draws, chain_sums = run_chains(start, settings, attrgetter("sums"))

    theta, residual = response.coefficients(draws[..., :k]), scale**2 * draws[..., k]
    covariances = []
    for term, first in zip(rows.terms, k + 1 + layout.terms[:, ENTRIES], strict=False):
        q = term.Z.shape[1]
        factor = draws[..., first : first + q * q].reshape(*residual.shape, q, q)
        covariances.append(residual[..., None, None] * (factor @ np.swapaxes(factor, 2, 3)))
    populations = [covariance.mean(axis=(0, 1)) for covariance in covariances]
    kept = Coefficients.from_draws(theta)
    predictor = pooled_predictor(chain_sums, links, scale, response.pooled, kept, populations)
    return GaussianDraws(theta, residual, covariances, predictor)
