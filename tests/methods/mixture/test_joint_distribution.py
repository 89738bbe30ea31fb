"""Geweke's test of the mixture samplers, in independent replicates.

Parameters are drawn from the prior and data from them. Sweeps that start at the truth must then
leave the joint distribution as it was, so every statistic keeps its mean.
"""

import numpy as np
import pytest
from chance import z_bound
from typical import normals

from skmixed.core.rows import Term
from skmixed.methods.mixture import slopes
from skmixed.methods.mixture.block import make_panel
from skmixed.methods.quantile import gibbs as quantile
from skmixed.methods.quantile.model import Penalty
from skmixed.methods.skew_laplace import gibbs as skew_laplace
from skmixed.methods.skew_laplace.laws import Law, Model

REPLICATES, SWEEPS = 6500, 30
LIMIT = z_bound(100)  # no test has more statistics

GROUPS = np.repeat(np.arange(4), [1, 2, 3, 5])
X = np.column_stack([np.ones(len(GROUPS)), normals(len(GROUPS), np.random.default_rng(0))])
MEAN, PRECISION = np.array([0.5, -1.0]), np.array([[2.0, 0.5], [0.5, 1.0]])
ROOT = np.linalg.cholesky(np.linalg.inv(PRECISION))
# The first slope is a feature, and the second is not.
Z = np.column_stack([X, normals(len(GROUPS), np.random.default_rng(1), X)])
SLOPE_SCALE = 0.6
AUTO, FIXED = (), (3.0, 2.0, 0.5)  # priors of a skew-Laplace part


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def term_with(n_slopes):
    return Term(Z[:, : 1 + n_slopes], GROUPS, 4, (1 + n_slopes,))


def draw_slopes(levels, s, rng):
    """[κ R], (a, v) and (a, u) from the prior, and what the slopes add to y."""
    if not s:
        return [], 0.0
    scales = rng.normal(0, np.sqrt(3) * SLOPE_SCALE, (s, s))
    factor = rng.normal(size=(s, s + 2))
    root = scales @ np.linalg.cholesky(np.linalg.inv(factor @ factor.T))
    weights = np.column_stack([rng.normal(0, 2, s), root])
    scores = np.vstack([levels, rng.normal(size=(s, 4))])
    effects = np.vstack([levels, weights @ scores])
    return [weights, scores, effects], np.sum(Z[:, 1 : 1 + s] * effects[1:, GROUPS].T, axis=1)


def place_slopes(chain, drawn):
    if drawn:
        chain.slopes.weights[:], chain.slopes.scores[:], chain.slopes.effects[:] = drawn


def largest_z(replicate):
    rng, changes = np.random.default_rng(0), []
    for _ in range(REPLICATES):
        chain, y, positive = replicate(rng)

        def statistics(chain=chain, y=y, positive=positive):
            errors, more = y - X @ chain.state[:2] - chain.effects[GROUPS], []
            if chain.slopes is not None:
                weights, u = chain.slopes.weights, chain.slopes.effects[1:]
                errors -= np.sum(chain.slopes.columns * u[:, GROUPS], axis=0)
                omega = weights[:, 1:] @ weights[:, 1:].T
                sizes = np.log([omega[0, 0], np.linalg.det(omega)])
                more = [
                    weights[:, 0],
                    omega[-1],
                    sizes,
                    u[:, 0],
                    u[:, 3],
                    chain.slopes.effects[0, 3:],
                ]
            state = np.where(positive, np.log(np.abs(chain.state) + 1e-300), chain.state)
            values = np.arctan(
                np.concatenate([state, chain.effects[[0, 3]], errors[[0, -1]], *more])
            )
            return np.concatenate([values, *(values * np.roll(values, lag) for lag in (0, 1, 3))])

        before = statistics()
        chain.advance(np.empty((SWEEPS, chain.width)), warmup=False)
        changes.append(statistics() - before)
    assert len(changes[0]) <= 100
    errors = np.std(changes, axis=0) / np.sqrt(REPLICATES) + 1e-9
    return np.max(np.abs(np.mean(changes, axis=0)) / errors)


