"""Whether the quantile model's centiles hold at every x, on growth data and in simulation.

Run: python -m examples.studies.centiles
"""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GroupKFold, cross_val_predict

from examples.common import options, repeat, show
from examples.studies.centile_designs import DESIGNS, ERRORS, THIRDS, trial
from examples.studies.growth_data import SOURCES, growth_data
from skmixed import BayesENQuantile
from skmixed.datasets import make_quantile_panel

QUANTILES = (0.1, 0.5, 0.9)
SAMPLERS = ("variational", "gibbs")


def model(quantile: float, slopes: bool = False, **changes: Any) -> BayesENQuantile:
    settings = {"slope_cols": ["t"] if slopes else None, "sampler": "variational"} | changes
    return BayesENQuantile(group_col="group", quantile=quantile, random_state=0, **settings)


def new_groups(
    name: str,
    X: pd.DataFrame,
    y: pd.Series,
    quantile: float,
    n_folds: int = 10,
    fits: Iterable[str] = ("intercept", "slope"),
) -> list[dict]:
    def loss(estimator: Any, table: pd.DataFrame) -> float:
        folds = GroupKFold(n_folds).split(X, groups=X["group"])
        return mean_pinball_loss(
            y, cross_val_predict(estimator, table, y, cv=folds), alpha=quantile
        )

    pooled = QuantileRegressor(quantile=quantile, alpha=0, solver="highs-ipm")
    unit = loss(pooled, X.drop(columns="group"))
    return [
        {
            "data": name,
            "fit": fit,
            "quantile": quantile,
            "ratio": loss(model(quantile, fit == "slope"), X) / unit,
        }
        for fit in fits
    ]


def known_groups(name: str, X: pd.DataFrame, y: pd.Series, seed: int, **changes: Any) -> list[dict]:
    """One row of each group is held out."""
    repeated = X[X.groupby("group")["t"].transform("size") > 1]
    held = X.index.isin(repeated.groupby("group").sample(random_state=seed).index)
    actual, row = y[held].to_numpy(), {"data": name}
    for label, slopes in (("intercept", False), ("slope", True)):
        fits = [model(q, slopes, **changes).fit(X[~held], y[~held]) for q in QUANTILES]
        curves = [fit.predict(X[held]) for fit in fits]
        lower, upper = fits[1].predict_interval(X[held], 0.8).T
        losses = [
            mean_pinball_loss(actual, c, alpha=q) for c, q in zip(curves, QUANTILES, strict=True)
        ]
        row[f"{label}: loss"] = np.mean(losses)
        row[f"{label}: band"] = np.mean((curves[0] <= actual) & (actual <= curves[2]))
        row[f"{label}: interval"] = np.mean((lower <= actual) & (actual <= upper))
    return [row]


def agreement(
    name: str, X: pd.DataFrame, y: pd.Series, quantile: float, slopes: bool
) -> list[dict]:
    fast, drawn = (model(quantile, slopes, sampler=s).fit(X, y).summary() for s in SAMPLERS)
    gaps = (fast["estimate"] - drawn["estimate"]).abs() / drawn["std_error"]
    k = X.shape[1]
    return [{"data": name, "coefficients": gaps[:k].max(), "other parameters": gaps[k:].max()}]


def papers_design(quantile: float, seed: int) -> list[dict]:
    """Against a shift that is the same at every x, which is the truth here."""
    X, y = make_quantile_panel(random_state=seed)
    truth = 3 * X["x1"] + 1.5 * X["x2"] + 2 * X["x5"] + ndtri(quantile) * np.sqrt(5)
    line = model(quantile, prior="vague").fit(X, y).predict(X, random_effects=False)
    errors = {
        "calibrated": model(quantile).fit(X, y).predict(X.assign(group=-1)) - truth,
        "constant shift": line + np.quantile(y - line, quantile) - truth,
    }
    return [{"quantile": quantile} | {name: np.mean(e**2) for name, e in errors.items()}]


def simulated(seeds: range) -> None:
    found = repeat(trial, product(DESIGNS, ERRORS, QUANTILES, seeds))
    means = found.groupby(["design", "errors", "quantile", "groups"], sort=False).mean()
    misses = means[["below", *THIRDS]].sub(means.index.get_level_values("quantile"), axis=0).abs()
    table = {
        "overall": misses["below"],
        "in a third": misses[list(THIRDS)].max(axis=1),
        "80% interval, in a third": (means.filter(like="inside") - 0.8).abs().max(axis=1),
    }
    worst = pd.DataFrame(table).groupby(["design", "groups"], sort=False).max()
    show("Largest miss of the share below a quantile, over errors and quantiles", worst)
    changing = found[found["change kept"].notna()].groupby(["design", "errors"], sort=False)
    show(
        "A slope that changes with the quantile", changing[["change kept", "slope covered"]].mean()
    )
    squares = repeat(papers_design, product(QUANTILES, seeds)).groupby("quantile").mean()
    show("RMSE of a new group's quantile, on the paper's design", squares**0.5)


def main() -> None:
    small = options(__doc__).small
    names = ["Orthodont"] if small else SOURCES
    data = [(name, *found) for name in names if (found := growth_data(name))]
    ratios = repeat(new_groups, [(*one, q) for one in data for q in QUANTILES])
    show(
        "New groups: pinball loss over that of the pooled fit",
        ratios.pivot_table("ratio", "data", ["fit", "quantile"], sort=False),
    )
    held = repeat(
        known_groups, [(*one, seed) for one in data for seed in range(1 if small else 10)]
    )
    show("Known groups: one row of each held out", held.groupby("data", sort=False).mean())
    settings = [(0.5, False)] if small else list(product(QUANTILES, (False, True)))
    gaps = repeat(agreement, [(*one, *setting) for one in data[:6] for setting in settings])
    show(
        "Largest gap between the two samplers, in standard errors",
        gaps.groupby("data", sort=False).max(),
    )
    simulated(range(1 if small else 200))


if __name__ == "__main__":
    main()
