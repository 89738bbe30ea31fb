"""MixedGLM's iterative solver against GPBoost's, on ratings of 50,000 users by 10,000 items."""

import numpy as np
import pandas as pd
from scipy.special import expit

from examples.benchmarks import peers
from examples.benchmarks.harness import Contender, measure, race
from skmixed import MixedGLM

FEATURES, FACTORS = ["x1", "x2", "x3"], ["user", "item"]
FORMULA = "y ~ x1 + x2 + x3 + (1 | user) + (1 | item)"


def ratings(family: str, n_rows: int, n_users: int, n_items: int) -> pd.DataFrame:
    """Activity and popularity are lognormal. The variances are 0.25 and 0.49."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=FEATURES)
    eta = table.to_numpy() @ [0.5, -0.3, 0.0]
    for name, size, spread in zip(FACTORS, (n_users, n_items), (0.5, 0.7), strict=True):
        shares = rng.lognormal(0, 0.7, size)
        table[name] = levels = rng.choice(size, n_rows, p=shares / shares.sum())
        eta += rng.normal(0, spread, size)[levels]
    return table.assign(y=rng.normal(eta) if family == "gaussian" else rng.binomial(1, expit(eta)))


def fit_with(tool: str, family: str, *size: int) -> dict:
    """Ours includes the standard errors and the predictions' variances; GPBoost's does not."""

    def fit(table: pd.DataFrame) -> tuple[float, float, float]:
        if tool == "GPBoost":
            model = peers.gpboost(
                table[FEATURES],
                table["y"],
                group_data=table[FACTORS].to_numpy(),
                likelihood="gaussian" if family == "gaussian" else "bernoulli_logit",
                matrix_inversion_method="iterative",
            )
            return -model.get_current_neg_log_likelihood(), *np.ravel(model.get_cov_pars())[-2:]
        model = MixedGLM(FORMULA, family=family, reml=False).fit(table)
        item = model.summary().loc["group_variance[item]"].iloc[0]
        return model.log_likelihood_, model.group_variance_, item

    large = tool == "skmixed" and size[0] > 50_000  # then the first fit must iterate too
    fit(ratings(family, 80_000, 9000, 9000) if large else ratings(family, 500, 50, 20))
    table = ratings(family, *size)  # that fit has loaded the code
    found, cost = measure(lambda: fit(table))
    names = "log-likelihood", "user variance", "item variance"
    return cost | dict(zip(names, found, strict=True))


def run(small: bool) -> None:
    n_rows, n_users, n_items = whole = (5000, 250, 50) if small else (1_000_000, 50_000, 10_000)
    runs = {
        "skmixed": ("skmixed", whole),
        "GPBoost": ("GPBoost", whole),
        "a tenth of rows and levels": ("skmixed", (n_rows // 10, n_users // 10, n_items // 10)),
    }
    for family in ("gaussian",) if small else ("gaussian", "binomial"):
        race(
            f"{n_rows:,} {family} ratings of {n_users:,} users by {n_items:,} items",
            [
                Contender(label, fit_with, (tool, family, *size))
                for label, (tool, size) in list(runs.items())[: 2 if small else None]
            ],
        )
