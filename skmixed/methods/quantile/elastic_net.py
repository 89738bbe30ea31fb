"""The adaptive elastic net as a prior on the effects, and the draws of its penalties.

p(α | c, λ) ∝ exp(−c|α| − λα²), with one c = ν/σ for each group. As ν ~ Exp(φ1), c is exponential
with rate ψ = φ1σ. The rate φ2 of λ ~ Exp(φ2) is integrated out against its gamma prior.
"""

import math

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import step
from skmixed.compiled.special import scaled_erfc
from skmixed.core.typing import Floats
from skmixed.methods.chains.variates import draw_by_slice, draw_mixing
from skmixed.methods.quantile.model import Penalty, log_psi_prior, log_ridge_prior

_SQRT_PI = math.sqrt(math.pi)
_AFRESH_SHARE = 0.25  # of the sweeps
# These set how well the chain mixes, and not its target.
_RIDGE_JUMP, _PSI_JUMP = 4, 2  # standard deviations of a fresh proposal, in log λ and log ψ
_RIDGE_WIDTH, _TRADE_WIDTH, _STRETCH_WIDTH = 4.0, 6.0, 2.0  # of slices, each on a log scale
_LASSO_WEIGHT = 0.45  # see `_traded`
_MOST_REJECTIONS = 1000  # only so that a NaN cannot loop for ever


@step
def _log_erfcx_total(rates: Floats, factor: float, scratch: Floats) -> float:
    for g in range(len(rates)):
        scratch[g] = scaled_erfc(rates[g] * factor)
    return simd.sum_of_logs(scratch)


@step
def _ridge_density(
    log_ridge: float,
    squares: float,
    rates: Floats,
    stretch: float,
    scratch: Floats,
    penalty: Penalty,
) -> float:
    """Of log λ, with c = stretch·rates. A normalising constant is √(π/λ)·erfcx(c/(2√λ))."""
    total = log_ridge_prior(log_ridge, penalty) - math.exp(log_ridge) * squares
    if penalty.normalized:
        total += len(rates) * log_ridge / 2
        if penalty.lasso:
            total -= _log_erfcx_total(rates, stretch * math.exp(-log_ridge / 2) / 2, scratch)
    return total


@step
def _draw_psi(
    penalty: Penalty, state: Floats, total: float, count: int, rng: np.random.Generator
) -> float:
    """Given the sum of the rates c. The prior 1/(1 + aψ)² is a gamma mixture of exponentials."""
    shape, rate = penalty.lasso_shape, penalty.lasso_rate / state[0]
    if not shape:
        mixing = rng.standard_exponential() + rng.standard_exponential()
        shape, rate = 1.0, mixing / (1.0 / penalty.lasso_rate + state[2])
    return rng.standard_gamma(shape + count) / (rate + total)


@step
def _traded(move: float, state: Floats) -> tuple[float, float]:
    """λ and ψ after the lasso's odds in the prior's total strength grow by exp(move).

    That strength, √(2λ) + weight/ψ, is about one over the effects' spread, which the data fix.
    In log λ and log ψ the Jacobian is 1.
    """
    ridge, lasso = math.sqrt(2.0 * state[1]), _LASSO_WEIGHT / state[2]
    shrink = (ridge + lasso) / (ridge + lasso * math.exp(move))
    return state[1] * shrink**2, state[2] / (shrink * math.exp(move))


@step
def _trade_density(
    move: float,
    squares: float,
    sizes: float,
    rates: Floats,
    scratch: Floats,
    state: Floats,
    penalty: Penalty,
) -> float:
    """Of that move, with each cψ held fixed; `sizes` is Σ c|α|."""
    ridge, psi = _traded(move, state)
    stretch = state[2] / psi
    total = log_psi_prior(math.log(psi), state[0], penalty) - stretch * sizes
    total += _ridge_density(math.log(ridge), squares, rates, stretch, scratch, penalty)
    return total if penalty.normalized else total + len(rates) * math.log(stretch)


@step
def _draw_rates(
    penalty: Penalty, state: Floats, effects: Floats, rates: Floats, rng: np.random.Generator
) -> None:
    """Each c, whose density is exp(−(|α| + ψ)c) over the prior's normalising constant."""
    psi = state[2]
    if not (penalty.ridge and penalty.normalized):
        for g in range(len(rates)):
            drawn = rng.standard_exponential() + rng.standard_exponential()
            rates[g] = drawn / (abs(effects[g]) + psi)
        return
    # 1/erfcx(z) ≤ 1 + √π·z, so a mixture of two gammas is a tight envelope. Each round of
    # rejection tries every group that lacks a draw, which keeps the processor's pipeline full.
    factor = 0.5 / math.sqrt(state[1])
    for attempt in range(_MOST_REJECTIONS):
        waiting = 0
        for g in range(len(rates)):
            if not attempt or rates[g] < 0.0:
                one, two = rng.standard_exponential(), rng.standard_exponential()
                choice, level, rate = rng.random(), rng.random(), abs(effects[g]) + psi
                drawn = (one + two * (choice * (rate + _SQRT_PI * factor) > rate)) / rate
                z = drawn * factor
                refused = level * (1.0 + _SQRT_PI * z) * scaled_erfc(z) > 1.0
                rates[g], waiting = -1.0 if refused else drawn, waiting + refused
        if not waiting:
            break


