"""`condition` against dense algebra and brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import expit
from sklearn.base import clone
from sklearn.gaussian_process.kernels import Matern
from support import quietly

from skmixed import BayesENQuantile, MixedGLM, PenalizedQuantileRI, SkewLaplaceRI
from skmixed.prediction import coupling
from skmixed.prediction.conditioning import posterior


def pupils(n, rng, n_classes=24, n_raters=6):
    """Classes lie in schools, and raters cross both. A level has one effect in all calls."""
    g, h, x = rng.integers(n_classes, size=n), rng.integers(n_raters, size=n), rng.normal(size=n)
    y = np.sin(2 * x) + np.sin(7.0 * g) + 0.6 * x * np.cos(3.0 * g) + 1.5 * np.sin(2.0 * (g // 4))
    t = rng.integers(40, size=n) / 4
    y += np.sin(5.0 * h) + 1.5 * np.sin(t + 11.0 * g) + 0.6 * rng.normal(size=n)
    return pd.DataFrame({"g": g, "s": g // 4, "h": h, "x": x, "t": t, "y": y})


def effects_design(model, table, levels):
    """Z of all the factors, and the covariance of its columns' effects."""
    parts, blocks = [np.empty((len(table), 0))], [np.empty((0, 0))]
    for name, covariance in model.factor_covariances_.items():
        z = table.assign(intercept=1.0)[covariance.columns].to_numpy()
        members = table[name].to_numpy()[:, None] == levels[name]
        parts.append((members[:, :, None] * z[:, None, :]).reshape(len(table), -1))
        blocks += [covariance.to_numpy()] * len(levels[name])
    return np.hstack(parts), block_diag(*blocks)


def dense_conditional(model, known, wanted):
    """The mean and covariance of η in the wanted rows, and the effects, given the known rows."""
    both = pd.concat([known, wanted])
    levels = {name: np.unique(both[name]) for name in model.factor_effects_}
    (Z, G), n = effects_design(model, both, levels), len(known)
    K, fixed = Z @ G @ Z.T, model.predict(both, random_effects=False)
    if process := model._fit_.predictive.predictor.process:
        kernel = Matern(process.length_scale, nu=0.5 if process.kind == "ar1" else 1.5)
        K += process.variance * np.equal.outer(*[both["g"].to_numpy()] * 2) * kernel(both[["t"]])
    inverse = np.linalg.inv(K[:n, :n] + model.residual_variance_ * np.eye(n))
    gain, residuals = K[n:, :n] @ inverse, known["y"].to_numpy() - fixed[:n]
    X, theta = model._read(both, None).X, model._fit_.predictive.predictor.coefficients.covariance
    tilted = X[n:] - gain @ X[:n]
    covariance = K[n:, n:] - gain @ K[:n, n:] + tilted @ theta @ tilted.T
    return fixed[n:] + gain @ residuals, covariance, G @ Z[:n].T @ inverse @ residuals


def tables():
    """Training rows; further ones, with new classes, schools and raters; and rows to predict."""
    rng = np.random.default_rng(0)
    training = pupils(300, rng, n_classes=22)
    return training, pupils(40, rng, 30, 7), pupils(60, rng, 36, 8)


EXACT = [
    "x + (1 | g)",
    "x + (x | g)",
    "x + (x || g)",
    "s(x) + (x | g)",
    "x + (x | g) + (1 | s)",
    "x + (x | s) + (1 | g)",
    "x + (1 | g) + (1 | h)",
    "s(x) + (x | g) + (1 | s) + (1 | h)",
    "x + ar1(t | g)",
    "x + (x | g) + matern(t | g)",
    "s(x) + (1 | s) + (1 | g) + ar1(t | g)",
    "x + (1 | s) + matern(t | g)",
]


@pytest.mark.parametrize("formula", EXACT)
def test_a_gaussian_model_gives_the_exact_conditional(formula):
    training, further, wanted = tables()
    with quietly():
        model = MixedGLM(f"y ~ {formula}").fit(training)
        found = model.condition(further)
        predicted, std = found.predict(wanted, return_std=True)
    known = pd.concat([training, further])
    mean, covariance, _ = dense_conditional(model, known, wanted)
    assert_allclose(predicted, mean, atol=1e-6)
    assert_allclose(std, np.sqrt(np.diag(covariance)), rtol=1e-6)
    effects = [value for own in found.factor_effects_.values() for value in own.to_numpy().flat]
    assert_allclose(effects, dense_conditional(model, known, known[:0])[2], atol=1e-6)


@pytest.mark.parametrize("formula", [EXACT[1], EXACT[4], EXACT[6], EXACT[10]])
def test_draws_have_the_exact_covariance(formula):
    training, further, wanted = tables()
    with quietly():
        model, wanted = MixedGLM(f"y ~ {formula}").fit(training), wanted[:25]
        rng, n_draws = np.random.default_rng(1), 20_000
        draws = model.condition(further).sample_y(wanted, n_draws, rng, kind="rate")
    mean, covariance, _ = dense_conditional(model, pd.concat([training, further]), wanted)
    variances = np.diag(covariance)
    assert_within_error(draws.mean(axis=1), mean, np.sqrt(variances / n_draws))
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / n_draws)
    assert_within_error(np.cov(draws), covariance, errors)


