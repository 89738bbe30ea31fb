"""Forecasts of known subjects with `time_col`, and new subjects' centiles with `s(t)`.

Run: python -m examples.studies.forecasts
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.ensemble import HistGradientBoostingRegressor

from examples.common import options, private_data, repeat, show
from examples.studies.growth_data import SOURCES, growth_data
from examples.studies.visit_data import QUANTILES, TABLES, centiles, folds, pinball
from skmixed import BayesENQuantile

STEPS = np.array([1, 2, 3])
OTHERS = [name for name in SOURCES if name not in ("dietox", "Milk", "Soybean")]  # as in TABLES


def random_walks(n_groups: int, n_visits: int, seed: int) -> pd.DataFrame:
    """Steps of unit variance, from starts of variance 4."""
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 2, (n_groups, 1)) + rng.normal(size=(n_groups, n_visits)).cumsum(axis=1)
    groups, times = np.divmod(np.arange(y.size), n_visits)
    return pd.DataFrame({"g": groups, "t": times, "y": y.ravel()})


def walk_coverage(n_groups: int, n_visits: int, effects: str, seed: int) -> np.ndarray:
    """The exact chance that the 80% band holds a walk, at each of `STEPS` ahead."""
    table, formula = random_walks(n_groups, n_visits, seed), f"y ~ t + ({effects} | g)"
    model = BayesENQuantile(formula, time_col="t", sampler="variational", n_draws=2).fit(table)
    last, chances = table[table["t"] == n_visits - 1], []
    for steps in STEPS:
        band = model.predict_interval(last.assign(t=last["t"] + steps), 0.8)
        chances.append(np.diff(ndtr((band - last[["y"]].to_numpy()) / np.sqrt(steps))).mean())
    return np.array(chances)


def walks(size: tuple[int, int], effects: str, number: int) -> list[dict]:
    chances = walk_coverage(*size, effects, 1000 + number)
    design = {"walks": f"{size[0]} × {size[1]}", "term": f"({effects} | g)"}
    return [design | {f"{h} ahead": chance for h, chance in zip(STEPS, chances, strict=True)}]


def boosting(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    """Of the change since the last visit, given the gap, the last value and the mean so far."""
    both = pd.concat([train, test], keys=["train", "test"]).sort_values(["g", "t"])
    before = both.groupby("g")[["t", "y"]].shift()
    so_far = (both.groupby("g")["y"].cumsum() - both["y"]) / both.groupby("g").cumcount()
    X = both.drop(columns=["g", "y", *both.filter(like="_fold")])
    X = X.assign(gap=both["t"] - before["t"], last=before["y"], mean=so_far)
    known, ahead, columns = X.loc["train"].dropna(), X.loc["test"].loc[test.index], []
    for quantile in QUANTILES:
        trees = HistGradientBoostingRegressor(
            loss="quantile", quantile=quantile, max_iter=30, max_depth=3, learning_rate=0.17
        ).fit(known, train["y"][known.index] - known["last"])
        columns.append(ahead["last"] + trees.predict(ahead))
    return np.sort(np.column_stack(columns), axis=1)


def forecasts(name: str, task: str, formula: str, splits: list) -> list[dict]:
    y = np.concatenate([test["y"] for _, test in splits])
    timed, plain = (
        np.vstack([centiles(formula, time_col=time).fit(a).predict(b) for a, b in splits])
        for time in ("t", None)
    )
    rival = pinball(y, np.vstack([boosting(*split) for split in splits]))
    covered = np.mean((timed[:, 1] <= y) & (y <= timed[:, 3]))
    losses = {"time_col": pinball(y, timed) / rival, "without": pinball(y, plain) / rival}
    return [{"table": name, "visit": task, **losses, "80% band": covered}]


def last_visits(name: str) -> list[dict]:
    """Of a table on which nothing was tuned, a third of the subjects at a time."""
    if (data := growth_data(name)) is None:
        return []
    X, y = data
    table = X.drop(columns="t2", errors="ignore").rename(columns={"group": "g"}).assign(y=y)
    times = table.groupby("g")["t"]
    is_last = (table["t"] == times.transform("max")) & (times.transform("size") > 1)
    table["last_fold"] = np.where(is_last, table["g"] % 3, -1)
    others = [f"`{column}`" for column in X.columns.difference(["group", "t", "t2"])]
    formula = " + ".join(["y ~ s(t)", *others, "(t | g)"])
    return forecasts(name, "last", formula, list(folds(table, "last")))


def new_subjects(name: str, table: pd.DataFrame) -> list[dict]:
    def loss(freedom: int | None) -> float:
        model, splits = centiles(TABLES[name].formula(freedom)), list(folds(table, "new"))
        predicted = np.vstack([model.fit(train).predict(test) for train, test in splits])
        return pinball(np.concatenate([test["y"] for _, test in splits]), predicted)

    fixed = [loss(freedom) for freedom in range(1, min(table["t"].nunique(), 7))]
    return [{"table": name, "best df": 1 + np.argmin(fixed), "s(t)": loss(None) / min(fixed)}]


def main() -> None:
    small = options(__doc__).small
    sizes = [(30, 6)] if small else [(150, 6), (100, 10), (50, 20), (500, 10)]
    found = repeat(walks, product(sizes, "1t", range(1 if small else 20)))
    show("Random walks in the 80% band", found.groupby(["walks", "term"], sort=False).mean())
    found = repeat(last_visits, product(["Orthodont"] if small else OTHERS))
    show("Other panels: loss over that of boosting", found)
    names = ["depression"] if small else TABLES
    tables = {n: table for n in names if (table := private_data(f"visits/{n}")) is not None}
    if not tables:
        return
    settings = [
        (name, task, TABLES[name].formula(TABLES[name].freedom), list(folds(table, task)))
        for (name, table), task in product(tables.items(), ("next", "last"))
    ]
    found = repeat(forecasts, settings).pivot(index="table", columns="visit")
    show("Known subjects: loss over that of boosting", found)
    show("New subjects: loss over that of the best ns(t, df)", repeat(new_subjects, tables.items()))


if __name__ == "__main__":
    main()
