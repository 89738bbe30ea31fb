"""Maps and the variogram."""

import warnings

import numpy as np
import pandas as pd
import pytest
from chance import assert_within_error
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from skmixed import SpatialGLMM_APEM
from skmixed.datasets import make_spatial
from skmixed.methods.spatial.pairwise import godambe
from skmixed.plotting import plot_spatial_map, plot_variogram
from skmixed.plotting._scales import scale_of

ROLES = {"coord_cols": ["east", "north"], "trials_col": "trials", "family": "binomial"}
# Of fits to sound data, 1% are told this.
pytestmark = pytest.mark.filterwarnings("ignore:The data call for a nugget")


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


@pytest.mark.parametrize(("n_sites", "n_dots"), [(150, 150), (3000, 3000), (3001, 0)])
def test_up_to_3000_sites_are_dots_however_coarse_the_grid(n_sites, n_dots, monkeypatch):
    monkeypatch.setattr(godambe, "_MOST", 6)  # rough standard errors will do
    X, y = make_spatial(n_sites, trials=30, length_scale=3, random_state=0)
    model = SpatialGLMM_APEM(n_neighbors=4, **ROLES).fit(X, y)
    for panel in plot_spatial_map(model, grid(size=4)).ax_:
        assert sum(len(dots.get_offsets()) for dots in panel.collections[1:]) == n_dots


def slope_map(slope):
    """Counts near exp(slope·x + a smooth field), with x from −1 to 1 across the map."""
    X = grid(size=12).assign(x=lambda t: t["east"] / 6 - 1)
    y = np.round(np.exp(3 + slope * X["x"] + 0.5 * np.sin(X["north"] / 2) * np.cos(X["east"])))
    model = SpatialGLMM_APEM(coord_cols=["east", "north"], algorithm="laplace").fit(X, y)
    return model, grid().assign(x=lambda t: t["east"] / 6 - 1), y


@pytest.mark.parametrize(("slope", "log"), [(0.3, False), (4, True)])
def test_a_skewed_rate_has_a_log_scale_on_which_zeros_show(slope, log):
    model, points, y = slope_map(slope)
    mesh, dots = plot_spatial_map(model, points).ax_[0].collections
    assert isinstance(mesh.norm, LogNorm) == log == (y == 0).any()
    assert 0.25 < np.median(np.asarray(mesh.norm(mesh.get_array()))) < 0.75
    assert (dots.to_rgba(dots.get_array())[:, 3] == 1).all()
    link = plot_spatial_map(model, points, kind="link").ax_[0].collections[0]
    assert not isinstance(link.norm, LogNorm)


@pytest.mark.parametrize(("slope", "kind"), [(0.5, "rate"), (4, "mean"), (4, "link")])
def test_wild_cells_do_not_set_the_scale_and_are_warned_of_as_in_predict(slope, kind):
    model, points, _ = slope_map(slope)
    plain = plot_spatial_map(model, points, kind=kind)
    points.loc[::50, "x"] = 60.0
    with warnings.catch_warnings(record=True, action="always") as of_predict:
        model.predict(points, kind=kind, return_std=True)
    with warnings.catch_warnings(record=True, action="always") as of_plot:
        wild = plot_spatial_map(model, points, kind=kind)
    assert [str(one.message) for one in of_plot] == [str(one.message) for one in of_predict]
    for before, after in zip(plain.ax_, wild.ax_, strict=True):
        before, after = before.collections[0], after.collections[0]
        assert after.get_clim()[1] == pytest.approx(before.get_clim()[1], rel=0.2)
    assert wild.ax_[0].collections[0].colorbar.extend in ("max", "both")
    assert wild.data_["estimate"].max() > 5 * plain.data_["estimate"].max()


def test_a_hot_spot_that_was_observed_is_not_wild():
    values = np.r_[np.full(99, 0.001), 0.4]
    assert scale_of(values, positive=True).high == 0.001
    assert scale_of(values, positive=True, observed=np.array([0, np.nan, 0.5])).high == 0.4


def test_rows_that_the_model_drops_are_holes(survey):
    _, X, y = survey
    X, points = X.assign(east=X["east"].mask(X.index == 3)), grid()
    model = SpatialGLMM_APEM(missing="drop", **ROLES).fit(X, y)
    points.loc[40, "north"] = np.nan
    mesh = plot_spatial_map(model, points, max_distance=np.inf).ax_[0].collections[0]
    assert np.flatnonzero(mesh.get_array().mask.T).tolist() == [40]
    whole = plot_variogram(model, X.drop(3), y.drop(3)).data_
    pd.testing.assert_frame_equal(plot_variogram(model, X, y).data_, whole)


def test_far_areas_are_masked(survey):
    model, X, _ = survey
    points = grid(-8, 20)
    distances = cdist(points, X[["east", "north"]]).min(axis=1)
    assert (
        plot_spatial_map(model, points, max_distance=2).data_["masked"] == (distances > 2)
    ).all()
    display = plot_spatial_map(model, points)
    masked = display.data_["masked"]
    gaps = np.sort(cdist(*[X[["east", "north"]]] * 2))[:, 1]
    reach = max(1.733 * model.length_scale_, 2 * np.quantile(gaps, 0.9))  # a correlation of 0.2
    assert distances[~masked].max() < 1.01 * reach
    assert distances[masked].min() > 0.99 * reach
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
    assert_within_error(drawn, data["exceedance"], 0.5 / np.sqrt(4000))
    assert_allclose(
        plot_spatial_map(model, points, threshold=0.55).data_["exceedance"], data["exceedance"]
    )


@pytest.mark.parametrize(
    "options",
    [{"threshold": 20}, {"threshold": 0.2, "kind": "link"}, {"max_distance": 0}, {"kind": "count"}],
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
    # The band is of 95%, so sound data may leave it, but not by its own width on the log scale.
    ratio = data["upper"] / data["lower"]
    assert data["observed"].between(data["lower"] / ratio, data["upper"] * ratio).all()
    assert (ratio < 10).all()
    rough = make_spatial(150, layout="random", trials=30, length_scale=2, nugget=3, random_state=0)
    data = plot_variogram(model, *rough, n_bins=4).data_
    assert data["observed"][0] > data["upper"][0]
