"""Trees with random effects on six real tables, against GPBoost and against target encoding."""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from examples.benchmarks.harness import installed
from examples.common import options, repeat, show
from examples.studies.learner_data import REPORTED, Task, load, loss, split
from examples.studies.learner_rivals import boost, boosted, learner, tune
from skmixed import MixedEncoder

Predictions = dict[str, tuple[np.ndarray, np.ndarray | None]]  # the means and the intervals


def of_gpboost(train: Task, tests: dict[str, Task], seed: int) -> Predictions:
    booster = boost(train, *tune(train, seed))
    return {view: boosted(booster, test) for view, test in tests.items()}


def of_learner(train: Task, tests: dict[str, Task], seed: int) -> Predictions:
    model = learner(train, seed).fit(train.X, train.y)
    return {
        view: (model.predict(test.X), None if test.binary else model.predict_interval(test.X))
        for view, test in tests.items()
    }


def of_encoder(train: Task, tests: dict[str, Task], seed: int, plain: bool = False) -> Predictions:
    encoder = MixedEncoder(train.factors, random_state=seed)
    if plain:
        target = TargetEncoder(target_type="binary" if train.binary else "continuous")
        encoder = make_column_transformer((target, train.factors), remainder="passthrough")
        encoder.set_output(transform="pandas")
        np.random.seed(seed)  # noqa: NPY002 - its folds take no seed that every version accepts
    trees = HistGradientBoostingClassifier if train.binary else HistGradientBoostingRegressor
    model = make_pipeline(encoder, trees(random_state=seed)).fit(train.X, train.y)
    predict = (lambda X: model.predict_proba(X)[:, 1]) if train.binary else model.predict
    return {view: (predict(test.X), None) for view, test in tests.items()}


def held_out(name: str, n_rows: int, seed: int) -> list[dict]:
    train, tests = split(load(name, n_rows), seed)
    found = {
        "MixedLearner": of_learner(train, tests, seed),
        "MixedEncoder": of_encoder(train, tests, seed),
        "TargetEncoder": of_encoder(train, tests, seed, plain=True),
    }
    if installed("GPBoost"):
        found["GPBoost"] = of_gpboost(train, tests, seed)
    rows = []
    for method, predictions in found.items():
        for view, (mean, bounds) in predictions.items():
            y = tests[view].y
            inside = np.nan if bounds is None else np.sum((bounds[:, 0] <= y) & (y <= bounds[:, 1]))
            totals = {"rows": len(y), "loss": len(y) * loss(tests[view], mean), "covered": inside}
            rows.append({"table": name, "groups": view, "method": method} | totals)
    return rows


def useless_features(name: str, n_rows: int, seed: int) -> list[dict]:
    """Each factor in turn gets three features of noise that are constant within its groups."""
    task, rng, rows = load(name, n_rows), np.random.default_rng(seed), []
    plain = learner(task, seed).fit(task.X, task.y)
    for factor in task.factors:
        codes = pd.factorize(task.X[factor])[0]
        noise = pd.DataFrame(rng.normal(size=(codes.max() + 1, 3))[codes]).add_prefix("noise")
        noisy = clone(plain).fit(task.X.join(noise), task.y)
        before, after = (model.factor_covariances_[factor].iloc[0, 0] for model in (plain, noisy))
        row = {"table": name, "factor": factor, "groups": codes.max() + 1}
        rows.append(row | {"variance": before, "with the features": after})
    return rows


def excess(losses: pd.DataFrame, method: str, rival: str) -> pd.DataFrame:
    table = (100 * (losses[method] / losses[rival] - 1)).unstack(sort=False)
    return pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("table").round(1)


if __name__ == "__main__":
    small = options(__doc__).small
    names, n_rows, seeds = (REPORTED[:1], 600, [0]) if small else (REPORTED, 6000, range(5))
    warnings.simplefilter("ignore", UserWarning)
    found = repeat(held_out, [(name, n_rows, seed) for name in names for seed in seeds])
    totals = found.groupby(["table", "groups", "method"], sort=False).sum(min_count=1)
    losses = (totals["loss"] / totals["rows"]).unstack(sort=False)
    show("Held-out squared error, or log loss", losses)
    for method, rival in ("MixedLearner", "GPBoost"), ("MixedEncoder", "TargetEncoder"):
        if rival in losses:
            show(f"The loss of {method} above that of {rival}, in %", excess(losses, method, rival))
    covered = (100 * totals["covered"] / totals["rows"]).dropna()
    show("Coverage of 90% intervals", covered.unstack(sort=False))
    found = repeat(useless_features, [(name, n_rows, seed) for name in names for seed in seeds[:2]])
    variances = found.groupby(["table", "factor", "groups"], sort=False).mean()
    variances["change, %"] = 100 * (variances["with the features"] / variances["variance"] - 1)
    show("Three useless features that are constant within groups", variances)
