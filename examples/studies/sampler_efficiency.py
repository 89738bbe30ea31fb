"""Farokhi and Golalizadeh's comparison of effective sample sizes, in 100,000 sweeps.

Run: python -m examples.studies.sampler_efficiency
"""

import time
import warnings

import pandas as pd

from examples.common import options, private_data, show
from skmixed import RandomInterceptSMCMC
from skmixed.datasets import make_random_intercept

# Their tables 3 and 4, which do not say which parameter's ESS they give.
PUBLISHED = {
    "no features": {"gibbs": 37421, "smcmc": 95741, "smcmc1": 95882, "smcmc2": 96396},
    "age": {"gibbs": 25876, "smcmc": 88735, "smcmc1": 88432, "smcmc2": 88932},
}


def main() -> None:
    n_draws, table = 2000 if options(__doc__).small else 100_000, private_data("cholesterol_twisk")
    if table is None:
        print("Using simulated data of the same size.\n")
        X, y = make_random_intercept(random_state=0)
        table = pd.DataFrame({"doctor": X["group"], "age": X["x1"], "chol": y})
    designs = {"no features": (table, []), "age": (table.groupby("doctor").head(36), ["age"])}
    rows = []
    for design, (data, features) in designs.items():
        X, y = data[["doctor", *features]], data["chol"]
        for sampler in ("gibbs", "smcmc", "smcmc1", "smcmc2", "collapsed"):
            model = RandomInterceptSMCMC(
                group_col="doctor", sampler=sampler, prior="vague", n_chains=1, random_state=0
            )
            with warnings.catch_warnings(action="ignore"):
                model.fit(X, y)  # compiles
                began = time.perf_counter()
                model.set_params(n_draws=n_draws).fit(X, y)
            seconds, sizes = time.perf_counter() - began, model.summary()["ess_bulk"].drop("icc")
            rows.append(
                {
                    "model": design,
                    "sampler": sampler,
                    "ESS, intercept": sizes["intercept"],
                    "ESS, group variance": sizes["group_variance"],
                    "ESS, mean": sizes.mean(),
                    "ESS, paper": float(PUBLISHED[design].get(sampler, "nan")),
                    "seconds": seconds,
                }
            )
    show("Effective sample sizes", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
