"""SkewLaplaceRI and BayesENQuantile: effective draws, the cost of slopes, and growth."""

import numpy as np
import pandas as pd

from examples.benchmarks import peers
from examples.benchmarks.harness import ESS, Contender, race, sample_with
from examples.common import private_data
from skmixed import BayesENQuantile, SkewLaplaceRI
from skmixed.datasets import make_quantile_panel

SKEW_LAPLACE = """model {
  for (i in 1:length(y)) {
    V[i] ~ dexp(0.5)
    y[i] ~ dnorm(inprod(X[i, ], beta) + b[g[i]] + gamma[1] * V[i], precision[1] / V[i])
  }
  for (j in 1:max(g)) {
    W[j] ~ dexp(0.5)
    b[j] ~ dnorm(gamma[2] * W[j], precision[2] / W[j])
  }
  for (k in 1:8) { beta[k] ~ dnorm(0, 0.001) }
  for (k in 1:2) {
    gamma[k] ~ dnorm(0, 0.001)
    precision[k] ~ dgamma(0.1, 0.1)
    sigma2[k] <- 1 / precision[k]
  }
}"""
# At the median, with normal effects in place of the elastic net: an easier model than ours.
MEDIAN = """model {
  for (i in 1:length(y)) {
    e[i] ~ dexp(0.25 * rate)
    y[i] ~ dnorm(inprod(X[i, ], beta) + u[g[i]], rate / (2 * e[i]))
  }
  for (j in 1:max(g)) { u[j] ~ dnorm(0, group_precision) }
  for (k in 1:9) { beta[k] ~ dnorm(0, 0.01) }
  rate ~ dgamma(0.01, 0.01)
  group_precision ~ dgamma(0.01, 0.01)
}"""


def on_tax(tool: str, table: pd.DataFrame) -> dict:
    table = table[table["LNTAX"] > 0]
    table = table[table.groupby("SUBJECT")["SUBJECT"].transform("size") >= 3]
    X, y = (
        table[["SUBJECT", "LNTPI", "MS", "HH", "DEPEND", "AGE", "MR", "EMP", "PREP"]],
        table["LNTAX"],
    )
    if tool == "JAGS":
        data = {"X": X.to_numpy()[:, 1:], "y": y.to_numpy(), "g": pd.factorize(X["SUBJECT"])[0] + 1}
        cost, means = peers.jags(SKEW_LAPLACE, data, ["beta", "gamma", "sigma2"], 5000)
        return cost | {"LNTPI": means["beta[1]"], "γb": means["gamma[2]"]}
    model = SkewLaplaceRI(group_col="SUBJECT", prior="vague", fit_intercept=False, random_state=0)
    return sample_with(model, X, y, repeats=5) | {
        "LNTPI": model.coef_[0],
        "γb": model.effect_gamma_,
    }


def on_panel(tool: str, penalty: str = "elastic_net") -> dict:
    X, y = make_quantile_panel(random_state=0)
    features = list(X.columns[1:])
    if tool == "JAGS":
        data = {
            "X": peers.with_ones(X[features]),
            "y": y.to_numpy(),
            "g": X["group"].to_numpy() + 1,
        }
        cost, means = peers.jags(MEDIAN, data, ["beta", "rate", "group_precision"], 5000)
        coef = [means[f"beta[{k}]"] for k in range(2, 10)]
    elif tool == "Bambi":
        formula, names = (
            f"y ~ {' + '.join(features)} + (1|group)",
            ["Intercept", *features, "b", "1|group_sigma"],
        )
        cost, means = peers.bambi(
            formula, X.assign(y=y), names, family="asymmetriclaplace", priors={"kappa": 1.0}
        )
        coef = [float(means[name]) for name in features]
    else:
        model = BayesENQuantile(group_col="group", penalty=penalty, random_state=0)
        cost, coef = sample_with(model, X, y, repeats=5), model.coef_
    return cost | {
        "RMSE of β": np.sqrt(np.mean((np.array(coef) - [3, 1.5, 0, 0, 2, 0, 0, 0]) ** 2))
    }


def growth(estimator: type, n_groups: int) -> dict:
    model = estimator(
        group_col="group", n_chains=1, n_warmup=50, n_draws=50, thin=3, random_state=0
    )
    cost = sample_with(
        model, *make_quantile_panel(n_groups, random_state=0), repeats=1 if n_groups > 10**5 else 3
    )
    del cost[ESS]
    return cost | {"slope of 3": model.coef_[0]}


def with_slope(estimator: type, slope: bool, n_groups: int) -> dict:
    X, y = make_quantile_panel(n_groups, random_state=0)
    y = y + X["x1"] * np.random.default_rng(0).normal(size=n_groups)[X["group"]] * slope
    model = estimator(group_col="group", slope_cols=["x1"] if slope else None, random_state=0)
    return sample_with(model, X, y, repeats=2) | {"slope of 3": model.coef_[0]}


def run(small: bool) -> None:
    if (table := private_data("taxprep")) is not None and not small:
        race(
            "Skew-Laplace errors and effects on the tax panel",
            [
                Contender("JAGS, 4 × 5,000 draws", on_tax, ("JAGS", table)),
                Contender("skmixed", on_tax, ("skmixed", table)),
            ],
        )
    race(
        "Median regression on 100 subjects × 5 visits",
        [
            Contender("JAGS, normal effects, 4 × 5,000 draws", on_panel, ("JAGS",)),
            Contender("skmixed, default", on_panel, ("skmixed",)),
            Contender("skmixed, ridge (normal effects)", on_panel, ("skmixed", "ridge")),
            Contender("Bambi with nutpie, normal effects", on_panel, ("Bambi",)),
        ],
    )
    for estimator in (SkewLaplaceRI, BayesENQuantile)[: 1 if small else 2]:
        n_groups = 20 if small else 500
        race(
            f"The cost of a random slope in {estimator.__name__}, {n_groups} subjects × 5 visits",
            [
                Contender("intercept", with_slope, (estimator, False, n_groups)),
                Contender("intercept and slope", with_slope, (estimator, True, n_groups)),
            ],
        )
        sizes = (100,) if small else (20_000, 200_000)
        race(
            f"Growth of {estimator.__name__}, 200 sweeps",
            [Contender(f"{5 * n:,} rows", growth, (estimator, n)) for n in sizes],
        )
