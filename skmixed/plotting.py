"""Plots of fitted models, in the manner of scikit-learn's displays.

Each function takes a fitted model, or a pipeline that ends in one, and an optional `ax`, and
returns a `Display`. Traces and posterior predictive checks come from ArviZ, through `to_arviz`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from skmixed._arguments import check_fraction, check_integer
from skmixed.design.labels import sort_order
from skmixed.design.reading import read_response
from skmixed.estimators.wrapper import innermost, transformed
from skmixed.prediction.checks import residual_checks

__all__ = [
    "Display",
    "plot_cloning_diagnostics",
    "plot_quantile_coefficients",
    "plot_random_effects",
    "plot_residuals",
    "plot_spatial_map",
]

_MOST_LABELS = 40
_GUIDE = {"color": "0.45", "linewidth": 1, "linestyle": "--", "zorder": 1}
# Users' names and labels are shown as they are, never as mathtext or TeX.
_VERBATIM = {"parse_math": False, "usetex": False}


@dataclass(frozen=True)
class Display:
    """What a plotting function drew.

    Attributes
    ----------
    figure_ : Figure
        The figure that holds the axes.
    ax_ : Axes, or ndarray of Axes
        One for each panel.
    data_ : DataFrame
        The numbers drawn.
    """

    figure_: Any
    ax_: Any
    data_: pd.DataFrame


def _panels(ax: Any, count: int, height: float = 3.6) -> Any:
    """An array of `count` axes. A single given one is divided, as scikit-learn does."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need Matplotlib: pip install matplotlib") from error
    n_columns = min(count, 3)
    n_rows = -(-count // n_columns)
    if ax is None:
        _, ax = pyplot.subplots(figsize=(1 + 4 * n_columns, height * n_rows), layout="constrained")
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) == count:
        return axes
    if len(axes) != 1:
        raise ValueError(
            f"This plot has {count} panels: give ax one Axes or {count}, not {len(axes)}."
        )
    axes[0].set_axis_off()
    grid = axes[0].get_subplotspec().subgridspec(n_rows, n_columns)
    return np.array([axes[0].figure.add_subplot(grid[i]) for i in range(count)], dtype=object)


def _display(axes: Any, data: pd.DataFrame) -> Display:
    return Display(axes[0].figure, axes[0] if len(axes) == 1 else axes, data)


def _model(fitted: Any, attribute: str, wanted: str) -> Any:
    model = innermost(fitted)
    check_is_fitted(model)
    if getattr(model, attribute, None) is None:
        raise ValueError(f"This plot needs {wanted}; got a {type(model).__name__} that is not one.")
    return model


def plot_random_effects(
    model: Any, *, effect: str = "intercept", coverage: float = 0.95, ax: Any = None
) -> Display:
    """The groups' effects in order, with normal intervals. Up to 40 groups are labelled.

    `effect` is a column of `random_effects_`.
    """
    check_fraction("coverage", coverage)
    model = _model(model, "random_effects_", "a grouped model")
    effects, schema = model.random_effects_, model._schema_
    if effect not in effects.columns or effects.empty:
        raise ValueError(
            f"effect must be one of {list(effects.columns)}, of a model fitted with groups; got "
            f"{effect!r} and {len(effects)} groups."
        )
    weights = schema.slope_basis.to_user[list(effects.columns).index(effect)]
    variances = model._effects_.variances(model._coefficients_, weights)
    margin = ndtri(0.5 + coverage / 2) * np.sqrt(variances[sort_order(schema.labels)])
    estimate = effects[effect]
    data = pd.DataFrame(
        {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}
    )
    data, ranks = data.sort_values("estimate"), np.arange(len(data))
    labelled = len(data) <= _MOST_LABELS
    (ax,) = axes = _panels(ax, 1, max(3.6, 0.2 * len(data)) if labelled else 4.5)
    ax.axvline(0, **_GUIDE)
    ax.hlines(ranks, data["lower"], data["upper"], color="C0", alpha=0.5, linewidth=1)
    ax.plot(data["estimate"], ranks, "o", color="C0", markersize=4 if labelled else 2)
    if labelled:
        ax.set_yticks(ranks, [str(label) for label in data.index], **_VERBATIM)
    intervals = f", with {100 * coverage:g}% intervals" if margin.any() else ""
    ax.set_xlabel(f"Effect on {effect}{intervals}", **_VERBATIM)
    ax.set_ylabel(f"{data.index.name or 'Group'}{'' if labelled else ', by rank'}", **_VERBATIM)
    return _display(axes, data)


