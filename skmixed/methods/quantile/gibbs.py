"""Quantile regression with penalised effects (Aghamohammadi and Mohammadi).

The error is (1 − 2τ)e + √(2σe)·Z with e exponential. The state is (θ, σ, λ, ψ). A draw is
(θ, σ, λ), and with slopes also the variance of the groups' levels, κ and Ω.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.compiled.linalg import dot
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.latent.stacks import group_products
from skmixed.methods.chains.runner import ChainSettings, run_chains
from skmixed.methods.chains.variates import draw_mixing
from skmixed.methods.mixture import block, slope_covariance
from skmixed.methods.mixture import slopes as slope_block
from skmixed.methods.mixture.block import Panel, Work
from skmixed.methods.mixture.moments import Moments, Pooled, add_moments, make_moments, pool_moments
from skmixed.methods.mixture.slopes import Slopes
from skmixed.methods.quantile import elastic_net
from skmixed.methods.quantile.model import Model
from skmixed.prediction.latent import GroupEffects


class Totals(NamedTuple):
    """Sums over the sweeps after warm-up."""

    lasso_penalties: Floats  # (G,) ν
    signs: Floats  # (n,) the derivative of each row's log-likelihood in its fitted value
    between_scores: Floats  # (qG,) Z' times those for each group, with its effects integrated out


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


@step
def _draw_level_variance(effects: Floats, rng: np.random.Generator) -> float:
    """With its rate integrated out the lasso's prior has no variance, so the levels' own mean
    square stands for it, with the uncertainty of a sample of that many groups."""
    return dot(effects, effects) / (2 * rng.standard_gamma(len(effects) / 2 + 1))


@kernel
def _sweeps(
    model: Model,
    panel: Panel,
    response: Floats,
    work: Work,
    state: Floats,
    effects: Floats,
    rates: Floats,
    slopes: Slopes | None,
    covariance_scratch: slope_covariance.Scratch,
    recorded: Floats,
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
        if slopes is not None:
            slope_block.subtract(slopes, panel, errors)
        scale = others[0] = _draw_scale(model, errors, others[2], rng)
        if grouped:
            elastic_net.draw_penalties(penalty, others, effects, rates, work.group_scratch, rng)
            elastic_net.draw_effect_variances(
                penalty, others[1], effects, rates, work.variances, work.scratch, rng
            )
        if not warmup:
            add_moments(moments, state, recorded, 0.0)
            for g in range(len(effects)):
                totals.lasso_penalties[g] += rates[g] * scale
            above, below, signs = tau / scale, (tau - 1.0) / scale, totals.signs
            for i in range(len(errors)):
                signs[i] += above if errors[i] > 0.0 else below

        _draw_weights(tau, scale, errors, weights, shifted, work.scratch, rng)
        block.summarize_rows(panel, work)
        if slopes is not None:
            slope_block.summarize(slopes, panel, work)
            slope_block.fill_gradients(slopes, state, effects, 0.0, 0.0)
            slope_covariance.draw_psi(slopes, covariance_scratch, rng)
            slope_covariance.draw_given_scores(slopes, covariance_scratch, rng)
            slope_covariance.draw_given_slopes(slopes, covariance_scratch, rng)
            slope_block.absorb(slopes, work)
        block.fill_system(work, model.precision, model.linear)
        block.draw_coefficients(work, state, block.OVERRELAXATION, rng)
        if not warmup:
            for g in range(len(effects)):
                score = work.group_residuals[g] / (work.variances[g] + 1.0 / work.precisions[g])
                if slopes is None:
                    totals.between_scores[g] += score
                else:
                    effects[g] = score * work.variances[g]
            if slopes is not None:  # the marginal score is that at the effects' conditional means
                slope_block.draw_slopes(slopes, state, effects, 0.0, 0.0, rng)
                slope_block.fill_gradients(slopes, state, effects, 0.0, 1.0)
                for a in range(len(slopes.gradients)):
                    for g in range(len(effects)):
                        totals.between_scores[a * len(effects) + g] += slopes.gradients[a, g]
        if grouped:
            block.draw_effects(work, effects, rng)
            means, precisions = work.group_residuals, work.precisions
            elastic_net.draw_spread(penalty, others, effects, means, precisions, rng)
            if penalty.lasso and penalty.ridge and penalty.normalized:
                fresh = work.group_scratch
                elastic_net.draw_afresh(penalty, others, effects, means, precisions, fresh, rng)
        for j in range(k + 2):
            draws[s, j] = state[j]
        if slopes is not None:
            slope_block.draw_slopes(slopes, state, effects, 0.0, 1.0, rng)
            slope_block.record(slopes, draws, s)
            draws[s, k + 2] = _draw_level_variance(effects, rng)


class QuantileChain:
    def __init__(
        self, model: Model, panel: Panel, rng: np.random.Generator, columns: Floats | None = None
    ) -> None:
        """`columns` are those of the slopes, in the panel's order."""
        k, n_groups, penalty = len(model.linear), panel.centers.shape[1], model.penalty
        self.model, self.rng, self.width, q = model, rng, k + 2, 1
        # The sweeps shift the response inside the panel, which the chains share.
        own = panel._replace(deviations=panel.deviations.copy())
        self.space = (own, panel.deviations[-1], block.make_work(panel))
        others = np.exp(rng.standard_normal(3)) * [1, penalty.ridge, penalty.lasso]
        self.state = np.r_[0.1 * rng.standard_normal(k), others]
        self.effects, self.slopes = panel.centers[-1] * (penalty.lasso or penalty.ridge), None
        self.scratch = None if columns is None else slope_covariance.make_scratch(len(columns))
        if columns is not None:
            self.slopes = slope_block.make_slopes(columns, panel, model.slope_scale, rng)
            self.width, q = k + 3 + self.slopes.weights.size, 1 + len(columns)
        self.rates, self.moments = np.zeros(n_groups), make_moments(k, q, n_groups)
        self.totals = Totals(*map(np.zeros, (n_groups, len(panel.groups), q * n_groups)))

    def advance(self, draws: Floats, warmup: bool) -> None:
        recorded = self.effects[None] if self.slopes is None else self.slopes.effects
        own = *self.space, self.state, self.effects, self.rates, self.slopes, self.scratch, recorded
        arguments: tuple[Any, ...] = (*own, self.moments, self.totals, self.rng, draws, warmup)
        _sweeps(self.model, *arguments)


