"""`predict_cdf` inverts `predict_interval`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from chance import assert_share
from scipy import stats
from support import CASES, ROOT, cases, count_cases, fit, model_of, predictive_cases, quietly

from skmixed import MixedGLM, MultiQuantile

COVERAGES = (0.8, 0.93)  # the first lies on curves of a quantile model, and the second does not


def known_and_new(case):
    X, _ = case.data()
    return pd.concat([X[::7], case.as_new(X[::9])])


def assert_inverse(model, X, counts=False, **kind):
    for coverage in COVERAGES:
        bounds = model.predict_interval(X, coverage, **kind).T
        for level, bound in zip((0.5 - coverage / 2, 0.5 + coverage / 2), bounds, strict=True):
            found = model.predict_cdf(X, bound, **kind)
            if counts:
                assert (model.predict_cdf(X, bound - 1) < level).all()
                assert (found >= level).all()
            else:
                atom = (bound == 0) & (found > level)  # as Tweedie's
                errors = np.abs(found - level)[~atom]
                # Tweedie's function has a small step where one rule of summation meets the other.
                assert np.sum(errors > 2e-6) <= 3 * (getattr(model, "family", "") == "tweedie")
                assert (errors < 2e-3).all()


@predictive_cases
def test_it_gives_the_level_at_each_bound(case):
    assert_inverse(case.fitted(), known_and_new(case), case.discrete)


@cases(lambda case: case.glmm)
def test_it_gives_the_level_at_each_bound_of_a_rate(case):
    X = known_and_new(case).drop(columns="exposure", errors="ignore")
    assert_inverse(case.fitted(), X, kind="rate")
    with pytest.raises(ValueError, match="pass y"):
        case.fitted().predict_cdf(X, kind="rate")


@pytest.mark.parametrize("case", CASES[:3], ids=repr)
def test_it_gives_the_level_at_each_bound_with_slopes(case):
    assert_inverse(case.fit(*case.data(), slope_cols=["a"]), known_and_new(case))


@predictive_cases
def test_it_is_the_share_of_draws(case):
    X, y = case.data()
    X, y, model = pd.concat([X[:3], case.as_new(X[3:6])]), y[:6].to_numpy(), case.fitted()
    shares = (model.sample_y(X, 4000, np.random.default_rng(0)) <= y[:, None]).mean(axis=1)
    assert_share(shares, 4000, model.predict_cdf(X, y))


@predictive_cases
def test_it_rises_from_zero_to_one_over_all_numbers(case):
    X, values = known_and_new(case), [-1e30, -40, -1, 0, 1e-9, 0.5, 1, 2, 7, 30, 1e4, 1e30]
    found = np.array([case.fitted().predict_cdf(X, value) for value in values])
    assert np.diff(found, axis=0).min() > -1e-7
    np.testing.assert_allclose(found[[0, -1]], [[0] * len(X), [1] * len(X)], atol=1e-7)


@count_cases
def test_it_is_a_step_function_for_counts(case):
    X, y = case.data()
    model = case.fitted()
    np.testing.assert_array_equal(model.predict_cdf(X, y + 0.7), model.predict_cdf(X, y))
    assert not model.predict_cdf(X, -0.1).any()


def test_without_groups_it_is_students_t_of_least_squares():
    x, y = np.arange(12.0), np.sin(np.arange(12.0))
    design = np.column_stack([np.ones(12), x])
    hat = design @ np.linalg.pinv(design)
    residuals = y - hat @ y
    scales = np.sqrt(residuals @ residuals / 10 * (1 + np.diag(hat)))
    with pytest.warns(UserWarning, match="No groups"):
        found = MixedGLM().fit(x[:, None], y).predict_cdf(x[:, None], y)
    np.testing.assert_allclose(found, stats.t.cdf(residuals / scales, 10), atol=1e-5)


@cases(lambda case: case.name != "PenalizedQuantileRI" and not case.crossed)
def test_y_comes_from_the_formula_and_a_gap_gives_nan(case):
    X, y = case.data()
    table = X.assign(y=y.astype(float))
    model = fit(model_of(case, by_formula=True, missing="drop"), table)
    whole = model.predict_cdf(table[:6])
    np.testing.assert_array_equal(whole, model.predict_cdf(X[:6], y[:6]))
    table.loc[1, "y"] = table.loc[4, "a"] = whole[[1, 4]] = np.nan
    np.testing.assert_array_equal(model.predict_cdf(table[:6]), whole)
    assert np.isnan(model.predict_cdf(table[1:2])).all()


def test_a_passed_y_is_on_the_scale_of_a_computed_left_side():
    X, y = CASES[0].data()
    table = X.assign(size=np.exp(y))
    model = MixedGLM("log(size) ~ a + b + kind + (1 | g)").fit(table)
    np.testing.assert_allclose(model.predict_cdf(table), model.predict_cdf(X, y))
    assert_inverse(model, table)
    with pytest.raises(ValueError, match="predictions are on that scale"):
        model.predict_cdf(table, table["size"])


def test_several_quantiles_have_their_levels_on_their_curves():
    case, levels = CASES[2], [0.9, 0.25, 0.5]
    model = fit(MultiQuantile(case.model(sampler="variational"), levels), *case.data())
    X = known_and_new(case)
    for level, curve in zip(levels, model.predict(X).T, strict=True):
        np.testing.assert_allclose(model.predict_cdf(X, curve), level)
    found = np.array([model.predict_cdf(X, value) for value in (-99, -1, 0, 1, 99)])
    assert np.diff(found, axis=0).min() >= 0
    np.testing.assert_allclose(found[[0, -1]].T, [[0, 1]] * len(X))


def test_groups_may_be_an_argument():
    X, y = CASES[0].data()
    named, passed = MixedGLM("a + (1 | g)").fit(X, y), MixedGLM().fit(X[["a"]], y, X["g"])
    found = passed.predict_cdf(X[["a"]], y, groups=X["g"])
    np.testing.assert_allclose(found, named.predict_cdf(X, y))


@pytest.mark.parametrize(
    "path",
    sorted(ROOT.glob("tests/saved/format-[12]/*")),
    ids=lambda p: f"{p.parent.name}-{p.stem}",
)
def test_saved_models_have_it_wherever_they_have_intervals(path):
    saved = pickle.loads(path.read_bytes())
    model, X = saved["model"], pd.DataFrame(saved["rows"])
    if hasattr(model, "predict_interval"):
        counts = getattr(model, "family", "gaussian") not in ("gaussian", "gamma")
        with quietly():
            assert_inverse(model, X, counts)
    else:
        assert not hasattr(model, "predict_cdf")
