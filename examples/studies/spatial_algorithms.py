"""Hosseini and Karimi's table of estimates, with times, and the coverage of the intervals.

Run: python -m examples.studies.spatial_algorithms
"""

import time
from itertools import product

from examples.common import options, repeat, show
from skmixed import SpatialGLMM_APEM
from skmixed.datasets import make_spatial

ROLES = {"coord_cols": ["east", "north"], "trials_col": "trials", "family": "binomial"}
TRUTH = {"σ²": 0.5, "φ": 1.0}
# Each algorithm's options and its number of data sets.
ALGORITHMS = {
    "default": ({}, 200),
    "apem": ({"algorithm": "apem"}, 200),
    "apem, radius 3": ({"radius": 3}, 200),
    "apem as printed, radius 3": ({"radius": 3, "refine": False}, 200),
    "qpem, radius 3": ({"radius": 3, "algorithm": "qpem"}, 200),
    "laplace": ({"algorithm": "laplace"}, 200),
    "aemg": ({"algorithm": "aemg"}, 200),
    "mcemg": ({"algorithm": "mcemg"}, 10),
}


def estimates(n_sites: int, nu: float, name: str, seed: int) -> list[dict]:
    X, y = make_spatial(n_sites, nu=nu, random_state=seed)
    model = SpatialGLMM_APEM(nu=nu, random_state=seed, **ROLES, **ALGORITHMS[name][0])
    began = time.perf_counter()
    model.fit(X, y)
    found = {"σ²": model.spatial_variance_, "φ": model.length_scale_}
    squares = {f"MSE {key}": (found[key] - TRUTH[key]) ** 2 for key in TRUTH}
    return [
        {"ν": nu, "algorithm": name, **found, **squares, "seconds": time.perf_counter() - began}
    ]


def coverage(n_sites: int, seed: int) -> list[dict]:
    X, y = make_spatial(n_sites, coef=[0.5], random_state=seed)
    table = SpatialGLMM_APEM(random_state=seed, **ROLES).fit(X, y).summary()
    truth = [0, 0.5, *TRUTH.values()]
    covered = (table["lower"] < truth) & (truth < table["upper"])
    return [{"sites": n_sites, **covered.astype(float)}]


def main() -> None:
    small = options(__doc__).small
    n_sites = 100 if small else 400
    settings = [
        (n_sites, nu, name, seed)
        for nu, name in product((1.5, 2.5), ALGORITHMS)
        for seed in range(1 if small else ALGORITHMS[name][1])
    ]
    groups = repeat(estimates, settings).groupby(["ν", "algorithm"], sort=False)
    show(
        "Mean estimates of σ² = 0.5 and φ = 1",
        groups.mean().assign(seconds=groups["seconds"].median()),
    )
    found = repeat(coverage, product([n_sites], range(1 if small else 200)))
    show(
        "Coverage of the default's 95% intervals, with a covariate x1",
        found.groupby("sites").mean(),
    )


if __name__ == "__main__":
    main()
