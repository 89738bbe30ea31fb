"""The quantile models."""

import numba
import numpy as np
import pytest
import sklearn
from chance import assert_within_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erfcx
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import private_data

from skmixed import BayesENQuantile, MultiQuantile, PenalizedQuantileRI, QuantilePrior, keep_columns
from skmixed.compiled.simd import sum_of_logs
from skmixed.compiled.special import scaled_erfc
from skmixed.datasets import make_quantile_panel


def test_sum_of_logs():
    compiled = numba.njit(lambda values: sum_of_logs(values))
    wide = 10.0 ** np.random.default_rng(0).uniform(-300, 300, 2500)
    for values in (wide, np.full(3000, 1.9999), np.ones(1), np.ones(0)):
        assert compiled(values) == pytest.approx(np.log(values).sum(), rel=1e-12, abs=1e-9)


def test_scaled_erfc():
    points = np.r_[0, np.geomspace(1e-4, 1e8, 300)]
    assert_allclose([scaled_erfc(z) for z in points], erfcx(points), rtol=1e-7)


@pytest.mark.parametrize("quantile", [0.25, 0.5, 0.9])
@pytest.mark.parametrize("alpha", [0.3, 1.0, 100.0])
def test_the_lasso_reaches_the_optimum_of_an_augmented_regression(quantile, alpha):
    X, y = make_quantile_panel(20, random_state=0)
    model = PenalizedQuantileRI(group_col="group", quantile=quantile, alpha=alpha).fit(X, y)
    loss = len(y) * mean_pinball_loss(y, model.predict(X), alpha=quantile)
    loss += alpha * model.random_effects_["intercept"].abs().sum()
    # ρ(u) + ρ(−u) = |u|, so two more rows for each group make the penalty.
    rows = np.column_stack([np.ones(100), X.iloc[:, 1:], np.eye(20)[X["group"]]])
    penalty = alpha * np.eye(20, 29, 9)
    design, response = np.vstack([rows, penalty, -penalty]), np.r_[y, np.zeros(40)]
    reference = QuantileRegressor(quantile=quantile, alpha=0, fit_intercept=False).fit(
        design, response
    )
    best = 140 * mean_pinball_loss(response, reference.predict(design), alpha=quantile)
    assert loss == pytest.approx(best, rel=1e-5)  # what the nudge that breaks ties may cost


@pytest.mark.parametrize("penalty", ["elastic_net", "lasso", "ridge"])
def test_penalties(penalty):
    X, y = make_quantile_panel(300, coef=[1], random_state=0)
    model = BayesENQuantile(group_col="group", penalty=penalty, n_chains=2, random_state=0)
    effects = model.fit(X[::-1], y[::-1]).random_effects_["intercept"]
    # The pinball loss of a standard normal, with a standard error of 0.009.
    assert model.scale_ == pytest.approx(0.4, rel=0.15)
    assert (model.ridge_penalty_ == 0) == (penalty == "lasso")
    assert model.lasso_penalties_.shape == (300,)
    if penalty == "ridge":
        assert not model.lasso_penalties_.any()
        assert 0.5 / model.ridge_penalty_ == pytest.approx(effects.var(), rel=0.15)
    else:  # large effects are penalised least
        assert np.corrcoef(effects.abs(), model.lasso_penalties_)[0, 1] < -0.7


def test_only_the_normalised_prior_lets_the_data_raise_the_ridge_penalty():
    data = make_quantile_panel(400, coef=[1], random_state=0)
    shared = {"group_col": "group", "n_chains": 2, "random_state": 0}
    assert BayesENQuantile(**shared).fit(*data).ridge_penalty_ > 0.05
    assert 1e-4 < BayesENQuantile(prior="vague", **shared).fit(*data).ridge_penalty_ < 0.01


def test_a_tight_prior_holds_the_coefficients():
    model = BayesENQuantile(
        group_col="group", prior=QuantilePrior(coef_variance=1e-6), random_state=0
    )
    assert abs(model.fit(*make_quantile_panel(30, random_state=0)).coef_).max() < 1e-3
    with pytest.raises(ValueError, match="scale_rate must be"):
        QuantilePrior(scale_rate=0)


def test_labor_pain_with_its_ties():
    table = private_data("labor")
    X, y, quantiles = table[["subject", "treatment", "time"]], table["pain"], np.arange(1, 10) / 10
    model = MultiQuantile(BayesENQuantile(group_col="subject", random_state=0), quantiles).fit(X, y)
    assert all(np.isfinite(fit.summary()).all().all() for fit in model.estimators_)
    below = (y.to_numpy()[:, None] < model.predict(X.assign(subject=-1))).mean(axis=0)
    assert_allclose(below, quantiles, atol=0.06)  # a fifth of the scores are tied at zero


def test_multi_quantile_never_crosses():
    X, y = make_quantile_panel(12, errors="heteroscedastic", random_state=0)
    pipeline = make_pipeline(
        keep_columns(StandardScaler(), "group"), PenalizedQuantileRI(group_col="group")
    )
    model = MultiQuantile(pipeline, [0.6, 0.4, 0.5], n_jobs=2).fit(X, y)
    separate = np.column_stack([fit.predict(X) for fit in model.estimators_])
    assert (separate[:, 1] > separate[:, 0] + 1e-6).any()
    assert_array_equal(model.predict(X)[:, [1, 2, 0]], np.sort(separate, axis=1))
    assert 0.5 < model.score(X, y) < 1
    with pytest.raises(ValueError, match="between 0 and 1"):
        MultiQuantile(pipeline, [50]).fit(X, y)
    with pytest.raises(ValueError, match="quantile parameter"):
        MultiQuantile(StandardScaler()).fit(X, y)


def test_an_outlier_does_not_move_other_groups_intervals():
    X, y = make_quantile_panel(40, 6, coef=[1], random_state=0)
    model = BayesENQuantile(group_col="group", random_state=0)
    clean = model.fit(X, y).predict_interval(X[6:], 0.5)
    spoiled = model.fit(X, y.mask(y.index == 0, 999)).predict_interval(X[6:], 0.5)
    assert np.abs(spoiled - clean).mean() < 0.2


def test_errors_allow_for_a_slope_that_small_groups_flatten():
    data = make_quantile_panel(6000, coef=[3, 1.5], errors="heteroscedastic", random_state=0)
    model = BayesENQuantile(group_col="group", quantile=0.9, sampler="variational")
    table = model.set_params(prior="vague").fit(*data).summary()
    shortfall = 3 + 1.2816 / 4 - table.loc["x1", "estimate"]
    assert 3 * table.loc["x2", "std_error"] < shortfall < 2 * table.loc["x1", "std_error"]
    table = model.set_params(prior="auto").fit(*data).summary()
    assert_within_error(
        table.loc["x1", "estimate"], 3 + 1.2816 / 4, table.loc["x1", "std_error"], bias=0.02
    )
    assert table.loc["x1", "std_error"] < shortfall / 3


def test_multi_quantile_passes_groups_into_a_pipeline():
    X, y = make_quantile_panel(12, random_state=0)
    features, groups = X.drop(columns="group"), X["group"]
    expected = MultiQuantile(PenalizedQuantileRI(group_col="group")).fit(X, y).predict(X)
    model = MultiQuantile(make_pipeline(StandardScaler(), PenalizedQuantileRI()))
    for routing in (False, True):
        with sklearn.config_context(enable_metadata_routing=routing):
            assert_allclose(model.fit(features, y, groups).predict(features, groups), expected)