@pytest.mark.parametrize("formula", ["(1 | g) + (1 | h)", "(x | g) + (1 | s) + (1 | h)"])
def test_a_large_crossed_model_is_close_to_it(formula, monkeypatch):
    monkeypatch.setattr(coupling, "_MOST_COARSER", 0)
    assert_close_to_exact(formula, 0.1)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_rows_that_tie_too_many_effects_for_a_dense_block_give_the_same_means(family, monkeypatch):
    table = pupils(4500, np.random.default_rng(0), n_classes=300, n_raters=200)
    table["y"] = table["y"] if family == "gaussian" else 1 * (table["y"] > 0)
    training, further, wanted = table[:3000].query("h < 180"), table[3000:4000], table[4000:]
    with quietly():
        model = MixedGLM("y ~ x + (1 | g) + (1 | h)", family=family).fit(training)
        mean, std = model.condition(further).predict(wanted, kind="link", return_std=True)
        for name in ("_MOST_DENSE", "_MOST_DENSE_FOR_MEANS"):
            monkeypatch.setattr(posterior, name, 20)
        found = model.condition(further).predict(wanted, kind="link", return_std=True)
    assert_allclose(found[0], mean, atol=1e-8)
    assert 1e-8 < np.abs(found[1] / std - 1).max() < 0.02


def test_a_process_that_crosses_a_factor_is_close_to_it():
    assert_close_to_exact("(1 | g) + (1 | h) + ar1(t | g)", 0.35)


def assert_close_to_exact(formula, tolerance):
    training, further, wanted = tables()
    with quietly():
        model = MixedGLM(f"y ~ x + {formula}").fit(training)
        predicted, std = model.condition(further).predict(wanted, return_std=True)
    mean, covariance, _ = dense_conditional(model, pd.concat([training, further]), wanted)
    exact_std = np.sqrt(np.diag(covariance))
    scale = np.sqrt(exact_std**2 + model.residual_variance_)
    assert_allclose((predicted - mean) / scale, 0, atol=tolerance)
    assert_allclose((std - exact_std) / scale, 0, atol=tolerance)


@pytest.mark.parametrize("term", ["us(t | g)", "ar1(t | g, nugget=FALSE)"])
def test_a_missed_visit_is_regressed_on_the_others_where_there_is_no_error(term):
    rng, times = np.random.default_rng(0), np.arange(4)
    table = pd.DataFrame({"g": np.repeat(np.arange(60), 4), "t": np.tile(times, 60)})
    table["y"] = rng.normal(size=(60, 4)).cumsum(axis=1).ravel()
    subject, seen = table[-4:], [0, 3, 1]
    with quietly():
        model = MixedGLM(f"y ~ t + {term}").fit(table[:-3])
    process = model._fit_.predictive.predictor.process
    V = Matern(process.length_scale, nu=0.5)(times[:, None]) if process else model.group_covariance_
    fixed = model.predict(subject, random_effects=False)
    residuals = (subject["y"].to_numpy() - fixed)[seen]
    expected = fixed + V[:, seen] @ np.linalg.solve(V[np.ix_(seen, seen)], residuals)
    assert_allclose(model.condition(subject.iloc[seen[1:]]).predict(subject), expected, atol=1e-4)
    new = subject.assign(g=-1)
    assert_allclose(model.condition(new.iloc[seen]).predict(new), expected, atol=1e-4)


def test_the_mode_of_a_process_of_counts_leaves_no_score():
    training, further, _ = (t.assign(y=np.round(np.exp(t["y"] / 2))) for t in tables())
    with quietly():
        model = MixedGLM("y ~ x + (1 | g) + ar1(t | g)", family="poisson").fit(training)
    further, process = (
        further.assign(g=-1 - further["g"] % 5),
        model._fit_.predictive.predictor.process,
    )
    found = pickle.loads(pickle.dumps(model.condition(further)))
    K = process.variance * Matern(process.length_scale, nu=0.5)(further[["t"]])
    K = (K + model.group_covariance_) * np.equal.outer(*[further["g"].to_numpy()] * 2)
    eta, fixed = (found.predict(further, kind="link", random_effects=on) for on in (True, False))
    assert_allclose(eta - fixed, K @ (further["y"] - np.exp(eta)), atol=1e-5)
    # The means make the expected counts add up, but for the prior's pull, where a normal at the
    # mode would inflate them.
    std, total = found.predict(further, kind="link", return_std=True)[1], np.exp(eta).sum()
    inflation = np.exp(eta + std**2 / 2).sum() - total
    assert abs(found.predict(further).sum() - total) < inflation / 2  # a share of 0.21 ± 0.04


