"""DataCloningGLMM, its likelihood and its criteria."""

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error
from numpy.testing import assert_allclose
from reference.catalog import CATALOG
from scipy import stats
from scipy.special import logsumexp
from support import assert_posterior_means, private_data, quietly, spread_errors
from typical import normals, uniforms

from skmixed import CloningPrior, DataCloningGLMM
from skmixed.datasets import make_poisson_glmm, make_random_intercept
from skmixed.families import FAMILIES
from skmixed.latent.integrators.quadrature import grouped
from skmixed.methods.cloning import schedule


def cbpp(**options):
    model = DataCloningGLMM(group_col="herd", trials_col="size", family="binomial", random_state=0)
    return model.set_params(**options).fit(*CATALOG["cbpp"].load())


@pytest.mark.parametrize("sampler", ["marginal", "latent"])
def test_gambia(sampler):
    table = private_data("gambia")
    model = DataCloningGLMM(group_col="village", family="binomial", sampler=sampler, random_state=0)
    summary = model.fit(table[["village", "netuse", "phc"]], table["pos"]).summary()
    errors = np.array([0.2310, 0.1446, 0.2622])
    assert (abs(summary["estimate"][:3] - [0.1484, -0.6031, -0.4993]) < 0.1 * errors).all()
    assert_within_error(summary["std_error"][:3] / errors, 1, spread_errors(summary[:3]))
    assert abs(model.group_variance_ - 0.9083**2) < 0.1 * summary.loc["group_variance", "std_error"]


@pytest.mark.parametrize("sampler", ["marginal", "latent"])
def test_one_clone_gives_the_exact_posterior(sampler):
    """Six small groups: a skewed posterior, with mass at no variance."""
    groups, y = np.repeat(np.arange(6), 2), np.array([0, 1, 3, 2, 0, 0, 5, 2, 1, 1, 0, 2])
    prior = CloningPrior(coef_mean=1, coef_variance=2, group_scale=1.5)
    model = DataCloningGLMM(
        group_col=0, n_clones=1, sampler=sampler, prior=prior, n_draws=6000, random_state=0
    )
    model.fit(groups[:, None], y)
    mean, std, u = np.meshgrid(
        np.linspace(-4, 4, 81), np.linspace(0.025, 6, 120), np.linspace(-7, 7, 141)
    )
    rows = (
        stats.poisson.logpmf(y, np.exp(mean + std * u)[..., None])
        .reshape(*u.shape, 6, 2)
        .sum(axis=-1)
    )
    mean, std = mean[..., 0], std[..., 0]
    weights = logsumexp(rows + stats.norm.logpdf(u)[..., None], axis=2).sum(axis=-1)
    weights = np.exp(
        weights + stats.norm.logpdf(mean, 1, np.sqrt(2)) + stats.norm.logpdf(std, 0, 1.5)
    )
    exact = [np.average(values, weights=weights) for values in (mean, std**2)]
    assert_posterior_means(model.summary(), exact)


def test_very_different_priors_give_the_same_estimates():
    priors = CloningPrior(coef_mean=4, coef_variance=0.5, group_scale=0.2), "vague"
    first, second = (cbpp(prior=prior).summary() for prior in priors)
    assert (abs(first["estimate"] - second["estimate"]) < 0.05 * second["std_error"]).all()
    assert abs(cbpp(prior=priors[0], n_clones=1).coef_ - second["estimate"][1:4]).min() > 0.3


def test_posterior_variances_fall_as_one_over_the_clones():
    models = [cbpp(n_clones=k, n_draws=3000) for k in (10, 100, 1000)]
    scaled = [model.n_clones_ * model.posterior_["coef"].var(axis=(0, 1)) for model in models]
    assert_allclose(scaled[:2], [scaled[2]] * 2, rtol=0.15)  # six errors of a ratio of variances
    # In 4000 draws, the noise of the MSE alone now and then sends a fit on to more clones.
    diagnostics = cbpp(n_draws=15_000).cloning_diagnostics_
    assert list(diagnostics.columns) == ["max_eigenvalue", "mse", "one_minus_r2"]
    assert list(diagnostics.index) == [5, 25]
    assert (diagnostics.iloc[-1] < 0.05).all()


