"""Maps and the variogram."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from skmixed import SpatialGLMM_APEM
from skmixed.datasets import make_spatial
from skmixed.plotting import plot_spatial_map, plot_variogram

ROLES = {"coord_cols": ["east", "north"], "trials_col": "trials", "family": "binomial"}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def survey():
    X, y = make_spatial(150, layout="random", trials=30, length_scale=2, random_state=0)
    return SpatialGLMM_APEM(**ROLES).fit(X, y), X, y


def grid(low=0.0, high=12.0, size=30):
    ticks = [np.linspace(low, high, size)] * 2
    return pd.MultiIndex.from_product(ticks, names=["east", "north"]).to_frame(index=False)


@pytest.mark.parametrize("form", ["whole", "shuffled with holes", "uneven", "rounded", "turned"])
def test_a_grid_is_a_surface_with_each_value_in_its_place(survey, form):
    points = {
        "whole": grid(),
        "shuffled with holes": grid().sample(frac=0.6, random_state=0),
        "uneven": grid() ** 2 / 12,
        "rounded": grid().round(2),
        "turned": (grid() @ [[0.8, 0.3], [-0.3, 0.8]]).set_axis(["east", "north"], axis=1),
    }[form]
    display = plot_spatial_map(survey[0], points, max_distance=np.inf)
    mesh = display.ax_[0].collections[0]
    assert isinstance(mesh, QuadMesh)
    corners = mesh.get_coordinates()
    columns = np.searchsorted(corners[0, :, 0], points["east"]) - 1
    lines = np.searchsorted(corners[:, 0, 1], points["north"]) - 1
    shown = mesh.get_array()[lines, columns].filled(np.nan)
    assert_allclose(shown, survey[0].predict(points, kind="rate"))
    assert all(panel.collections[0].colorbar.ax.get_ylabel() for panel in display.ax_)


def test_scattered_rows_are_points(survey):
    model, X, _ = survey
    (points,) = plot_spatial_map(model, X).ax_[0].collections
    assert_allclose(points.get_offsets(), X[["east", "north"]])


def test_sites_show_their_data_and_the_field_is_centred(survey):
    model, X, y = survey
    mesh, dots = plot_spatial_map(model, grid()).ax_[0].collections
    rows = cdist(dots.get_offsets(), X[["east", "north"]]).argmin(axis=1)
    assert_allclose(dots.get_array(), y[rows] / 30)
    assert dots.norm is mesh.norm
    assert plot_spatial_map(model).ax_[0].collections[0].norm(0.0) == 0.5


def test_far_areas_are_masked(survey):
    model, X, _ = survey
    points = grid(-8, 20)
    distances = cdist(points, X[["east", "north"]]).min(axis=1)
    assert (
        plot_spatial_map(model, points, max_distance=2).data_["masked"] == (distances > 2)
    ).all()
    display = plot_spatial_map(model, points)
    masked = display.data_["masked"]
    assert distances[masked].min() == pytest.approx(1.73 * model.length_scale_, rel=0.03)
    assert display.ax_[0].collections[0].get_array().mask.sum() == masked.sum()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_exceedance_is_that_of_the_draws(survey, family):
    model, X, y = survey
    if family == "poisson":
        model = SpatialGLMM_APEM(coord_cols=[0, 1], offset_col="trials", nugget=True)
        model.fit(X.assign(trials=np.log(30)), y)
    data = plot_spatial_map(model, threshold=0.55, resolution=8).data_
    points = data[["east", "north"]].assign(trials=3)
    drawn = (model.sample_y(points, 4000, kind="rate") > 0.55).mean(axis=1)
    assert_allclose(data["exceedance"], drawn, atol=4 * 0.5 / np.sqrt(4000))
    assert_allclose(
        plot_spatial_map(model, points, threshold=0.55).data_["exceedance"], data["exceedance"]
    )


@pytest.mark.parametrize(
    "options", [{"threshold": 20}, {"threshold": 0.2, "kind": "link"}, {"max_distance": 0}]
)
def test_bad_options(survey, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        plot_spatial_map(survey[0], survey[1], **options)


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_map_across_the_date_line_is_one_piece(survey, wrapped):
    def moved(table):
        east = table["east"] + 176
        return table.assign(east=(east + 180) % 360 - 180 if wrapped else east)

    model = SpatialGLMM_APEM(metric="lonlat", **ROLES).fit(moved(survey[1]), survey[2])
    panel = plot_spatial_map(model, moved(grid())).ax_[0]
    (left, right), sites = panel.get_xlim(), panel.collections[1].get_offsets()
    assert right - left < 13
    assert left < np.median(np.asarray(sites)[:, 0]) < right


def test_the_variogram_and_its_band(survey):
    model, X, y = survey
    data = plot_variogram(model, X, y, n_bins=4).data_
    distances, links = pdist(X[["east", "north"]]), np.log((y + 0.5) / (30.5 - y))
    last = (distances > np.median(distances) * 9 / 16) & (distances <= np.median(distances))
    halves = pdist(links.to_numpy()[:, None], "sqeuclidean") / 2
    assert data["observed"].iloc[-1] == pytest.approx(halves[last].mean(), rel=2e-3)
    assert data["observed"].between(data["lower"], data["upper"]).all()
    rough = make_spatial(
        150, layout="random", trials=30, length_scale=2, nugget=0.5, random_state=0
    )
    data = plot_variogram(model, *rough, n_bins=4).data_
    assert data["observed"][0] > data["upper"][0]
