"""Centiles keep near the truth all along a feature with a long tail."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm, pareto, t
from support import private_data

from skmixed import BayesENQuantile, MultiQuantile, PenalizedQuantileRI

# A group's effect weighs its noisy rows like its quiet ones, which the fit may rightly point out.
pytestmark = pytest.mark.filterwarnings("ignore:The intervals do not suit these data. as known")
N_ROWS, GROUP_SD = 20_000, 0.1
# The log of the worst row's error has a mean of up to 0.3 and a standard deviation of up to 0.13.
# A spread that is exponential in these features errs by factors of 20 and more.
FACTOR = 3
LEVELS = (np.arange(N_ROWS) + 0.5) / N_ROWS
# Each feature's values are its quantiles, so that every seed has the same tail.
FEATURES = {
    "lognormal": np.exp(norm.ppf(LEVELS)),
    "pareto": pareto.ppf(LEVELS, 2),
    "zeros": np.exp(norm.ppf(np.maximum(LEVELS - 0.7, 0) / 0.3)),
    "mirrored": -np.exp(norm.ppf(LEVELS)),
    "two tails": t.ppf(LEVELS, 3),
}
SPREADS = {
    "linear": lambda x, z: 0.1 + 0.3 * x,
    "root": lambda x, z: np.sqrt(0.1 + x),
    "constant": lambda x, z: np.ones(len(x)),
    "falling": lambda x, z: 2 / np.sqrt(1 + x),
    "levelling": lambda x, z: 0.1 + 3 * x / (4 + x),
    "sum": lambda x, z: 0.1 + 0.3 * (x + z),
    "product": lambda x, z: 0.3 * np.sqrt((0.5 + x) * (0.5 + z)),
    "exponential": lambda x, z: np.exp(x / 4),
}


def panel(feature, spread, step=1):
    """X, y, and the standard deviation of y about x in a new group."""
    rng, values = np.random.default_rng(0), FEATURES[feature][step // 2 :: step]
    x, z, groups = rng.permutation(values), rng.permutation(values), np.arange(len(values)) // 5
    errors = SPREADS[spread](np.abs(x), np.abs(z))
    y = x + GROUP_SD * rng.normal(size=len(x))[groups] + errors * rng.normal(size=len(x))
    return pd.DataFrame({"g": groups, "x": x, "z": z}), y, np.hypot(errors, GROUP_SD)


def fast(formula="x + (1 | g)", quantile=0.9):
    return BayesENQuantile(formula, quantile=quantile, sampler="variational", n_draws=2)


def assert_within_factor(found, expected, factor):
    ratios = found / expected
    assert 1 / factor < ratios.min() <= ratios.max() < factor


@pytest.mark.parametrize(
    ("feature", "spread"),
    [
        *[("lognormal", spread) for spread in list(SPREADS)[:-1]],
        *[(feature, "linear") for feature in list(FEATURES)[1:]],
    ],
)
def test_intervals_have_their_true_width_in_every_row(feature, spread):
    X, y, std = panel(feature, spread)
    model = fast("x + z + (1 | g)" if spread in ("sum", "product") else "x + (1 | g)").fit(X, y)
    for rows in (X, X.assign(g=-1)):
        widths = np.diff(model.predict_interval(rows, 0.8))[:, 0]
        assert_within_factor(widths, 2 * norm.ppf(0.9) * std, FACTOR)
    shares = norm.cdf(model.predict(X.assign(g=-1)), X["x"], std)
    assert shares.mean() == pytest.approx(0.9, abs=0.012)  # the standard error is 0.002


def test_a_spread_that_is_exponential_stays_so():
    X, y, std = panel("lognormal", "exponential")
    X, y, std = (part[(X["x"] < 16).to_numpy()] for part in (X, y, std))
    model = fast().fit(X, y)
    assert model._fit_.predictive.new.spread.tails is None
    widths = np.diff(model.predict_interval(X.assign(g=-1), 0.8))[:, 0]
    assert_within_factor(widths, 2 * norm.ppf(0.9) * std, 1.7)


@pytest.mark.parametrize(
    "model",
    [
        BayesENQuantile("x + (1 | g)", n_chains=1, n_draws=100, thin=1, random_state=0),
        PenalizedQuantileRI("x + (1 | g)"),
    ],
    ids=["gibbs", "lasso"],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_other_fits_of_a_skewed_feature(model):
    X, y, std = panel("lognormal", "linear", step=5)
    curves = MultiQuantile(model, [0.1, 0.9]).fit(X, y).predict(X.assign(g=-1))
    assert_within_factor(np.diff(curves)[:, 0], 2 * norm.ppf(0.9) * std, FACTOR)


def test_units_order_and_saving_change_nothing():
    X, y, _ = panel("zeros", "sum", step=5)
    rows, model = pd.concat([X[:50], X[:50].assign(g=-1)]), fast("x + z + (1 | g)").fit(X, y)
    expected = model.predict_interval(rows)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_interval(rows), expected)
    assert_array_equal(model.predict_interval(rows[7:8]), expected[7:8])
    other = fast("z + I(5 - 1000 * x) + (1 | g)").fit(X[::-1], 3 * y[::-1])
    # The iterations stop a little short, at a point that rounding moves; a centile errs by 0.1.
    assert_allclose(other.predict_interval(rows) / 3, expected, rtol=1e-3, atol=1e-3)


def test_draws_keep_the_size_of_the_data():
    X, y, std = panel("pareto", "linear")
    far = (X["x"] > 30).to_numpy()
    draws = fast().fit(X, y).sample_y(X[far].assign(g=-1), 2000)
    assert_within_factor(draws.std(axis=1), std[far], FACTOR)


def test_bilirubin_given_its_last_value():
    """After a value above 20, the 97th centile of the next is 35. None exceeds 41."""
    table = private_data("visits/bilirubin")
    table = table.assign(last=table.groupby("g")["y"].shift()).dropna()
    model = fast("y ~ last + (1 | g)", 0.97).fit(table)
    for rows in (table, table.assign(g=-1)):
        assert 35 < model.predict(rows).max() < 82