@dataclass(frozen=True)
class QuantileRun:
    """The result of the chains, in the units of the y that they were given."""

    draws: Floats  # (chain, draw, k + 2) θ, σ and λ
    covariance: Floats | None  # (chain, draw, q, q) of a group's effects; None without slopes
    moments: Pooled
    # (n,) The expected derivative of each row's log-likelihood in its fitted value. X' times
    # those of a group is its score, with its effects integrated out.
    signs: Floats
    lasso_penalties: Floats  # (G,)

    def effects(self) -> GroupEffects:
        """With the coefficients at the mean of their draws. Their `population` is left at I."""
        theta, q = self.draws[..., :-2].mean(axis=(0, 1)), self.moments.effects.shape[1]
        return self.moments.given(theta, 1.0, np.eye(q))


def _pool_totals(chains: Sequence[Totals], n_sweeps: int) -> Totals:
    """Posterior means."""
    return Totals(*(np.sum(parts, axis=0) / n_sweeps for parts in zip(*chains, strict=True)))


def sample_quantile(
    model: Model, X: Floats, y: Floats, term: Term, settings: ChainSettings
) -> QuantileRun:
    k, panel = X.shape[1], block.make_panel([*X.T, y], term.levels)
    start = partial(QuantileChain, model, panel, columns=slope_block.slope_columns(term))
    draws, kept = run_chains(start, settings, attrgetter("moments", "totals"))
    moments, totals = zip(*kept, strict=True)
    means, covariance = _pool_totals(totals, sum(chain.sweeps[0] for chain in moments)), None
    if term.n_slopes:
        covariance = slope_block.joint_covariance(
            draws[..., k + 2], draws[..., k + 3 :], term.n_slopes
        )
    return QuantileRun(
        draws[..., : k + 2],
        covariance,
        pool_moments(moments, term.n_levels),
        _marginal_signs(means, term),
        means.lasso_penalties,
    )


def _marginal_signs(means: Totals, term: Term) -> Floats:
    """In the rows' own order. Along a group's Z, the signs nearly cancel and their sum is mostly
    Monte Carlo error, so there the marginal score takes its place."""
    signs = np.empty(len(means.signs))
    signs[np.argsort(term.levels, kind="stable")] = means.signs
    wanted = means.between_scores.reshape(term.Z.shape[1], -1).T[..., None]
    missing = wanted - group_products(term.Z, signs[:, None], term.levels)
    inverse = np.linalg.pinv(group_products(term.Z, term.Z, term.levels), 1e-10, hermitian=True)
    return signs + np.sum(term.Z * (inverse @ missing)[term.levels, :, 0], axis=1)
