"""A spatial fit as an object, and the awkward inputs that only a map has."""

import copy
import gc
import pickle
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import quietly, spatial_cases

from skmixed import SpatialGLMM_APEM
from skmixed.checks.maps.axis_order import check_axis_order
from skmixed.core import parallel
from skmixed.datasets import make_spatial
from skmixed.methods.spatial.fitting import ALGORITHMS
from skmixed.methods.spatial.prediction import kriging
from skmixed.methods.spatial.sites import find_sites

ROLES = {"coord_cols": ["east", "north"], "trials_col": "trials", "family": "binomial"}
# Sound data are told of a nugget in 1% of fits, and a small map may not show its range. How often
# is tested apart, and `pytest.warns` still hears them.
pytestmark = pytest.mark.filterwarnings("ignore:The (data call for|range|spatial variance)")


def survey(n_sites):
    return make_spatial(n_sites, layout="random", coef=[0.5], length_scale=2, random_state=0)


def results(model, X):
    drawn = model.sample_y(X, 3)
    return [model.summary(), model.aic_, *model.predict(X, return_std=True), drawn]


def traced(work):
    """What `work` returns, the bytes that stay allocated with it, and their peak."""
    gc.collect()
    tracemalloc.start()
    try:
        result = work()
        gc.collect()
        return result, *tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_threads_and_copies_share_a_fresh_fit(algorithm):
    X, y = survey(100)
    model = SpatialGLMM_APEM(algorithm=algorithm, random_state=0, **ROLES)
    if algorithm == "qpem":
        model.set_params(n_neighbors=4)
    expected, start = results(model.fit(X, y), X[:9]), threading.Barrier(4)

    def use(shared):
        start.wait()
        return results(shared, X[:9])

    model.fit(X, y)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(use, [model, model, copy.copy(model), copy.deepcopy(model)]):
            for first, second in zip(found, expected, strict=True):
                assert_array_equal(first, second)


@spatial_cases
@pytest.mark.parametrize("algorithm", ["auto", "apem"])
def test_errors_that_wait_belong_to_the_fit(case, algorithm):
    X, y = case.data()
    algorithm = "laplace" if algorithm == "apem" and not case.by_pairs else algorithm
    expected, model = (case.fit(X, y, algorithm=algorithm) for _ in range(2))
    expected = expected.summary()
    model.set_params(nu=0.5, nugget=True, n_neighbors=2, algorithm="laplace")
    X.loc[:, ["east", "a"]], y[:] = 0.0, 0
    pd.testing.assert_frame_equal(model.summary(), expected, check_exact=True)


@pytest.mark.parametrize(
    ("algorithm", "n_sites"), [("auto", 500), ("laplace", 500), ("apem", 4000)]
)
def test_a_fit_holds_no_working_arrays_and_a_copy_shares_the_rest(algorithm, n_sites):
    """The pairs would be 300 bytes a site, and one dense matrix 4000."""
    X, y = survey(n_sites)
    model = SpatialGLMM_APEM(algorithm=algorithm, **ROLES)
    copy.copy(model).fit(X, y)  # loads the compiled code
    _, held, _ = traced(lambda: model.fit(X, y))
    assert held < 100_000 + 160 * n_sites  # of which NumPy's cache of small blocks takes 40,000
    assert traced(lambda: copy.deepcopy(model))[2] < 30_000


@pytest.mark.parametrize("n_sites", [300, 1600])
def test_only_the_first_prediction_builds_the_tree_and_the_factor(n_sites, monkeypatch):
    X, y = survey(n_sites)
    model = SpatialGLMM_APEM(algorithm="apem", n_neighbors=2, **ROLES).fit(X, y)
    size, expected = len(pickle.dumps(model)), model.predict(X[:60], return_std=True)
    for name in ("Neighbours", "cho_factor"):
        monkeypatch.setattr(kriging, name, None)
    for row in (0, 47, 59):
        found = copy.deepcopy(model).predict(X[row : row + 1], return_std=True)
        assert_array_equal(np.ravel(found), np.array(expected)[:, row])
    assert len(pickle.dumps(model)) == size


