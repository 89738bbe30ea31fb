"""How often MixedGLM's intervals cover, on data from the model and on held-out owls.

Run: python -m examples.studies.mixed_glm_coverage
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.model_selection import GroupKFold, KFold

from examples.common import options, private_data, repeat, show
from skmixed import MixedGLM

TRUTH = pd.Series({"intercept": 0.5, "between": 0.4, "within": 0.3})
# Random terms, levels of a, levels of b, and rows. `between` varies only between levels of a.
DESIGNS = {
    "six groups": ("(1 | a)", 6, 1, 60),
    "six groups, slope": ("(within | a)", 6, 1, 60),
    "six groups, independent slope": ("(within || a)", 6, 1, 60),
    "ten groups, slope": ("(within | a)", 10, 1, 100),
    "six groups, nested": ("(1 | a/b)", 6, 4, 120),
    "nested": ("(1 | a/b)", 30, 4, 600),
    "crossed": ("(within | a) + (1 | b)", 40, 25, 600),
}
SETTINGS = [(design, "gaussian") for design in DESIGNS] + [
    ("nested", "poisson"),
    ("nested", "gamma"),
    ("crossed", "binomial"),
    ("crossed", "negative_binomial"),
]
DRAW = {
    "gaussian": lambda rng, eta: rng.normal(eta, 0.5),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta)),
    "negative_binomial": lambda rng, eta: rng.poisson(rng.gamma(3, np.exp(eta) / 3)),
    "gamma": lambda rng, eta: rng.gamma(5, np.exp(eta) / 5),
}


def trial(design: str, family: str, seed: int) -> list[dict]:
    terms, n_a, n_b, n_rows = DESIGNS[design]
    rng, nested = np.random.default_rng(seed), "/" in terms
    between, intercepts = rng.normal(size=2 * n_a), rng.normal(0, 0.7, 2 * n_a)
    slopes = rng.normal(0, 0.3, 2 * n_a) * ("within" in terms)
    of_b = rng.normal(0, 0.5, (2 * n_a, 2 * n_b)) * (n_b > 1)

    def rows(n: int, new_a: bool, new_b: bool) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        a, b = np.arange(n) % n_a + new_a * n_a, rng.integers(n_b, size=n) + new_b * n_b
        X = pd.DataFrame({"a": a, "b": b, "between": between[a], "within": rng.normal(size=n)})
        eta = TRUTH["intercept"] + X[TRUTH.index[1:]].to_numpy() @ TRUTH.to_numpy()[1:]
        eta += intercepts[a] + slopes[a] * X["within"].to_numpy() + of_b[a * nested, b]
        return X, eta, DRAW[family](rng, eta)

    X, _, y = rows(n_rows, False, False)
    model = MixedGLM(f"between + within + {terms}", family=family).fit(X, y)
    table = model.summary().loc[TRUTH.index]
    found = dict(100.0 * TRUTH.between(table["lower"], table["upper"]))
    for new_a, new_b in product([False, True], repeat=2):
        if (n_b == 1 and new_b) or (nested and new_a and not new_b):
            continue
        X, eta, y = rows(60, new_a, new_b)
        # A count's own interval must cover more than it says, so its rate is judged instead.
        discrete = family not in ("gaussian", "gamma")
        bounds = model.predict_interval(X, **({"kind": "rate"} if discrete else {}))
        target = (expit if family == "binomial" else np.exp)(eta) if discrete else y
        mix = f"a {'new' if new_a else 'known'}, b {'new' if new_b else 'known'}"
        found[mix] = 100 * np.mean((bounds[:, 0] <= target) & (target <= bounds[:, 1]))
    return [{"design": design, "family": family, **found}]


def owls(table: pd.DataFrame) -> pd.DataFrame:
    formula = "SiblingNegotiation ~ FoodTreatment + ArrivalTime + offset(logBroodSize) + (1 | Nest)"
    splitters = {"known nests": KFold(10, shuffle=True, random_state=0), "new nests": GroupKFold(9)}
    found, y = pd.DataFrame(), table["SiblingNegotiation"].to_numpy()
    for family, (name, splitter) in product(("poisson", "negative_binomial"), splitters.items()):
        bounds = np.empty((len(y), 2))
        for train, test in splitter.split(table, y, table["Nest"] if "new" in name else None):
            model = MixedGLM(formula, family=family).fit(table.iloc[train])
            bounds[test] = model.predict_interval(table.iloc[test])
        found.loc[family, name] = 100 * np.mean((bounds[:, 0] <= y) & (y <= bounds[:, 1]))
    return found.rename_axis("family")


if __name__ == "__main__":
    n_sets = 2 if options(__doc__).small else 1000
    results = repeat(trial, [(*setting, seed) for setting in SETTINGS for seed in range(n_sets)])
    means = results.groupby(["design", "family"], sort=False).mean()
    show(f"95% intervals of coefficients, in {n_sets} data sets", means[TRUTH.index])
    show("90% prediction intervals; for counts, of the rate", means.drop(columns=TRUTH.index))
    if (table := private_data("owls")) is not None:
        with warnings.catch_warnings(action="ignore"):  # the Poisson is warned of
            show("90% prediction intervals on owls, held out", owls(table))
