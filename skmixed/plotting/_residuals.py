"""Plots of residuals."""

from typing import Any

import pandas as pd

from skmixed.base.wrapper import transformed
from skmixed.core.arguments import generator
from skmixed.design.reading import read_response, response_or_column
from skmixed.plotting._canvas import GUIDE, Display, display_of, model_with, panels
from skmixed.prediction.checks import residual_checks


def plot_residuals(
    model: Any, X: Any, y: Any = None, *, groups: Any = None, ax: Any = None
) -> Display:
    """Quantile plots of the residuals within groups and between them, against the fitted model.

    The model's quantiles and their 95% band come from data simulated from it for the same rows,
    so points outside the band mark a misfit at that level. Counts are on the link scale. For a
    spatial model the groups are small regions of the map.
    """
    X, model = transformed(model, X), model_with(model, "sample_y", "a model with a distribution")
    rows = model._read(X, groups)
    response = read_response(response_or_column(model.formula, X, y), len(rows))
    checks = residual_checks(*model._predictive().replicates(rows, response, generator(0)))
    axes = panels(ax, len(checks))
    for panel, (level, check) in zip(axes, checks.items(), strict=True):
        panel.fill_between(check["expected"], check["lower"], check["upper"], color="0.87", lw=0)
        panel.plot(check["expected"], check["expected"], **GUIDE)
        panel.plot(check["expected"], check["observed"], "o", color="C0", markersize=3)
        panel.set(title=f"{level.capitalize()} groups", xlabel="Quantile under the fitted model")
        panel.set_ylabel("Residual" if level == "within" else "Mean residual of a group")
    frames = {level: pd.DataFrame(check) for level, check in checks.items()}
    return display_of(axes, pd.concat(frames, names=["level", "rank"]))
