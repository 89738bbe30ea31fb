"""SpatialGLMM_APEM: 400 sites, the hemlock survey, a million sites, and other families."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error

from examples.benchmarks import peers
from examples.benchmarks.harness import Contender, measure, race
from examples.common import private_data
from skmixed import SpatialGLMM_APEM
from skmixed.datasets import make_spatial

MATERN = {"cov_function": "matern", "cov_fct_shape": 0.5}
FAMILIES = {  # GPBoost's name for each, and the held-out loss
    "binomial": ("bernoulli_logit", log_loss),
    "gaussian": ("gaussian", mean_squared_error),
    "negative_binomial": ("negative_binomial", mean_poisson_deviance),
}


def few_sites(tool: str, with_errors: bool = False) -> dict:
    X, y = make_spatial(
        layout="random",
        family="poisson",
        intercept=1,
        coef=[0.5],
        length_scale=2,
        nu=0.5,
        random_state=0,
    )
    if tool == "glmmTMB":
        call = (
            "glmmTMB(y ~ x1 + exp(place + 0 | all), family = poisson, se = FALSE, "
            "transform(d, place = numFactor(east, north), all = factor(1)))"
        )
        cost, found = peers.r_fit(tool, call, X.assign(y=y))
        return cost | {"slope of 0.5": found["coef"][1], "σ² of 0.5": found["variance"]}

    def fit() -> tuple[float, float]:
        if tool == "GPBoost":
            model = peers.gpboost(
                X[["x1"]],
                y,
                gp_coords=X[["east", "north"]].to_numpy(),
                likelihood="poisson",
                **MATERN,
            )
            found = model.get_coef(std_err=with_errors), model.get_cov_pars(std_err=with_errors)
            return np.ravel(found[0])[1], np.ravel(found[1])[0]
        model = SpatialGLMM_APEM(coord_cols=[0, 1], nu=0.5, algorithm=tool, random_state=0).fit(
            X, y
        )
        if with_errors:
            model.summary()
        return model.coef_[0], model.spatial_variance_

    fit()
    (slope, variance), cost = measure(fit, 5)
    return cost | {"slope of 0.5": slope, "σ² of 0.5": variance}


def held_out(
    tool: str, X: pd.DataFrame, y: pd.Series, family: str = "binomial", algorithm: str = "auto"
) -> dict:
    """Fit to four rows in five and predict the fifth. The first two columns are coordinates."""
    test, (likelihood, loss) = np.arange(len(y)) % 5 == 0, FAMILIES[family]
    coords, features = X.iloc[:, :2].to_numpy(), X.iloc[:, 2:].to_numpy()
    model = SpatialGLMM_APEM(coord_cols=[0, 1], family=family, nu=0.5, algorithm=algorithm)

    def ours() -> np.ndarray:
        return model.fit(X[~test], y[~test]).predict(X[test])

    def theirs() -> np.ndarray:
        structure = {"gp_coords": coords[~test], "likelihood": likelihood, "gp_approx": "vecchia"}
        fitted = peers.gpboost(features[~test], y[~test], **structure, **MATERN)
        return fitted.predict(
            gp_coords_pred=coords[test],
            X_pred=peers.with_ones(features[test]),
            predict_response=True,
        )["mu"]

    if tool == "skmixed":
        model.fit(X[:2000], y[:2000]).predict(X[:5])
    predicted, cost = measure(
        ours if tool == "skmixed" else theirs, 3 if tool == "skmixed" and len(y) < 20_000 else 1
    )
    return cost | {"loss": f"{loss(y[test], predicted):.4f}"}


def many_sites(n_sites: int, family: str = "binomial", tool: str = "skmixed") -> dict:
    """A Gaussian y has errors of variance 1/4, and a negative binomial one a shape of 2."""
    design = {"layout": "random", "spatial_variance": 1, "length_scale": 5, "nu": 0.5}
    simulate = partial(make_spatial, n_sites * 5 // 4, coef=[0.5], random_state=0, **design)
    if family == "binomial":
        X, y = simulate(trials=1)
        return held_out(tool, X.drop(columns="trials"), y)
    X, counts = simulate(family="poisson", intercept=20)  # so large that their logs are the link
    rng, eta = np.random.default_rng(1), np.log(counts) - 20
    y = rng.normal(eta, 0.5) if family == "gaussian" else rng.poisson(rng.gamma(2, np.exp(eta)))
    return held_out(tool, X, pd.Series(y), family)


def other_families(small: bool) -> None:
    n_sites = 400 if small else 20_000
    for family in ("gaussian", "negative_binomial"):
        contenders = [
            Contender("skmixed", many_sites, (n_sites, family)),
            Contender("GPBoost, Vecchia", many_sites, (n_sites, family, "GPBoost")),
            Contender("skmixed, ten times the sites", many_sites, (10 * n_sites, family)),
        ]
        race(f"A {family} y at {n_sites:,} sites", contenders[: 1 if small else None])


def run(small: bool) -> None:
    runs = {
        "skmixed, with errors": ("auto", True),
        "GPBoost, with errors": ("GPBoost", True),
        "skmixed": ("auto",),
        "skmixed, apem": ("apem",),
        "skmixed, laplace": ("laplace",),
        "GPBoost": ("GPBoost",),
        "glmmTMB": ("glmmTMB",),
    }
    contenders = [Contender(label, few_sites, arguments) for label, arguments in runs.items()]
    race("Counts at 400 irregular sites, fit", contenders[:1] if small else contenders)
    if (table := private_data("hemlock_mi")) is not None and not small:
        data = table.drop(columns="TSCA"), table["TSCA"]
        race(
            "Hemlock, fit and predict",
            [
                Contender("skmixed", held_out, ("skmixed", *data)),
                Contender("skmixed, apem", held_out, ("skmixed", *data, "binomial", "apem")),
                Contender("GPBoost, Vecchia", held_out, ("GPBoost", *data)),
            ],
        )
    sizes = (2000,) if small else (50_000, 100_000, 1_000_000)
    race(
        "Growth of SpatialGLMM_APEM: fit, and predict a quarter as many",
        [Contender(f"{n:,} binary sites", many_sites, (n,)) for n in sizes],
    )
