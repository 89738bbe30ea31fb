"""Plots of fitted models, in the manner of scikit-learn's displays.

Each function takes a fitted model, or a pipeline that ends in one, and an optional `ax`, and
returns a `Display`. Traces and posterior predictive checks come from ArviZ, through `to_arviz`.
"""

from skmixed.plotting._canvas import Display
from skmixed.plotting._centiles import plot_calibration, plot_centiles
from skmixed.plotting._effects import (
    plot_cloning_diagnostics,
    plot_quantile_coefficients,
    plot_random_effects,
)
from skmixed.plotting._maps import plot_spatial_map
from skmixed.plotting._means import plot_effect
from skmixed.plotting._residuals import plot_residuals
from skmixed.plotting._variogram import plot_variogram

__all__ = [
    "Display",
    "plot_calibration",
    "plot_centiles",
    "plot_cloning_diagnostics",
    "plot_effect",
    "plot_quantile_coefficients",
    "plot_random_effects",
    "plot_residuals",
    "plot_spatial_map",
    "plot_variogram",
]
