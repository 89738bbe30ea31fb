"""The plots draw the model's numbers, and users' text as text."""

import numpy as np
import pytest
from chance import z_bound
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import CASES, grouped_cases, predictive_cases, spatial_cases

from skmixed import MultiQuantile, RandomInterceptSMCMC, keep_columns, plotting
from skmixed.datasets import make_skew_laplace

HOSTILE = r"$\nosuchcommand{$ 5%"


@grouped_cases
def test_random_effects(case):
    _, ax = pyplot.subplots()
    display = plotting.plot_random_effects(case.fitted(), ax=ax)
    assert display.ax_ is ax
    expected = case.fitted().random_effects_["intercept"].sort_values()
    assert_array_equal(ax.lines[-1].get_xdata(), expected)
    assert [label.get_text() for label in ax.get_yticklabels()] == [str(g) for g in expected.index]
    widths = display.data_["upper"] - display.data_["lower"]
    widths /= 3 if case.family == "ordinal" else 1  # as its effects are
    widths /= 1.5 if case.zeros else 1  # a zero says little of its group
    assert (
        not widths.any() if case.name == "PenalizedQuantileRI" else widths.between(0.2, 2.5).all()
    )


@predictive_cases
def test_residuals_of_a_right_model_stay_near_the_band(case):
    data = plotting.plot_residuals(case.fitted(), *case.data()).data_
    assert list(data.index.unique("level")) == ["within", "between"]
    # Neighbouring points leave the 95% band together. Once it is widened so that each leaves it
    # with a quarter of the risk, Markov's inequality bounds the chance that a quarter of them do.
    widening = z_bound(4) / ndtri(0.975)
    low, high = (widening * (data[side] - data["expected"]) for side in ("lower", "upper"))
    assert (data["observed"] - data["expected"]).between(low, high).mean() > 0.75


def test_residuals_show_a_wrong_distribution():
    X, y = make_skew_laplace(error_gamma=-0.3, random_state=0)
    model = make_pipeline(
        keep_columns(StandardScaler(), "group"),
        RandomInterceptSMCMC(group_col="group", random_state=0),
    )
    data = plotting.plot_residuals(model.fit(X, y), X, y).data_.loc["within"]
    assert data["observed"].between(data["lower"], data["upper"]).mean() < 0.4  # 0.17 ± 0.03


@spatial_cases
@pytest.mark.parametrize("metric", ["euclidean", "lonlat"])
def test_maps(case, metric):
    X, y = case.data()
    model = case.fit(X, y, metric=metric)
    data = plotting.plot_spatial_map(model, X).data_
    assert_array_equal(data[["estimate", "std"]].T, model.predict(X, kind="rate", return_std=True))
    data = plotting.plot_spatial_map(model, resolution=12).data_
    assert_allclose(data[["east", "north"]].min(), X[["east", "north"]].min())
    grid = X.iloc[[0] * len(data)].assign(
        east=data["east"].to_numpy(), north=data["north"].to_numpy()
    )
    assert_allclose(
        data["estimate"],
        model.predict(grid, kind="link") - model.predict(grid, kind="link", random_effects=False),
        atol=1e-9,
    )


def test_cloning_diagnostics_divide_one_axes():
    model, (figure, ax) = CASES[4].fitted(), pyplot.subplots()
    display = plotting.plot_cloning_diagnostics(model, ax=ax)
    assert display.figure_ is figure
    assert_array_equal(
        [panel.lines[0].get_ydata() for panel in display.ax_], model.cloning_diagnostics_.T
    )
    with pytest.raises(ValueError, match="needs a DataCloningGLMM"):
        plotting.plot_cloning_diagnostics(CASES[0].fitted())
    with pytest.raises(ValueError, match="3 panels"):
        plotting.plot_cloning_diagnostics(model, ax=pyplot.subplots(2)[1])


def test_users_text_stays_text():
    X, y = CASES[3].data()
    X = X.assign(g=HOSTILE + X["g"].astype(str)).rename(columns={"g": HOSTILE, "a": HOSTILE + "a"})
    model = MultiQuantile(CASES[3].model(group_col=HOSTILE), [0.7, 0.3]).fit(X, y)
    paths = plotting.plot_quantile_coefficients(model)
    assert paths.ax_[1].get_title() == HOSTILE + "a"
    assert_array_equal(
        paths.ax_[1].lines[0].get_ydata(), [fit.coef_[0] for fit in model.estimators_[::-1]]
    )
    places, counts = CASES[7].data()
    spatial = CASES[7].fit(
        places.rename(columns={"east": HOSTILE}), counts, coord_cols=[HOSTILE, "north"]
    )
    for display in (
        paths,
        plotting.plot_random_effects(model.estimators_[0]),
        plotting.plot_spatial_map(spatial),
    ):
        display.figure_.canvas.draw()  # as mathtext, this would raise
        assert np.asarray(display.figure_.canvas.buffer_rgba()).std() > 0
