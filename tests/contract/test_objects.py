"""Every estimator as a Python object: shared, copied, subclassed, configured and pushed too far."""

import copy
import inspect
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import (
    CASES,
    every_case,
    grouped_cases,
    observe,
    predictive_cases,
    quietly,
    sampler_cases,
)
from typical import normals

import skmixed
from skmixed.core.parallel import parallel_map


class Extended(skmixed.RandomInterceptSMCMC):
    def __init__(self, lambda_=1):
        super().__init__(group_col="g", n_draws=20, random_state=0)
        self.lambda_ = lambda_

    def fit(self, X, y):
        self.kinds_ = X[["kind"]].astype("category")
        return super().fit(X, y)


@every_case
def test_threads_that_share_a_fresh_fit_get_the_serial_result(case):
    model, rows = case.fit(*case.data()), case.data()[0][::20]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: observe(model, rows), range(4)))
    for name, expected in observe(case.fitted(), rows).items():
        for result in results:
            assert_array_equal(result[name], expected)


@every_case
@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
def test_a_copy_shares_the_fit_and_outlives_a_refit(case, copier):
    X, y = case.data()
    model = case.fit(X, y)
    twin = copier(model)
    assert twin._fit_ is model._fit_
    with quietly():
        model.fit(X[:120], y[:120])
    assert_array_equal(twin.predict(X), case.fitted().predict(X))


@every_case
def test_the_users_own_attributes_survive(case):
    X, y = case.data()
    model, notes = case.model(), pd.DataFrame({"c": pd.Categorical(["x", "y"]), "n": [1, 2]})
    model.notes_ = notes
    with quietly():
        model.fit(X, y)
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(twin.notes_, notes)
    assert "def __init__" in inspect.getsource(type(model))


