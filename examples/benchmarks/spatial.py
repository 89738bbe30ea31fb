"""SpatialGLMM_APEM: 400 sites, the hemlock survey, and a million sites."""

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from examples.benchmarks import peers
from examples.benchmarks.harness import Contender, measure, race
from examples.common import private_data
from skmixed import SpatialGLMM_APEM
from skmixed.datasets import make_spatial

MATERN = {"cov_function": "matern", "cov_fct_shape": 0.5}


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


def held_out(tool: str, X: pd.DataFrame, y: pd.Series, algorithm: str = "auto") -> dict:
    """Fit to four rows in five and predict the fifth. The first two columns are coordinates."""
    test = np.arange(len(y)) % 5 == 0
    coords, features = X.iloc[:, :2].to_numpy(), X.iloc[:, 2:].to_numpy()
    model = SpatialGLMM_APEM(coord_cols=[0, 1], family="binomial", nu=0.5, algorithm=algorithm)

    def ours() -> np.ndarray:
        return model.fit(X[~test], y[~test]).predict(X[test])

    def theirs() -> np.ndarray:
        structure = {
            "gp_coords": coords[~test],
            "likelihood": "bernoulli_logit",
            "gp_approx": "vecchia",
        }
        fitted = peers.gpboost(features[~test], y[~test], **structure, **MATERN)
        return fitted.predict(
            gp_coords_pred=coords[test],
            X_pred=peers.with_ones(features[test]),
            predict_response=True,
        )["mu"]

    if tool == "skmixed":
        model.fit(X[:2000], y[:2000]).predict(X[:5])
    chances, cost = measure(
        ours if tool == "skmixed" else theirs, 3 if tool == "skmixed" and len(y) < 20_000 else 1
    )
    return cost | {"log loss": f"{log_loss(y[test], chances):.4f}"}


def many_sites(n_sites: int) -> dict:
    X, y = make_spatial(
        n_sites * 5 // 4,
        layout="random",
        trials=1,
        coef=[0.5],
        spatial_variance=1,
        length_scale=5,
        nu=0.5,
        random_state=0,
    )
    return held_out("skmixed", X.drop(columns="trials"), y)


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
                Contender("skmixed, apem", held_out, ("skmixed", *data, "apem")),
                Contender("GPBoost, Vecchia", held_out, ("GPBoost", *data)),
            ],
        )
    sizes = (2000,) if small else (50_000, 100_000, 1_000_000)
    race(
        "Growth of SpatialGLMM_APEM: fit, and predict a quarter as many",
        [Contender(f"{n:,} binary sites", many_sites, (n,)) for n in sizes],
    )
