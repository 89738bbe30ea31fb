"""How often SkewLaplaceRI warns that it misses the mean: on its own model, and where it does.

Run: python -m examples.studies.skew_laplace_mean
"""

import warnings

import numpy as np

from examples.common import options, repeat, show
from skmixed import SkewLaplaceRI

# Groups, rows in each, the means of the two exponential sides, and what else the design has.
DESIGNS = {
    "4 groups": (4, 10, (1.0, 0.3), ""),
    "pairs, symmetric": (30, 2, (0.7, 0.7), ""),
    "nearly one-sided": (30, 5, (1.0, 0.02), ""),
    "20 rare categories": (30, 5, (1.0, 0.1), "rare"),
    "a log-normal feature": (30, 5, (1.0, 0.3), "leverage"),
    "random slopes": (20, 6, (1.0, 0.3), "slopes"),
    "misfit: spread grows with x": (60, 5, (1.0, 0.02), "spread"),
}


def trial(design: str, seed: int) -> list[dict]:
    n_groups, size, (right, left), extra = DESIGNS[design]
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(n_groups), size)

    def skewed(n: int) -> np.ndarray:
        return rng.exponential(right, n) - rng.exponential(left, n)

    x, levels, errors = rng.normal(size=len(groups)), skewed(n_groups), skewed(len(groups))
    features = [np.exp(1.5 * x) if extra == "leverage" else x, rng.normal(size=n_groups)[groups]]
    if extra == "rare":
        features += list(rng.permutation(len(x)) // 2 == np.arange(20)[:, None])
    y = 0.3 * features[0] + levels[groups] + errors * (np.exp(0.7 * x) if extra == "spread" else 1)
    if extra == "slopes":
        y += x * (0.4 * (levels - right + left) + 0.3 * rng.normal(size=n_groups))[groups]
    slopes = [1] if extra == "slopes" else None
    model = SkewLaplaceRI(group_col=0, slope_cols=slopes, n_chains=1, n_draws=400, thin=3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.set_params(random_state=seed).fit(np.column_stack([groups, *features]), y)
    return [{"design": design, "warned": any("misses" in str(w.message) for w in caught)}]


def main() -> None:
    n_sets = 1 if options(__doc__).small else 200
    found = repeat(trial, ((design, seed) for design in DESIGNS for seed in range(n_sets)))
    table = found.groupby("design", sort=False)["warned"].agg(fits="size", warned="sum")
    show("Warnings that the fit misses the mean", table)


if __name__ == "__main__":
    main()
