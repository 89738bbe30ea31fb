"""The estimators inside scikit-learn's own machinery."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import spearmanr
from sklearn.decomposition import PCA
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import (
    CASES,
    assert_same_predictions,
    every_case,
    one_factor_cases,
    quietly,
)

import skmixed
from skmixed import keep_columns

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
SHORT = {"n_draws": 50, "n_warmup": 50, "n_chains": 2, "random_state": 0}


def checked_estimators(groups, coords):
    return [
        skmixed.RandomInterceptSMCMC(**groups, random_state=0),
        skmixed.RandomInterceptSMCMC(sampler="smcmc2", **groups, **SHORT),
        skmixed.SkewLaplaceRI(**groups, **SHORT),
        skmixed.BayesENQuantile(**groups, **SHORT),
        skmixed.PenalizedQuantileRI(**groups),
        skmixed.MultiQuantile(skmixed.PenalizedQuantileRI(**groups)),
        skmixed.DataCloningGLMM(**groups, **SHORT),
        skmixed.DataCloningGLMM(family="gaussian", **groups, **SHORT),
        skmixed.MixedClassifier(skmixed.MixedGLM(**groups)),
        skmixed.SpatialGLMM_APEM(**coords, random_state=0),
        skmixed.MixedClassifier(skmixed.DataCloningGLMM(**groups, **SHORT)),
        skmixed.MixedClassifier(skmixed.SpatialGLMM_APEM(**coords, random_state=0)),
    ]


def needs_more_columns(estimator):
    if not isinstance(getattr(getattr(estimator, "estimator", estimator), "group_col", 0), list):
        return {}
    return dict.fromkeys(["check_complex_data", "check_fit2d_1feature"], "X has one column")


# The checks put their bad values in column 0, where a missing label would be a new group.
@parametrize_with_checks(
    checked_estimators({}, {})
    + checked_estimators({"group_col": -1}, {"coord_cols": [0]})
    + [
        skmixed.MixedGLM(group_col=columns, family=family)
        for family in ("gaussian", "poisson", "negative_binomial", "gamma")
        for columns in (None, -1, [-1, -2])
    ]
    + [skmixed.MixedClassifier(skmixed.MixedGLM(group_col=[-1, -2]))],
    expected_failed_checks=needs_more_columns,
)
def test_scikit_learn_checks(estimator, check, monkeypatch):
    # Their thresholds belong to their own data, so a shift of seeds moves only our chains.
    monkeypatch.setattr(np.random, "RandomState", np.random.mtrand.RandomState)
    with quietly():  # their data is not made for these models
        check(estimator)


def numeric_data(case):
    X, y = case.data()
    return X.drop(columns="kind"), y


@every_case
def test_scaling_in_a_pipeline_changes_nothing(case):
    X, y = numeric_data(case)
    pipeline = make_pipeline(keep_columns(StandardScaler(), case.role_columns), case.model())
    assert_same_predictions(pipeline.fit(X, y).predict(X), case.fit(X, y).predict(X), tolerance=0.1)
    assert list(pipeline[-1].coef_names_) == ["a", "b"]


@every_case
def test_known_effects_reach_named_scorers_and_cross_val_predict(case):
    X, y = case.data(effect_size=1.2)
    folds = PredefinedSplit(np.arange(len(y)) % 4)  # so that no group is ever held out whole
    scores = cross_val_score(case.model(), X, y, cv=folds, scoring="neg_mean_squared_error")
    predicted = cross_val_predict(case.model(), X, y, cv=folds)
    for score, (train, test) in zip(scores, folds.split(X), strict=True):
        model = case.fit(X.iloc[train], y.iloc[train])
        assert_array_equal(predicted[test], model.predict(X.iloc[test]))
        assert -score == pytest.approx(mean_squared_error(y.iloc[test], predicted[test]))
    # By ranks, as one large count would decide a squared error. Without the effects it is zero.
    without = case.fit(X, y).predict(X, random_effects=False)
    assert spearmanr(y - without, predicted - without).statistic > 0.4


@every_case
def test_nested_grouped_cross_validation(case):
    X, y = numeric_data(case)
    groups = X["east"] if case.spatial else X["g"]
    pipeline = make_pipeline(keep_columns(StandardScaler(), case.role_columns), case.model())
    grid = {"columntransformer__remainder__with_std": [True, False]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(2), error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True), quietly():
        routed = cross_validate(search, X, y, cv=GroupKFold(2), params={"groups": groups})
    with quietly():
        plain = cross_validate(
            search, X, y, cv=GroupKFold(2), groups=groups, params={"groups": groups}
        )
    assert np.isfinite(routed["test_score"]).all()
    assert_array_equal(routed["test_score"], plain["test_score"])


@one_factor_cases
def test_groups_are_routed_to_fit_predict_and_score(case):
    X, y = numeric_data(case)
    features, folds = X.drop(columns="g"), KFold(3, shuffle=True, random_state=0)
    pipeline = make_pipeline("passthrough", case.model(group_col=None))
    # In scikit-learn 1.6 the default scorer gives a pipeline no groups.
    scored = pipeline[-1] if sklearn.__version__.startswith("1.6.") else pipeline
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(scored, features, y, cv=folds, params={"groups": X["g"]})
        predicted = pipeline.fit(features, y, groups=X["g"]).predict(features, groups=X["g"])
    assert_array_equal(scores, cross_val_score(case.model(), X, y, cv=folds))
    assert_array_equal(predicted, case.fit(X, y).predict(X))


@every_case
def test_routed_groups_go_to_the_splitter_alone_when_columns_hold_the_structure(case):
    X, y = numeric_data(case)
    regions = np.arange(len(y)) // 20
    with sklearn.config_context(enable_metadata_routing=True), quietly():
        routed = cross_val_score(case.model(), X, y, cv=GroupKFold(2), params={"groups": regions})
    with quietly():
        plain = cross_val_score(case.model(), X, y, cv=GroupKFold(2), groups=regions)
    assert np.isfinite(routed).all()
    assert_array_equal(routed, plain)


def test_a_search_over_the_quantile_finds_the_one_that_its_loss_asks_for():
    X, y = skmixed.datasets.make_quantile_panel(random_state=0)
    model = skmixed.BayesENQuantile(group_col="group", **SHORT)
    pipeline = make_pipeline(keep_columns(StandardScaler(), ["group"]), model)
    grid = {"bayesenquantile__quantile": [0.2, 0.5, 0.8]}
    search = GridSearchCV(pipeline, grid, cv=GroupKFold(5), scoring="neg_mean_squared_error")
    assert search.fit(X, y, groups=X["group"]).best_estimator_[-1].quantile == 0.5


@pytest.mark.parametrize("position", [0, 1, 3, -1, -2])
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, pl.DataFrame])
def test_keep_columns_keeps_positions(position, container):
    values = np.random.default_rng(0).normal(5, 2, (30, 4))
    transformer = keep_columns(StandardScaler(), [position])
    for output in (
        transformer.fit_transform(container(values)),
        transformer.transform(container(values)),
    ):
        expected = StandardScaler().fit_transform(values)
        expected[:, position] = values[:, position]
        assert_allclose(output, expected)
        assert list(output.columns) == list(transformer.get_feature_names_out())


def test_keep_columns_keeps_names_and_types():
    X = CASES[0].data()[0].iloc[:, ::-1].set_axis(range(1000, 1000 + len(CASES[0].data()[1])))
    output = keep_columns(PCA(1), ["g", "kind"]).fit_transform(X)
    assert list(output.columns) == ["kind", "pca0", "g"]
    pd.testing.assert_frame_equal(output[["g", "kind"]], X[["g", "kind"]])
