"""What every estimator promises, of MixedLearner and MixedEncoder."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from chance import binomial_band
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import CASES, observe, quietly

from skmixed import (
    DataCloningGLMM,
    MixedClassifier,
    MixedEncoder,
    MixedGLM,
    MixedLearner,
    compare,
)

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore:Overdispersion"
)
WRAPPED = [case for case in CASES if case.name == "MixedGLM" or case.spatial]
EACH_FAMILY = list({(case.spatial, case.family, case.zeros): case for case in WRAPPED}.values())
PLAIN = next(case for case in WRAPPED if case.family == "gaussian" and not case.spatial)
each_family = pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[pytest.mark.slow] * case.spatial) for case in EACH_FAMILY],
    ids=repr,
)


def data(case=PLAIN):
    X, y = case.data()
    return X.assign(kind=1.0 * (X["kind"] == "q")), y


def learner(case=PLAIN, estimator=None, **changes):
    return MixedLearner(estimator or Ridge(), case.model(**changes), random_state=0)


@cache
def _fitted(index):
    return learner(CASES[index]).fit(*data(CASES[index]))


def fitted(case=PLAIN):
    return _fitted(CASES.index(case))


class Spy(RegressorMixin, BaseEstimator):
    """Predicts from `a`, and keeps what it was given."""

    def fit(self, X, y):
        self.seen_ = X
        self.line_ = np.polyfit(np.asarray(X["a"]), y, 1)
        return self

    def predict(self, X):
        return np.polyval(self.line_, np.asarray(X["a"]))


@pytest.mark.slow
@parametrize_with_checks(
    [
        MixedLearner(Ridge(), MixedGLM(group_col=-1), cv=2),
        MixedEncoder(-1, cv=2),
        MixedClassifier(MixedGLM(group_col=-1, family="ordinal")),
    ]
)
def test_scikit_learn_checks(estimator, check, monkeypatch):
    monkeypatch.setattr(np.random, "RandomState", np.random.mtrand.RandomState)
    with quietly():  # their data is not made for these models
        check(estimator)


@each_family
def test_a_linear_learner_gives_about_the_linear_model(case):
    X, y = data(case)
    own, linear = (m.predict(X, kind="link") for m in (fitted(case), case.fit(X, y)))
    assert len(fitted(case).estimators_) == 4
    assert np.std(own - linear) < 0.25 * np.std(linear)


@each_family
def test_intervals_chances_and_draws_describe_one_distribution(case):
    model, X, n = fitted(case), data(case)[0][::50], 2000
    X = pd.concat([X, case.as_new(X)])
    with quietly():
        bounds, draws = model.predict_interval(X, 0.6), model.sample_y(X, n)
        chances = model.predict_cdf(X, bounds[:, 1])
    assert (chances >= 0.8 - 1e-3).all()
    low, high = binomial_band(n, chances, len(X))
    shares = (draws <= bounds[:, 1:]).mean(axis=1)
    assert ((low - 0.01 <= shares) & (shares <= high + 0.01)).all()
    std = model.predict(X, kind="link", return_std=True)[1].reshape(2, -1)
    assert (std[1] > std[0]).all()


@each_family
def test_a_row_stands_alone_and_a_pickle_keeps_it(case):
    model, X = fitted(case), data(case)[0][::40]
    assert_allclose(model.predict(X[2:3]), model.predict(X)[2:3])
    assert model.predict(X[:0]).shape == (0,)
    with quietly():
        loaded, own = observe(pickle.loads(pickle.dumps(model)), X), observe(model, X)
    for name, values in own.items():
        assert_array_equal(loaded[name], values)
    if "exposure" in X:
        rates = model.predict(X.drop(columns="exposure"), kind="rate")
        assert_array_equal(rates, model.predict(X, kind="rate"))


def test_a_new_group_gets_the_mean_of_the_learners_and_the_score_is_r2():
    model, (X, y) = fitted(), data()
    mean = np.mean([one.predict(X.drop(columns="g")) for one in model.estimators_], axis=0)
    expected = model.model_.intercept_ + model.model_.coef_[0] * mean
    assert_allclose(model.predict(PLAIN.as_new(X)), expected)
    assert_allclose(model.predict(X, random_effects=False), expected)
    assert model.score(X, y) == pytest.approx(r2_score(y, model.predict(X)))
    assert model.random_effects_ is model.model_.random_effects_
    assert "'learner' is Ridge, in 4 folds, on 'a', 'b', 'kind'" in model.report()
    assert 0 < model.variance_explained()["marginal"] < model.variance_explained()["conditional"]
    with pytest.raises(ValueError, match="cross-validation"):
        compare({"learner": model})


def test_condition_shrinks_a_new_groups_mean_residual():
    model, (X, y) = fitted(), data()
    rows, before = X[:6].assign(g=-1), model.predict(X)
    share = 6 / (6 + model.residual_variance_ / model.group_variance_)
    effect = share * np.mean(y[:6] + 2 - model.predict(rows))
    twin = model.condition(rows, y[:6] + 2)
    # The coefficients' error takes a little of the residual too.
    assert_allclose(twin.predict(rows) - model.predict(rows), effect, atol=0.1)
    assert_allclose(twin.predict(X), before, atol=0.1)
    assert_array_equal(model.predict(X), before)


CONTAINERS = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "array": np.asarray,
    "lists": lambda X: X.to_numpy().tolist(),
    "numbered": lambda X: X.set_axis([0, 7, 5, 3], axis=1),
    "shuffled index": lambda X: X.set_axis(X.index[::-1] % 7),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_result(container):
    X, y = data()
    given = CONTAINERS[container](X)
    assert_allclose(learner(group_col=0).fit(given, y).predict(given), fitted().predict(X))
    encoded = MixedEncoder(0).fit_transform(given, y)
    assert type(encoded) is (np.ndarray if container == "lists" else type(given))
    assert_allclose(np.asarray(encoded), MixedEncoder("g").fit_transform(X, y))


def test_groups_as_an_argument_and_routed():
    X, y = data()
    features, model = X.drop(columns="g"), learner(group_col=None)
    assert_allclose(model.fit(features, y, X["g"]).predict(features, X["g"]), fitted().predict(X))
    folds = KFold(2, shuffle=True, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(model, features, y, cv=folds, params={"groups": X["g"]})
    assert_allclose(scores, cross_val_score(learner(), X, y, cv=folds))


@pytest.mark.parametrize(
    ("options", "seen", "terms"),
    [
        ({"formula": "y ~ (1 | g)"}, "a b kind w", ""),
        ({"formula": "I(2 * y) ~ b + offset(w) + (kind | g)"}, "a b kind", "b"),
        ({"formula": "y ~ . - a + (1 | g)"}, "a b kind w", "b kind w"),
        ({"formula": "y ~ (1 | g)", "dispersion_formula": "b + offset(w)"}, "a b kind", ""),
        ({"group_col": "g", "slope_cols": ["b"], "offset_col": "w"}, "a b kind", "b"),
        ({"group_col": "g", "dispersion_formula": "b"}, "a b kind w", "b"),
    ],
)
def test_the_learner_gets_the_columns_without_a_role(options, seen, terms):
    X, y = data()
    X, model = X.assign(w=np.arange(len(y)) % 3 / 10), MixedLearner(Spy(), MixedGLM(**options))
    with quietly():
        model.fit(*((X.assign(y=y),) if "formula" in options else (X, y)))
    assert list(model.estimators_[0].seen_) == seen.split()
    assert list(model.model_.coef_names_) == [*terms.split(), "learner"]
    assert np.isfinite(model.predict(X)).all()


def test_features_reach_the_learner_as_they_are_and_the_callers_data_is_not_changed():
    X, y = PLAIN.data()
    X = X.assign(
        b=X["b"].mask(X.index % 5 == 0),
        kind=X["kind"].astype("category"),
        day=pd.date_range("2020-01-01", periods=len(y), tz="UTC"),
        tags=[[1, 2]] * len(y),
        learner=np.inf,
    )
    before = X.copy(deep=True)
    model = learner(estimator=Spy()).fit(X, y)
    seen = model.estimators_[0].seen_
    pd.testing.assert_frame_equal(seen, X.drop(columns="g").loc[seen.index])
    assert np.isfinite(model.predict(X)).all()
    encoded = MixedEncoder("g").fit_transform(X, y)
    pd.testing.assert_frame_equal(encoded.drop(columns="g"), X.drop(columns="g"))
    pd.testing.assert_frame_equal(X, before)


def test_dropped_rows_and_those_of_weight_zero_leave_no_trace():
    X, y = data()
    kept, model = np.arange(len(y)) % 7 > 0, learner(missing="drop")
    expected = clone(model).fit(X[kept], y[kept]).predict(X)
    assert_allclose(model.fit(X, y.where(kept)).predict(X), expected)
    assert model.score(X, y.where(kept)) == pytest.approx(model.score(X[kept], y[kept]))
    assert_allclose(model.fit(X, y.where(kept, 1e6), sample_weight=1 * kept).predict(X), expected)
    with pytest.raises(ValueError, match="missing='drop'"):
        learner().fit(X, y.where(kept))


def test_weights_reach_the_last_step_of_a_pipeline():
    X, y = data()
    weights, steps = 1 + np.arange(len(y)) % 3, make_pipeline(StandardScaler(), LinearRegression())
    piped, bare = (
        learner(estimator=own).fit(X, y, sample_weight=weights) for own in (steps, steps[-1])
    )
    assert_allclose(piped.predict(X), bare.predict(X), atol=1e-6)


def test_units_of_y_do_not_matter():
    X, y = data()
    scaled = learner().fit(X, 1e6 * y + 1e8).predict(X)
    assert_allclose((scaled - 1e8) / 1e6, fitted().predict(X), atol=1e-4)


def test_one_seed_gives_one_result_whatever_n_jobs_is():
    X, y = data()
    model = learner(estimator=DecisionTreeRegressor(max_features=1, max_depth=3))
    serial = clone(model).fit(X, y).predict(X)
    assert_array_equal(model.set_params(n_jobs=2).fit(X, y).predict(X), serial)
    assert model.estimator.random_state is None
    assert (model.set_params(random_state=1).fit(X, y).predict(X) != serial).any()
    encoded = (MixedEncoder("g", n_jobs=n_jobs).fit_transform(X, y) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(*encoded)


def test_each_warning_is_given_once_also_in_threads():
    X, y = data()
    X["g"] = X["g"].astype(str).mask(X.index == 0, " 1")
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            models = list(pool.map(lambda _: learner().fit(X, y), range(2)))
        assert warnings.filters == filters
    assert [str(one.message) for one in caught] == [str(caught[0].message)] * 2
    assert "' 1'" in models[0].report()


def test_without_groups_or_signal_it_is_a_constant():
    X, y = data()
    model = MixedLearner(DummyRegressor(strategy="constant", constant=0), MixedGLM())
    with pytest.warns(UserWarning, match="No groups were given"):
        model.fit(X, y)
    assert_allclose(model.predict(X), y.mean())


def test_without_features_it_is_the_model():
    X, y = data()
    model = learner().fit(X[["g"]], y)
    assert model.estimators_ == []
    assert_allclose(model.predict(X[["g"]]), PLAIN.fit(X[["g"]], y).predict(X[["g"]]))
    assert "every column has a role" in model.report()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimator": Ridge}, "must be a scikit-learn regressor"),
        ({"estimator": LogisticRegression()}, "MixedClassifier"),
        ({"model": Ridge()}, "must be a MixedGLM"),
        ({"model": DataCloningGLMM()}, "must be a MixedGLM"),
        ({"model": MixedGLM("0 + (1 | g)")}, "needs its intercept"),
        ({"model": MixedGLM(group_col="g", dispersion_formula=".")}, "has a dot"),
        ({"model": MixedGLM(group_col="absent")}, "'absent'"),
        ({"cv": 1}, "cv"),
        ({"cv": 1000}, "too few for cv"),
        ({"estimator": KNeighborsRegressor()}, "takes no sample_weight"),
    ],
)
def test_a_failed_fit_names_the_cause_and_leaves_the_estimator_as_it_was(changes, words):
    (X, y), model = data(), copy.copy(fitted())
    with pytest.raises(ValueError, match=words):
        model.set_params(**changes).fit(X, y, sample_weight=np.ones(len(y)))
    assert_array_equal(model.predict(X), fitted().predict(X))


def test_a_regressors_own_error_says_what_it_was_given():
    with pytest.raises(ValueError, match="could not convert") as caught:
        learner().fit(*PLAIN.data())
    assert "in a pipeline" in caught.value.__notes__[0]


def test_a_table_that_does_not_suit_is_refused():
    X = data()[0]
    for absent in ("g", "b"):
        with pytest.raises(ValueError, match=absent):
            fitted().predict(X.drop(columns=absent))
    with pytest.raises(NotFittedError):
        learner().predict(X)