def test_criteria_tend_to_their_limits():
    model = cbpp(n_clones=40, n_draws=4000)  # DIC then errs by 0.06
    best, size = -(model.aic_ - 10) / 2, 5
    assert model.dcaic_ == pytest.approx(-2 * 40 * best + 2 * size, abs=0.8)
    assert model.dic_ == pytest.approx(-2 * 40 * best + 2 * size, abs=0.4)
    assert model.dcbic_ == pytest.approx(-2 * best + size * np.log(56))


def test_what_is_not_identified_is_named():
    X, y = make_random_intercept(150, 1, random_state=0)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        DataCloningGLMM(group_col="group", family="gaussian", random_state=0).fit(X, y)
    assert "'group_variance', 'residual_variance' is not estimable" in str(caught[-1].message)
    X, y = make_poisson_glmm(30, 4, random_state=0)
    with quietly(), pytest.warns(UserWarning, match="'x3'.* not estimable: its variance"):
        DataCloningGLMM(group_col="group", random_state=0).fit(X, y * (1 - X["x3"]))


def test_random_slopes_in_the_users_units():
    X, y = CATALOG["sleepstudy_slope"].load()
    model = DataCloningGLMM(
        group_col="Subject", slope_cols=["Days"], family="gaussian", random_state=0
    ).fit(X, y)
    assert list(model.random_effects_.columns) == ["intercept", "Days"]
    Z, first = np.column_stack([np.ones(10), np.arange(10)]), X[:10]
    V = Z @ model.group_covariance_ @ Z.T + model.residual_variance_ * np.eye(10)
    fixed = model.predict(first, random_effects=False)
    best_linear = model.group_covariance_ @ Z.T @ np.linalg.solve(V, y[:10] - fixed)
    assert_allclose(model.random_effects_.loc[308], best_linear, atol=0.02)
    assert_allclose(model.predict(first), fixed + Z @ model.random_effects_.loc[308])
    assert model.to_arviz().posterior["group_covariance"].sel(effect="Days").shape == (4, 1000, 2)


def test_correlated_slopes_of_counts_are_recovered():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(200), 8)
    X = pd.DataFrame({"g": groups, "t": 2 * uniforms(len(groups), rng)})
    scores = np.column_stack([first := normals(200, rng), normals(200, rng, first)])
    effects = scores[groups] @ np.linalg.cholesky([[0.5, -0.2], [-0.2, 0.3]]).T
    y = rng.poisson(np.exp(1 + effects[:, 0] + (0.4 + effects[:, 1]) * X["t"]))
    summary = (
        DataCloningGLMM(group_col="g", slope_cols="t", n_draws=400, random_state=0)
        .fit(X, y)
        .summary()
    )
    assert_within_error(summary["estimate"], [1, 0.4, 0.5, -0.2, 0.3], summary["std_error"])


def test_limits_name_the_remedy():
    X, y = make_poisson_glmm(30, 4, coef=[0.1] * 6, random_state=0)
    with pytest.raises(ValueError, match="limit is 5"):
        DataCloningGLMM(group_col="group", slope_cols=range(1, 7)).fit(X, y)
    with pytest.raises(ValueError, match="slope_cols needs groups"):
        DataCloningGLMM(slope_cols=["x1"]).fit(X, y)
    with pytest.raises(ValueError, match="Use sampler='marginal'"):
        DataCloningGLMM(group_col="group", sampler="latent", n_clones=10**7).fit(X, y)


def test_a_slope_that_is_constant_in_every_group_is_not_estimable():
    X, y = make_random_intercept(30, 8, random_state=0)
    model = DataCloningGLMM(group_col=0, slope_cols=["arm"], family="gaussian", random_state=0)
    with pytest.warns(UserWarning, match=r"'group_covariance\[arm, arm\]' is not estimable"):
        model.fit(X.assign(arm=X["group"] % 2), y)


def test_the_interval_of_a_zero_variance_does_not_depend_on_the_clones():
    X, y = CATALOG["Dyestuff2"].load()
    model = DataCloningGLMM(group_col=0, family="gaussian", random_state=0)
    bounds = [
        model.set_params(n_clones=k).fit(X, y).summary().loc["group_variance"] for k in (400, 10**4)
    ]
    assert bounds[0]["lower"] == bounds[1]["lower"] == 0
    assert bounds[0]["upper"] == pytest.approx(bounds[1]["upper"], rel=0.25)


