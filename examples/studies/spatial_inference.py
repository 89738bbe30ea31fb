"""The default spatial algorithm against "apem" and "laplace": errors, coverage and the nugget.

Run: python -m examples.studies.spatial_inference
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.gaussian_process.kernels import Matern

from examples.common import options, repeat, show
from skmixed import SpatialGLMM_APEM

ALGORITHMS = ("auto", "apem", "laplace")
SLOPE = 0.5


class Setting(NamedTuple):
    """A map on the unit square, under Matérn 3/2."""

    length_scale: float = 0.2
    variance: float = 0.5
    nugget: float = 0.0
    intercept: float = 1.0
    clustered: bool = False
    family: str = "poisson"
    n_sites: int = 200


SETTINGS = {
    "range 0.1": Setting(length_scale=0.1),
    "range 0.3": Setting(length_scale=0.3),
    "large counts": Setting(intercept=5.0),
    "clustered": Setting(clustered=True),
    "nugget": Setting(nugget=0.3),
    "binary": Setting(variance=1.0, intercept=0.0, family="binomial", n_sites=300),
}


def simulate(setting: Setting, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """One feature is white noise, and the other a wave across the map."""
    rng, n = np.random.default_rng(seed), setting.n_sites
    points = rng.random((n, 2))
    if setting.clustered:
        points = points[np.arange(n) % 20] + 0.02 * rng.normal(size=(n, 2))
    covariance = setting.variance * Matern(setting.length_scale, nu=1.5)(points)
    field = np.linalg.cholesky(covariance + (setting.nugget + 1e-9) * np.eye(n)) @ rng.normal(
        size=n
    )
    X = pd.DataFrame(points, columns=["east", "north"]).assign(
        rough=rng.normal(size=n), smooth=np.sqrt(2) * np.sin(points @ [5, 3] + rng.uniform(0, 7))
    )
    link = setting.intercept + SLOPE * (X["rough"] + X["smooth"]) + field
    return X, rng.poisson(np.exp(link)) if setting.family == "poisson" else rng.binomial(
        1, expit(link)
    )


def trial(name: str, algorithm: str, seed: int) -> list[dict]:
    setting = SETTINGS[name]
    X, y = simulate(setting, seed)

    def fit(nugget: bool) -> tuple[SpatialGLMM_APEM, bool]:
        model = SpatialGLMM_APEM(
            coord_cols=["east", "north"], family=setting.family, algorithm=algorithm, nugget=nugget
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(X, y)
        return model, any("call for a nugget" in str(warning.message) for warning in caught)

    model, warned = fit(setting.nugget > 0)
    names = ["intercept", "rough", "smooth", "spatial_variance", "length_scale"]
    truth = pd.Series(
        [setting.intercept, SLOPE, SLOPE, setting.variance, setting.length_scale], names
    )
    found = np.r_[model.intercept_, model.coef_, model.spatial_variance_, model.length_scale_]
    errors = found - truth
    errors["length_scale"] = np.log(model.length_scale_ / setting.length_scale)
    row = {"setting": name, "algorithm": algorithm, **(errors**2).add_prefix("error ")}
    if algorithm == "auto":
        table = model.summary().loc[names]
        covered = (table["lower"] < truth) & (truth < table["upper"])  # no interval is a miss
        row |= {
            **covered.astype(float).add_prefix("covered "),
            "converged": float(model.converged_),
        }
        if setting.nugget:
            without, warned = fit(False)
            row["AIC finds the nugget"] = float(model.aic_ < without.aic_)
        row["warns of a nugget"] = float(warned)
    return [row]


def report(rows: pd.DataFrame) -> None:
    means = rows.groupby(["algorithm", "setting"], sort=False).mean()

    def columns(prefix: str) -> pd.DataFrame:
        return means.filter(like=prefix).rename(columns=lambda name: name.removeprefix(prefix))

    errors = columns("error ")
    better = np.minimum(errors.loc["apem"], errors.loc["laplace"])
    show("Mean squared error of the default ÷ the better rival's", errors.loc["auto"] / better)
    show("Coverage of its 95% intervals", columns("covered ").loc["auto"])
    shares = means.loc["auto", ["converged", "warns of a nugget", "AIC finds the nugget"]]
    show("Shares of its fits; the warning is of the fit without a nugget", shares)


def main() -> None:
    seeds = range(1000, 1001 if options(__doc__).small else 1200)  # lower ones served for tuning
    report(repeat(trial, product(SETTINGS, ALGORITHMS, seeds)))


if __name__ == "__main__":
    main()
