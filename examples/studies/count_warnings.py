"""How often the warnings of a GLMM fire: on data from the model, and on data that deserve them.

Run: python -m examples.studies.count_warnings
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

from examples.common import options, repeat, show
from skmixed import MixedGLM
from skmixed.families import FAMILIES

WARNINGS = {"overdispersion": "Overdispersion", "exposure": "raw exposure", "mean": "misses the"}
# Groups, rows in each, the intercept, and the standard deviation of the effects.
DESIGNS = {
    "6 × 10": (6, 10, 0.0, 0.7),
    "15 × 4": (15, 4, 1.5, 0.7),
    "60 × 2": (60, 2, 0.0, 1.0),
    "100 × 6, rare": (100, 6, -3.5, 1.5),
}


def trial(family: str, design: str, fault: str, seed: int) -> list[dict]:
    n_groups, size, intercept, spread = DESIGNS[design]
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(n_groups), size)
    months = rng.uniform(1, 12, len(groups))
    # With every other seed the exposure belongs to the group, so that it can mimic the effects.
    months = months[groups] if seed % 2 else months
    X = pd.DataFrame({"g": groups, "x": rng.normal(size=len(groups)), "o": np.log(months)})
    eta = intercept - 1 + 0.4 * X["x"] + X["o"] + spread * rng.normal(size=n_groups)[groups]
    if fault == "overdispersion":
        eta += 0.8 * rng.normal(size=len(X))
    X["o"] = months if fault == "exposure" else X["o"]
    record = FAMILIES[family]
    X["n"] = rng.integers(5, 30, len(X)) if record.has_trials else 1
    y = record.draw(eta.to_numpy(), X["n"].to_numpy(), rng, 1.0)
    model = MixedGLM("x + offset(o) + (1 | g)", family=family)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.set_params(trials_col="n" if record.has_trials else None).fit(X, y)
    texts = " ".join(str(warning.message) for warning in caught)
    fired = {name: 100.0 * (text in texts) for name, text in WARNINGS.items()}
    return [
        {"family": family, "design": design, "fault": fault, **fired, "any": 100.0 * bool(caught)}
    ]


def main() -> None:
    seeds = range(2 if options(__doc__).small else 200)
    families = ["poisson", "binomial", "negative_binomial", "gamma"]
    found = repeat(trial, product(families, DESIGNS, ["none"], seeds)).drop(columns="fault")
    show("Per cent of false alarms", found.groupby(["family", "design"]).mean())
    faults = product(["poisson", "binomial"], DESIGNS, ["overdispersion", "exposure"], seeds[:50])
    found = repeat(trial, faults)
    show("Per cent of faults found", found.groupby(["fault", "family", "design"]).mean())


if __name__ == "__main__":
    main()
