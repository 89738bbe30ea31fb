"""The splitters, `compare` and the classifier."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from seed_shift import FixedData
from sklearn.model_selection import GroupKFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from support import CASES, quietly

from skmixed import (
    DataCloningGLMM,
    GroupForecastSplit,
    MixedClassifier,
    MixedGLM,
    RandomInterceptSMCMC,
    SpatialBlockKFold,
    SpatialGLMM_APEM,
    compare,
)
from skmixed.datasets import make_poisson_glmm, make_random_intercept, make_spatial

GAUSSIAN, SKEWED, QUANTILE, _, COUNTS, _, CLONED_GAUSSIAN, SPATIAL, *_ = CASES


@pytest.mark.parametrize("as_dates", [False, True])
def test_forecast_split_hides_each_groups_last_visits_once(as_dates):
    groups = np.repeat(np.arange(8), [1, 2, 3, 5, 5, 5, 5, 5])
    X = pd.DataFrame({"g": groups, "t": np.random.default_rng(0).permutation(31)}).sample(
        frac=1, random_state=0
    )
    from_last = X.groupby("g")["t"].rank(ascending=False).to_numpy()
    if as_dates:
        X["t"] = pd.Timestamp("2020") + pd.to_timedelta(X["t"], unit="D")
    folds = list(GroupForecastSplit(3, horizon=2, time_col="t").split(X, groups=X["g"]))
    expected = np.flatnonzero((from_last <= np.minimum(2, X["g"])).to_numpy())
    assert_array_equal(np.sort(np.concatenate([test for _, test in folds])), expected)
    for train, test in folds:
        assert sorted([*train, *test]) == list(range(31))
        assert from_last[train][X["g"].iloc[train].isin(X["g"].iloc[test])].min() > 1
    with pytest.raises(ValueError, match="there are 7"):
        list(GroupForecastSplit(8).split(X, groups=X["g"]))
    with pytest.raises(ValueError, match="needs groups="):
        GroupForecastSplit().split(X)


def test_forecast_split_takes_routed_groups_and_tests_known_ones():
    (X, y), model = (
        make_random_intercept(40, 5, random_state=0),
        RandomInterceptSMCMC(group_col="group"),
    )
    with sklearn.config_context(enable_metadata_routing=True):
        known, new = (
            cross_val_score(
                model, X, y, cv=cv, scoring="neg_mean_squared_error", params={"groups": X["group"]}
            ).mean()
            for cv in (GroupForecastSplit(4, horizon=2), GroupKFold(4))
        )
    assert known > new


def test_spatial_blocks_partition_the_sites_and_keep_test_sites_apart():
    X = make_spatial(900, layout="random", random_state=0)[0]
    X = pd.concat([X, X[:100]])
    folds = list(SpatialBlockKFold(5, coord_cols=["east", "north"]).split(X))
    assert_array_equal(np.sort(np.concatenate([test for _, test in folds])), np.arange(1000))
    for train, test in folds:
        assert len(set(X.index[test])) == 180
        gaps = KDTree(X.iloc[train, :2]).query(X.iloc[test, :2])[0]
        assert gaps.min() > 0
        assert gaps.mean() > 1.2  # a random split gives 0.56


def test_compare_ranks_models_of_different_kinds():
    X, y = GAUSSIAN.data()
    models = {
        "skewed": SKEWED.fitted(),
        "no a": make_pipeline(GAUSSIAN.fit(X.drop(columns="a")[::-1], y[::-1])),
        "normal": GAUSSIAN.fitted(),
        "cloned": CLONED_GAUSSIAN.fitted(),
    }
    table = compare(models, criterion="bic")
    assert list(table.index[2:]) == ["skewed", "no a"]
    assert table.loc["normal", "bic"] == models["normal"].bic_
    assert table["delta"].iloc[1] < 0.05  # two routes to one maximum
    assert_allclose(
        table["weight"], np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    )


@pytest.mark.filterwarnings("ignore::UserWarning")  # some of these fits are of scrambled data
def test_compare_refuses_what_is_not_comparable():
    (X, y), (places, counts) = COUNTS.data(), SPATIAL.data()
    pairwise, cloned = SPATIAL.fit(places, counts, algorithm="apem"), COUNTS.fitted()
    refusals = [
        (cloned, COUNTS.fit(X, y + 1), "aic", "different responses"),
        (cloned, COUNTS.fit(X, y[::-1]), "aic", "different responses"),
        (cloned, GAUSSIAN.fit(X, y), "aic", "counts"),
        (cloned, COUNTS.fit(X, y, n_clones=3), "dcaic", "one n_clones"),
        (GAUSSIAN.fitted(), QUANTILE.fitted(), "aic", "no likelihood"),
        (GAUSSIAN.fitted(), SKEWED.fitted(), "dic", "has no dic_"),
        (pairwise, SPATIAL.fit(places, counts, algorithm="laplace"), "aic", "pairwise"),
        (pairwise, SPATIAL.fit(places, counts, n_neighbors=5), "aic", "different pairs"),
    ]
    for first, second, criterion, reason in refusals:
        with pytest.raises(ValueError, match=reason):
            compare({"first": first, "second": second}, criterion)
    smaller = SPATIAL.fit(places.drop(columns="a"), counts, algorithm="apem")
    table = compare({"full": pairwise, "no a": smaller})
    assert table.index[0] == "full"
    assert table.loc["full", "n_parameters"] > 3 * 7  # each site is in many pairs


@pytest.mark.parametrize("other", ["exp(y) ~ a", "y ~ a + b"])
def test_compare_refuses_another_scale_or_other_rows(other):
    X, y = GAUSSIAN.data()
    table = X.assign(y=y, b=X["b"].where(X.index > 0))
    with quietly():
        models = {
            fixed: MixedGLM(f"{fixed} + (1 | g)", reml=False, missing="drop").fit(table)
            for fixed in ("y ~ a", other)
        }
    with pytest.raises(ValueError, match="different responses"):
        compare(models)


@pytest.mark.parametrize("spatial", [False, True])
def test_classifier_under_grouped_cross_validation(spatial):
    seed = FixedData(0)  # the scores that can be reached depend on the table
    if spatial:
        X, y = make_spatial(
            600, trials=1, coef=[1.5], length_scale=3, spatial_variance=1, random_state=seed
        )
        X, groups, model = X.drop(columns="trials"), X["east"], SpatialGLMM_APEM(coord_cols=[0, 1])
    else:
        X, y = make_poisson_glmm(40, 10, intercept=-0.5, group_variance=1, random_state=seed)
        groups, model = X["group"], DataCloningGLMM(group_col=0, n_draws=500, random_state=0)
    labels, classifier = np.where(y > 0, "ill", "fit"), MixedClassifier(model)
    scores = cross_validate(
        classifier, X, labels, groups=groups, cv=GroupKFold(3), scoring=["roc_auc", "neg_log_loss"]
    )
    assert scores["test_roc_auc"].mean() > 0.75
    assert scores["test_neg_log_loss"].mean() > -0.6
    chance = model.set_params(family="binomial").fit(X, y > 0).predict(X)
    assert_array_equal(classifier.fit(X, labels).predict_proba(X)[:, 1], chance)
    assert_array_equal(classifier.predict(X), np.where(chance > 0.5, "ill", "fit"))
    with pytest.raises(ValueError, match="one binomial trial"):
        MixedClassifier(DataCloningGLMM(trials_col=1)).fit(X, labels)


def test_blocks_warn_of_latitude_named_first():
    X = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (50, 2)), columns=["lat", "lon"])
    with pytest.warns(UserWarning, match="lat"):
        next(SpatialBlockKFold(coord_cols=["lat", "lon"], metric="lonlat").split(X))
