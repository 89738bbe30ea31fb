"""The quantile model's normal approximation, against integrals, brute force and the sampler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import QuantileRegressor

from skmixed import BayesENQuantile
from skmixed.core.rows import Term
from skmixed.datasets import make_quantile_panel
from skmixed.methods.quantile.calibration.smooth_pinball import fit_smooth_quantile
from skmixed.methods.quantile.model import Model, Penalty
from skmixed.methods.quantile.variational import approximation as variational
from skmixed.methods.quantile.variational.normal import NormalSolver
from skmixed.methods.quantile.variational.sites import Sites, tilt_effects, update_rows

GRID = np.linspace(-30, 30, 120_001)


def pinball(errors, quantile):
    return errors * (quantile - (errors < 0))


def moments(log_density):
    weights = softmax(log_density)
    return weights, (mean := weights @ GRID), weights @ (GRID - mean) ** 2


@pytest.mark.parametrize(("y", "variance"), [(0.3, 0.2), (-1.0, 0.5), (2.0, 4.0), (0.0, 0.01)])
def test_a_rows_site_gives_the_tilted_moments(y, variance):
    sites, out = Sites(np.zeros(1), np.zeros(1)), np.empty((2, 1))
    update_rows(np.array([y]), np.zeros(1), np.array([variance]), 0.8, 0.3, 1.0, sites, out)
    losses = pinball(y - GRID, 0.8)
    weights, mean, tilted = moments(-(GRID**2) / (2 * variance) - losses / 0.3)
    precision = 1 / variance + sites.precision[0]
    found = sites.linear[0] / precision, 1 / precision, out[1, 0]
    assert_allclose(found, [mean, tilted, weights @ losses], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("mean", "variance"), [(0.0, 1.0), (-1.5, 0.3), (20.0, 0.05)])
def test_tilted_effects(mean, variance):
    rates, weights = np.array([0.05, 1.0, 8.0]), np.array([0.2, 1.0, 3.0])
    found = tilt_effects(np.array([mean]), np.array([variance]), 0.1, rates, weights)
    parts = weights * np.exp(-np.abs(GRID)[:, None] * rates)
    logs = norm.logpdf(GRID, mean, np.sqrt(variance)) + np.log(parts.sum(axis=1)) - 0.1 * GRID**2
    chances, *expected = moments(logs)
    integral = np.log(np.exp(logs).sum() * (GRID[1] - GRID[0]))
    rate = chances @ (parts @ rates / parts.sum(axis=1))
    assert_allclose(np.ravel(found), [integral, *expected, rate], rtol=1e-4, atol=1e-6)


def test_the_normal_solver_matches_a_dense_one():
    rng = np.random.default_rng(0)
    X, Z, groups = rng.normal(size=(30, 3)), rng.normal(size=(30, 2)), rng.permutation(30) % 4
    Z[:, 0] = 1.0
    sites, linear = Sites(rng.uniform(size=30), rng.normal(size=30)), rng.normal(size=(2, 4))
    prior = np.array([[1.0, 0.3], [0.3, 2.0]])
    solver = NormalSolver(X, Term(Z, groups, 4, (2,)), 0.1 * np.eye(3), np.ones(3))
    found = solver.solve(sites, np.repeat(prior[..., None], 4, axis=2), linear)
    D = np.hstack([X, (np.eye(4)[groups][:, :, None] * Z[:, None]).reshape(30, 8)])
    precision = (D.T * sites.precision) @ D
    precision[:3, :3] += 0.1 * np.eye(3)
    precision[3:, 3:] += np.kron(np.eye(4), prior)
    covariance = np.linalg.inv(precision)
    mean = covariance @ (sites.linear @ D + np.r_[np.ones(3), linear.T.ravel()])
    assert_allclose(np.r_[found.theta, found.effects.ravel()], mean)
    assert_allclose(found.fitted, D @ mean)
    assert_allclose(found.variances, np.diag(D @ covariance @ D.T))
    assert_allclose(found.covariances[0], covariance[3:5, 3:5])


def test_left_out_effects_are_posterior_means_without_the_row():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.repeat(np.arange(100), np.tile([1, 2, 3, 5, 20], 20)))
    y = rng.normal(size=100)[groups] + rng.normal(size=len(groups))
    ridge = Penalty(False, True, True, 0.0, 1.0, 1.0, 0.5)
    model = Model(0.5, ridge, 3.0, 1.0, np.zeros((0, 0)), np.zeros(0), 1.0)
    fit = variational.approximate_quantile(
        model, np.zeros((len(y), 0)), y, Term(np.ones((len(y), 1)), groups, 100)
    )
    grid = GRID[::40]
    own = -pinball(y[:, None] - grid, 0.5) / fit.scale
    logs = (np.eye(100)[groups].T @ own)[groups] - own
    exact = softmax(logs - fit.prior.net.penalties(np.zeros(1))[0] * grid**2, axis=1) @ grid
    assert np.sqrt(np.mean((fit.left_out - exact) ** 2)) < 0.05  # the effects' spread is 1


@pytest.mark.parametrize("quantile", [0.05, 0.5])
def test_the_smoothed_regression_approaches_the_linear_programme(quantile):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(1000), rng.uniform(size=1000)])
    y = (1 + 3 * X[:, 1]) * rng.standard_t(3, 1000)
    exact = QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False).fit(X, y).coef_
    found = fit_smooth_quantile(X, y, quantile, np.full(1000, 0.1))
    losses = [pinball(y - X @ theta, quantile).sum() for theta in (found, exact)]
    assert losses[0] == pytest.approx(losses[1], rel=2e-4)


@pytest.mark.parametrize("penalty", ["elastic_net", "lasso", "ridge"])
@pytest.mark.parametrize(("prior", "slopes"), [("auto", None), ("vague", None), ("auto", ["x1"])])
def test_the_approximation_has_the_samplers_members_and_estimates(penalty, prior, slopes):
    X, y = make_quantile_panel(60, 6, coef=[1, 2], random_state=0)
    y += X["x1"] * np.random.default_rng(0).normal(size=60)[X["group"]] * bool(slopes)
    shared = {"group_col": "group", "slope_cols": slopes, "quantile": 0.8, "random_state": 0}
    drawn, fast = (
        BayesENQuantile(penalty=penalty, prior=prior, sampler=sampler, **shared).fit(X, y)
        for sampler in ("gibbs", "variational")
    )
    assert vars(fast).keys() == vars(drawn).keys()
    for name, draws in drawn.posterior_.items():
        assert fast.posterior_[name].shape == draws.shape
    table, reference = fast.summary(), drawn.summary()
    gaps = (table["estimate"] - reference["estimate"]) / reference["std_error"]
    assert gaps.abs().max() < 0.4
    assert_allclose(table["std_error"][:3], reference["std_error"][:3], rtol=0.25)
    predicted, std = drawn.predict(X, return_std=True)
    assert np.mean(np.abs(fast.predict(X) - predicted) / std) < 0.1
    assert_allclose(fast.lasso_penalties_.mean(), drawn.lasso_penalties_.mean(), rtol=0.5)


def test_an_approximation_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(variational, "_MOST_PASSES", 3)
    with pytest.warns(ConvergenceWarning, match="sampler='gibbs'"):
        BayesENQuantile(group_col=0, sampler="variational").fit(
            *make_quantile_panel(random_state=0)
        )


@pytest.mark.parametrize("option", ["n_warmup", "thin", "n_jobs"])
def test_an_option_of_the_chains_warns(option):
    model = BayesENQuantile(group_col="group", sampler="variational", **{option: 2})
    with pytest.warns(UserWarning, match=f"{option}=2 has no effect with sampler='variational'"):
        model.fit(*make_quantile_panel(random_state=0))
