"""MixedLearner against GPBoost with the same trees. `examples.studies.learner` has their losses."""

import numpy as np
import pandas as pd

from examples.benchmarks.harness import SECONDS, Contender, measure, results
from examples.common import show
from examples.studies.learner_data import REPORTED, load, split
from examples.studies.learner_rivals import boost, learner, tune


def ours(name: str, n_rows: int, early_stopping: bool) -> dict:
    train, _ = split(load(name, n_rows), 0)
    learner(train, max_iter=1).fit(train.X, train.y)  # loads the code
    return measure(lambda: learner(train, early_stopping=early_stopping).fit(train.X, train.y))[1]


def theirs(name: str, n_rows: int) -> dict:
    """It has no rate that suits every y, so it is tuned: three rates, each stopped early."""
    train, _ = split(load(name, n_rows), 0)
    boost(train, 0.1, 1)  # loads the code
    settings, tuning = measure(lambda: tune(train, 0))
    last = measure(lambda: boost(train, *settings))[1][SECONDS]
    return {SECONDS: tuning[SECONDS] + last, "last fit": last}


def run(small: bool) -> None:
    times, n_rows = {}, 600 if small else 6000
    for name in REPORTED[:1] if small else REPORTED:
        found = results(
            [
                Contender("skmixed", ours, (name, n_rows, False)),
                Contender("skmixed, stopping early", ours, (name, n_rows, True)),
                Contender("GPBoost, with its tuning", theirs, (name, n_rows)),
            ]
        )
        times[name] = found[SECONDS].to_dict()
        if "last fit" in found:
            times[name]["GPBoost's last fit"] = found["last fit"].iloc[-1]
    table = pd.DataFrame(times).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    show("Trees with random effects, in seconds", table.rename_axis("table"))
