"""Maps of a spatial model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from skmixed.core.arguments import (
    check_fraction,
    check_integer,
    check_number,
    check_option,
    check_positive,
    check_size,
)
from skmixed.core.typing import Flags, Floats
from skmixed.methods.spatial.prediction.kriging import Field
from skmixed.plotting._canvas import VERBATIM, Display, display_of, model_with, panels
from skmixed.plotting._scales import Scale, scale_of
from skmixed.plotting._surfaces import Surface, surface_of
from skmixed.results.unwrapping import transformed

_MOST_SITES_SHOWN = 3000  # more dots would hide the surface
# A cell is grey if its correlation with every site is below this, unless it is within twice the
# gap that this share of the sites have to their nearest neighbour.
_LEAST_CORRELATION, _SHARE_OF_GAPS = 0.2, 0.9


class _Layer(NamedTuple):
    """One panel."""

    values: Floats
    title: str
    label: str  # of the colour bar
    palette: str
    scale: Scale
    at_sites: Floats | None = None  # what the sites' own data say, on the same scale


def field_of(fitted: Any) -> tuple[Any, Field]:
    """The spatial model inside, and its field."""
    wanted = "a SpatialGLMM_APEM fitted with coordinates"
    model = model_with(fitted, "length_scale_", wanted)
    if (field := getattr(model._fit_.predictive.predictor, "field", None)) is None:
        raise ValueError(f"This plot needs {wanted}.")
    return model, field


def plot_spatial_map(
    model: Any,
    X: Any = None,
    *,
    kind: str = "rate",
    threshold: float | None = None,
    max_distance: float | None = None,
    resolution: int = 80,
    ax: Any = None,
) -> Display:
    """A spatial model's prediction beside its standard deviation, or a map of exceedance.

    Skewed values get a log scale. A few wild cells do not stretch a scale: they take its last
    colour, and its bar ends in an arrow.

    Parameters
    ----------
    model : fitted SpatialGLMM_APEM, or a pipeline that ends in one
    X : table, optional
        The rows to predict. A grid is drawn as a surface, with a dot at each site in the colour of
        its own data, and other rows as points. By default the map shows the field alone, on the
        link scale.
    kind : {"rate", "mean", "link"}, default="rate"
        As in `predict`.
    threshold : float, optional
        Draw the chance that the rate, or a continuous y's mean, exceeds this. Without X, the
        features and the groups are at their average.
    max_distance : float, optional
        Leave a surface grey where no site is this near, in the units of `length_scale_`. By
        default that is where the correlation falls to 0.2, but at least twice the sites' spacing.
        `np.inf` hides nothing.
    resolution : int, default=80
        Without X, the points along the longer side.
    ax : Axes, or one for each panel, optional

    Returns
    -------
    Display
        `data_` has the coordinates, `estimate`, `std`, any `exceedance`, and `masked`.
    """
    check_option("kind", kind, ("mean", "rate", "link"))
    check_integer("resolution", resolution, 2)
    check_size("The map", int(resolution) ** 2 * 100, "Lower resolution.")
    fitted, (model, field) = model, field_of(model)
    columns, predictive = model._fit_.schema.roles.coords, model._predictive()
    if len(columns) != 2:
        raise ValueError(f"A map needs two coord_cols, and this model has {len(columns)}.")
    of_trials, lonlat = predictive.family.has_trials, field.frame.metric == "lonlat"
    linear = predictive.family.linear
    if threshold is not None:
        check = check_fraction if of_trials else check_number if linear else check_positive
        check("threshold", threshold)
        if kind != "rate":
            raise ValueError(f"threshold is a rate, so it needs kind='rate', not {kind!r}.")
    if max_distance is not None and max_distance != np.inf:
        check_positive("max_distance", max_distance)

    sites, counts = field.frame.coords(field.points), predictive.family.discrete
    rate = "prevalence" if of_trials else "rate" if counts else "mean"
    if X is None:
        coords = _grid_over(sites, resolution)
        level, mean, std = predictive.predictor.field_at(coords)
        link, link_std = level + mean, std
    else:
        X, exposure = transformed(fitted, X), kind != "rate"
        X = model._predictable(X, exposure=exposure).of_table(X)  # dropped rows leave holes
        # The rows are read once, so that what is wrong with them is said once.
        rows = model._read(X, None, exposure=exposure)
        mean, std = (predictive.link if kind == "link" else predictive.predict)(rows, True, True)
        coords = rows.coords
        if threshold is not None:
            link, link_std = predictive.link(rows, True, True)
    places, sites = _in_one_piece(coords, sites) if lonlat else (coords, sites)
    surface = surface_of(places)
    masked = _far(field, coords, max_distance) & (surface is not None)
    names = [c if isinstance(c, str) else f"Column {c}" for c in model._coord_names(columns)]
    found = {"estimate": mean, "std": std}

    if threshold is None:
        scale = scale_of(std[~masked], positive=True)
        layers = [
            _estimate_layer(field, mean, masked, None if X is None else kind, rate, linear),
            _Layer(std, "Uncertainty", "Standard deviation", "magma", scale),
        ]
    else:
        limit = predictive.family.link.forward(np.array(threshold, dtype=float))
        found["exceedance"] = chance = ndtr((link - limit) / np.maximum(link_std, 1e-100))
        above = None if field.rates is None else np.heaviside(field.rates - threshold, 0)
        title = f"Chance that the {rate} exceeds {threshold:g}"
        layers = [_Layer(chance, title, "Probability", "RdYlBu_r", Scale(0, 1), above)]

    aspect = 1 / np.cos(np.radians(np.median(sites[:, 1]).clip(-85, 85))) if lonlat else 1
    axes = panels(ax, len(layers))
    for panel, layer in zip(axes, layers, strict=True):
        _draw(panel, layer, places, surface, masked, sites)
        panel.set_aspect(aspect)
        panel.set_xlabel(names[0], **VERBATIM)
        panel.set_ylabel(names[1], **VERBATIM)
    if ax is None:
        width, height = np.ptp(places, axis=0)
        _fit_figure(axes, aspect * height / (width or 1))
    table = pd.DataFrame(found | {"masked": masked})
    return display_of(axes, pd.concat([pd.DataFrame(coords, columns=names), table], axis=1))


def _fit_figure(axes: Any, height_to_width: float) -> None:
    """Wide enough that each map is as tall as its colour bar."""
    figure, shape = axes[0].figure, np.sqrt(np.clip(height_to_width, 0.3, 2))
    figure.set_size_inches(len(axes) * (2 + 3.3 / shape), 0.9 + 3.3 * shape)
    if height_to_width > 3:  # beside its colour bar, so narrow a map leaves no room for its title
        axes[-1].set_anchor("C")
    # Axes of a fixed aspect need more passes than one drawing makes, or their labels are cut off.
    for _ in range(2):
        figure.draw_without_rendering()


def _estimate_layer(
    field: Field, mean: Floats, masked: Flags, kind: str | None, rate: str, linear: bool
) -> _Layer:
    if kind is None:
        size = float(np.abs(mean[~masked]).max(initial=1e-12))
        label = "Effect (link scale)"
        return _Layer(mean, "Spatial effect", label, "RdBu_r", Scale(-size, size), field.values)
    expected = "Expected response" if rate == "mean" else "Expected count"
    label = {"rate": rate.capitalize(), "mean": expected, "link": "Linear predictor"}[kind]
    at_sites = field.rates if kind == "rate" else None
    scale = scale_of(mean[~masked], positive=kind != "link" and not linear, observed=at_sites)
    title = f"Predicted {rate if rate == 'mean' and kind == 'rate' else kind}"
    return _Layer(mean, title, label, "viridis", scale, at_sites)


def _grid_over(sites: Floats, resolution: int) -> Floats:
    extent = np.ptp(sites, axis=0)
    steps = np.maximum(extent / extent.max() * resolution, 2).astype(int)
    margin = np.where(extent > 1e-9 * extent.max(), 0, extent.max() / 20)  # sites along one line
    ticks = map(np.linspace, sites.min(axis=0) - margin, sites.max(axis=0) + margin, steps)
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*ticks)])


def _in_one_piece(coords: Floats, sites: Floats) -> tuple[Floats, Floats]:
    """Both with longitudes that run on across the date line; the user's own, if they do."""

    def turned(points: Floats, middle: float) -> Floats:
        return points + np.outer(np.round((middle - points[:, 0]) / 360), [360, 0])

    joined = turned(coords, (sites[:, 0].min() + sites[:, 0].max()) / 2)
    if np.ptp(joined[:, 0]) < np.ptp(coords[:, 0]) - 90:
        coords = joined
    return coords, turned(sites, (coords[:, 0].min() + coords[:, 0].max()) / 2)


