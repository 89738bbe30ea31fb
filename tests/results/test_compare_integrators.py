"""`compare` ranks models, and not their integrators."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import quietly

from skmixed import MixedGLM, compare


@pytest.fixture(scope="module")
def fitted():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(10), 4)
    return MixedGLM("(1 | g)").fit(pd.DataFrame({"g": g}), g + rng.normal(size=40))


def integrated(model, integrator, gap=np.nan, better=0.0):
    """The model as if that had given its likelihood, with an AIC lower by `better`."""
    twin, fit = copy.copy(model), model._fit_
    likelihood = replace(fit.likelihood, integrator=integrator, laplace_gap=gap)
    twin._fit_, twin.aic_ = replace(fit, likelihood=likelihood), model.aic_ - better
    return twin


@pytest.mark.parametrize(
    ("integrator", "gap", "better", "size"),
    [
        ("quadrature", 0.5, 2, "1.0"),
        ("quadrature", -11, 100, "22.0"),
        ("quadrature", np.nan, 1000, "an unknown amount"),
        ("propagation", np.nan, 2, "an unknown amount"),
    ],
)
def test_a_gap_that_matters_is_warned_of(fitted, integrator, gap, better, size):
    models = {"a": integrated(fitted, "laplace"), "b": integrated(fitted, integrator, gap, better)}
    with pytest.warns(UserWarning, match=f"'a' is Laplace's.*by {size},.*integration='laplace'"):
        table = compare({"exact": fitted} | models)
    assert table["weight"].isna().all()
    assert table["delta"]["a"] == pytest.approx(better)


@pytest.mark.parametrize(
    ("first", "second", "gap", "better"),
    [
        ("laplace", "quadrature", -0.05, 2),
        ("laplace", "quadrature", 0.5, -100),
        ("laplace", "laplace", np.nan, 2),
        ("laplace", "", np.nan, 2),
        ("", "quadrature", 11, 2),
        ("propagation", "quadrature", 11, 2),
    ],
)
def test_like_with_like_or_a_negligible_gap_is_ranked(fitted, first, second, gap, better):
    table = compare({"a": integrated(fitted, first), "b": integrated(fitted, second, gap, better)})
    assert table["weight"]["b"] == pytest.approx(1 / (1 + np.exp(-better / 2)))


def test_a_factor_of_noise_gains_nothing_by_its_integrator():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(1000), 2)
    X = pd.DataFrame({"g": g, "h": rng.integers(0, 20, len(g))})
    y = rng.poisson(np.exp(rng.normal(size=1000)[g] - 1))
    with quietly():
        one, two = (
            MixedGLM(f, family="poisson").fit(X, y) for f in ("(1 | g)", "(1 | g) + (1 | h)")
        )
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  the approximation may be poor too
        compare({"one": one, "two": two})
    assert any("integration='laplace'" in str(warning.message) for warning in caught)
