"""The plot of marginal means: points for a factor, and a curve for a number."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skmixed.core.typing import Column, Floats
from skmixed.design.alignment import align
from skmixed.design.formula.terms import left_side
from skmixed.design.kept import predictable_rows
from skmixed.design.labels import as_objects, positions_in
from skmixed.design.numbers import read_numbers
from skmixed.design.table import Table, read_table
from skmixed.plotting._canvas import VERBATIM, Display, display_of, fits_of, panels
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.marginal.axes import Key, Variables
from skmixed.results.marginal.tables import variables_for
from skmixed.results.unwrapping import innermost, transformed

_CURVE_POINTS, _MOST_SERIES, _MOST_TICKS = 101, 10, 2000
_LETTERS_ACROSS = 45  # of the levels' names; more are slanted
_DODGE = 0.5  # of the distance between levels, which the series share


def plot_effect(
    model: Any,
    X: Any,
    *,
    along: Column,
    by: Column | None = None,
    at: Mapping[Column, Any] | None = None,
    kind: str = "rate",
    coverage: float = 0.95,
    ax: Any = None,
) -> Display:
    """The model's `marginal_means` along one feature, with their intervals.

    A factor gets points. A number gets a curve, which passes through its splines, smooths and
    interactions, over the range that it has in X, with a tick for each value there.

    Parameters
    ----------
    model : fitted model
        In a pipeline, the features are those that reach the model, in those units.
    X : table
        Usually the training rows.
    along : column
    by : column, optional
        A series for each of its levels, or for a number at each of its quartiles in X.
    at, coverage
        As in `marginal_means`.
    kind : {"rate", "link"}, default="rate"
        The scale of y, for one trial and an offset of zero, or that of the linear predictor.
    ax : Axes, optional
    """
    fits = fits_of(model)
    first, seen = innermost(fits[0]), transformed(fits[0], transformed(model, X))
    schema, variables = first._fit_.schema, variables_for(first._fit_, kind)
    seen = predictable_rows(first, seen, schema, exposure=False).of_table(seen)
    table = align(first, read_table(seen), schema, groups=False, exposure=False)
    key, split = variables.key(along, "along"), None if by is None else variables.key(by, "by")
    at = {variables.name(variables.key(n, "at")): values for n, values in (at or {}).items()}
    x, name = _numbers(variables, key, table), variables.name(key)
    if x is not None:
        at.setdefault(name, np.unique(np.linspace(x.min(), x.max(), _CURVE_POINTS)))
    if split is not None and (values := _numbers(variables, split, table)) is not None:
        quartiles = np.quantile(values, [0.25, 0.5, 0.75], method="nearest")
        at.setdefault(variables.name(split), np.unique(quartiles))
    means = innermost(model).marginal_means
    data = means(along, by=by, at=at, kind=kind, coverage=coverage)
    series = _series(data)
    if len(series) > _MOST_SERIES:
        raise ValueError(
            f"by gives {len(series)} series, and the limit is {_MOST_SERIES}. Choose some with at."
        )
    (panel,) = axes = panels(ax, 1)
    handles = []
    for place, (labels, own) in enumerate(series):
        color = f"C{place}"
        if x is None:
            shift = _DODGE * ((place + 0.5) / len(series) - 0.5)
            handles.append(_draw_points(panel, own, shift, color))
        else:
            members = x[_in_level(variables, split, table, labels)]
            handles.append(_draw_curve(panel, own, members, color, clipped=len(members) < len(x)))
    if x is None:
        _label_levels(panel, series[0][1].index.get_level_values(-1))
    if data.index.nlevels > 1:
        _legend(panel, handles, [labels for labels, _ in series], data.index.names[:-1])
    panel.set_xlabel(str(name), **VERBATIM)
    panel.set_ylabel(f"{_quantity(first, kind)}\nwith {100 * coverage:g}% intervals", **VERBATIM)
    return display_of(axes, data)


def _series(data: pd.DataFrame) -> list[tuple[tuple[Any, ...], pd.DataFrame]]:
    """The means of each quantile and each level of `by`, whose labels lead the index."""
    if data.index.nlevels == 1:
        return [((), data)]
    size = data.index.get_level_values(-1).nunique()
    return [
        (data.index[row][:-1], data.iloc[row : row + size]) for row in range(0, len(data), size)
    ]


def _numbers(variables: Variables, key: Key, table: Table) -> Floats | None:
    """None for a factor."""
    if isinstance(key, str) or variables.source(key).levels is not None:
        return None
    if not table.n_rows:
        raise ValueError("X has no complete rows, and so no range to draw. Give the training rows.")
    return read_numbers(table.columns[key], table.describe(key))


def _in_level(variables: Variables, split: Key | None, table: Table, labels: Any) -> Any:
    """The rows behind one series: all of them, unless it is that of a factor's level."""
    if not isinstance(split, int) or variables.source(split).levels is None:
        return slice(None)
    return positions_in(as_objects(labels[-1:]), as_objects(table.columns[split])) == 0


