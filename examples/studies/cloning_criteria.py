"""Eshaghi, Baghishani and Eghbal's two tables: the diagnostics, and the choice of a model.

Run: python -m examples.studies.cloning_criteria
"""

from itertools import product

from examples.common import options, repeat, show
from skmixed import DataCloningGLMM
from skmixed.datasets import make_poisson_glmm

TRUE, OVERFITTED = ["x1", "x2", "x3"], ["x1", "x2", "x3", "x4"]
UNDERFITTED = (["x1"], ["x2"], ["x2", "x3"])
SIZES = (20, 50, 100)


def fit(n: int, n_clones: int, seed: int, features: list[str]) -> DataCloningGLMM:
    X, y = make_poisson_glmm(n, random_state=seed)
    model = DataCloningGLMM(
        group_col="group", n_clones=n_clones, n_chains=2, thin=1, random_state=seed
    )
    return model.fit(X[["group", *features]], y)


def diagnostics(n: int, n_clones: int, seed: int) -> list[dict]:
    return [{"n": n, "k": n_clones, **fit(n, n_clones, seed, TRUE).cloning_diagnostics_.iloc[0]}]


def choice(n: int, n_clones: int, seed: int) -> list[dict]:
    true, *rivals = (
        fit(n, n_clones, seed, features) for features in (TRUE, *UNDERFITTED, OVERFITTED)
    )
    rows = []
    for kind, models in (("underfitted", rivals[:3]), ("overfitted", rivals[3:])):
        wins = {
            name: 100.0
            * all(
                getattr(true, f"{name.lower()}_") < getattr(m, f"{name.lower()}_") for m in models
            )
            for name in ("DCAIC", "DIC", "AIC", "DCBIC")
        }
        rows.append({"k": n_clones, "rivals": kind, "n": n, **wins})
    return rows


def main() -> None:
    small = options(__doc__).small
    sizes, seeds = (SIZES[:1], range(1)) if small else (SIZES, range(100))
    found = repeat(diagnostics, product(sizes, (1, 5, 10), seeds))
    show("Diagnostics of the true model, as medians", found.groupby(["n", "k"]).median())
    found = repeat(choice, product(sizes, (1, 5), seeds))
    show(
        "Per cent of data sets in which the true model beats its rivals",
        found.groupby(["k", "rivals", "n"]).mean(),
    )


if __name__ == "__main__":
    main()
