"""Writes the fixtures of a new format version: `python tests/saved/write.py`.

Those of a released version are never rewritten: every later release must load them.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import Ridge

sys.path.insert(0, str(Path(__file__).parent.parent))

from support import CASES, observe, quietly

import skmixed
from skmixed.core.saving import FORMAT_VERSION


def fitted_models():
    priors = {
        "RandomInterceptSMCMC": skmixed.RandomInterceptPrior(),
        "SkewLaplaceRI": skmixed.SkewLaplacePrior(),
        "BayesENQuantile": skmixed.QuantilePrior(),
        "DataCloningGLMM": skmixed.CloningPrior(),
    }
    for case in CASES:
        X, y = (part[:80] for part in case.data())
        options = {"n_draws": 20, "prior": priors[case.name]} if case.name in priors else {}
        if case.name == "DataCloningGLMM" and case.family == "gaussian":
            options["slope_cols"] = ["a"]
        model, rows = (
            case.model(**options),
            [*X[:4].to_dict("records"), *case.as_new(X)[:2].to_dict("records")],
        )
        yield repr(case), clone(model).fit(X, y), rows
        if case.name == "PenalizedQuantileRI":
            yield "MultiQuantile", skmixed.MultiQuantile(model).fit(X, y), rows
        if case.spatial and case.family == "poisson":
            yield "MixedClassifier", skmixed.MixedClassifier(model).fit(X, y > 5), rows
    yield from richer_models()


def richer_models():
    """Formulas, slopes and the remaining samplers."""
    fixed, short = "y ~ ns(a, df=2) + scale(b) * kind", {"n_draws": 20, "random_state": 0}
    case = next(case for case in CASES if case.crossed)
    X, y = (part[:120] for part in case.data())
    X = X.assign(y=y, count=np.round(np.exp(y)))
    rows = [*X[:4].to_dict("records"), *case.as_new(X)[:2].to_dict("records")]
    models = {
        "slopes": [
            skmixed.MixedGLM(f"{fixed} + (a || g) + (1 | h/kind)"),
            skmixed.RandomInterceptSMCMC(f"{fixed} + (a | g) + (1 | h)", **short),
            skmixed.SkewLaplaceRI(f"{fixed} + (a | g)", **short),
            skmixed.BayesENQuantile(f"{fixed} + (a | g)", **short),
            skmixed.DataCloningGLMM("count ~ a + (a | g)", family="negative_binomial", **short),
        ],
        "smooths": [
            skmixed.MixedGLM("log(count + 1) ~ C(kind, contr.sum) + s(a, by=kind) + (1 | g)")
        ],
        "ridge": [
            skmixed.MixedGLM(
                "I(y > 0) ~ a + kind + (1 | g)", family="binomial", link="probit", penalty="ridge"
            )
        ],
        "matern": [skmixed.MixedGLM("y ~ a + (1 | h) + matern(b | g)")],
        "ar1": [skmixed.MixedGLM("count ~ a + ar1(b | g)", family="poisson")],
        "variational": [
            skmixed.BayesENQuantile(f"{fixed} + (1 | g)", sampler="variational", **short)
        ],
        "forecast": [
            skmixed.BayesENQuantile(
                "count ~ s(a) + (1 | g)", time_col="b", sampler="variational", **short
            )
        ],
        "spread": [skmixed.MixedGLM("y ~ a + (1 | g)", dispersion_formula="b + offset(a / 4)")],
        "hurdle": [
            skmixed.MixedGLM(
                "count ~ a + (1 | g)", family="gamma", zero_formula="a", dispersion_formula="kind"
            )
        ],
        "ratings": [
            skmixed.DataCloningGLMM(
                "I((y > 0) + (y > 1)) ~ a + (1 | g)", family="ordinal", link="probit", **short
            )
        ],
        "pairs": [
            skmixed.SpatialGLMM_APEM("count ~ kind", coord_cols=["a", "b"], algorithm="apem")
        ],
    }
    maps = {"family": "tweedie", "coord_cols": ["a", "b"]}
    models["groups"] = [skmixed.SpatialGLMM_APEM("count ~ s(y) + (1 | h)", **maps)]
    for label, estimators in models.items():
        for model in estimators:
            yield f"{type(model).__name__}-{label}", model.fit(X), rows
    model = skmixed.MixedGLM("count ~ a + (1 | g)", family="poisson").fit(X[10:])
    yield "MixedGLM-conditioned", model.condition(X[:10]), rows
    used = ["g", "a", "b"]
    rows, counts = [{name: row[name] for name in used} for row in rows], X["count"]
    poisson = skmixed.MixedGLM(group_col="g", family="poisson")
    yield (
        "MixedLearner",
        skmixed.MixedLearner(Ridge(), poisson, random_state=0).fit(X[used], counts),
        rows,
    )
    yield "MixedEncoder", skmixed.MixedEncoder("g").fit(X[used], y), rows
    ratings = skmixed.MixedClassifier(skmixed.MixedGLM(group_col="g", family="ordinal"))
    yield "MixedClassifier-ordinal", ratings.fit(X[used], np.minimum(counts, 2).astype(int)), rows


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format-{FORMAT_VERSION}"
    folder.mkdir()
    with quietly():
        for name, model, rows in fitted_models():
            saved = {
                "model": model,
                "rows": rows,
                "observed": observe(model, rows),
                "attributes": [a for a in vars(model) if a[0] != "_"],
            }
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(saved, protocol=5))
