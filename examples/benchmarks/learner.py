"""MixedLearner against GPBoost with the same trees: 31 leaves of at least 20 rows."""

from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from examples.benchmarks.harness import SECONDS, Contender, measure, results
from examples.common import show
from examples.studies.learner_data import REPORTED, Task, load, loss, split
from skmixed import MixedGLM, MixedLearner

_TREES = {"num_leaves": 31, "min_data_in_leaf": 20, "num_threads": 1, "verbose": -1}
_MOST_ROUNDS, _PATIENCE = 500, 15


def learner(task: Task, seed: int = 0) -> MixedLearner:
    """With scikit-learn's default trees. Nothing is tuned."""
    model = MixedGLM(group_col=task.factors, family="binomial" if task.binary else "gaussian")
    return MixedLearner(HistGradientBoostingRegressor(), model, random_state=seed)


def _parts(task: Task) -> tuple[Any, Any]:
    return task.X.drop(columns=task.factors), task.X[task.factors].astype(str).to_numpy()


def _boost(task: Task, rate: float, rounds: int, validation: Task | None = None) -> Any:
    import gpboost

    features, groups = _parts(task)
    likelihood = "bernoulli_logit" if task.binary else "gaussian"
    effects = gpboost.GPModel(group_data=groups, likelihood=likelihood, num_parallel_threads=1)
    data, options = gpboost.Dataset(features, task.y), {}
    if validation is not None:
        features, groups = _parts(validation)
        effects.set_prediction_data(group_data_pred=groups)
        options = {
            "valid_sets": gpboost.Dataset(features, validation.y, reference=data),
            "early_stopping_rounds": _PATIENCE,
            "verbose_eval": False,
        }
    metric = "binary_logloss" if task.binary else "mse"
    settings = _TREES | {"learning_rate": rate, "metric": metric}
    return gpboost.train(settings, data, rounds, gp_model=effects, **options)


def tuned_gpboost(task: Task, seed: int) -> tuple[float, int]:
    """The rate and the rounds that do best on held-out training rows, of known and new groups.

    Its steps follow the gradient, so a good rate grows with the variance of a continuous y.
    """
    train, tests = split(task, seed + 1000)
    validation = task.rows(task.X.index.isin([*tests["known"].X.index, *tests["new"].X.index]))
    found = {}
    for rate in (0.1, 0.5) if task.binary else task.y.var() * np.array([0.01, 0.03, 0.1]):
        booster = _boost(train, rate, _MOST_ROUNDS, validation)
        found[rate, booster.best_iteration] = min(booster.best_score["valid_0"].values())
    return min(found, key=found.get)


def _outcome(test: Task, view: str, mean: np.ndarray, bounds: np.ndarray | None) -> dict:
    found = {f"loss, {view}": loss(test, mean)}
    if not test.binary:
        found[f"covered, {view}"] = np.mean((bounds[:, 0] <= test.y) & (test.y <= bounds[:, 1]))
    return found


def ours(name: str, n_rows: int, seed: int) -> dict:
    train, tests = split(load(name, n_rows), seed)
    few = train.rows(np.arange(len(train.y)) % 10 == 0)
    learner(train).set_params(estimator__max_iter=1).fit(few.X, few.y)  # loads the code
    model, row = measure(lambda: learner(train, seed).fit(train.X, train.y))
    for view, test in tests.items():
        bounds = None if test.binary else model.predict_interval(test.X)
        row |= _outcome(test, view, model.predict(test.X), bounds)
    return row


def theirs(name: str, n_rows: int, seed: int) -> dict:
    """The time is that of its last fit alone, without the tuning."""
    train, tests = split(load(name, n_rows), seed)
    rate, rounds = tuned_gpboost(train, seed)
    booster, row = measure(lambda: _boost(train, rate, rounds))
    for view, test in tests.items():
        features, groups = _parts(test)
        found = booster.predict(features, group_data_pred=groups, predict_var=not test.binary)
        mean, bounds = found["response_mean"], None
        if not test.binary:
            bounds = mean[:, None] + np.outer(np.sqrt(found["response_var"]), [-1.645, 1.645])
        row |= _outcome(test, view, mean, bounds)
    return row | {"rate": rate, "rounds": rounds}


def run(small: bool) -> None:
    ratios = []
    for name in REPORTED[:1] if small else REPORTED:
        arguments = (name, 600 if small else 6000, 0)
        table = results(
            [Contender("skmixed", ours, arguments), Contender("GPBoost", theirs, arguments)]
        )
        show(f"Trees with random effects: {name}", table)
        ratios.append(table[SECONDS].iloc[-1] / table[SECONDS].iloc[0])
    if len(table) > 1:
        print(f"GPBoost takes {np.exp(np.mean(np.log(ratios))):.2f} times as long.\n")
