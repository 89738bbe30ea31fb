"""The README's ratios, each as its range over several runs."""

from collections.abc import Callable

import pandas as pd

from examples.benchmarks import cloning, gaussian, hierarchies, mixed_glm, mixtures, spatial
from examples.benchmarks.harness import ESS, RATIO, Contender, results
from examples.common import private_data, show

N_RUNS = 3


def against(peer: str, function: Callable[..., dict], *arguments: object) -> list[Contender]:
    return [Contender(tool, function, (tool, *arguments)) for tool in ("skmixed", peer)]


def pairs() -> dict[str, list[Contender]]:
    """Ours, then the peer."""
    found = {
        "MixedGLM on InstEval": against("glmm", mixed_glm.fit_with, "InstEval"),
        "MixedGLM on Chem97": against("lme4", mixed_glm.fit_with, "Chem97"),
        "MixedGLM on a million counts": against("GPBoost", mixed_glm.fit_with, "counts", 10**6),
        "MixedGLM on sleepstudy": against("glmm", mixed_glm.fit_with, "sleepstudy"),
        "Gaussian posterior of Exam": [
            Contender("skmixed", gaussian.ours_on_exam, (1000,)),
            Contender("JAGS", gaussian.jags_on_exam, (5000,)),
        ],
        "Quantile posterior": against("JAGS", mixtures.on_panel),
        "Five clones of cbpp": [
            Contender("skmixed", cloning.on_cbpp, ("auto", 1000)),
            Contender("JAGS", cloning.on_cbpp, ("JAGS", 5000)),
        ],
    }
    for name in ("ScotsSec", "sleepstudy"):
        found[f"Gaussian posterior of {name}"] = [
            Contender("skmixed", hierarchies.ours, (name, 1000)),
            Contender("JAGS", hierarchies.jags, (name,)),
        ]
    if (table := private_data("taxprep")) is not None:
        found["Skew-Laplace posterior of the tax panel"] = against("JAGS", mixtures.on_tax, table)
    if (table := private_data("hemlock_mi")) is not None:
        data = table.drop(columns="TSCA"), table["TSCA"]
        found["Hemlock, fit and predict"] = against("GPBoost", spatial.held_out, *data)
    return found


def run(small: bool) -> None:
    chosen, rows = pairs(), []
    for _ in range(1 if small else N_RUNS):
        for task in ["MixedGLM on sleepstudy"] if small else chosen:
            table = results(chosen[task])
            lead = table[RATIO].iloc[-1] ** (-1 if ESS in table else 1)
            rows.append((task, table.index[-1], "ESS/s" if ESS in table else "time", lead))
    leads = pd.DataFrame(rows, columns=["task", "peer", "by", "lead"])
    ranges = leads.groupby(["task", "peer", "by"], sort=False)["lead"].agg(["min", "max"])
    show(
        "How many times faster than the peer", ranges.drop("skmixed", level="peer", errors="ignore")
    )
