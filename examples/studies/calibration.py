"""Whether intervals and quantiles keep their promises in simulation.

Run: python -m examples.studies.calibration
"""

from itertools import product

import numpy as np
from scipy.special import ndtri

from examples.common import options, repeat, show
from skmixed import BayesENQuantile, RandomInterceptSMCMC, SkewLaplaceRI
from skmixed.datasets import make_quantile_panel, make_random_intercept, make_skew_laplace

MODELS = {
    "RandomInterceptSMCMC": (RandomInterceptSMCMC(), make_random_intercept),
    "SkewLaplaceRI": (
        SkewLaplaceRI(n_chains=1, n_warmup=200, n_draws=500, thin=1),
        make_skew_laplace,
    ),
    "BayesENQuantile": (
        BayesENQuantile(n_chains=1, n_warmup=200, n_draws=500, thin=1),
        make_quantile_panel,
    ),
}


def intervals(name: str, n_groups: int, seed: int) -> list[dict]:
    model, simulate = MODELS[name]
    X, y = simulate(n_groups + 200, 10, random_state=seed)
    is_new, is_late = X["group"] >= n_groups, X.index % 10 >= 5
    model.set_params(group_col="group", random_state=seed).fit(
        X[~is_new & ~is_late], y[~is_new & ~is_late]
    )
    lower, upper = model.predict_interval(X, coverage=0.9).T
    inside = (lower <= y) & (y <= upper)
    return [
        {
            "model": name,
            "groups": n_groups,
            "known group": inside[~is_new & is_late].mean(),
            "new group": inside[is_new].mean(),
        }
    ]


def quantiles(errors: str, quantile: float, seed: int) -> list[dict]:
    X, y = make_quantile_panel(600, 10, errors=errors, random_state=seed)
    is_new, is_late = X["group"] >= 100, X.index % 10 >= 5
    model = BayesENQuantile(
        group_col="group",
        quantile=quantile,
        n_chains=1,
        n_warmup=200,
        n_draws=700,
        thin=3,
        random_state=seed,
    )
    below = y < model.fit(X[~is_new & ~is_late], y[~is_new & ~is_late]).predict(X)
    truth = np.array(
        [3 + (errors == "heteroscedastic") * ndtri(quantile) / 4, 1.5, 0, 0, 2, 0, 0, 0]
    )
    table = model.summary()[1:9]
    covered = (table["lower"] < truth) & (truth < table["upper"])
    lower, upper = np.quantile(model.posterior_["coef"], [0.025, 0.975], axis=(0, 1))
    shares = {
        "below, new group": below[is_new].mean(),
        "below, known group": below[~is_new & is_late].mean(),
        "covered": covered.mean(),
        "covered, x1 alone": float(covered["x1"]),
        "covered, uncorrected": np.mean((lower < truth) & (truth < upper)),
    }
    return [{"errors": errors, "quantile": quantile, **shares}]


def main() -> None:
    seeds = range(1 if options(__doc__).small else 200)
    found = repeat(intervals, product(MODELS, (20, 100), seeds))
    show(
        "Coverage of 90% prediction intervals",
        found.groupby(["model", "groups"], sort=False).mean(),
    )
    found = repeat(quantiles, product(("normal", "t3", "heteroscedastic"), (0.1, 0.5, 0.9), seeds))
    show(
        "Quantiles, and 95% intervals of their coefficients",
        found.groupby(["errors", "quantile"], sort=False).mean(),
    )


if __name__ == "__main__":
    main()