def plot_residuals(model: Any, X: Any, y: Any, *, groups: Any = None, ax: Any = None) -> Display:
    """Quantile plots of the residuals within groups and between them, against the fitted model.

    The model's quantiles and their 95% band come from data simulated from it for the same rows,
    so points outside the band mark a misfit at that level. Counts are on the link scale. For a
    spatial model the groups are small regions of the map.
    """
    X, model = transformed(model, X), _model(model, "sample_y", "a model with a distribution")
    rows = model._read(X, groups)
    response = read_response(y, len(rows))
    checks = residual_checks(*model._residual_replicates(rows, response))
    axes = _panels(ax, len(checks))
    for panel, (level, check) in zip(axes, checks.items(), strict=True):
        panel.fill_between(check["expected"], check["lower"], check["upper"], color="0.87", lw=0)
        panel.plot(check["expected"], check["expected"], **_GUIDE)
        panel.plot(check["expected"], check["observed"], "o", color="C0", markersize=3)
        panel.set(title=f"{level.capitalize()} groups", xlabel="Quantile under the fitted model")
        panel.set_ylabel("Residual" if level == "within" else "Mean residual of a group")
    frames = {level: pd.DataFrame(check) for level, check in checks.items()}
    return _display(axes, pd.concat(frames, names=["level", "rank"]))


def plot_quantile_coefficients(model: Any, *, coverage: float = 0.95, ax: Any = None) -> Display:
    """Each coefficient of a `MultiQuantile` across its quantiles, with its interval."""
    model = _model(model, "quantiles_", "a MultiQuantile")
    fits = dict(zip(model.quantiles_, map(innermost, model.estimators_), strict=True))
    size = 1 + len(fits[model.quantiles_[0]].coef_)
    tables = {q: fits[q].summary(coverage).iloc[:size, :4] for q in sorted(fits)}
    data, axes = pd.concat(tables, names=["quantile", "coefficient"]), _panels(ax, size, 2.8)
    for index, panel in enumerate(axes):
        path = data.iloc[index::size]
        panel.fill_between(list(tables), path["lower"], path["upper"], color="C0", alpha=0.2, lw=0)
        panel.plot(list(tables), path["estimate"], "o-", color="C0", markersize=4)
        panel.set_title(path.index[0][1], **_VERBATIM)
        panel.set(xlabel="Quantile", ylabel="Coefficient")
    return _display(axes, data)


def plot_spatial_map(
    model: Any, X: Any = None, *, kind: str = "rate", resolution: int = 80, ax: Any = None
) -> Display:
    """A spatial model's prediction beside its standard deviation.

    Given `X`, it draws the predictions of this `kind` at those rows. Otherwise it draws the
    field alone, on the link scale, on a grid of `resolution` points along the longer side.
    """
    check_integer("resolution", resolution, 2)
    fitted, model = model, _model(model, "_field_", "a SpatialGLMM_APEM fitted with coordinates")
    columns, field = model._schema_.roles.coords, model._field_
    if len(columns) != 2:
        raise ValueError(f"A map needs two coord_cols, and this model has {len(columns)}.")
    sites, lonlat = field.frame.coords(field.points), field.frame.metric == "lonlat"
    extent = np.ptp(sites, axis=0)
    if X is None:
        steps = np.maximum(extent / extent.max() * resolution, 2)
        ticks = map(np.linspace, sites.min(axis=0), sites.max(axis=0), steps.astype(int))
        grid = np.meshgrid(*ticks)
        coords = np.column_stack([axis.ravel() for axis in grid])
        mean, std = model._field_at(coords)
    else:
        X = transformed(fitted, X)
        mean, std = model.predict(X, kind=kind, return_std=True)
        coords = model._read(X, None, exposure=kind != "rate").coords
    names = [column if isinstance(column, str) else f"Column {column}" for column in columns]
    axes = _panels(ax, 2, 1.3 + 3.2 * np.clip(extent[1] / max(extent[0], 1e-300), 0.4, 1.5))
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
        panel.set_xlabel(names[0], **_VERBATIM)
        panel.set_ylabel(names[1], **_VERBATIM)
    data = pd.DataFrame(np.column_stack([coords, mean, std]), columns=[*names, "estimate", "std"])
    return _display(axes, data)


def plot_cloning_diagnostics(model: Any, *, ax: Any = None) -> Display:
    """The three diagnostics of a `DataCloningGLMM` against the number of clones."""
    data = _model(model, "cloning_diagnostics_", "a DataCloningGLMM").cloning_diagnostics_.copy()
    axes, clones = _panels(ax, 3, 3.2), data.index.to_numpy()
    titles = ("Largest eigenvalue", "MSE against χ²", "1 − r²")
    for panel, title, (name, values) in zip(axes, titles, data.items(), strict=True):
        panel.loglog(clones, values, "o-", color="C0", label="observed")
        if name == "max_eigenvalue":
            panel.plot(clones, values.iloc[0] * clones[0] / clones, label="1/k", **_GUIDE)
        else:
            panel.axhline(0.05, label="threshold", **_GUIDE)
        panel.set_xticks(clones, [str(k) for k in clones])
        panel.set_xticks([], minor=True)
        panel.set(title=title, xlabel="Clones, k")
        panel.legend(frameon=False)
    return _display(axes, data)
