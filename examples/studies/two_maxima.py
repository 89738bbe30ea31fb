"""Whether MixedGLM finds the highest maximum, where a few tiny groups lie far out.

Run: python -m examples.studies.two_maxima
"""

import numpy as np
import pandas as pd

from examples.common import in_r, options, repeat, show
from skmixed import MixedGLM

# The random terms, and those of each model that has one fewer.
STRUCTURES = {
    "(1 | g)": [""],
    "(1 | g) + (1 | h)": ["(1 | g)", "(1 | h)"],
    "(1 | g) + (1 | part)": ["(1 | g)", "(1 | part)"],
    "(x | g)": ["(1 | g)", "(0 + x | g)"],
}
LME4 = """function(d) {
  f <- as.formula(d$formula[1])
  one <- d$terms[1] == "(1 | g)"
  tryCatch(if (d$family[1] == "gaussian") c(logLik(lmer(f, d))) else {
    control <- glmerControl(calc.derivs = FALSE)
    fit <- glmer(f, d, poisson, nAGQ = if (one) 25 else 1, control = control)
    # With several nodes, lme4 measures from the saturated model.
    c(logLik(fit)) + one * sum(dpois(d$y, d$y, log = TRUE))
  }, error = function(e) NA)
}"""
FIRST_SEED = 20_000


def design(seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    family, terms = ("gaussian", "poisson")[seed % 2], list(STRUCTURES)[seed // 2 % 4]
    n_large, n_tiny = rng.integers(3, 16), rng.integers(1, 5)
    sizes = np.r_[rng.integers(15, 100, n_large), rng.integers(1, 3, n_tiny)]
    g = np.repeat(np.arange(len(sizes)), sizes)
    x, h, part = (
        rng.normal(size=len(g)),
        rng.integers(6, size=len(g)),
        3 * g + np.arange(len(g)) % 3,
    )
    far = rng.uniform(3, 9, n_tiny) * rng.choice([-1, 1], n_tiny)
    if family == "poisson":
        far = np.where(far > 0, far / 3, far / 2)
    effects = np.r_[rng.choice([0, 0.05, 0.15]) * rng.normal(size=n_large), far]
    eta = 0.8 + 0.3 * (g % 2) + 0.2 * x + effects[g]
    other = h if "h" in terms else part if "part" in terms else 0 * g
    eta += rng.choice([0, 0.1, 0.4]) * rng.normal(size=other.max() + 1)[other]
    y = rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta))
    table = pd.DataFrame({"g": g, "h": h, "part": part, "t": g % 2, "x": x, "y": y})
    return table.assign(family=family, terms=terms, formula=f"y ~ t + x + {terms}")


def trial(seed: int) -> list[dict]:
    """By the integrator that lme4 has for the model."""
    table = design(seed)
    family, terms = table["family"][0], table["terms"][0]
    model = MixedGLM(family=family, integration="auto" if terms == "(1 | g)" else "laplace")
    whole, *fewer = (
        model.set_params(formula=f"y ~ t + x + {own or 1}").fit(table).log_likelihood_
        for own in (terms, *STRUCTURES[terms])
    )
    return [{"family": family, "terms": terms, "value": whole, "a smaller model": max(fewer)}]


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (16 if options(__doc__).small else 1000))
    found = repeat(trial, ((seed,) for seed in seeds)).set_index(["family", "terms"])
    if (peer := in_r("lme4", LME4, [design(seed) for seed in seeds])) is not None:
        found["lme4"] = np.array(peer, dtype=float).ravel()
    gaps = found.drop(columns="value").sub(found["value"], axis=0)
    counts = (gaps > 0.01).add_prefix("below ").assign(designs=1)
    if peer is not None:
        counts["above lme4"] = gaps["lme4"] < -0.01
    show("Fits more than 0.01 away in log-likelihood", counts.groupby(["family", "terms"]).sum())


if __name__ == "__main__":
    main()