def _far(field: Field, coords: Floats, max_distance: float | None) -> Flags:
    if max_distance is None:
        distances = field.covariance.length_scale * np.linspace(0, 3, 301)
        reach = distances[np.argmax(field.covariance.correlation(distances) < _LEAST_CORRELATION)]
        reach = max(reach, 2 * np.quantile(field.neighbours.gaps(1), _SHARE_OF_GAPS))
    else:
        reach = max_distance / field.frame.unit
    return np.asarray(field.neighbours.tree.query(field.frame.points(coords))[0] > reach)


def _draw(
    panel: Any, layer: _Layer, places: Floats, surface: Surface | None, masked: Flags, sites: Floats
) -> None:
    low, high, log = layer.scale
    colors = {"cmap": layer.palette, "vmin": low, "vmax": high, "norm": "log" if log else None}
    values = _drawable(layer.values, log)
    if surface is None:
        size = np.clip(10_000 / len(places), 1, 30)
        edge = {"edgecolors": "0.3", "linewidths": 0.3 * (size > 8)}
        drawn = panel.scatter(*places.T, c=values, s=size, **edge, **colors)
    else:
        cells = np.ma.array(values[surface.rows], mask=masked[surface.rows] | (surface.rows < 0))
        # As a picture, or a PDF viewer shows seams between the cells.
        drawn = panel.pcolormesh(*surface[:2], cells, shading="nearest", rasterized=True, **colors)
        panel.set_facecolor("0.8")
        if len(sites) <= _MOST_SITES_SHOWN:
            own = None if layer.at_sites is None else _drawable(layer.at_sites, log)
            _add_sites(panel, sites, own, drawn)
    arrows = layer.scale.overflow(layer.values[~masked])
    panel.figure.colorbar(drawn, ax=panel, label=layer.label, pad=0.03, extend=arrows)
    panel.set_title(layer.title)


def _drawable(values: Floats, log: bool) -> Floats:
    """matplotlib would leave out what is infinite, and on a log scale what is zero."""
    return np.clip(values, 1e-100 if log else -1e100, 1e100)


def _add_sites(panel: Any, sites: Floats, values: Floats | None, surface: Any) -> None:
    """Together they cover a few per cent of the map, and they do not move its edges."""
    size = np.clip(3000 / len(sites), 1, 18)
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
    if values is None:
        panel.scatter(*sites.T, s=size / 3, c="white", edgecolors="black", linewidths=size / 60)
    else:
        # A site without trials has no rate, and its dot is hollow.
        scale = {"cmap": surface.cmap, "norm": surface.norm, "plotnonfinite": True}
        panel.scatter(*sites.T, s=size, c=values, edgecolors="0.1", linewidths=size / 30, **scale)
