"""From a design with one random intercept to its posterior, by the chosen sampler."""

from functools import partial
from typing import Any

from skmixed._priors import RandomInterceptPrior
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.latent.group_sums import GroupSums, group_sums, maximum_log_likelihood
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.smcmc.draws import GaussianDraws
from skmixed.methods.smcmc.intercept import collapsed, gibbs, smcmc, smcmc1, smcmc2
from skmixed.methods.smcmc.intercept.alternating import AlternatingChain
from skmixed.methods.smcmc.intercept.effects import effect_moments
from skmixed.methods.smcmc.intercept.model import Prior, automatic_prior
from skmixed.prediction.latent import Coefficients, GroupedPredictor, intercept_effects

ALTERNATING = {
    "smcmc2": smcmc2.sweeps,
    "smcmc1": smcmc1.sweeps,
    "smcmc": smcmc.sweeps,
    "gibbs": gibbs.sweeps,
}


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
