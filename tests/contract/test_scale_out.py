"""Workers of every kind give the serial result."""

import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import Pipeline
from sklearn.tree import DecisionTreeRegressor
from support import CASES, every_case, quietly, sampler_cases

from skmixed import MixedEncoder, MixedGLM, MixedLearner
from skmixed.methods.chains import runner

pytestmark = [pytest.mark.xdist_group("workers"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with quietly(), LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@every_case
@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
def test_local_workers(case, backend):
    X, y = case.data()
    serial = cross_val_predict(case.model(), X, y, cv=2)
    with parallel_config(backend=backend):
        assert_allclose(
            cross_val_predict(case.model(n_jobs=2), X, y, cv=2, n_jobs=2), serial, rtol=1e-9
        )


@pytest.fixture
def shipped(monkeypatch):
    """Grows whenever a chain is pickled for another process."""
    calls, reduce = [], runner._Monitor.__reduce__
    monkeypatch.setattr(runner._Monitor, "__reduce__", lambda self: calls.append(1) or reduce(self))
    return calls


@sampler_cases
@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_chains_on_processes(case, backend, shipped):
    X, y = case.data()
    with parallel_config(backend=backend, n_jobs=2, max_nbytes=0):  # every array would be read-only
        model = case.fit(X, y)
    assert shipped
    assert_allclose(model.predict(X), case.fitted().predict(X), rtol=1e-9)


@every_case
def test_chains_on_dask(case, client, shipped):
    X, y = case.data()
    with parallel_config(backend="dask"):
        model = case.fit(X, y, n_jobs=2)
    assert bool(shipped) == ("n_draws" in case.options)
    assert_allclose(model.predict(X), case.fitted().predict(X), rtol=1e-9)


def test_a_grid_search_on_dask(client):
    case = CASES[2]
    X, y = case.data()
    search = GridSearchCV(
        case.model(n_jobs=2), {"quantile": [0.3, 0.7]}, cv=GroupKFold(3), error_score="raise"
    )
    serial = search.fit(X, y, groups=X["g"]).cv_results_["mean_test_score"]

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    with parallel_config(backend="dask"):
        search.set_params(n_jobs=-1).fit(X, y, groups=X["g"])
    assert tasks_done() > before
    assert_allclose(search.cv_results_["mean_test_score"], serial, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask"])
@pytest.mark.parametrize("encoded", [False, True], ids=["learner", "encoder"])
def test_a_search_over_a_learners_parameters(client, backend, encoded):
    X, y = CASES[0].data()
    X, tree = X.drop(columns="kind"), DecisionTreeRegressor(random_state=0)
    model = MixedLearner(tree, MixedGLM(group_col="g"), n_jobs=2, random_state=0)
    if encoded:
        model = Pipeline([("encoder", MixedEncoder("g", n_jobs=2)), ("estimator", tree)])
    grid = {"estimator__max_depth": [1, 3]}
    search = GridSearchCV(model, grid, cv=GroupKFold(2), error_score="raise")
    serial = search.fit(X, y, groups=X["g"]).cv_results_["mean_test_score"]
    predicted = search.predict(X)
    with parallel_config(backend=backend):  # the refit sends its own folds to the workers
        search.set_params(n_jobs=2).fit(X, y, groups=X["g"])
    assert serial[0] != serial[1]
    assert_allclose(search.cv_results_["mean_test_score"], serial, rtol=1e-9)
    assert_allclose(search.predict(X), predicted, rtol=1e-9)