GRID = np.linspace(-25, 25, 5001)[:, None]


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("values", [[0] * 20, [1, 0, 1], [1] * 20])
@pytest.mark.parametrize("g", [-1, 0])
def test_a_groups_rate_is_the_integral_over_its_effect(family, values, g):
    rng = np.random.default_rng(0)
    table = pupils(300, rng).assign(g=np.arange(300) // 6)
    eta, inverse = 1.5 * np.cos(7.0 * table["g"]) - 0.5, np.exp if family == "poisson" else expit
    table["y"] = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, expit(eta))
    further = table[: len(values)].assign(g=g, y=values)
    known = pd.concat([table[table["g"] == g], further])
    with quietly():
        model = MixedGLM("y ~ x + (1 | g)", family=family).fit(table)
    rates = inverse(model.predict(known, kind="link", random_effects=False) + GRID)
    law = stats.poisson(rates) if family == "poisson" else stats.bernoulli(rates)
    prior = stats.norm.pdf(GRID[:, 0], scale=np.sqrt(model.group_covariance_[0, 0]))
    expected = np.average(rates, axis=0, weights=prior * law.pmf(known["y"]).prod(axis=1))
    assert_allclose(model.condition(further).predict(known), expected, rtol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        MixedGLM("y ~ x + (x | g)", family="gamma"),
        MixedGLM("y ~ x + (0 + x | g)", family="gamma"),
        SkewLaplaceRI("y ~ x + (1 | g)", n_draws=500, random_state=0),
        BayesENQuantile("y ~ x + (1 | g)", sampler="variational"),
    ],
    ids=["slopes", "no intercept", "skewed", "quantile"],
)
def test_large_groups_keep_no_rows_and_are_close_to_a_refit(model):
    table = pupils(3000, np.random.default_rng(0)).assign(g=np.minimum(np.arange(3000) // 20, 100))
    table["y"] = np.exp((table["y"] + 2 * np.sin(table["g"]) * (1 + table["x"])) / 8)
    further = table.iloc[[0, 1, 2, -3, -2, -1]]
    with quietly():
        fitted, refit = clone(model).fit(table.drop(further.index)), clone(model).fit(table)
        assert len(pickle.dumps(clone(model).fit(table[:2050]))) > len(pickle.dumps(refit)) - 2000
        scale = refit.sample_y(further, 1000).std(axis=1)
    errors = fitted.condition(further).predict(further) - refit.predict(further)
    assert_allclose(errors / scale, 0, atol=0.2)


@pytest.mark.parametrize("shifts", [[4.0], [-3.0], [2.0, 2.5, -1.0]])
@pytest.mark.parametrize(("g", "intercept"), [(-1, 1), (0, 1), (0, 0)])
def test_a_skewed_effect_is_its_posterior_mean(shifts, g, intercept):
    rng = np.random.default_rng(0)
    table = pupils(400, rng, n_classes=80)
    table["y"] = rng.exponential(size=80)[table["g"]] - rng.exponential(0.7, size=400)
    with quietly():
        model = SkewLaplaceRI(f"y ~ {intercept} + x + (1 | g)", n_draws=200, random_state=0).fit(
            table
        )
    first = table[: len(shifts)].assign(g=g)
    first["y"] = model.predict(first) + shifts
    known = pd.concat([table[table["g"] == g], first])
    residuals = known["y"].to_numpy() - model.predict(known, random_effects=False)

    def density(values, part):
        sigma2, gamma = getattr(model, f"{part}_sigma2_"), getattr(model, f"{part}_gamma_")
        root, values = np.sqrt(sigma2 + gamma**2), values + 2 * gamma
        return np.exp((gamma * values - root * np.abs(values)) / sigma2)

    weights = density(GRID[:, 0], "effect") * density(residuals - GRID, "error").prod(axis=1)
    found = model.condition(first).random_effects_.loc[g, "intercept"]
    expected = np.average(GRID[:, 0], weights=weights)
    assert found == pytest.approx(expected, abs=0.1 * np.sqrt(model.residual_variance_))


@pytest.mark.parametrize(("quantile", "alpha"), [(0.5, 1.0), (0.8, 0.3), (0.25, 0.0)])
def test_a_lassos_effects_minimize_its_loss(quantile, alpha):
    training, further, _ = tables()
    with quietly():
        model = PenalizedQuantileRI("y ~ x + (1 | g)", quantile=quantile, alpha=alpha).fit(training)
    effects, known = model.condition(further).random_effects_, pd.concat([training, further])
    for g, rows in known.groupby("g"):
        residuals = rows["y"].to_numpy() - model.predict(rows, random_effects=False)
        tried = np.r_[effects.loc[g, "intercept"], 0.0, residuals]
        errors = residuals - tried[:, None]
        losses = np.sum(errors * (quantile - (errors < 0)), axis=1) + alpha * np.abs(tried)
        assert losses[0] <= losses.min() + 1e-6
