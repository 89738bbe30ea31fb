"""Maps of a spatial model."""

from typing import Any

import numpy as np
import pandas as pd

from skmixed.base.wrapper import transformed
from skmixed.core.arguments import check_integer
from skmixed.plotting._canvas import VERBATIM, Display, display_of, model_with, panels


def plot_spatial_map(
    model: Any, X: Any = None, *, kind: str = "rate", resolution: int = 80, ax: Any = None
) -> Display:
    """A spatial model's prediction beside its standard deviation.

    Given `X`, it draws the predictions of this `kind` at those rows. Otherwise it draws the
    field alone, on the link scale, on a grid of `resolution` points along the longer side.
    """
    check_integer("resolution", resolution, 2)
    fitted, model = (
        model,
        model_with(model, "length_scale_", "a SpatialGLMM_APEM fitted with coordinates"),
    )
    predictor = model._predictive().predictor
    columns, field = model._fit_.schema.roles.coords, predictor.field
    if field is None:
        raise ValueError("This plot needs a SpatialGLMM_APEM fitted with coordinates.")
    if len(columns) != 2:
        raise ValueError(f"A map needs two coord_cols, and this model has {len(columns)}.")
    sites, lonlat = field.frame.coords(field.points), field.frame.metric == "lonlat"
    extent = np.ptp(sites, axis=0)
    if X is None:
        steps = np.maximum(extent / extent.max() * resolution, 2)
        ticks = map(np.linspace, sites.min(axis=0), sites.max(axis=0), steps.astype(int))
        grid = np.meshgrid(*ticks)
        coords = np.column_stack([axis.ravel() for axis in grid])
        mean, std = predictor.field_at(coords)
    else:
        X = transformed(fitted, X)
        mean, std = model.predict(X, kind=kind, return_std=True)
        coords = model._read(X, None, exposure=kind != "rate").coords
    names = [column if isinstance(column, str) else f"Column {column}" for column in columns]
    axes = panels(ax, 2, 1.3 + 3.2 * np.clip(extent[1] / max(extent[0], 1e-300), 0.4, 1.5))
    title = "Spatial effect" if X is None else f"Predicted {kind}"
    for panel, values, label, colors in zip(
        axes, (mean, std), (title, "Standard deviation"), ("viridis", "magma"), strict=True
    ):
        if X is None:
            drawn = panel.pcolormesh(*grid, values.reshape(grid[0].shape), cmap=colors)
        else:
            size = np.clip(30_000 / len(coords), 1, 30)
            drawn = panel.scatter(*coords.T, c=values, s=size, marker="s", lw=0, cmap=colors)
        if len(sites) <= 2000 and len(coords) > len(sites):
            panel.plot(*sites.T, "o", markersize=2, color="white", mec="black", mew=0.4)
        panel.figure.colorbar(drawn, ax=panel, shrink=0.8)
        panel.set_aspect(1 / np.cos(np.radians(np.median(sites[:, 1]))) if lonlat else 1)
        panel.set_title(label)
        panel.set_xlabel(names[0], **VERBATIM)
        panel.set_ylabel(names[1], **VERBATIM)
    data = pd.DataFrame(np.column_stack([coords, mean, std]), columns=[*names, "estimate", "std"])
    return display_of(axes, data)
