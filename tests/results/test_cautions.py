"""`fit`, `report` and `compare` show one list of cautions."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.exceptions import ConvergenceWarning
from support import ROOT, quietly

from skmixed import MixedClassifier, MixedGLM, MultiQuantile, PenalizedQuantileRI, compare
from skmixed.core.messages import warn
from skmixed.core.parallel import parallel_map
from skmixed.results.records import Deferred


def table():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(20), 6)
    a, x = np.resize(["p", "q", "r"], 120), rng.normal(size=120)
    y = rng.normal(size=20)[g] + rng.normal(size=120)
    columns = {"g": g, "twin": g + 100, "a": a, "x": x, "double": 2 * x, "y": y}
    return pd.DataFrame(columns).assign(n=(a != "p") * (g + 1), ill=np.where(y > 0, "Yes", "yes"))


def squeezed(text):
    return "".join(text.split())


@pytest.mark.parametrize(
    "model",
    [
        MixedGLM("y ~ (1 | g) + (1 | twin)"),
        MixedGLM("n ~ a + (1 | g)", family="poisson"),
        MixedGLM("y ~ x + double + (1 | g)"),
        MixedGLM("y ~ x"),
        MixedClassifier(MixedGLM("ill ~ x + (1 | g)")),
        MultiQuantile(PenalizedQuantileRI("y ~ x + double + (1 | g)"), [0.4, 0.6], n_jobs=2),
    ],
    ids=["unidentified", "separated", "collinear", "no groups", "classes", "quantiles"],
)
def test_all_that_fit_warns_of_is_repeated(model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(table())
    assert caught
    shown = [model.report(), pickle.loads(pickle.dumps(model)).report()]
    if not isinstance(model, MultiQuantile):
        with quietly():
            shown.append(compare({"model": model})["caution"].iloc[0])
    for text in shown:
        assert all(squeezed(str(warning.message)) in squeezed(text) for warning in caught)
        assert "Converged" not in text


def test_a_sound_fit_has_converged_and_no_cautions():
    model = MixedGLM("y ~ x + (1 | g)").fit(table())
    assert "Converged after" in model.report()
    assert "caution" not in compare({"model": model})


def test_compare_only_lists_that_a_model_has_no_groups():
    with quietly():
        models = {f: MixedGLM(f).fit(table()) for f in ("y ~ x", "y ~ x + (1 | g)")}
    cautions = compare(models)["caution"]
    assert cautions["y ~ x"].startswith("No groups")
    assert cautions["y ~ x + (1 | g)"] == ""


class WarnsInWorkers(MixedGLM):
    def _fit(self, design):
        parallel_map(lambda k: warn(f"Worker {k} is stuck.", ConvergenceWarning), [1, 2], 2)
        return super()._fit(design)


class WarnsLate(MixedGLM):
    def _fit(self, design):
        fit = super()._fit(design)
        return replace(fit, rest=Deferred(lambda: warn("The errors are rough.") or fit))


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_a_workers_warning_is_recorded(backend):
    with quietly(), parallel_config(backend):
        model = WarnsInWorkers("y ~ x + (1 | g)").fit(table())
    assert "Caution: Worker 1 is stuck.\nCaution: Worker 2 is stuck." in model.report()
    with pytest.warns(UserWarning, match="A criterion can favour.*is stuck"):
        compare({"model": model})


def test_a_deferred_results_warning_is_recorded():
    model = WarnsLate("y ~ x + (1 | g)").fit(table())
    with pytest.warns(UserWarning, match="rough"):
        model.summary()
    for twin in (model, pickle.loads(pickle.dumps(model))):
        assert twin.report().count("Caution: The errors are rough.") == 1
        assert compare({"model": twin})["caution"].iloc[0] == "The errors are rough."


@pytest.mark.parametrize(
    ("name", "integrator"),
    [
        ("MixedGLM-gaussian-crossed", ""),
        ("MixedGLM-poisson", "quadrature"),
        ("MixedGLM-poisson-crossed", "laplace"),
        ("DataCloningGLMM-gaussian", ""),
        ("DataCloningGLMM-poisson", "quadrature"),
        ("SpatialGLMM_APEM-poisson", "propagation"),
        ("SpatialGLMM_APEM-pairs", ""),
    ],
)
def test_a_model_of_format_2_knows_its_integrator(name, integrator):
    model = pickle.loads((ROOT / f"tests/saved/format-2/{name}.pickle").read_bytes())["model"]
    assert model._fit_.likelihood.integrator == integrator
