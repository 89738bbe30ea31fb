"""Simulated panels with five rows a group, and what a quantile fit of one achieves."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from skmixed import BayesENQuantile

ERRORS = {"normal": stats.norm(), "t3": stats.t(3)}
# The standard deviation of the groups' slopes, the slope of the errors' spread, and whether the
# fit has slopes. An hourglass is a fan whose lines cross in the middle of the data.
DESIGNS = {
    "constant": (0.0, 0.0, False),
    "fan": (1.5, 0.0, True),
    "fan, fitted without slopes": (1.5, 0.0, False),
    "hourglass": (1.5, 0.0, True),
    "hourglass, fitted without slopes": (1.5, 0.0, False),
    "heteroscedastic": (0.0, 1.0, False),
    "heteroscedastic, with slopes": (0.5, 1.0, True),
}
THIRDS = ("low x", "middle x", "high x")


def trial(
    design: str, errors: str, quantile: float, seed: int, n_groups: int = 100, **options: Any
) -> list[dict]:
    """y = 1 + x + effects + (1 + γx)·error, for x uniform on (0, 2). A row for new and for known
    groups, with the shares of further rows that lie below the quantile and inside the 80% band."""
    (slope_spread, gamma, with_slopes), rng = DESIGNS[design], np.random.default_rng(seed)
    groups = np.r_[np.tile(np.arange(n_groups), 25), n_groups + np.arange(2000)]
    x, effects = rng.uniform(0, 2, len(groups)), rng.standard_normal((2, groups.max() + 1))
    lever = 2 * (x - 1) if design.startswith("hourglass") else x
    y = 1 + x + effects[0, groups] + slope_spread * lever * effects[1, groups]
    y += (1 + gamma * x) * ERRORS[errors].rvs(len(x), random_state=rng)
    X, train = pd.DataFrame({"group": groups, "x": x}), np.arange(len(x)) < 5 * n_groups
    model = BayesENQuantile(
        group_col="group",
        slope_cols=["x"] if with_slopes else None,
        quantile=quantile,
        random_state=seed,
        **{"sampler": "variational", "n_chains": 1, "n_draws": 2} | options,
    ).fit(X[train], y[train])

    below, (lower, upper) = y < model.predict(X), model.predict_interval(X, 0.8).T
    inside, third = (lower < y) & (y < upper), (1.5 * x).astype(int)
    change = gamma * ERRORS[errors].ppf(quantile)
    slope = model.summary().loc["x"]
    shared = {
        "design": design,
        "errors": errors,
        "quantile": quantile,
        "change kept": (slope["estimate"] - 1) / change if change else np.nan,
        "slope covered": float(slope["lower"] < 1 + change < slope["upper"]),
    }
    return [
        shared
        | {"groups": name, "below": below[rows].mean()}
        | {label: below[rows & (third == i)].mean() for i, label in enumerate(THIRDS)}
        | {f"inside, {label}": inside[rows & (third == i)].mean() for i, label in enumerate(THIRDS)}
        for name, rows in (("known", ~train & (groups < n_groups)), ("new", groups >= n_groups))
    ]