def test_a_subclass_keeps_its_arguments_and_attributes():
    X, y = CASES[0].data()
    model = sklearn.clone(Extended(3)).fit(X, y).fit(X, y)
    for twin in (model, copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert type(twin) is Extended
        assert twin.get_params() == {"lambda_": 3}
        pd.testing.assert_frame_equal(twin.kinds_, X[["kind"]].astype("category"))
        assert_array_equal(twin.predict(X), model.predict(X))


@grouped_cases
def test_a_fitted_model_reads_groups_as_it_did_at_fit(case):
    X, _ = case.data()
    model = copy.copy(case.fitted()).set_params(group_col=None)
    assert_array_equal(model.predict(X), case.fitted().predict(X))
    with pytest.raises(ValueError, match="Use one of the two"):
        model.predict(X, groups=X["g"] + 1000)


@grouped_cases
def test_routing_requests_are_saved_without_private_classes(case):
    with sklearn.config_context(enable_metadata_routing=True):
        model = case.model(group_col=None).set_fit_request(groups="school")
        model.set_score_request(sample_weight=True)
    saved = pickle.dumps(model)
    assert b"sklearn" not in saved
    routing = pickle.loads(saved).get_metadata_routing()
    assert routing.fit.requests["groups"] == "school"
    assert routing.score.requests["sample_weight"] is True


STAMPS = pd.date_range("2020-03-28", periods=40, freq="1D1ns")
LABELS = {
    "dates": STAMPS,
    "zoned dates": STAMPS.tz_localize("Europe/Paris"),
    "durations": STAMPS - STAMPS[0],
    "months": pd.period_range("2020-01", periods=40, freq="M"),
    "intervals": pd.interval_range(0, 40),
}


@pytest.mark.parametrize("case", [CASES[0], CASES[3]], ids=repr)
@pytest.mark.parametrize("kind", LABELS)
def test_a_pickle_holds_no_pandas_class(case, kind):
    X, y = case.data()
    X = X.assign(g=LABELS[kind][X["g"]], b=pd.cut(X["b"], 3))
    model = case.fit(X, y)
    saved = pickle.dumps(model)
    assert b"pandas" not in saved
    loaded = pickle.loads(saved)
    assert_array_equal(loaded.predict(X), model.predict(X))
    pd.testing.assert_frame_equal(loaded.random_effects_, model.random_effects_)


def test_the_number_of_workers_can_come_from_joblibs_context():
    def thread(_):
        return threading.current_thread()

    assert set(parallel_map(thread, range(4), None)) == {threading.current_thread()}
    with parallel_config(n_jobs=2):
        assert threading.current_thread() not in parallel_map(thread, range(4), None)
        assert set(parallel_map(thread, range(4), 1)) == {threading.current_thread()}


def test_workers_keep_scikit_learns_configuration():
    X, y = CASES[0].data()
    pipeline = make_pipeline(StandardScaler(), skmixed.PenalizedQuantileRI())
    with sklearn.config_context(enable_metadata_routing=True):
        serial, parallel = (
            skmixed.MultiQuantile(pipeline, n_jobs=n_jobs).fit(X[["a", "b"]], y, groups=X["g"])
            for n_jobs in (1, 2)
        )
    assert_array_equal(*(model.predict(X[["a", "b"]], X["g"]) for model in (serial, parallel)))


@sampler_cases
@pytest.mark.filterwarnings("ignore:.*far outside its training range")
def test_predictive_draws_in_arviz_are_paired_with_the_posterior(case):
    model, row = case.fitted(), case.data()[0][:1]
    # So far out, the uncertainty of the slope outweighs all else.
    far = row.assign(a=1000.0) if case.family == "gaussian" else row.assign(a=25.0)
    if case.family == "binomial":
        far["exposure"] = 10**9
    drawn = pd.Series(model.to_arviz(far).posterior_predictive["y"].to_numpy().ravel())
    assert drawn.corr(pd.Series(model.posterior_["coef"][..., 0].ravel()), method="spearman") > 0.7


@every_case
def test_feature_selection_keeps_the_role_columns_and_the_strongest_feature(case):
    X, y = case.data()
    noise = normals(len(y), np.random.default_rng(1), y)
    X = X[[*case.role_columns, "a"]].assign(noise=noise)
    model, wanted = case.fit(X, y), list(X.columns[:-1])
    importances = model.feature_importances_
    assert_allclose(importances[-2:], np.abs(model.coef_) * X[["a", "noise"]].std(ddof=0))
    assert importances[:-2].min() > importances[-2:].max()
    options = {"importance_getter": "feature_importances_"}
    assert SelectFromModel(model, prefit=True, **options).get_support().tolist() == [
        name in wanted for name in X
    ]
    positions = case.roles_by_position()
    with quietly():
        selector = RFE(case.model(**positions), n_features_to_select=len(wanted), **options).fit(
            X, y
        )
    assert list(selector.get_feature_names_out()) == wanted


@every_case
def test_the_labelled_covariance_is_behind_the_summary(case):
    model = case.fitted()
    names = ["intercept", *model.coef_names_]
    assert list(model.coef_covariance_.index) == list(model.coef_covariance_.columns) == names
    errors = np.sqrt(np.diag(model.coef_covariance_))
    assert_allclose(errors, model.summary()["std_error"][names], rtol=1e-6)


@grouped_cases
def test_tables_by_factor(case):
    model = case.fitted()
    assert next(iter(model.factor_effects_)) == next(iter(model.factor_covariances_)) == "g"
    pd.testing.assert_frame_equal(model.factor_effects_["g"], model.random_effects_)
    variance = model.factor_covariances_["g"].loc["intercept", "intercept"]
    assert variance == pytest.approx(getattr(model, "group_variance_", variance))
    assert variance > 0.25  # it is 0.64, and errs by 0.07 at most


@sampler_cases
@pytest.mark.parametrize("size", [{"n_draws": 10**9}, {"n_chains": 10**9}, {"n_chains": 10**4}])
def test_too_many_draws_are_refused(case, size):
    with pytest.raises(ValueError, match="limit"):
        case.fit(*case.data(), **size)


@predictive_cases
def test_too_large_a_sample_is_refused(case):
    with pytest.raises(ValueError, match="limit is 100,000,000"):
        case.fitted().sample_y(case.data()[0][:100], 10**8)


def test_the_covariance_of_coefficients_survives_a_variance_that_cancels():
    """The intercept lies 10³⁰ from the feature's mean, and its variance is lost to rounding."""
    X = pd.DataFrame({"g": np.arange(9) % 2, "a": np.r_[np.zeros(8), 1e30]})
    options = {"effects": "normal", "prior": "vague", "n_draws": 20, "n_warmup": 20}
    for seed in range(5):
        with quietly():
            model = skmixed.SkewLaplaceRI(group_col="g", random_state=seed, **options).fit(
                X, X["a"]
            )
        errors = model.summary()["std_error"][:2]
        assert_allclose(np.sqrt(np.diag(model.coef_covariance_)), errors)
