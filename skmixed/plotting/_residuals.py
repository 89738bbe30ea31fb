"""Plots of residuals."""

from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.arguments import generator
from skmixed.core.typing import Column, Floats, Ints
from skmixed.design.table import read_table
from skmixed.plotting._along import Along, read_along
from skmixed.plotting._canvas import (
    GUIDE,
    Display,
    display_of,
    middle_fit,
    model_with,
    observed_part,
    panels,
    response_of,
)
from skmixed.prediction.replicates import residual_checks
from skmixed.results.unwrapping import transformed

_ROWS_PER_BIN, _MOST_BINS = 40, 12


def plot_residuals(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    along: Column | None = None,
    groups: Any = None,
    ax: Any = None,
) -> Display:
    """Residuals from the coefficients alone, beside those of data simulated from the model.

    By default these are quantile plots, within groups and between them, in which points outside
    the 95% band mark a misfit at that level. For a spatial model the groups are small regions.

    With `along`, a column or `"fitted"`, the residuals are drawn against that. Lines follow their
    10th, 50th and 90th centiles, and should follow the model's band: a fan or a bend that the
    model lacks shows at once. Counts are on the link scale. Of a `MultiQuantile`, the fit nearest
    to the median is used.
    """
    fit = middle_fit(model)
    inner = model_with(fit, "sample_y", "a model with a distribution")
    X, y, groups = observed_part(model, X, y, groups)
    rows = inner._read(transformed(fit, transformed(model, X)), groups)
    predictive = inner._predictive()
    residuals, units = predictive.replicates(rows, response_of(model, X, y)[0], generator(0))
    if along is None:
        return _quantile_plots(residuals, units, ax)
    axis = read_along(read_table(X), along, lambda: predictive.predict(rows, False)[0])
    return _against(axis, residuals, ax)


def _against(axis: Along, residuals: Floats, ax: Any) -> Display:
    x, levels = axis.values, [0.1, 0.5, 0.9]
    bins = axis.bins(int(np.clip(len(x) // _ROWS_PER_BIN, 3, _MOST_BINS)))
    centers = [x[members].mean() for members in bins]
    seen = np.transpose([np.quantile(residuals[members, 0], levels) for members in bins])
    expected = np.transpose([np.quantile(residuals[members, 1:], levels) for members in bins])
    (panel,) = axes = panels(ax, 1, 4.2)
    panel.fill_between(centers, *expected[::2], color="0.87", lw=0, label="Model, 10 to 90%")
    panel.plot(centers, expected[1], **GUIDE)
    panel.plot(x, residuals[:, 0], ".", color="C0", alpha=0.4, markersize=3)
    lines = panel.plot(centers, seen.T, color="C3", linewidth=1.5)
    lines[0].set_label("Data: 10, 50 and 90%")
    panel.legend(frameon=False)
    axis.label(panel)
    panel.set_ylabel("Residual from the coefficients")
    return display_of(axes, pd.DataFrame({"along": x, "residual": residuals[:, 0]}))


def _quantile_plots(residuals: Floats, groups: Ints, ax: Any) -> Display:
    checks = residual_checks(residuals, groups)
    axes = panels(ax, len(checks))
    for panel, (level, check) in zip(axes, checks.items(), strict=True):
        panel.fill_between(check["expected"], check["lower"], check["upper"], color="0.87", lw=0)
        panel.plot(check["expected"], check["expected"], **GUIDE)
        panel.plot(check["expected"], check["observed"], "o", color="C0", markersize=3)
        panel.set(title=f"{level.capitalize()} groups", xlabel="Quantile under the fitted model")
        panel.set_ylabel("Residual" if level == "within" else "Mean residual of a group")
    frames = {level: pd.DataFrame(check) for level, check in checks.items()}
    return display_of(axes, pd.concat(frames, names=["level", "rank"]))
