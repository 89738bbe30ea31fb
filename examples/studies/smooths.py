"""The error of s(x) against mgcv's REML fit, the coverage of its band, and the size of its test.

Run: python -m examples.studies.smooths
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from examples.common import in_r, options, repeat, show
from skmixed import MixedGLM

CURVES = {
    "flat": lambda x: 0 * x,
    "straight": lambda x: 2 * x - 1,
    "bent": lambda x: 6 * (x - 0.4) ** 2 - 0.6,
    "one wave": lambda x: np.sin(2 * np.pi * x),
    "two humps": lambda x: (0.2 * x**11 * (10 - 10 * x) ** 6 + 1e4 * x**3 * (1 - x) ** 10) / 3 - 1,
    "three waves": lambda x: np.sin(6 * np.pi * x),
}
ROWS = {"gaussian": 200, "poisson": 200, "binomial": 500}
MGCV = """function(d) c(predict(gam(y ~ s(x), family = d$family[1], data = d, method = "REML")))"""
FIRST_SEED = 10_000


def simulate(family: str, curve: str, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, list(ROWS).index(family), list(CURVES).index(curve)])
    x = rng.uniform(size=ROWS[family])
    eta = CURVES[curve](x) + 0.5 * (family == "poisson")
    draw = {
        "gaussian": lambda: rng.normal(eta, 0.7),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "binomial": lambda: rng.binomial(1, expit(eta)),
    }
    return pd.DataFrame({"x": x, "eta": eta, "y": draw[family](), "family": family})


def trial(family: str, curve: str, seed: int) -> list[dict]:
    table = simulate(family, curve, seed)
    model = MixedGLM("y ~ s(x)", family=family).fit(table)
    link, std = model.predict(table, kind="link", return_std=True)
    errors, test = link - table["eta"], model.anova().iloc[0]
    found = {
        "squared error": np.mean(errors**2),
        "edf": test["edf"],
        "95% band covers": 100 * np.mean(np.abs(errors) < 1.96 * std),
        "p < 0.05": 100.0 * (test["p_value"] < 0.05),
        "warns": 100.0 * ("Caution" in model.report()),
    }
    return [{"family": family, "curve": curve, **found}]


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (1 if options(__doc__).small else 100))
    settings = list(product(ROWS, CURVES, seeds))
    found, tables = repeat(trial, settings), [simulate(*setting) for setting in settings]
    if (peer := in_r("mgcv", MGCV, tables)) is not None:
        pairs = zip(peer, tables, strict=True)
        found["÷ mgcv's"] = [np.mean((link - table["eta"]) ** 2) for link, table in pairs]
    means = found.groupby(["family", "curve"], sort=False).mean()
    if peer is not None:
        means["÷ mgcv's"] = means["squared error"] / means["÷ mgcv's"]
    show("Smooths, on the scale of the link; shares are per cent", means)


if __name__ == "__main__":
    main()