def fit_noting_expansions(monkeypatch, X, y, use=True, **options):
    """The model, and whether the cubic passed its check. The random numbers are the same."""
    passed, expand = [], schedule.expand

    def noting(*arguments):
        expansion = expand(*arguments)
        passed.append(expansion is not None)
        return expansion if use else None

    with monkeypatch.context() as patch:
        patch.setattr(schedule, "expand", noting)
        model = DataCloningGLMM(group_col="group", random_state=0, **options).fit(X, y)
    return model, passed == [True]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_cubic_gives_what_the_exact_likelihood_gives(family, monkeypatch):
    X, y = make_poisson_glmm(300, 5, intercept=0, coef=(-0.5, 0.5), random_state=0)
    scattered = np.random.default_rng(0).negative_binomial(2, 2 / (7 + 5 * y))
    others = {"binomial": (y > 0) * 1, "gaussian": np.log1p(y), "gamma": y + 0.5}
    others |= {"beta": (y + 0.5) / (y + 2), "ordinal": np.minimum(y, 3)}
    others["tweedie"] = np.random.default_rng(0).gamma(2 * y)
    y = (others | {"poisson": y, "negative_binomial": scattered})[family]
    n_clones = 300  # at 25, the cubic is rightly refused for one such table in twenty
    (cubic, passed), (exact, _) = (
        fit_noting_expansions(monkeypatch, X, y, use, family=family, n_clones=n_clones)
        for use in (True, False)
    )
    assert passed
    found, expected = (each.summary().query("std_error > 0") for each in (cubic, exact))
    monte_carlo = expected["std_error"] / np.sqrt(n_clones * expected["ess_bulk"])
    # The chains part only where a proposal was a close call, by an eighth of a Monte Carlo error.
    assert_within_error(found["estimate"], expected["estimate"], monte_carlo / 6)
    assert_within_error(found["std_error"] / expected["std_error"], 1, spread_errors(expected) / 6)
    assert cubic.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=0.01)
    assert cubic.dic_ == pytest.approx(exact.dic_, abs=0.5)


def test_the_cubic_is_refused_where_few_groups_skew_the_posterior(monkeypatch):
    X, y = make_poisson_glmm(8, 150, random_state=0)
    _, passed = fit_noting_expansions(monkeypatch, X, y, n_clones=2)
    assert not passed


def test_the_likelihood_is_compiled_once():
    cbpp()
    cbpp(link="probit", n_draws=100)
    assert len(grouped._add_log_likelihoods.signatures) == 1


def test_a_slope_cannot_take_the_name_of_the_intercept():
    X, y = make_poisson_glmm(random_state=0)
    model = DataCloningGLMM(group_col="group", slope_cols=["intercept"])
    with pytest.raises(ValueError, match="rename it"):
        model.fit(X.rename(columns={"x1": "intercept"}), y)


def test_the_cubic_holds_at_any_number_of_clones():
    X, y = make_poisson_glmm(300, 5, random_state=0)
    few, *more = (
        DataCloningGLMM(group_col="group", n_clones=k, n_draws=2000, random_state=0)
        .fit(X, y)
        .summary()
        for k in (100, 10**4, 10**6)
    )
    for many in more:
        assert (abs(many["estimate"] - few["estimate"]) < 0.02 * few["std_error"]).all()
        errors = np.hypot(spread_errors(many), spread_errors(few))
        assert_within_error(many["std_error"] / few["std_error"], 1, errors)


def test_a_chain_that_sticks_is_run_again_with_a_proposal_that_reaches_there(monkeypatch):
    run_chains, proposals = schedule.run_chains, []

    def sticking_once(make_chain, settings):
        draws, rest = run_chains(make_chain, settings)
        proposals.append(proposal := make_chain.args[0].proposal)
        if len(proposals) == 1:
            draws[0, 200:600, :-1] = proposal.center + 6 * proposal.root[:, 0]
        return draws, rest

    monkeypatch.setattr(schedule, "run_chains", sticking_once)
    summary = cbpp(n_clones=20).summary()  # a warning of its chains would fail
    first, second = proposals
    assert second.root[0, 0] > 1.5 * first.root[0, 0]
    assert summary["ess_bulk"].min() > 400
