"""MixedLearner and GPBoost, with the same trees: up to 31 leaves of at least 20 rows."""

from typing import Any

import numpy as np
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingRegressor

from examples.studies.learner_data import Task, split
from skmixed import MixedGLM, MixedLearner

_TREES = {"num_leaves": 31, "min_data_in_leaf": 20, "num_threads": 1, "verbose": -1}
_MOST_ROUNDS, _PATIENCE = 500, 15


def learner(task: Task, seed: int = 0, **options: Any) -> MixedLearner:
    """Nothing is tuned. The options are those of the trees."""
    model = MixedGLM(group_col=task.factors, family="binomial" if task.binary else "gaussian")
    return MixedLearner(HistGradientBoostingRegressor(**options), model, random_state=seed)


def _parts(task: Task) -> tuple[Any, Any]:
    return task.X.drop(columns=task.factors), task.X[task.factors].astype(str).to_numpy()


def boost(task: Task, rate: float, rounds: int, validation: Task | None = None) -> Any:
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


def tune(task: Task, seed: int) -> tuple[float, int]:
    """The rate and the rounds that do best on held-out training rows, of known and new groups.

    GPBoost's steps follow the gradient, so a good rate grows with the variance of a continuous y.
    """
    train, tests = split(task, seed + 1000)
    validation = task.rows(task.X.index.isin([*tests["known"].X.index, *tests["new"].X.index]))
    found = {}
    for rate in np.array([0.01, 0.03, 0.1]) * (5 if task.binary else task.y.var()):
        booster = boost(train, rate, _MOST_ROUNDS, validation)
        found[rate, booster.best_iteration] = min(booster.best_score["valid_0"].values())
    return min(found, key=found.get)


def boosted(booster: Any, task: Task) -> tuple[np.ndarray, np.ndarray | None]:
    """GPBoost's means, and for a continuous y its 90% intervals."""
    features, groups = _parts(task)
    found = booster.predict(features, group_data_pred=groups, predict_var=not task.binary)
    if task.binary:
        return found["response_mean"], None
    margins = np.outer(np.sqrt(found["response_var"]), norm.ppf([0.05, 0.95]))
    return found["response_mean"], found["response_mean"][:, None] + margins
