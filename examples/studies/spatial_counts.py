"""Overdispersed counts on two real maps: held-out deviance and totals, beside GPBoost's.

Run: python -m examples.studies.spatial_counts
"""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold

from examples.benchmarks.harness import installed
from examples.benchmarks.peers import gpboost, with_ones
from examples.benchmarks.spatial import MATERN
from examples.common import options, private_data, repeat, show
from skmixed import SpatialBlockKFold, SpatialGLMM_APEM

COORDS, FEATURES = ["east", "north"], {"moose": ["elev", "strat"], "yelloweye": ["ld", "ld2"]}
FOLDS = {
    "random": KFold(5, shuffle=True, random_state=0),
    "blocks": SpatialBlockKFold(5, coord_cols=COORDS),
}
OURS = {"negative binomial": {"family": "negative_binomial"}, "Poisson, nugget": {"nugget": True}}


def by_gpboost(train: pd.DataFrame, test: pd.DataFrame, features: list[str]) -> np.ndarray:
    structure = {"gp_coords": train[COORDS].to_numpy(), "likelihood": "negative_binomial"}
    offset = train["off"].to_numpy()
    model = gpboost(train[features], train["y"], offset, **structure, **MATERN)
    new = {"gp_coords_pred": test[COORDS].to_numpy(), "X_pred": with_ones(test[features])}
    return model.predict(offset=offset, offset_pred=test["off"].to_numpy(), **new)["mu"]


def held_out(name: str, table: pd.DataFrame, folds: str, method: str) -> list[dict]:
    predicted, features = np.empty(len(table)), FEATURES[name]
    table = table.assign(off=table.get("off", 0.0))
    for kept, left in FOLDS[folds].split(table):
        train, test = table.iloc[kept], table.iloc[left]
        if method in OURS:
            formula = f"y ~ {' + '.join(features)} + offset(off)"
            model = SpatialGLMM_APEM(formula, coord_cols=COORDS, nu=0.5, **OURS[method])
            predicted[left] = model.fit(train).predict(test)
        else:
            predicted[left] = by_gpboost(train, test, features)
    row = {"map": name, "folds": folds, "method": method}
    deviance = mean_poisson_deviance(table["y"], predicted)
    return [row | {"deviance": f"{deviance:.4g}", "total": predicted.sum() / table["y"].sum()}]


if __name__ == "__main__":
    names = list(FEATURES)[: 1 if options(__doc__).small else None]
    maps = [(name, table) for name in names if (table := private_data(name)) is not None]
    methods = [*OURS, *["GPBoost"] * installed("GPBoost")]
    if maps:
        found = repeat(held_out, [(*one, *how) for one in maps for how in product(FOLDS, methods)])
        table = found.set_index(["map", "folds", "method"]).unstack(sort=False)
        show("Mean Poisson deviance", table["deviance"])
        show("The predicted total ÷ the observed", table["total"])
