"""Aghamohammadi and Mohammadi's simulation and forecast check, against both of their rivals.

Run: python -m examples.studies.quantile_rivals
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import mean_pinball_loss
from sklearn.preprocessing import SplineTransformer

from examples.common import options, private_data, repeat, show
from skmixed import BayesENQuantile, GroupForecastSplit, PenalizedQuantileRI, keep_columns
from skmixed.datasets import make_quantile_panel

COEFFICIENTS = {
    "very sparse": [5] + [0] * 7,
    "sparse": [3, 1.5, 0, 0, 2, 0, 0, 0],
    "dense": [0.85] * 8,
}
QUANTILES = (0.25, 0.5, 0.75)


def rivals(quantile: float, seed: int) -> dict[str, Any]:
    shared = {"group_col": 0, "quantile": quantile, "random_state": seed}
    chain = {"n_chains": 1, "n_warmup": 100, "n_draws": 600, "thin": 1}  # enough for a mean
    return {
        "auto": BayesENQuantile(**shared, **chain),
        "vague": BayesENQuantile(prior="vague", **shared, **chain),
        "lasso": PenalizedQuantileRI(**shared),
        "pooled": PenalizedQuantileRI(alpha=1e6, **shared),  # so large that every effect is zero
    }


def simulation(errors: str, design: str, quantile: float, number: int) -> list[dict]:
    seed, truth = 1000 * list(COEFFICIENTS).index(design) + number, COEFFICIENTS[design]
    X, y = make_quantile_panel(coef=truth, errors=errors, random_state=seed)
    squares = {
        name: np.mean((model.fit(X, y).coef_ - truth) ** 2)
        for name, model in rivals(quantile, seed).items()
    }
    return [{"errors": errors, "coefficients": design, "quantile": quantile, **squares}]


def forecast(X: pd.DataFrame, y: pd.Series, quantile: float, fold: tuple) -> list[dict]:
    (train, test), rows = fold, []
    splines = keep_columns(
        SplineTransformer(n_knots=4, knots="quantile", include_bias=False), ["id", "sex"]
    )
    features, actual = splines.fit(X.iloc[train]).transform(X), y.iloc[test]
    for name, model in rivals(quantile, 0).items():
        predicted = model.fit(features.iloc[train], y.iloc[train]).predict(features.iloc[test])
        losses = {
            "squared error": np.mean((actual - predicted) ** 2),
            "pinball loss": mean_pinball_loss(actual, predicted, alpha=quantile),
            "share below": np.mean(actual < predicted),
        }
        rows.append({"quantile": quantile, "model": name, **losses})
    return rows


def main() -> None:
    small = options(__doc__).small
    settings = product(
        ("normal", "t3", "laplace"), COEFFICIENTS, QUANTILES, range(1 if small else 100)
    )
    squares = repeat(simulation, settings)
    rmse = squares.groupby(["errors", "quantile", "coefficients"], sort=False).mean() ** 0.5
    table = (rmse**2).groupby(["errors", "quantile"], sort=False).mean() ** 0.5
    table["auto / pooled, worst design"] = (
        (rmse["auto"] / rmse["pooled"]).groupby(["errors", "quantile"]).max()
    )
    show("RMSE of the coefficients, over the three designs", table)

    heights = private_data("smocc_200")
    if heights is not None:
        heights = heights.dropna(subset="hgt")
        X, y = heights[["id", "age", "sex"]], heights["hgt"]
        folds = list(GroupForecastSplit(10, time_col="age").split(X, groups=X["id"]))
        losses = repeat(forecast, product([X], [y], QUANTILES, folds[: 1 if small else 10]))
        show(
            "Forecast of each child's last height (cm)",
            losses.groupby(["quantile", "model"], sort=False).mean(),
        )


if __name__ == "__main__":
    main()
