"""Geweke's test of the mixture samplers, in independent replicates.

Parameters are drawn from the prior and data from them. Sweeps that start at the truth must then
leave the joint distribution as it was, so every statistic keeps its mean.
"""

import numpy as np
import pytest

from skmixed.mcmc.mixture import quantile, skew_laplace
from skmixed.mcmc.mixture.block import make_panel
from skmixed.mcmc.mixture.elastic_net import Penalty

REPLICATES, SWEEPS = 4000, 30
LIMIT = 4.2  # passed by chance once in 35,000 statistics; there are about 500

GROUPS = np.repeat(np.arange(4), [1, 2, 3, 5])
X = np.column_stack([np.ones(len(GROUPS)), np.random.default_rng(0).normal(size=len(GROUPS))])
MEAN, PRECISION = np.array([0.5, -1.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
ROOT = np.linalg.cholesky(np.linalg.inv(PRECISION))


def largest_z(replicate):
    rng, changes = np.random.default_rng(0), []
    for _ in range(REPLICATES):
        chain, y, positive = replicate(rng)

        def statistics(chain=chain, y=y, positive=positive):
            errors = y - X @ chain.state[:2] - chain.effects[GROUPS]
            state = np.where(positive, np.log(np.abs(chain.state) + 1e-300), chain.state)
            values = np.arctan(np.r_[state, chain.effects[[0, 3]], errors[[0, -1]]])
            return np.r_[
                values, values**2, values * np.roll(values, 1), values * np.roll(values, 3)
            ]

        before = statistics()
        chain.advance(np.empty((SWEEPS, chain.width)), warmup=False)
        changes.append(statistics() - before)
    errors = np.std(changes, axis=0) / np.sqrt(REPLICATES) + 1e-9
    return np.max(np.abs(np.mean(changes, axis=0)) / errors)


def skew_replicate(errors, effects, assumed_errors=None):
    model = skew_laplace.Model(
        assumed_errors or errors, effects, True, True, PRECISION, PRECISION @ MEAN
    )

    def draw(law, size, rng):
        sigma2 = law.rate / rng.gamma(law.shape) if law.shape else rng.standard_t(3) ** 2
        gamma = rng.normal(0, np.sqrt(law.gamma_variance if law.shape else sigma2)) * law.skewed
        mixing = rng.exponential(2, size) if law.skewed else np.ones(size)
        return [sigma2, gamma], gamma * mixing + np.sqrt(sigma2 * mixing) * rng.normal(size=size)

    def replicate(rng):
        theta = MEAN + ROOT @ rng.normal(size=2)
        (error, noise), (effect, values) = draw(errors, len(GROUPS), rng), draw(effects, 4, rng)
        y = X @ theta + values[GROUPS] + noise
        chain = skew_laplace.SkewLaplaceChain(
            model, skew_laplace.make_panel(model, X, y, GROUPS), rng
        )
        chain.state, chain.effects = np.r_[theta, error, effect], values
        return chain, y, [0, 0, 1, 0, 1, 0]

    return replicate


@pytest.mark.parametrize("prior", [(), (3.0, 2.0, 0.5)], ids=["auto", "fixed"])
@pytest.mark.parametrize("skewed_errors", [True, False])
@pytest.mark.parametrize("skewed_effects", [True, False])
def test_skew_laplace(prior, skewed_errors, skewed_effects):
    laws = skew_laplace.Law(skewed_errors, *prior), skew_laplace.Law(skewed_effects, *prior)
    assert largest_z(skew_replicate(*laws)) < LIMIT


def draw_effects(penalty, rng):
    """σ, λ, ψ and the effects from the prior, by rejection."""
    while True:
        scale = 1 / rng.gamma(3.0)
        ridge = (
            rng.exponential()
            / rng.gamma(penalty.ridge_shape, 1 / penalty.ridge_rate)
            * penalty.ridge
        )
        if not penalty.lasso:
            return scale, ridge, 0.0, rng.normal(0, np.sqrt(0.5 / ridge), 4)
        psi = rng.exponential() / rng.exponential() / penalty.lasso_rate
        if penalty.lasso_shape:
            psi = scale * rng.gamma(penalty.lasso_shape, 1 / penalty.lasso_rate)
        rates = rng.exponential(1 / psi, 4)
        effects = rng.laplace(0, 1 / rates)
        if not penalty.normalized:
            if rng.exponential() > ridge * effects @ effects:
                return scale, ridge, psi, effects
            continue
        for g, rate in enumerate(rates):
            while True:  # propose from the narrower factor, and accept by the other
                by_lasso = rate**2 > ridge
                effects[g] = (
                    rng.laplace(0, 1 / rate) if by_lasso else rng.normal(0, np.sqrt(0.5 / ridge))
                )
                if rng.exponential() > (
                    ridge * effects[g] ** 2 if by_lasso else rate * abs(effects[g])
                ):
                    break
        return scale, ridge, psi, effects


def quantile_replicate(penalty, tau, assumed_penalty=None):
    model = quantile.Model(tau, assumed_penalty or penalty, 3.0, 1.0, PRECISION, PRECISION @ MEAN)

    def replicate(rng):
        theta = MEAN + ROOT @ rng.normal(size=2)
        scale, ridge, psi, effects = draw_effects(penalty, rng)
        above, below = rng.exponential(scale, (2, len(GROUPS)))
        y = X @ theta + effects[GROUPS] + above / tau - below / (1 - tau)
        chain = quantile.QuantileChain(model, make_panel([*X.T, y], GROUPS), rng)
        chain.state, chain.effects = np.r_[theta, scale, ridge, psi], effects
        return chain, y, [0, 0, 1, 1, 1]

    return replicate


PENALTIES = {
    "auto elastic net": Penalty(True, True, True, 0.0, 1.5, 1.0, 0.5),
    "auto lasso": Penalty(True, False, True, 0.0, 1.5, 1.0, 0.5),
    "ridge": Penalty(False, True, True, 0.0, 0.0, 2.0, 0.5),
    "paper's elastic net": Penalty(True, True, False, 2.0, 1.0, 1.5, 0.5),
    "paper's lasso": Penalty(True, False, False, 2.0, 1.0, 1.5, 0.5),
}


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("tau", [0.5, 0.8])
def test_quantile(penalty, tau):
    assert largest_z(quantile_replicate(PENALTIES[penalty], tau)) < LIMIT


def test_it_fails_when_one_conditional_is_wrong():
    law, penalty = skew_laplace.Law(True, 3.0, 2.0, 0.5), PENALTIES["auto elastic net"]
    assert largest_z(skew_replicate(law, law, law._replace(shape=3.5))) > LIMIT
    assert largest_z(quantile_replicate(penalty, 0.5, penalty._replace(normalized=False))) > LIMIT
