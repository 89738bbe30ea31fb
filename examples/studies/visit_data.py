"""Twelve longitudinal tables with fixed folds, from the folder visits/ in SKMIXED_DATA.

Each has the subject `g`, the time `t`, the response `y`, features, and folds (−1 is in none).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmixed import BayesENQuantile, MultiQuantile

QUANTILES = np.array([0.03, 0.1, 0.5, 0.9, 0.97])


class Visits(NamedTuple):
    freedom: int  # of the natural spline in time
    features: tuple[str, ...]
    slopes: bool = True
    by: str = ""  # a feature whose two levels have curves of their own

    def formula(self, freedom: int | None) -> str:
        """With a natural spline of this size, or without one a smooth."""
        curve = "s(t)" if freedom is None else f"ns(t, df={freedom})"
        if self.by:
            curve = f"s(t, by=factor({self.by}))" if freedom is None else f"{curve} * {self.by}"
        return " + ".join([f"y ~ {curve}", *self.features, "(t | g)" if self.slopes else "(1 | g)"])


TABLES = {
    "height": Visits(5, ("girl",), by="girl"),
    "weight": Visits(5, ("girl",), by="girl"),
    "bilirubin": Visits(2, ("f", "age", "trt")),
    "cd4": Visits(1, ("ddI", "oi")),
    "prothrombin": Visits(3, ("pred",)),
    "cholesterol": Visits(1, ("sex", "age")),
    "costs": Visits(1, ("age0", "female", "logc", "disea"), slopes=False),
    "wages": Visits(2, ("educ", "union", "married", "black")),
    "depression": Visits(1, ("pre", "bt"), slopes=False),
    "pigs": Visits(3, ("cu",)),
    "milk": Visits(4, ("bar", "lup")),
    "soybean": Visits(3, ("P",), by="P"),
}


def folds(table: pd.DataFrame, task: str) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The training and test rows for "new" subjects, or for "last" or "next" visits."""
    tested = table[f"{task}_fold"]
    withheld = table["cut_fold"] if task == "next" else tested
    for fold in range(tested.max() + 1):
        yield table[withheld != fold], table[tested == fold]


def centiles(formula: str, time_col: str | None = None) -> MultiQuantile:
    model = BayesENQuantile(formula, sampler="variational", n_draws=2, time_col=time_col)
    return MultiQuantile(model, QUANTILES, random_state=0)


def pinball(y: np.ndarray, predicted: np.ndarray) -> float:
    errors = np.asarray(y)[:, None] - predicted
    return float(np.mean(errors * (QUANTILES - (errors < 0))))
