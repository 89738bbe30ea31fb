"""A user's grid search on one core and on two, a million rows, and the cost of starting up."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile

import pandas as pd
from sklearn.model_selection import GridSearchCV, GroupKFold

from examples.benchmarks.harness import Contender, measure, race
from examples.common import show
from skmixed import BayesENQuantile
from skmixed.datasets import make_quantile_panel

FIRST_FIT = """
import json, sys, time, pandas, sklearn.linear_model
began = time.perf_counter()
import skmixed
imported = time.perf_counter()
name, options = json.loads(sys.argv[1])
model = getattr(skmixed, name)(**options)
loaded = time.perf_counter()
from numba.core import event
X = [[row // 5, row * 7 % 11, row * 5 % 13] for row in range(200)]
with event.install_timer("numba:compile", (compiling := []).append):
    model.fit(X, [row // 5 % 7 + row * row % 3 for row in range(200)])
fitting = time.perf_counter() - loaded
print(json.dumps([imported - began, loaded - imported, sum(compiling), fitting]))
"""
ONE, SLOPE, CROSSED = {"group_col": 0}, {"group_col": 0, "slope_cols": [1]}, {"group_col": [0, 2]}
ESTIMATORS = {
    "RandomInterceptSMCMC": ONE,
    "RandomInterceptSMCMC, crossed": CROSSED,
    "MixedGLM": CROSSED,
    "MixedGLM, Poisson, one factor": ONE | {"family": "poisson"},
    "MixedGLM, Poisson, crossed": CROSSED | {"family": "poisson"},
    "SkewLaplaceRI": ONE,
    "SkewLaplaceRI, slope": SLOPE,
    "BayesENQuantile": ONE,
    "BayesENQuantile, slope": SLOPE,
    "BayesENQuantile, variational": ONE | {"sampler": "variational"},
    "PenalizedQuantileRI": ONE,
    "SpatialGLMM_APEM": {"coord_cols": 0},
    "DataCloningGLMM": ONE,
}


def grid_search(
    sampler: str, n_jobs: int, n_groups: int, n_folds: int, time_col: str | None = None
) -> dict:
    X, y = make_quantile_panel(n_groups, 9, random_state=0)
    if time_col:
        X[time_col] = X.groupby("group").cumcount()
    model = BayesENQuantile(group_col="group", time_col=time_col, sampler=sampler, random_state=0)
    model.fit(X[:45], y[:45])
    grid = {"quantile": [0.25, 0.5, 0.75]}
    search = GridSearchCV(
        model,
        grid,
        scoring="neg_mean_squared_error",
        cv=GroupKFold(n_folds),
        n_jobs=n_jobs,
        refit=False,
    )
    _, cost = measure(lambda: search.fit(X, y, groups=X["group"]))
    for worker in multiprocessing.active_children():  # or this process waits out their idle time
        worker.terminate()
    return {
        "seconds": cost["seconds"],
        "best quantile": search.best_params_["quantile"],
        "its MSE": -search.best_score_,
    }


def many_rows(n_groups: int, quantile: float) -> dict:
    X, y = make_quantile_panel(n_groups, random_state=0)
    model = BayesENQuantile(group_col="group", quantile=quantile, sampler="variational")
    model.fit(X[:100], y[:100])
    _, cost = measure(lambda: model.fit(X, y))
    return cost | {"slope of x1": model.coef_[0]}


def pooled_peer(n_groups: int, quantile: float) -> dict:
    from statsmodels.regression.quantile_regression import QuantReg

    X, y = make_quantile_panel(n_groups, random_state=0)
    features = X.drop(columns="group").assign(intercept=1.0)
    result, cost = measure(lambda: QuantReg(y, features).fit(quantile))
    return cost | {"slope of x1": result.params["x1"]}


def two_processes(name: str, cache: str | None) -> dict:
    """Two fresh processes, the first with an empty cache."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    command = [sys.executable, "-c", FIRST_FIT, json.dumps([name.split(",")[0], ESTIMATORS[name]])]
    first, second = (
        json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)
        for _ in range(2)
    )
    return {
        "estimator": name,
        "import skmixed": second[0],
        "load the class": second[1],
        "first fit": first[3],
        "of it compiling": float(first[2]),
        "fit in a second process": second[3],
        "of that compiling": float(second[2]),
    }


def run(small: bool) -> None:
    size = (10, 2) if small else (500, 10)
    race(
        f"Three quantiles × {size[1]} grouped folds, {size[0]} subjects × 9 visits",
        [
            Contender("variational, one core", grid_search, ("variational", 1, *size)),
            Contender("variational, time_col", grid_search, ("variational", 1, *size, "visit")),
            Contender("gibbs, one core", grid_search, ("gibbs", 1, *size)),
            Contender("gibbs, two cores", grid_search, ("gibbs", 2, *size), cores=2),
        ][: 4 - small],
    )
    n_groups = 100 if small else 200_000
    for quantile in (0.5, 0.9):
        race(
            f"The {quantile} quantile of {5 * n_groups:,} rows in groups of five, eight features",
            [
                Contender("variational", many_rows, (n_groups, quantile)),
                Contender(
                    "variational, a quarter of the rows", many_rows, (n_groups // 4, quantile)
                ),
                Contender("statsmodels QuantReg, no groups", pooled_peer, (n_groups, quantile)),
            ][: 1 if small else None],
        )


def start_up(small: bool) -> None:
    rows = []
    for name in list(ESTIMATORS)[: 1 if small else None]:
        with tempfile.TemporaryDirectory() as cache:
            rows.append(two_processes(name, None if small else cache))
    show("Starting up, in seconds, after importing scikit-learn and pandas", pd.DataFrame(rows))
