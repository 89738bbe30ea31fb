"""Rows on which the training data say nothing: not estimable, or far outside their range."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import every_case, quietly

from skmixed import MixedGLM
from skmixed.design.basis import learn_basis
from skmixed.design.ranges import trusted_limits


def cells():
    rng = np.random.default_rng(0)
    rows = [(a, b, g) for a in "abc" for b in "XYZ" for g in range(10)]
    table = pd.DataFrame(rows, columns=["a", "b", "g"])
    table["x"], table["z"] = rng.permutation(np.linspace(0, 1, 90)), rng.normal(size=90)
    return table.assign(y=rng.normal(size=10)[table["g"]] + rng.normal(size=90))


def fitted(right, table):
    with quietly():  # of aliased columns
        return MixedGLM(f"y ~ {right}" + " + (1 | g)" * ("|" not in right)).fit(table)


@every_case
def test_every_estimator_warns_of_both_kinds(case):
    X, y = case.data()
    X = X.assign(twin=2 * X["a"] + 1)
    with quietly():
        model = pickle.loads(pickle.dumps(case.fit(X, y)))
    model.predict(X)
    with pytest.warns(UserWarning, match=r"^3 row\(s\) are not estimable.*'twin'.*Drop the term"):
        model.predict(X.assign(twin=X["twin"] + (X.index < 3)))
    with pytest.warns(UserWarning, match=r"^'b' has 2 value\(s\) far outside.*Check the units"):
        model.predict(X.assign(b=X["b"] + 8 * (X.index < 2)))


@pytest.mark.parametrize("fixed", ["a * b", "b * a + x", "0 + a:b", "a:b", "b / a", "a * b * x"])
@pytest.mark.parametrize("cell", ["aX", "bX", "cZ"])
def test_an_empty_cell_warns_however_the_model_is_spelt(fixed, cell):
    table = cells()
    empty = table["a"] + table["b"] == cell
    model = fitted(fixed, table[~empty])
    model.predict_interval(table[~empty])
    with pytest.warns(UserWarning, match=r"^10 row\(s\) are not estimable.*'(a:b|b:a)'"):
        model.predict_interval(table)


@pytest.mark.parametrize("level", "ac")
def test_a_slope_never_seen(level):
    table = cells()
    model = fitted("a * x", training := table.assign(x=table["x"].where(table["a"] != level, 0.3)))
    model.predict(training)
    with pytest.warns(UserWarning, match=r"^30 row\(s\) are not estimable.*'a:x'"):
        model.predict(table)


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e9), (1e6, 1e9)])
@pytest.mark.parametrize("blur", [0, 3e-8])
def test_neither_units_nor_rounding_decide_what_is_estimable(unit, shift, blur):
    table, rng = cells(), np.random.default_rng(1)
    table["x"] *= 10
    table = table.assign(total=table["x"] + table["z"] + blur * rng.normal(size=90), constant=0.1)
    numbers = ["x", "z", "total", "constant"]
    table[numbers] = unit * table[numbers] + shift
    model = fitted(" + ".join(numbers), table[::2])
    model.predict(table)
    for name in numbers:
        with pytest.warns(UserWarning, match=r"^90 row\(s\) are not estimable"):
            model.predict(table.assign(**{name: table[name] + 0.1 * unit}))


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("n_rows", [5, 200])
def test_estimable_contrasts_are_the_row_space(intercept, n_rows):
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(n_rows, 6)) @ rng.normal(size=(6, 9)) + 3) * np.logspace(-4, 4, 9)
    basis = learn_basis(X.T, n_rows, 9, intercept)[0]
    rows = np.column_stack([np.full(n_rows, float(intercept)), X])
    for size in (1e-9, 1, 1e9):
        assert basis.estimable(size * (rows[1:] - rows[0])).all()
        assert basis.estimable(size * rng.normal(size=(20, n_rows)) @ rows).all()
        assert not basis.estimable(size * np.eye(10)[1:]).any()


def test_a_shifted_feature_does_not_hide_an_empty_cell():
    table = cells().query("a != 'a' or b != 'X'")
    basis = fitted("x + a * b", table.assign(x=table["x"] + 1e9))._fit_.schema.basis
    assert basis.estimable(np.eye(10)[:2]).tolist() == [False, True]


@pytest.mark.parametrize(
    "right",
    [
        "x",
        "a * x",
        "ns(x, 3)",
        "poly(x, 2)",
        "z + (x | g)",
        "bs(x)",
        "x + (x | g)",
        "bs(x) + (x | g)",
    ],
)
@pytest.mark.parametrize("value", [-5.0, 5.0])
def test_far_values_warn_once_in_any_term(right, value):
    table = cells()
    model = fitted(right, table)
    with pytest.warns(UserWarning, match=r"x.* has 4 value\(s\) far outside") as caught:
        model.predict(table.assign(x=table["x"].where(table.index > 3, value)))
    assert len(caught) == 1


def test_a_curve_is_trusted_less_far_than_a_line_and_a_logarithm_further():
    table = cells().assign(x=lambda rows: rows["x"] + 1)
    fitted("x", table).predict(table.assign(x=4.5))
    fitted("log(x)", table).predict(table.assign(x=12))
    with pytest.warns(UserWarning, match="far outside its training range, 1 to 2, such as 3"):
        fitted("poly(x, 3)", table).predict(table.assign(x=3))


def test_a_forecast_a_few_visits_ahead_and_a_rare_dummy_are_quiet():
    table = cells().assign(x=np.arange(90) % 3, z=1.0 * (np.arange(90) == 0))
    assert np.isfinite(fitted("z + x + (x | g)", table).predict(table.assign(x=6, z=1))).all()


@pytest.mark.parametrize("law", ["normal", "exponential", "lognormal"])
def test_held_out_rows_are_seldom_far(law):
    """At most 0.2% of such fits warn, so 1% of 4,000 is over ten standard errors away."""
    n_warned = 0
    for values in getattr(np.random.default_rng(0), law)(size=(4000, 100)):
        train, test = values[:80], values[80:]
        lower, upper = trusted_limits((train.min(), train.mean(), train.max()))
        n_warned += test.min() < lower or test.max() > upper
    assert n_warned < 40
