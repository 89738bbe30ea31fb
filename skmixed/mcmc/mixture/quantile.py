"""Quantile regression with penalised effects (Aghamohammadi and Mohammadi).

The error is (1 − 2τ)e + √(2σe)·Z with e exponential. A draw is (θ, σ, λ, ψ).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.core.typing import Floats
from skmixed.mcmc.mixture import block, elastic_net
from skmixed.mcmc.mixture.block import Moments, Panel, Work
from skmixed.mcmc.mixture.elastic_net import Penalty
from skmixed.mcmc.variates import draw_mixing, draw_normal


class Model(NamedTuple):
    quantile: float
    penalty: Penalty  # with neither part, the model has no effects
    scale_shape: float
    scale_rate: float
    precision: Floats  # of θ's normal prior
    linear: Floats  # that precision times its mean


class Totals(NamedTuple):
    """Sums over the sweeps after warm-up."""

    lasso_penalties: Floats  # (G,) ν
    signs: Floats  # (n,) the derivative of each row's log-likelihood in its fitted value
    between_scores: Floats  # (G,) the same for a group's mean, with its effect integrated out


@summing_step
def _pinball_total(errors: Floats, quantile: float) -> float:
    total = 0.0
    for i in range(len(errors)):
        total += errors[i] * (quantile if errors[i] > 0.0 else quantile - 1.0)
    return total


@step
def _draw_scale(model: Model, errors: Floats, psi: float, rng: np.random.Generator) -> float:
    """σ with the mixing variables integrated out."""
    shape = model.scale_shape + len(errors)
    rate = model.scale_rate + _pinball_total(errors, model.quantile)
    if model.penalty.lasso and model.penalty.lasso_shape:  # the prior is on φ1 = ψ/σ
        shape, rate = shape + model.penalty.lasso_shape, rate + model.penalty.lasso_rate * psi
    return rate / rng.standard_gamma(shape)


@step
def _draw_weights(
    quantile: float,
    scale: float,
    errors: Floats,
    weights: Floats,
    response: Floats,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw each e, which leaves a normal error: of this precision, in a shifted response."""
    for i in range(len(errors)):
        weights[i] = abs(errors[i])
    draw_mixing(weights, 0.5 / scale, scratch, rng)
    for i in range(len(errors)):
        response[i] -= (1.0 - 2.0 * quantile) * weights[i]
        weights[i] = 0.5 / (scale * weights[i])


@kernel
def _sweeps(
    model: Model,
    panel: Panel,
    response: Floats,
    work: Work,
    state: Floats,
    effects: Floats,
    rates: Floats,
    moments: Moments,
    totals: Totals,
    rng: np.random.Generator,
    draws: Floats,
    warmup: bool,
) -> None:
    k, tau, penalty = len(model.linear), model.quantile, model.penalty
    others, errors, weights, shifted = state[k:], work.residuals, work.weights, panel.deviations[k]
    grouped = penalty.lasso or penalty.ridge
    for s in range(len(draws)):
        for i in range(len(errors)):
            shifted[i] = response[i]
        block.fill_errors(panel, state, k, effects, work)
        scale = others[0] = _draw_scale(model, errors, others[2], rng)
        if grouped:
            elastic_net.draw_penalties(penalty, others, effects, rates, work.group_scratch, rng)
            elastic_net.draw_effect_variances(
                penalty, others[1], effects, rates, work.variances, work.scratch, rng
            )
        if not warmup:
            block.add_moments(moments, state, effects, 0.0)
            for g in range(len(effects)):
                totals.lasso_penalties[g] += rates[g] * scale
            above, below, signs = tau / scale, (tau - 1.0) / scale, totals.signs
            for i in range(len(errors)):
                signs[i] += above if errors[i] > 0.0 else below

        _draw_weights(tau, scale, errors, weights, shifted, work.scratch, rng)
        block.summarize_rows(panel, work)
        block.fill_system(work, model.precision, model.linear)
        draw_normal(work.system, state, block.OVERRELAXATION, rng)
        block.fill_residuals(work.means, state, k, work.group_residuals)
        if not warmup:
            for g in range(len(effects)):
                variance = work.variances[g] + 1.0 / work.precisions[g]
                totals.between_scores[g] += work.group_residuals[g] / variance
        if grouped:
            block.draw_effects(work, effects, rng)
            means, precisions = work.group_residuals, work.precisions
            elastic_net.draw_spread(penalty, others, effects, means, precisions, rng)
            if penalty.lasso and penalty.ridge and penalty.normalized:
                fresh = work.group_scratch
                elastic_net.draw_afresh(penalty, others, effects, means, precisions, fresh, rng)
        for j in range(k + 3):
            draws[s, j] = state[j]


class QuantileChain:
    def __init__(self, model: Model, panel: Panel, rng: np.random.Generator) -> None:
        k, n_groups, penalty = len(model.linear), panel.centers.shape[1], model.penalty
        self.model, self.rng, self.width = model, rng, k + 3
        # The sweeps shift the response inside the panel, which the chains share.
        own = panel._replace(deviations=panel.deviations.copy())
        self.space = (own, panel.deviations[-1], block.make_work(panel))
        others = np.exp(rng.standard_normal(3)) * [1, penalty.ridge, penalty.lasso]
        self.state = np.r_[0.1 * rng.standard_normal(k), others]
        self.effects = panel.centers[-1] * (penalty.lasso or penalty.ridge)
        self.rates, self.moments = np.zeros(n_groups), block.make_moments(k, n_groups)
        self.totals = Totals(np.zeros(n_groups), np.zeros(len(panel.groups)), np.zeros(n_groups))

    def advance(self, draws: Floats, warmup: bool) -> None:
        own = (*self.space, self.state, self.effects, self.rates, self.moments, self.totals)
        _sweeps(self.model, *own, self.rng, draws, warmup)


def pool_totals(chains: Sequence[Totals], n_sweeps: int) -> Totals:
    """Posterior means."""
    return Totals(*(np.sum(parts, axis=0) / n_sweeps for parts in zip(*chains, strict=True)))