@step
def draw_penalties(
    penalty: Penalty,
    state: Floats,
    effects: Floats,
    rates: Floats,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    """Given the effects: the rates c, and λ and ψ in `state` = (σ, λ, ψ)."""
    if penalty.lasso:
        _draw_rates(penalty, state, effects, rates, rng)
    squares, total, sizes = 0.0, 0.0, 0.0
    for g in range(len(effects)):
        squares += effects[g] ** 2
        total, sizes = total + rates[g], sizes + rates[g] * abs(effects[g])
    if penalty.lasso:
        state[2] = _draw_psi(penalty, state, total, len(rates), rng)
    if penalty.ridge:
        held = (squares, rates, 1.0, scratch, penalty)
        state[1] = math.exp(
            draw_by_slice(_ridge_density, math.log(state[1]), _RIDGE_WIDTH, held, rng)
        )
    if penalty.lasso and penalty.ridge:
        # Either penalty can do the shrinking, so λ and ψ are correlated, and must move together.
        fixed, before = (squares, sizes, rates, scratch, state, penalty), state[2]
        state[1], state[2] = _traded(
            draw_by_slice(_trade_density, 0.0, _TRADE_WIDTH, fixed, rng), state
        )
        for g in range(len(rates)):
            rates[g] *= before / state[2]


@step
def _spread_density(
    move: float, squares: float, products: float, state: Floats, penalty: Penalty
) -> float:
    stretch = math.exp(move)
    total = stretch * (products - stretch * squares / 2)
    if penalty.lasso:
        total += log_psi_prior(math.log(state[2]) + move, state[0], penalty)
    if penalty.ridge:
        total += log_ridge_prior(math.log(state[1]) - 2 * move, penalty)
    return total


@step
def draw_spread(
    penalty: Penalty,
    state: Floats,
    effects: Floats,
    means: Floats,
    precisions: Floats,
    rng: np.random.Generator,
) -> None:
    """Stretch the effects and their prior together, so that the chain can leave Neal's funnel:
    small effects imply a tight prior, which in turn keeps them small.

    `means` and `precisions` are of the groups' residuals. The rates c would stretch too, but are
    drawn afresh before their next use.
    """
    squares, products = 0.0, 0.0
    for g in range(len(effects)):
        squares += precisions[g] * effects[g] ** 2
        products += precisions[g] * effects[g] * means[g]
    given = (squares, products, state, penalty)
    stretch = math.exp(draw_by_slice(_spread_density, 0.0, _STRETCH_WIDTH, given, rng))
    state[1], state[2] = state[1] / stretch**2, state[2] * stretch
    for g in range(len(effects)):
        effects[g] *= stretch


@step
def draw_afresh(
    penalty: Penalty,
    state: Floats,
    effects: Floats,
    means: Floats,
    precisions: Floats,
    fresh: Floats,
    rng: np.random.Generator,
) -> None:
    """Propose distant penalties, with effects from their prior; the likelihood decides.

    This is accepted only where the data hardly show any effects. There the other moves are slow:
    effects drawn under one mix of the penalties make that same mix the likeliest.
    """
    if rng.random() >= _AFRESH_SHARE:
        return
    log_ridge, log_psi = math.log(state[1]), math.log(state[2])
    gain = -log_ridge_prior(log_ridge, penalty) - log_psi_prior(log_psi, state[0], penalty)
    log_ridge += _RIDGE_JUMP * rng.standard_normal()
    log_psi += _PSI_JUMP * rng.standard_normal()
    gain += log_ridge_prior(log_ridge, penalty) + log_psi_prior(log_psi, state[0], penalty)
    ridge, psi = math.exp(log_ridge), math.exp(log_psi)
    for g in range(len(effects)):
        rate = rng.standard_exponential() / psi
        # By rejection from an exponential, as Robert draws the tail of a normal.
        envelope, size = (rate + math.sqrt(rate * rate + 8.0 * ridge)) / 2, 0.0
        for _ in range(_MOST_REJECTIONS):
            size = rng.standard_exponential() / envelope
            if rng.standard_exponential() > ridge * (size - 1.0 / envelope) ** 2:
                break
        fresh[g] = size if rng.random() < 0.5 else -size
        middle = means[g] - (fresh[g] + effects[g]) / 2
        gain += precisions[g] * (fresh[g] - effects[g]) * middle
    if gain > -rng.standard_exponential():
        state[1], state[2] = ridge, psi
        for g in range(len(effects)):
            effects[g] = fresh[g]


@step
def draw_effect_variances(
    penalty: Penalty,
    ridge: float,
    effects: Floats,
    rates: Floats,
    variances: Floats,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    """exp(−c|α|) is a mixture of N(0, V/c²), which makes each effect normal given V."""
    if not penalty.lasso:
        variances.fill(0.5 / ridge)
        return
    for g in range(len(effects)):
        variances[g] = rates[g] * abs(effects[g])
    draw_mixing(variances, 1.0, scratch, rng)
    for g in range(len(effects)):
        variances[g] = 1.0 / (rates[g] ** 2 / variances[g] + 2.0 * ridge)
