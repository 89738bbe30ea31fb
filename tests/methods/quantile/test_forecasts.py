"""`time_col`: a known group's predictions follow its rows that are near in time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_share
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import boxcox, norm

from examples.studies.forecasts import random_walks, walk_coverage
from examples.studies.growth_data import growth_data
from skmixed import BayesENQuantile, MultiQuantile
from skmixed.core.rows import Series
from skmixed.latent.components import PROCESSES
from skmixed.latent.components.process import Nodes, Path
from skmixed.methods.quantile.forecast.backtest import Backtest, Variances
from skmixed.methods.quantile.forecast.power import BoxCox

CORRELATIONS = {
    "ar1": lambda x: np.exp(-x),
    "matern": lambda x: (1 + np.sqrt(3) * x) * np.exp(-np.sqrt(3) * x),
}


def model(formula="y ~ t + (1 | g)", quantile=0.9, **arguments):
    defaults = {"time_col": "t", "sampler": "variational", "n_draws": 2, "n_chains": 1}
    return BayesENQuantile(formula, quantile=quantile, random_state=0, **defaults | arguments)


@pytest.fixture(scope="module")
def walks():
    """The rows before time 8, and those from it."""
    table = random_walks(100, 11, 0)
    return table[table["t"] < 8], table[table["t"] >= 8]


@pytest.fixture(scope="module")
def chicks():
    X, y = growth_data("ChickWeight")
    return pd.DataFrame({"g": X["group"], "t": X["t"], "y": y})


@pytest.mark.parametrize("kind", CORRELATIONS)
def test_the_backtest_is_dense_algebra(kind):
    rng = np.random.default_rng(0)
    groups, times = rng.integers(6, size=60), rng.choice(rng.uniform(0, 5, 12), 60)
    groups[0], Z, columns = 6, np.column_stack([times**0, times]), rng.normal(size=(2, 60))
    variances = Variances(np.array([[2.0, 0.3], [0.3, 0.2]]), 1.5, 2.0, 0.4)
    correlations = CORRELATIONS[kind](np.abs(times[:, None] - times) / 2.0)
    V = (Z @ variances.effects @ Z.T + 1.5 * correlations) * (groups[:, None] == groups)
    V += 0.4 * np.eye(60)
    path = Path(PROCESSES[kind], Nodes.of(Series(times, groups, 7)))
    backtest = Backtest(path, Z, variances, columns)
    white = backtest.whitened()
    assert_allclose(white @ white.T, columns @ np.linalg.solve(V, columns.T), atol=1e-5)
    for steps in (1, 2, 4):
        errors, spreads = backtest.errors(steps)
        for row, own in enumerate(groups[:, None] == groups):
            earlier = np.unique(times[own & (times < times[row])])
            seen = own & np.isin(times, earlier[: max(len(earlier) - steps + 1, 0)])
            weights = np.linalg.solve(V[np.ix_(seen, seen)], V[seen, row])
            assert_allclose(errors[:, row], columns[:, row] - columns[:, seen] @ weights, atol=1e-6)
            assert_allclose(spreads[row], V[row, row] - V[row, seen] @ weights, atol=1e-6)


@pytest.mark.parametrize("power", [0.0, 1 / 3, 1.0])
def test_the_transform_is_box_and_coxs_and_takes_any_y(power):
    transform, y = BoxCox(power, 2.0), np.array([-5.0, 0.0, 1.0, 2.5, 7.0, 1e4])
    assert_allclose(transform(y)[3:], 1 + boxcox(y[3:] / 2, power))
    assert_allclose(transform.inverse(transform(y)), y)
    slopes = (transform(y + 1e-4) - transform(y - 1e-4)) / 2e-4
    assert_allclose(transform.log_jacobian(y), np.log(slopes).sum(), rtol=1e-6)


@pytest.mark.parametrize(("power", "undo"), [(0.0, np.exp), (1.0, np.array)])
def test_the_power_that_makes_a_walk_normal_is_found(walks, power, undo):
    table = walks[0].assign(y=undo(0.5 * (walks[0]["y"] - walks[0]["y"].min()) + 3))
    assert abs(model().fit(table)._fit_.predictive.forecast.transform.power - power) < 0.4


@pytest.mark.parametrize("effects", ["1", "t"])
def test_the_bands_of_random_walks_hold_three_steps_ahead(effects):
    """Given the data these chances are exact, and over data they vary by 0.007 at most. Without
    `time_col` they are under 0.65."""
    assert_allclose(walk_coverage(1000, 10, effects, 0), 0.8, atol=0.045)


def test_a_walks_median_is_its_last_value(walks):
    train, test = walks
    last, ahead = train.query("t == 7")["y"].to_numpy(), test.query("t == 8")
    errors = [model(quantile=0.5, time_col=t).fit(train).predict(ahead) - last for t in ("t", None)]
    assert np.std(errors[0]) < 0.4 * np.std(errors[1])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("sampler", "formula"), [("variational", "y ~ s(t) + (t | g)"), ("gibbs", "y ~ t + (1 | g)")]
)
def test_new_groups_and_the_coefficients_are_as_without_it(chicks, sampler, formula):
    own = {"sampler": sampler, "n_draws": 50}
    timed, plain = (model(formula, time_col=t, **own).fit(chicks) for t in ("t", None))
    new = chicks[:12].assign(g=-1)
    for method in ("predict", "predict_interval", "predict_cdf", "sample_y"):
        assert_array_equal(getattr(timed, method)(new), getattr(plain, method)(new))
    assert_array_equal(*(own.predict(chicks, random_effects=False) for own in (timed, plain)))
    pd.testing.assert_frame_equal(timed.summary(), plain.summary())
    assert timed.score(chicks) > plain.score(chicks)


@pytest.mark.parametrize("conditioned", [False, True])
def test_the_quantile_the_interval_the_chances_and_the_draws_agree(chicks, conditioned):
    fit = model("y ~ s(t) + (t | g)").fit(chicks.query("t < 16 and g > 0"))
    fit = fit.condition(chicks[:5]) if conditioned else fit
    X = pd.concat([chicks[::29], chicks[5:8], chicks[:3].assign(g=-1)])
    predicted, std = fit.predict(X, return_std=True)
    assert_allclose(fit.predict_interval(X, 0.8)[:, 1], predicted, rtol=1e-6)
    assert_allclose(fit.predict_cdf(X, fit.predict_interval(X, 0.5)[:, 0]), 0.25, atol=1e-6)
    draws = fit.sample_y(X, 20_000)
    assert_share(np.mean(draws < predicted[:, None], axis=1), 20_000, 0.9)
    assert np.corrcoef(draws[-5:-3])[0, 1] > 0.5  # two visits of one chick, both ahead
    assert (std > 0).all()
    assert_array_equal(pickle.loads(pickle.dumps(fit)).predict_interval(X), fit.predict_interval(X))
    assert_allclose([fit.predict(X[i : i + 1])[0] for i in (3, 21, 24)], predicted[[3, 21, 24]])


def test_bands_widen_with_the_distance_from_a_groups_rows(walks):
    X = pd.DataFrame({"g": 3, "t": [7.0, 7.5, 8.0, 10.0]})
    fit = model().fit(walks[0])
    assert (np.diff(np.ptp(fit.predict_interval(X), axis=1)) > 0).all()
    assert (np.diff(fit.predict(X, return_std=True)[1]) > 0).all()


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: 1e-7 * t,
        lambda t: 1.7e9 + 3600 * t,
        lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * t, "D"),
    ],
)
def test_neither_units_nor_the_order_of_the_rows_matter(walks, clock):
    train, test = (part.assign(when=clock(part["t"]), y=1e6 * part["y"]) for part in walks)
    found = model(time_col="when").fit(train.sample(frac=1, random_state=0)).predict_interval(test)
    assert_allclose(found / 1e6, model().fit(walks[0]).predict_interval(walks[1]), atol=0.01)


def test_role_columns_and_groups_give_what_a_formula_does(walks):
    (train, test), expected = walks, model().fit(walks[0]).predict(walks[1])
    by_role = model(None, group_col=0, time_col=1).fit(train[["g", "t"]].to_numpy(), train["y"])
    assert_allclose(by_role.predict(test[["g", "t"]].to_numpy()), expected)
    several = MultiQuantile(model(None), [0.1, 0.9]).fit(train[["t"]], train["y"], train["g"])
    assert_allclose(several.predict(test[["t"]], test["g"])[:, 1], expected)


def test_one_long_series_beside_single_rows_and_tied_times():
    """Each time has two rows with errors of 0.5, which leaves the next a deviation of 1.17."""
    rng = np.random.default_rng(0)
    path = np.repeat(rng.normal(size=10_000).cumsum(), 2)
    table = pd.DataFrame({"g": 0, "t": np.arange(20_000) // 2, "y": rng.normal(path, 0.5)})
    singles = pd.DataFrame({"g": np.arange(1, 30), "t": 5, "y": rng.normal(0, 50, 29)})
    fit = model("y ~ (1 | g)").fit(pd.concat([table, singles]))
    band = fit.predict_interval(pd.DataFrame({"g": [0, 1], "t": [10_000, 6]}), 0.8)
    assert_allclose(np.ptp(band[0]), 2 * norm.ppf(0.9) * 1.17, rtol=0.1)
    assert (np.abs(band.mean(axis=1) - [path[-1], singles["y"][0]]) < 2).all()


def test_no_centile_of_a_count_is_negative(walks):
    rng = np.random.default_rng(0)
    train, test = (part.assign(y=rng.poisson(np.exp(0.4 * part["y"]))) for part in walks)
    fit = model(quantile=0.03).fit(train)
    assert fit.predict(test).min() == fit.sample_y(test, 50).min() == 0
    assert (fit.predict_cdf(test, -0.01) == 0).all()
    zeros = np.mean(fit.sample_y(test[::30], 5000) == 0, axis=1)
    assert_share(zeros, 5000, fit.predict_cdf(test[::30], 0))


def test_a_few_zeros_are_a_floor_for_new_groups_too(walks):
    table = walks[0].assign(y=np.exp(0.4 * walks[0]["y"]) * (walks[0].index != 5))
    assert model(quantile=0.03).fit(table).predict(table[:1].assign(g=-1, t=7)) >= 0
    assert model().fit(table).predict_cdf(table[:8].assign(g=-1), -1e-9).max() == 0


@pytest.mark.parametrize(("effects", "kept"), [("t", "t < 2"), ("1", "t == 0 or g < 2")])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # on so few visits
def test_too_few_later_visits_are_warned_of(walks, effects, kept):
    with pytest.warns(match="too few to learn how forecasts err"):
        model(f"y ~ t + ({effects} | g)").fit(walks[0].query(kept))


def test_the_size_of_a_gross_outlier_does_not_matter(walks):
    train, test = walks
    spoiled = (train.assign(y=train["y"] + size * (train.index == 3)) for size in (1e3, 1e9))
    assert_allclose(*(model().fit(table).predict(test) for table in spoiled), atol=0.1)


def test_a_group_that_arrives_later_is_forecast_as_by_a_refit():
    table = random_walks(400, 8, 0)
    arrived, ahead = table.query("g < 5 and t < 3"), table.query("g < 5 and t in (3, 5)")
    others = table.query("g >= 5")
    found = model().fit(others).condition(arrived).predict_interval(ahead, 0.8)
    expected = model().fit(pd.concat([others, arrived])).predict_interval(ahead, 0.8)
    assert_allclose(found, expected, atol=0.2)  # a fifth of one step's standard deviation


@pytest.mark.parametrize(
    ("formula", "time", "message"),
    [
        ("y ~ t + (1 | g)", "age", "time_col"),
        ("y ~ t", "t", "time_col needs groups"),
        ("y ~ t + (1 | g)", "g", "two distinct values"),
    ],
)
def test_mistakes_are_named(walks, formula, time, message):
    with pytest.raises(ValueError, match=message):
        model(formula, time_col=time).fit(walks[0])
