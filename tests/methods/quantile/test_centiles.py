"""The quantile models' predictions hold at each x, and agree with their intervals and draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_share, assert_within_error
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from seed_shift import FixedData
from support import private_data

from examples.studies.centile_designs import DESIGNS, ERRORS, THIRDS, trial
from examples.studies.centiles import known_groups, model, new_groups, papers_design
from examples.studies.growth_data import SOURCES, growth_data
from skmixed import BayesENQuantile, PenalizedQuantileRI
from skmixed.datasets import make_quantile_panel

FEW_DRAWS = {"n_draws": 2, "n_chains": 1}


@pytest.fixture(scope="module")
def chicks():
    return growth_data("ChickWeight")


@pytest.mark.parametrize("quantile", [0.1, 0.9])
def test_a_new_chicks_centiles_at_birth(chicks, quantile):
    birth = chicks[0][:1].assign(group=-1)
    lasso = PenalizedQuantileRI(group_col="group", quantile=quantile)
    for fit in (model(quantile), model(quantile, True), model(quantile, sampler="gibbs"), lasso):
        assert 35 < fit.fit(*chicks).predict(birth)[0] < 47


def test_known_chicks_with_a_slope(chicks):
    """Real data, fixed rows held out, and a fit that draws nothing: chance plays no part."""
    rows = [known_groups("", *chicks, FixedData(seed), **FEW_DRAWS)[0] for seed in range(5)]
    found = pd.DataFrame(rows).mean(numeric_only=True)
    assert found["slope: loss"] < 3.3
    assert 0.75 < found["slope: band"] < 0.86


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize(("quantile", "side"), [(0.03, 0), (0.75, 1)])
def test_the_quantile_the_interval_and_the_draws_agree(chicks, slopes, quantile, side):
    fit, X = model(quantile, slopes).fit(*chicks), chicks[0][::37]
    X = pd.concat([X, X.assign(group=-1)])
    predicted = fit.predict(X)
    assert_allclose(fit.predict_interval(X, abs(2 * quantile - 1))[:, side], predicted)
    below = np.mean(fit.sample_y(X, 20_000) < predicted[:, None], axis=1)
    assert_share(below, 20_000, quantile)
    loaded = pickle.loads(pickle.dumps(fit))
    assert_array_equal(loaded.predict_interval(X), fit.predict_interval(X))
    assert_array_equal([fit.predict(X[i : i + 1])[0] for i in (3, 20)], predicted[[3, 20]])


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.filterwarnings("ignore:.*far outside its training range")
def test_bands_keep_widening_beyond_the_data(chicks, slopes):
    fit, days = model(0.5, slopes).fit(*chicks), np.array([21.0, 25, 30, 42, 100])
    for group in (0, -1):
        X = pd.DataFrame({"group": group, "t": days, "t2": days**2})
        (lower, upper), middle = fit.predict_interval(X, 0.8).T, fit.predict(X)
        widths = upper - lower
        assert ((lower < middle) & (middle < upper)).all()
        assert (np.diff(widths) > 0).all()
        assert (widths < 10 * widths[0] * (days / 21) ** 2).all()  # never exponentially


def test_a_formula_with_slopes(chicks):
    X, y = chicks
    shared = {"quantile": 0.8, "sampler": "variational", "random_state": 0}
    fit = BayesENQuantile("t + I(t^2) + (t | group)", **shared)
    assert_allclose(fit.fit(X, y).predict(X), model(0.8, True).fit(X, y).predict(X))
    assert list(fit.random_effects_.columns) == ["intercept", "t"]
    assert_allclose(fit.group_covariance_, fit.posterior_["group_covariance"].mean(axis=(0, 1)))
    assert_allclose(fit.factor_covariances_["group"], fit.group_covariance_)


def test_large_groups_keep_their_own_tails():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(20), 400)
    spreads = np.geomspace(0.5, 3, 20)
    X = pd.DataFrame({"group": groups, "t": rng.normal(size=8000)})
    fit = model(0.9).fit(X, spreads[groups] * rng.normal(size=8000))
    rows = X[::400].assign(t=0.0)
    # A share of 0.9 among 400 rows has the standard error 0.015. One tail for all misses by 0.15.
    assert_within_error(norm.cdf(fit.predict(rows) / spreads), 0.9, 0.015, bias=0.01)
    assert np.corrcoef(np.diff(fit.predict_interval(rows, 0.8)).ravel(), spreads)[0, 1] > 0.97


def test_groups_of_one_and_two_rows_are_calibrated():
    X, y = make_quantile_panel(12_000, 6, coef=[1], group_variance=1, random_state=0)
    train = X.index % 6 <= X["group"] % 2
    lower, upper = model(0.5).fit(X[train], y[train]).predict_interval(X, 0.8).T
    inside = ((lower < y) & (y < upper))[~train].groupby(X["group"] % 2).mean()
    assert_allclose(inside, 0.8, atol=0.03)  # the standard error is under 0.005


@pytest.mark.filterwarnings("ignore:.*far outside its training range")
def test_a_floor_that_y_piles_up_on_bounds_every_prediction():
    X, y = make_quantile_panel(coef=[2], random_state=0)
    fit, new = model(0.2).fit(X, y.clip(lower=-1)), X.assign(group=-1)
    assert fit.predict(new).min() == fit.predict_interval(X).min() == fit.sample_y(new).min() == -1
    assert model(0.2).fit(X, y).predict(new.assign(x1=-50)).max() < y.min()


@pytest.mark.parametrize("alpha", [0.0, 1.0, 100.0])
def test_the_lassos_group_variance_does_not_follow_its_penalty(alpha):
    fit = PenalizedQuantileRI(group_col="group", alpha=alpha)
    fit.fit(*make_quantile_panel(900, coef=[1], random_state=0))
    assert_within_error(fit.factor_covariances_["group"].iloc[0, 0], 4, 4.2 * np.sqrt(2 / 900))


@pytest.mark.slow
@pytest.mark.parametrize("name", list(SOURCES)[:6])
def test_new_groups_lose_nothing_to_the_pooled_fit(name):
    if SOURCES[name].package is None:
        private_data(name)
    for quantile in (0.1, 0.5, 0.9):
        (row,) = new_groups(name, *growth_data(name), quantile, n_folds=5, fits=["intercept"])
        assert row["ratio"] < 1.02


@pytest.mark.slow
def test_the_papers_design_loses_little():
    squares = pd.DataFrame([papers_design(0.9, seed)[0] for seed in range(150)]).mean()
    assert np.sqrt(squares["calibrated"] / squares["constant shift"]) < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_shares_below_the_quantile_in_each_third(design):
    """A third's share has a standard error near 0.003 over these 60 data sets."""
    rows = [
        row for errors in ERRORS for seed in range(30) for row in trial(design, errors, 0.9, seed)
    ]
    found = pd.DataFrame(rows).groupby("groups").mean(numeric_only=True)
    assert_allclose(found["below"], 0.9, atol=0.02)
    assert_allclose(found[list(THIRDS)], 0.9, atol=0.035)
    assert_allclose(found.filter(like="inside"), 0.8, atol=0.05)


@pytest.mark.slow
def test_a_changing_slope_keeps_its_change_and_is_covered():
    rows = [trial("heteroscedastic", e, 0.9, seed)[0] for e in ERRORS for seed in range(400)]
    found = pd.DataFrame(rows).mean(numeric_only=True)
    assert 0.75 < found["change kept"] < 1.15
    assert_share(found["slope covered"], len(rows), 0.945)
