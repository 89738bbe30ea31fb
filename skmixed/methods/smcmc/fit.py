"""The posterior of the Gaussian model, by the sampler that suits its terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skmixed._priors import RandomInterceptPrior
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.design.records import Design, Factor
from skmixed.design.response import StandardResponse
from skmixed.latent.group_sums import (
    GroupSums,
    group_sums,
    maximum_log_likelihood,
)
from skmixed.latent.integrators.exact import fit_gaussian
from skmixed.latent.solver.ordering import dense_size
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.rough_variance import fixed_effects_variance
from skmixed.methods.smcmc.intercept import collapsed, gibbs, smcmc, smcmc1, smcmc2
from skmixed.methods.smcmc.intercept.alternating import AlternatingChain
from skmixed.methods.smcmc.intercept.effects import effect_moments
from skmixed.methods.smcmc.intercept.model import Prior, automatic_prior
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
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects

ALTERNATING = {
    "smcmc2": smcmc2.sweeps,
    "smcmc1": smcmc1.sweeps,
    "smcmc": smcmc.sweeps,
    "gibbs": gibbs.sweeps,
}
# The likelihood of crossed factors has a dense step. Up to this size it takes a few seconds.
MOST_DENSE_FOR_CRITERIA = 4000


@dataclass(frozen=True)
class GaussianDraws:
    """In the units of y. Draws are shaped (chain, draw, ...)."""

    theta: Floats
    residual_variance: Floats
    covariances: list[Floats]  # of each term's effects, in the basis of its Z
    predictor: GroupedPredictor
    # The maximum log-likelihood of the standardised y: known, yet to be computed, or too costly.
    log_likelihood: float | Callable[[], float] | None


def _intercept_prior(prior: RandomInterceptPrior | None, sums: GroupSums, scale: float) -> Prior:
    if prior is None:
        return automatic_prior(sums)
    has_groups = len(sums.sizes) > 0
    return Prior(
        coef_precision=0.0,
        residual_shape=float(prior.residual_shape),
        residual_rate=prior.residual_rate / scale**2,
        group_shape=float(prior.group_shape * has_groups),
        group_rate=prior.group_rate / scale**2,
        ratio_scale=0.0,
    )


def sample_one_intercept(
    design: Design,
    response: StandardResponse,
    prior: RandomInterceptPrior | None,
    settings: ChainSettings,
    sampler: str,
) -> GaussianDraws:
    rows, scale, k = design.rows, response.scale, len(response.pooled)
    sums = group_sums(rows.X, response.values, rows.term.levels, rows.term.n_levels)
    standard = _intercept_prior(prior, sums, scale)
    start: Any = (
        partial(AlternatingChain, ALTERNATING[sampler], sums, standard)
        if sampler in ALTERNATING
        else collapsed.prepare(sums, standard)
    )
    draws, _ = run_chains(start, settings)
    theta = response.coefficients(draws[..., :k])
    group, residual = scale**2 * draws[..., k], scale**2 * draws[..., k + 1]
    coefficients = Coefficients.from_draws(theta)
    moments = effect_moments(sums, draws.reshape(-1, k + 2))
    effects = intercept_effects(moments, scale, coefficients.covariance, float(group.mean()))
    predictor = GroupedPredictor(coefficients, (effects,))
    return GaussianDraws(
        theta, residual, [group[..., None, None]], predictor, maximum_log_likelihood(sums)
    )


def _wishart_root(factor: Factor, rate: float) -> Floats:
    """Of the scale matrix 2·rate·I in the user's units, in the basis of Z."""
    blocks = [block.basis.to_user[1 - block.intercept :] for block in factor.blocks]
    return np.sqrt(2 * rate) * block_diag(*map(np.linalg.inv, blocks)).ravel()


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
    maximize = partial(_maximum, rows.X, response.values, rows.terms)
    affordable = dense_size(rows.terms) <= MOST_DENSE_FOR_CRITERIA
    return GaussianDraws(theta, residual, covariances, predictor, maximize if affordable else None)


def _maximum(X: Floats, y: Floats, terms: tuple[Term, ...]) -> float:
    return float(fit_gaussian(X, y, terms, reml=False).log_likelihood)
