"""What every plot shares: its axes, its model and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmixed.base.model import MixedModel
from skmixed.core.typing import Floats
from skmixed.design.features import level_codes
from skmixed.design.reading import read_response
from skmixed.design.table import read_table
from skmixed.design.target import response_column, response_or_column
from skmixed.results.unwrapping import innermost, transformed

GUIDE = {"color": "0.45", "linewidth": 1, "linestyle": "--", "zorder": 1}
# Users' names and labels are shown as they are, never as mathtext or TeX.
VERBATIM = {"parse_math": False, "usetex": False}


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


def panels(ax: Any, count: int, height: float = 3.6) -> Any:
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
    if (place := axes[0].get_subplotspec()) is not None:
        grid = place.subgridspec(n_rows, n_columns)
        parts = [axes[0].figure.add_subplot(grid[i]) for i in range(count)]
    else:  # placed by hand or inset; each part leaves room for its labels
        cells = ((i % n_columns, n_rows - 1 - i // n_columns) for i in range(count))
        size = np.array([n_columns, n_rows] * 2)
        parts = [axes[0].inset_axes(np.r_[x + 0.18, y + 0.15, 0.78, 0.72] / size) for x, y in cells]
    return np.array(parts, dtype=object)


def display_of(axes: Any, data: pd.DataFrame) -> Display:
    return Display(axes[0].figure, axes[0] if len(axes) == 1 else axes, data)


def model_with(fitted: Any, attribute: str, wanted: str) -> Any:
    model = innermost(fitted)
    check_is_fitted(model)
    if getattr(model, attribute, None) is None:
        raise ValueError(f"This plot needs {wanted}; got a {type(model).__name__} that is not one.")
    return model


def fits_of(fitted: Any) -> list[Any]:
    """The model of each quantile, or the one model; each perhaps the end of a pipeline."""
    check_is_fitted(inner := innermost(fitted))
    fits = inner.estimators_ if hasattr(inner, "quantiles_") else [inner]
    if not isinstance(innermost(fits[0]), MixedModel):
        raise ValueError(
            f"This plot needs a skmixed model with coefficients; got {type(inner).__name__}."
            + " Use scikit-learn's PartialDependenceDisplay, or plot its predictions."
            * hasattr(inner, "model_")
        )
    return list(fits)


def middle_fit(fitted: Any) -> Any:
    """Of those, the one nearest to the median."""
    quantiles = getattr(innermost(fitted), "quantiles_", np.zeros(1))
    return fits_of(fitted)[np.argmin(np.abs(quantiles - 0.5))]


def _as_seen(fitted: Any, X: Any) -> tuple[Any, Any]:
    """One of the models, and X as it sees it."""
    fit = fits_of(fitted)[0]
    return innermost(fit), transformed(fit, transformed(fitted, X))


def observed_part(fitted: Any, X: Any, y: Any, groups: Any = None) -> tuple[Any, Any, Any]:
    """X, y and the groups, less the rows that the model drops for a missing value."""
    schema = innermost(fits_of(fitted)[0])._fit_.schema
    if not schema.drops_missing:
        return X, y, groups
    model, seen = _as_seen(fitted, X)
    y = response_or_column(schema.roles.formula, X, y)
    return model._observed(seen, y).of(X, y, groups)[:3]


def response_of(fitted: Any, X: Any, y: Any) -> tuple[Floats, str]:
    """y, or the formula's left side; and a name for it."""
    model, seen = _as_seen(fitted, X)
    schema = model._fit_.schema
    if schema.target.expression is not None:
        return read_response(model, seen, y, schema), schema.target.name
    column = response_or_column(schema.roles.formula, X, y)
    name = getattr(column, "name", None)
    ordinal = getattr(model._fit_.predictive, "classes", ())  # it reads the labels itself
    if (classes := getattr(fitted, "classes_", None)) is not None and not ordinal:
        labels = response_column(column, read_table(X).n_rows)
        column = level_codes(classes.astype(object), labels, "y")
    return read_response(model, seen, column, schema), "y" if name in (None, "") else str(name)
