"""Other families on a map, groups and smooths beside the field, and `nu="auto"`.

Run: python -m examples.studies.spatial_models
"""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.gaussian_process.kernels import Matern

from examples.common import options, repeat, show
from skmixed import SpatialGLMM_APEM

# The family, and what the formula has beside the two slopes.
SETTINGS = {
    "gaussian": ("gaussian", ""),
    "negative binomial": ("negative_binomial", ""),
    "gamma": ("gamma", ""),
    "tweedie": ("tweedie", ""),
    "gaussian, 15 groups": ("gaussian", " + (1 | g)"),
    "poisson, 15 groups": ("poisson", " + (1 | g)"),
    "gamma, a smooth": ("gamma", " + s(depth)"),
}
SLOPES, N_SITES, N_HELD_OUT = pd.Series({"rough": 0.4, "smooth": -0.3}), 200, 100
MAP = {"coord_cols": ["east", "north"]}


def draw(family: str, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The shapes are 2 and 4. Tweedie's power is 1.5, and its dispersion 1.5."""
    mean = np.exp(eta)
    return {
        "gaussian": lambda: rng.normal(eta, 0.4),
        "poisson": lambda: rng.poisson(mean),
        "negative_binomial": lambda: rng.poisson(rng.gamma(2, mean / 2)),
        "gamma": lambda: rng.gamma(4, mean / 4),
        "tweedie": lambda: rng.gamma(rng.poisson(np.sqrt(mean) / 0.75), 0.75 * np.sqrt(mean)),
    }[family]()


def simulate(family: str, beside: str, nu: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training and held-out sites. One feature is white noise, and the other a wave."""
    rng, n = np.random.default_rng([seed, 1]), N_SITES + N_HELD_OUT
    points = rng.random((n, 2))
    root = np.linalg.cholesky(0.6 * Matern(0.15, nu=nu)(points) + 1e-9 * np.eye(n))
    table = pd.DataFrame(points, columns=MAP["coord_cols"]).assign(
        rough=rng.normal(size=n),
        smooth=np.sqrt(2) * np.sin(points @ [2, 6] + rng.uniform(0, 7)),
        depth=rng.random(n),
        g=rng.integers(15, size=n),
    )
    eta = 1.2 + table[SLOPES.index].to_numpy() @ SLOPES.to_numpy() + root @ rng.normal(size=n)
    eta += ("|" in beside) * rng.normal(0, 0.5, 15)[table["g"]]
    eta += ("depth" in beside) * 0.6 * np.sin(6 * table["depth"].to_numpy())
    table["y"] = draw(family, eta, rng)
    return table[:N_SITES], table[N_SITES:]


def coverage(name: str, seed: int) -> list[dict]:
    family, beside = SETTINGS[name]
    train, test = simulate(family, beside, 1.5, seed)
    model = SpatialGLMM_APEM(f"y ~ rough + smooth{beside}", family=family, **MAP).fit(train)
    table, bounds = model.summary().loc[SLOPES.index], model.predict_interval(test, 0.9)
    row = SLOPES.between(table["lower"], table["upper"]).astype(float).to_dict()
    row["held-out y"] = test["y"].between(*bounds.T).mean()
    return [{"setting": name, **row, "converged": float(model.converged_)}]


def smoothness(nu: float, seed: int) -> list[dict]:
    train, test = simulate("gaussian", "", nu, seed)
    row = {"true ν": nu}
    for name, given in {"true": nu, "auto": "auto", "1.5": 1.5}.items():
        model = SpatialGLMM_APEM("y ~ rough + smooth", family="gaussian", nu=given, **MAP)
        row[name] = np.mean((test["y"] - model.fit(train).predict(test)) ** 2)
    return [row]


if __name__ == "__main__":
    seeds = range(1 if options(__doc__).small else 200)
    found = repeat(coverage, product(SETTINGS, seeds)).groupby("setting", sort=False).mean()
    show("Coverage, in %, of the slopes' 95% intervals and of 90% predictions", 100 * found)
    losses = repeat(smoothness, product((0.5, 1.5, 5.0), seeds)).groupby("true ν").mean()
    excess = 100 * (losses.div(losses.pop("true"), axis=0) - 1)
    show("Held-out squared error above that of the true ν, in %", excess.round(2))
