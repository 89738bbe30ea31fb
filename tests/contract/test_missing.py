"""`missing="drop"` and `handle_unknown="average"`, on every estimator and through its tools."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from support import CASES, both_ways, cases, fit, model_of, quietly

from skmixed import (
    MixedClassifier,
    MixedGLM,
    MultiQuantile,
    PenalizedQuantileRI,
    RandomInterceptSMCMC,
    keep_columns,
)
from skmixed.plotting import plot_calibration, plot_centiles, plot_residuals

# Reading is shared, so one family of each estimator, and each kind of exposure, is enough.
each_estimator = cases(
    lambda case: (
        not case.crossed
        and (case.name, case.family) != ("DataCloningGLMM", "gaussian")
        and case.family in ("gaussian", "poisson", "binomial")
    )
)


def with_holes(case=CASES[0]):
    """Rows 0 to 2 cannot be predicted, row 3 lacks y, and row 4 its group or a coordinate."""
    X, y = case.data()
    X, y = X.astype({"kind": object, X.columns[0]: float}), y.astype(float)
    X.loc[0, ["a", "b", "kind"]] = np.nan, 1e4, "only here"
    X.loc[1, "kind"], X.loc[2, "kind"], y[3], X.iloc[4, 0] = None, " ", np.nan, np.nan
    return X, y


def results_of(model, X):
    found = [model.predict(X), model.predict(X, random_effects=False)]
    if hasattr(model, "sample_y"):
        found += [*model.predict(X, return_std=True), model.predict_interval(X)]
        found.append(model.sample_y(X, 3))
    return found


@each_estimator
@both_ways
def test_dropped_rows_leave_no_trace_and_predict_nan(case, by_formula):
    X, y = with_holes(case)
    X = X.assign(unused=np.nan) if by_formula else X
    right, before = "ns(a, df=2) + scale(b) + kind", X.copy()
    with pytest.raises(ValueError, match="missing='drop'"):
        fit(model_of(case, by_formula, right), X, y)
    with quietly():
        model = model_of(case, by_formula, right, missing="drop").fit(X, y)
        complete = model_of(case, by_formula, right).fit(X[5:], y[5:])
        model = pickle.loads(pickle.dumps(model))
        pd.testing.assert_frame_equal(model.summary(), complete.summary())
        known = X.index.drop([0, 1, 2] + [4] * case.spatial)
        for found, expected in zip(
            results_of(model, X), results_of(complete, X.loc[known]), strict=True
        ):
            assert_array_equal(found[known], expected)
            assert np.isnan(np.delete(found, known, axis=0)).all()
        assert all(np.isnan(found).all() and len(found) == 3 for found in results_of(model, X[:3]))
        scored, weights = known.drop(3), 1.0 + X.index % 3
        expected = complete.score(X.loc[scored], y[scored], weights[scored])
        assert model.score(X, y, weights) == expected
    assert get_tags(model).input_tags.allow_nan
    assert not get_tags(complete).input_tags.allow_nan
    pd.testing.assert_frame_equal(X, before)


@cases(lambda case: case.name == "MixedGLM" and "exposure" in case.roles.values())
@both_ways
def test_a_rate_needs_no_exposure(case, by_formula):
    X, y = case.data()
    X = X.assign(exposure=X["exposure"].mask(X.index == 7))
    with quietly():
        model = model_of(case, by_formula, missing="drop").fit(X, y)
    assert np.flatnonzero(np.isnan(model.predict(X))).tolist() == [7]
    assert np.isfinite(model.predict_interval(X, kind="rate")).all()
    assert np.isfinite(model.predict(X.drop(columns="exposure"), kind="rate")).all()


def test_groups_and_weights_follow_their_rows():
    X, y = with_holes()
    groups, weights = X.pop("g"), np.where(X.index == 5, np.nan, X.index % 3)
    model = MixedGLM(missing="drop").fit(X, y, groups, weights)
    complete = MixedGLM().fit(X[6:], y[6:], groups[6:], weights[6:])
    assert_array_equal(model.predict(X, groups)[3:], complete.predict(X[3:], groups[3:]))
    with pytest.raises(ValueError, match="inconsistent numbers"):
        model.predict(X, groups[3:])


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.table, pd.DataFrame.convert_dtypes, lambda X: X.values.tolist()]
)
def test_holes_in_any_container(convert):
    X, y = with_holes()
    expected = MixedGLM(group_col=0, missing="drop").fit(X, y)
    model = MixedGLM(group_col=0, missing="drop").fit(convert(X), y.tolist())
    assert_array_equal(model.predict(convert(X)), expected.predict(X))
    assert model.score(convert(X), y.tolist()) == expected.score(X, y)


@pytest.mark.parametrize(
    ("value", "words"), [("n/a", "holds text"), ("1,5", "holds text"), (np.inf, "infinite")]
)
@pytest.mark.parametrize("column", ["a", "y"])
def test_only_what_is_missing_is_dropped(column, value, words):
    X, y = with_holes()
    table = X.assign(y=y).astype({column: object})
    table.loc[9, column] = value
    for formula in ("y ~ a + (1 | g)", "exp(y) ~ ifelse(b > 0.5, a, 0) + (1 | g)"):
        with pytest.raises(ValueError, match=words):
            MixedGLM(formula, missing="drop").fit(table)


def test_errors_name_the_column_or_the_function_to_blame():
    X, y = with_holes()
    with pytest.raises(ValueError, match=f"0 sample.*Column 'b' lacks {len(X)}"):
        MixedGLM(group_col="g", missing="drop").fit(X.assign(b=np.nan), y)
    with pytest.raises(ValueError, match=r"log\(a\) has .* undefined"):
        MixedGLM("log(a) + (1 | g)", missing="drop").fit(X, y)
    with pytest.raises(ValueError, match="Every row has a missing value: y lacks"):
        MixedGLM(group_col="g", missing="drop").fit(X, y).score(X, y * np.nan)


def test_wrappers_drop_rows():
    X, y = with_holes()
    labels = y.gt(y.median()).map({True: "high", False: "low"}).mask(y.isna())
    quantile = PenalizedQuantileRI(group_col="g", missing="drop")
    scaled = make_pipeline(keep_columns(StandardScaler(), ["g", "kind", "b"]), quantile)
    classifier = MixedClassifier(MixedGLM(group_col="g", missing="drop"))
    for model, target in [
        (MultiQuantile(scaled), y),
        (classifier, labels),
        (classifier, y // 1 % 2),
    ]:
        with quietly():
            predicted = model.fit(X, target).predict(X)
        assert pd.isna(predicted[:3]).all()
        assert_array_equal(predicted[3:], model.predict(X[3:]))
        assert model.score(X, target) == model.score(X[4:], target[4:])
        assert get_tags(model).input_tags.allow_nan
    assert np.isnan(classifier.predict_proba(X)[:3]).all()


def test_plots_arviz_and_cross_validation_skip_dropped_rows():
    X, y = with_holes()
    model = fit(
        RandomInterceptSMCMC(group_col="g", missing="drop", n_draws=50, random_state=0), X, y
    )
    for plot in (plot_calibration, plot_centiles, plot_residuals):
        pd.testing.assert_frame_equal(
            plot(model, X, y, along="a").data_, plot(model, X[4:], y[4:], along="a").data_
        )
    pyplot.close("all")
    exported = model.to_arviz(X, y)
    assert_array_equal(exported["observed_data"]["y"], y.mask(y.index < 4))
    drawn = np.asarray(exported["posterior_predictive"]["y"])
    assert_array_equal(np.isnan(drawn).any(axis=(0, 1)), X.index < 3)
    folds, model = KFold(3, shuffle=True, random_state=0), MixedGLM(group_col="g", missing="drop")
    assert cross_val_score(model, X, y, cv=folds).min() > 0


@each_estimator
@both_ways
def test_an_unseen_level_stands_at_the_mean_of_the_levels(case, by_formula):
    X, y = case.data()
    with quietly():
        model = model_of(case, by_formula, "a * kind + b", handle_unknown="average").fit(X, y)
    model = pickle.loads(pickle.dumps(model))
    linear = {"random_effects": False} | ({"kind": "link"} if case.glmm else {})
    with quietly():  # a level's own values of a may be narrower
        *seen, unseen = (model.predict(X.assign(kind=level), **linear) for level in "pqrz")
    assert_allclose(unseen, np.mean(seen, axis=0), atol=1e-10)
    with pytest.raises(ValueError, match="handle_unknown='average'"):
        case.fitted().predict(X.assign(kind="z"))


@pytest.mark.parametrize(
    "options",
    [
        {"group_col": "g", "slope_cols": "kind"},
        {"formula": "0 + kind:half + (0 + kind | g)"},
        {"formula": "C(kind, contr.helmert) * half + (C(kind, contr.sum) | g)"},
        {"formula": "factor(kind, labels=c('A', 'B', 'C')) + as.integer(factor(half)) + (1 | g)"},
    ],
)
def test_unseen_levels_in_slopes_and_interactions(options):
    X, y = CASES[0].data()
    X["half"] = np.where(X["b"] > 0.3, "high", "low")
    with quietly():
        model = MixedGLM(**options, handle_unknown="average").fit(X, y)
    seen = [model.predict(X.assign(kind=k, half=h)) for k in "pqr" for h in ("high", "low")]
    assert_allclose(model.predict(X.assign(kind="z", half="?!")), np.mean(seen, axis=0), atol=1e-10)
    with pytest.warns(UserWarning, match=r"\('q', 'Q '\).*new level"):
        model.predict(X.assign(kind="Q "))
    with pytest.raises(ValueError, match="missing"):
        model.predict(X.assign(kind=None))