@pytest.mark.parametrize(("algorithm", "n_sites"), [("apem", 10_000), ("auto", 2000)])
def test_threads_do_the_work_and_change_nothing(algorithm, n_sites, monkeypatch):
    (X, y), workers, call = survey(n_sites), set(), parallel._call_with

    def watched(settings, function, item):
        if threading.current_thread() is not threading.main_thread():
            workers.add(function.__module__.removeprefix("skmixed.methods.spatial."))
        return call(settings, function, item)

    monkeypatch.setattr(parallel, "_call_with", watched)
    grid, found = pd.concat([X] * 3)[:4200], []
    for n_jobs in (None, 2):
        assert not workers
        model = SpatialGLMM_APEM(algorithm=algorithm, n_jobs=n_jobs, **ROLES).fit(X, y)
        found.append(np.r_[model.log_likelihood_, model.length_scale_, model.predict(grid)])
    assert_array_equal(*found)
    likelihood = "full.propagation" if algorithm == "auto" else "pairwise.likelihood"
    assert workers >= {"prediction.kriging", "pairwise.series", likelihood}


@spatial_cases
@pytest.mark.parametrize("method", ["predict", "predict_interval", "sample_y"])
def test_points_far_outside_the_map_warn(case, method):
    model, X = case.fitted(), case.data()[0][::10]
    for moved in (X.assign(east=1000 * X["east"], north=1000 * X["north"]), case.as_new(X)):
        with pytest.warns(UserWarning, match="far outside.*'east', 'north'.*units") as caught:
            getattr(model, method)(moved)
        assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        getattr(model, method)(X.assign(east=X["east"] + 10))  # the next map along
        getattr(model, method)(pd.concat([X, case.as_new(X[:5])]))
        model.predict(case.as_new(X), random_effects=False)


@pytest.mark.parametrize("coord_cols", [["lat", "lon"], [1, 0]])
def test_latitude_named_first_warns(coord_cols):
    X, y = survey(100)
    X = X.rename(columns={"east": "lon", "north": "lat"})
    model = SpatialGLMM_APEM(**ROLES | {"coord_cols": coord_cols})
    model.fit(X, y)  # projected coordinates may come in any order
    with pytest.warns(UserWarning, match="'lat' before 'lon'"):
        model.set_params(metric="lonlat").fit(X, y)
    model.set_params(coord_cols=coord_cols[::-1]).fit(X, y)


@pytest.mark.parametrize(
    "names",
    [
        ("LATITUDE", "LONGITUDE"),
        ("decimalLatitude", "decimalLongitude"),
        ("site.lat", "site.lng"),
        ("LAT_DD", "LONG_DD"),
        ("GPSLat", "other"),
        ("y", "x"),
    ],
)
def test_names_of_latitude(names):
    with pytest.warns(UserWarning, match="longitude, then latitude"):
        check_axis_order(list(names), "lonlat")
    for harmless in (names[::-1], ("plateau", "along"), (0, 1)):
        check_axis_order(list(harmless), "lonlat")


@pytest.mark.parametrize("n_others", [3, 30_000])
@pytest.mark.parametrize("spread", [1e-15, 1e-12, 1e-9, 1e-7])
def test_nearly_equal_sites_take_linear_memory(n_others, spread):
    """All their pairs would take 3 GB."""
    rng = np.random.default_rng(0)
    coords = np.vstack([0.5 + spread * rng.random((20_000, 2)), rng.random((n_others, 2))])
    (frame, points, sites), _, peak = traced(lambda: find_sites(coords, "euclidean"))
    assert peak < 1000 * len(coords)
    assert len(np.unique(sites[20_000:])) == n_others
    assert np.abs(frame.coords(points)[sites] - coords).max() <= max(spread, 1e-14) * 1.1


def test_a_map_with_nearly_equal_sites_fits_as_if_they_were_equal():
    X, y = survey(150)
    rows = np.r_[np.arange(150), np.arange(20_000) % 150]
    X, y = X.iloc[rows].reset_index(drop=True), y.to_numpy()[rows]
    blur = 1e-10 * np.random.default_rng(0).random((len(X), 2))
    blurred = X.assign(east=X["east"] + blur[:, 0], north=X["north"] + blur[:, 1])
    with quietly():  # copies of rows look like a nugget
        first, second = (SpatialGLMM_APEM(**ROLES).fit(table, y) for table in (X, blurred))
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_, abs=1e-3)
