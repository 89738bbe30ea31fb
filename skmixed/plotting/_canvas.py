"""What every plot shares: its axes, its model and what it returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmixed.base.wrapper import innermost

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
    grid = axes[0].get_subplotspec().subgridspec(n_rows, n_columns)
    return np.array([axes[0].figure.add_subplot(grid[i]) for i in range(count)], dtype=object)


def display_of(axes: Any, data: pd.DataFrame) -> Display:
    return Display(axes[0].figure, axes[0] if len(axes) == 1 else axes, data)


def model_with(fitted: Any, attribute: str, wanted: str) -> Any:
    model = innermost(fitted)
    check_is_fitted(model)
    if getattr(model, attribute, None) is None:
        raise ValueError(f"This plot needs {wanted}; got a {type(model).__name__} that is not one.")
    return model
