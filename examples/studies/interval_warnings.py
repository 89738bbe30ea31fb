"""How often intervals are warned of: on data from the model, and on real longitudinal tables.

Run: python -m examples.studies.interval_warnings
"""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

import skmixed
from examples.common import options, private_data, repeat, show
from skmixed.families import FAMILIES

# Groups, rows in each, the standard deviation of their intercepts, and the formula.
DESIGNS = {
    "4 × 25": (4, 25, 1.0, "x + u + (1 | g)"),
    "12 × 15, large effects": (12, 15, 2.0, "u + (1 | g)"),
    "10 × 4": (10, 4, 0.7, "x + u + (1 | g)"),
    "200 × 2": (200, 2, 1.0, "x + (1 | g)"),
    "150 × 1 or 3, no feature": (150, [1, 1, 3], 0.7, "(1 | g)"),
    "30 × 6, slopes": (30, 6, 0.8, "x + u + (x | g)"),
    "30 × 8, crossed": (30, 8, 0.8, "x + (1 | g) + (1 | h)"),
    "6 × 25, 25 treatments": (6, 25, 0.5, "factor(visit) + (1 | g)"),
}
_CHAINS = {"n_draws": 250, "n_chains": 2, "random_state": 0}
# The estimator, the family of its data, and its share of the seeds.
MODELS: dict[str, tuple[Any, str, float]] = {
    **{
        f"MixedGLM, {family}": (skmixed.MixedGLM(family=family), family, 1.0)
        for family in ("gaussian", "poisson", "binomial", "negative_binomial", "gamma")
    },
    "RandomInterceptSMCMC": (skmixed.RandomInterceptSMCMC(**_CHAINS), "gaussian", 0.5),
    "SkewLaplaceRI": (skmixed.SkewLaplaceRI(**_CHAINS), "skew-Laplace", 0.25),
    "BayesENQuantile": (
        skmixed.BayesENQuantile(sampler="variational", random_state=0),
        "gaussian",
        0.25,
    ),
}
VISITS = {
    "bilirubin": "ns(t, df=2) + f + age + trt + (t | g)",
    "cd4": "t + ddI + oi + (t | g)",
    "cholesterol": "t + sex + age + (t | g)",
    "costs": "t + age0 + female + logc + disea + (1 | g)",
    "depression": "t + pre + bt + (1 | g)",
    "height": "ns(t, df=5) * girl + (t | g)",
    "milk": "ns(t, df=4) + bar + lup + (t | g)",
    "pigs": "ns(t, df=3) + cu + (t | g)",
    "prothrombin": "ns(t, df=3) + pred + (t | g)",
    "soybean": "ns(t, df=3) * P + (t | g)",
    "wages": "ns(t, df=2) + educ + union + married + black + (t | g)",
    "weight": "ns(t, df=5) * girl + (t | g)",
}
_FIRST_SEED = 10_000  # the thresholds were chosen on lower ones


def is_warned(model: Any, X: pd.DataFrame) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.sample_y(X[:1])
    return any("intervals do not suit" in str(warning.message) for warning in caught)


def simulate(design: str, family: str, seed: int) -> tuple[pd.DataFrame, Any]:
    n_groups, sizes, spread, formula = DESIGNS[design]
    rng, groups = (
        np.random.default_rng(seed),
        np.repeat(range(n_groups), np.resize(sizes, n_groups)),
    )

    def noise(size: int) -> Any:
        if family == "skew-Laplace":
            return 0.9 * (rng.exponential(size=size) - 1) - 0.4 * (rng.exponential(size=size) - 1)
        return rng.normal(size=size)

    n = len(groups)
    x, u, h = rng.normal(size=n), rng.normal(size=n_groups)[groups], rng.integers(8, size=n)
    X = pd.DataFrame({"g": groups, "x": x, "u": u, "h": h, "n": rng.integers(1, 20, n)})
    X["visit"] = X.groupby("g").cumcount()
    terms = {
        "x + ": 0.5 * x,
        "u + ": 0.5 * u,
        "(x | g)": 0.4 * rng.normal(size=n_groups)[groups] * x,
        "(1 | h)": 0.5 * rng.normal(size=8)[h],
    }
    eta = 1 + spread * noise(n_groups)[groups]
    eta += sum(values for term, values in terms.items() if term in formula)
    if family in ("gaussian", "skew-Laplace"):
        return X, eta + 0.7 * noise(n)
    record = FAMILIES[family]
    return X, record.draw(eta, X["n"].to_numpy() ** record.has_trials, rng, 3.0)


def false_alarm(name: str, design: str, seed: int) -> list[dict]:
    estimator, family, _ = MODELS[name]
    model = clone(estimator).set_params(formula=DESIGNS[design][-1])
    if family == "binomial":
        model.set_params(trials_col="n")
    X, y = simulate(design, family, seed)
    return [{"model": name, "design": design, "warned": is_warned(model.fit(X, y), X)}]


def held_out(name: str, table: pd.DataFrame) -> list[dict]:
    """Per cent of held-out rows in the 80% interval, by thirds of their predictions."""
    model = skmixed.MixedGLM(f"y ~ {VISITS[name]}")
    row: dict[str, Any] = {"table": name, "warned": is_warned(model.fit(table), table)}
    folds = {
        "new": table["new_fold"],
        "known": np.random.default_rng(0).integers(5, size=len(table)),
    }
    for view, fold in folds.items():
        fitted, inside = np.empty((2, len(table)))
        for held in (np.asarray(fold == k) for k in range(5)):
            lower, upper = model.fit(table[~held]).predict_interval(table[held], 0.8).T
            fitted[held], inside[held] = lower + upper, table["y"][held].between(lower, upper)
        thirds = np.array_split(inside[np.argsort(fitted)], 3)
        row[view] = ", ".join(f"{100 * third.mean():.0f}" for third in thirds)
    return [row]


def main() -> None:
    small = options(__doc__).small
    settings = [
        (name, design, _FIRST_SEED + 1000 * place + seed)
        for (name, (_, _, share)), (place, design) in product(MODELS.items(), enumerate(DESIGNS))
        for seed in range(int((1 if small else 80) * share))
        if "crossed" not in design or name.startswith(("MixedGLM", "RandomIntercept"))
    ]
    found = repeat(false_alarm, settings[:8] if small else settings)
    for by in ("model", "design"):
        counts = found.groupby(by)["warned"].agg(fits="size", warned="sum")
        show(f"False alarms, by {by}", counts)
    tables = {name: private_data(f"visits/{name}") for name in list(VISITS)[: 1 if small else None]}
    if present := [(name, table) for name, table in tables.items() if table is not None]:
        show("Held-out coverage of 80% intervals, by thirds", repeat(held_out, present))


if __name__ == "__main__":
    main()