def _draw_points(panel: Any, means: pd.DataFrame, shift: float, color: str) -> Any:
    places = np.arange(len(means)) + shift
    panel.vlines(places, means["lower"], means["upper"], color=color, linewidth=1.5)
    return panel.plot(places, means["estimate"], "o", color=color, markersize=5)[0]


def _draw_curve(panel: Any, means: pd.DataFrame, seen: Floats, color: str, clipped: bool) -> Any:
    """A level's curve is faint beyond that level's own rows."""
    means = means.iloc[np.argsort(means.index.get_level_values(-1))]
    x = means.index.get_level_values(-1).to_numpy(float)
    if clipped and len(seen):
        panel.plot(x, means["estimate"], ":", color=color, linewidth=1, scaley=False)
        within = (x >= seen.min()) & (x <= seen.max())
        means, x = means[within], x[within]
    panel.fill_between(x, means["lower"], means["upper"], color=color, alpha=0.2, linewidth=0)
    ticks = np.unique(seen)
    ticks = ticks[:: -(-len(ticks) // _MOST_TICKS) or 1]
    rug = {"transform": panel.get_xaxis_transform(), "color": color, "alpha": 0.4, "linewidth": 0.6}
    panel.vlines(ticks, 0, 0.025, **rug)
    return panel.plot(x, means["estimate"], color=color)[0]


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _label_levels(panel: Any, levels: pd.Index) -> None:
    texts = list(map(_text, levels))
    crowded = len(texts) * max(map(len, texts)) > _LETTERS_ACROSS
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    panel.set_xticks(range(len(texts)), texts, **slant, **VERBATIM)
    panel.set_xlim(-0.5, len(texts) - 0.5)


def _legend(panel: Any, handles: list[Any], labels: list[Any], names: list[Any]) -> None:
    """The texts are set afterwards, as Matplotlib hides a label that starts with an underscore."""
    legend = panel.legend(handles, ["-"] * len(handles), title="-", frameon=False)
    texts = [", ".join(map(_text, own)) for own in (names, *labels)]
    for shown, text in zip((legend.get_title(), *legend.get_texts()), texts, strict=True):
        shown.set(text=text, **VERBATIM)


def _quantity(model: Any, kind: str) -> str:
    schema, predictive = model._fit_.schema, model._fit_.predictive
    left = left_side(schema.roles.formula) if schema.roles.formula else None
    name = "y" if left is None else left.value if left.kind == "name" else left.label
    if not isinstance(predictive, GeneralizedPredictive) or predictive.observation.linear:
        return str(name)
    if predictive.classes:
        numbered = "" if schema.target.classes is None else ", from 0"
        return f"{name} ({'latent scale' if kind == 'link' else f'expected class{numbered}'})"
    if kind == "link":
        apart = "" if predictive.zeros is None else ", zeros apart"
        return f"{name} ({predictive.observation.link.name} scale{apart})"
    if predictive.family.has_trials:
        return "Chance"
    return f"{name} at zero offset" if schema.offset_name is not None else str(name)