def skew_replicate(errors, effects, assumed_errors=None, n_slopes=0, slope_scale=SLOPE_SCALE):
    normal = PRECISION, PRECISION @ MEAN
    model = Model(assumed_errors or errors, effects, True, True, *normal, slope_scale)

    def draw(law, size, rng):
        sigma2 = law.rate / rng.gamma(law.shape) if law.shape else rng.standard_t(3) ** 2
        gamma = rng.normal(0, np.sqrt(law.gamma_variance if law.shape else sigma2)) * law.skewed
        mixing = rng.exponential(2, size) if law.skewed else np.ones(size)
        return [sigma2, gamma], gamma * mixing + np.sqrt(sigma2 * mixing) * rng.normal(size=size)

    def replicate(rng):
        theta = MEAN + ROOT @ rng.normal(size=2)
        (error, noise), (effect, values) = draw(errors, len(GROUPS), rng), draw(effects, 4, rng)
        drawn, added = draw_slopes(values - 2 * effect[1], n_slopes, rng)
        y = X @ theta + values[GROUPS] + added + noise
        data = skew_laplace.prepare(model, X, y, term_with(n_slopes))
        chain = skew_laplace.SkewLaplaceChain(model, data, rng)
        chain.state, chain.effects = np.r_[theta, error, effect], values
        place_slopes(chain, drawn)
        return chain, y, [0, 0, 1, 0, 1, 0]

    return replicate


# The quick four hold each pair of shapes, and each part in each shape under each prior.
@pytest.mark.parametrize(
    ("skewed_errors", "skewed_effects", "prior"),
    [
        *((True, True, AUTO), (False, False, AUTO), (True, False, FIXED), (False, True, FIXED)),
        *(slow(True, True, FIXED), slow(False, False, FIXED)),
        *(slow(True, False, AUTO), slow(False, True, AUTO)),
    ],
)
def test_skew_laplace(prior, skewed_errors, skewed_effects):
    laws = Law(skewed_errors, *prior), Law(skewed_effects, *prior)
    assert largest_z(skew_replicate(*laws)) < LIMIT


@pytest.mark.parametrize(
    ("skewed_errors", "skewed_effects", "prior", "n_slopes"),
    [(True, True, AUTO, 2), slow(True, False, AUTO, 1), slow(False, True, FIXED, 1)],
)
def test_skew_laplace_with_slopes(skewed_errors, skewed_effects, prior, n_slopes):
    laws = Law(skewed_errors, *prior), Law(skewed_effects, *prior)
    assert largest_z(skew_replicate(*laws, n_slopes=n_slopes)) < LIMIT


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


def quantile_replicate(penalty, tau, assumed_penalty=None, n_slopes=0):
    normal = PRECISION, PRECISION @ MEAN
    model = quantile.Model(tau, assumed_penalty or penalty, 3.0, 1.0, *normal, SLOPE_SCALE)
    columns = slopes.slope_columns(term_with(n_slopes))

    def replicate(rng):
        theta = MEAN + ROOT @ rng.normal(size=2)
        scale, ridge, psi, effects = draw_effects(penalty, rng)
        above, below = rng.exponential(scale, (2, len(GROUPS)))
        drawn, added = draw_slopes(effects, n_slopes, rng)
        y = X @ theta + effects[GROUPS] + added + above / tau - below / (1 - tau)
        chain = quantile.QuantileChain(model, make_panel([*X.T, y], GROUPS), rng, columns)
        chain.state, chain.effects = np.r_[theta, scale, ridge, psi], effects
        place_slopes(chain, drawn)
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
@pytest.mark.parametrize("tau", [slow(0.5), 0.8])
def test_quantile(penalty, tau):
    assert largest_z(quantile_replicate(PENALTIES[penalty], tau)) < LIMIT


@pytest.mark.parametrize(
    ("penalty", "tau", "n_slopes"),
    [("auto elastic net", 0.8, 2), slow("ridge", 0.5, 1), slow("paper's lasso", 0.3, 1)],
)
def test_quantile_with_slopes(penalty, tau, n_slopes):
    assert largest_z(quantile_replicate(PENALTIES[penalty], tau, n_slopes=n_slopes)) < LIMIT


def test_it_fails_when_one_conditional_is_wrong():
    law, penalty = Law(True, *FIXED), PENALTIES["auto elastic net"]
    assert largest_z(skew_replicate(law, law, law._replace(shape=3.5))) > LIMIT
    assert largest_z(quantile_replicate(penalty, 0.5, penalty._replace(normalized=False))) > LIMIT


@pytest.mark.slow
def test_it_fails_when_the_slopes_prior_is_wrong():
    law = Law(True, *FIXED)
    assert largest_z(skew_replicate(law, law, n_slopes=2, slope_scale=1.2 * SLOPE_SCALE)) > LIMIT
