"""Plots of predicted quantiles: the curves, and how well they hold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from skmixed.core.arguments import check_fraction, check_integer
from skmixed.core.rows import Rows
from skmixed.core.typing import Column, Floats, Ints
from skmixed.design.labels import factorize, sort_order
from skmixed.design.table import Table, read_table
from skmixed.plotting._along import numbers_along, read_along
from skmixed.plotting._canvas import (
    GUIDE,
    VERBATIM,
    Display,
    display_of,
    fits_of,
    middle_fit,
    observed_part,
    panels,
    response_of,
)
from skmixed.plotting._curve_rows import future_rows, subject_rows, typical_rows
from skmixed.prediction.linear import QuantilePredictive
from skmixed.results.unwrapping import innermost, transformed

_MOST_PANELS, _MOST_JOINED = 12, 300


def _rows(fit: Any, X: Any, groups: Any, new: bool) -> Rows:
    rows: Rows = innermost(fit)._read(transformed(fit, X), groups, not new)
    return rows


def _predicted(
    model: Any, X: Any, groups: Any, quantiles: Sequence[float] | None, new: bool
) -> tuple[Floats, Floats, Ints]:
    """The levels in order, each row's quantiles at them, and its group."""
    X, fits, levels, columns = transformed(model, X), fits_of(model), [], []
    for fit in fits:
        rows, predictive = _rows(fit, X, groups, new), innermost(fit)._predictive()
        if isinstance(predictive, QuantilePredictive):
            if quantiles is not None:
                raise ValueError("A quantile model has its own quantiles. Leave quantiles unset.")
            levels.append(predictive.quantile)
            columns.append(predictive.predict(rows)[0])
        else:
            levels = np.ravel((0.1, 0.5, 0.9) if quantiles is None else quantiles).tolist()
            for level in levels:
                check_fraction("each of quantiles", level)
            columns.append(predictive.quantiles(rows, np.array(levels)))
    return np.sort(levels), np.sort(np.column_stack(columns), axis=1), rows.term.levels


def _fitted_values(model: Any, X: Any) -> Floats:
    fit = middle_fit(model)
    return innermost(fit).predict(transformed(fit, transformed(model, X)), random_effects=False)


def _colors(levels: Floats) -> Any:
    from matplotlib import colormaps

    return colormaps["plasma"](
        np.interp(np.arange(len(levels)), [0, max(len(levels) - 1, 1)], [0.05, 0.75])
    )


def _subsets(table: Table, by: Column | None) -> dict[Any, Ints]:
    if by is None:
        return {None: np.arange(table.n_rows)}
    position = table.locate(by, "by")
    codes, labels = factorize(table.columns[position], table.describe(position))
    if len(labels) > _MOST_PANELS:
        raise ValueError(
            f"by gives {len(labels)} panels, and the limit is {_MOST_PANELS}. Merge levels."
        )
    return {labels[code]: np.flatnonzero(codes == code) for code in sort_order(labels)}


def _fan(
    model: Any,
    rows: Any,
    place: int,
    labelled: bool,
    subject: Any,
    quantiles: Sequence[float] | None,
) -> pd.DataFrame:
    """`labelled` says that the model takes `groups=`."""
    groups = [subject] * len(rows) if labelled else None
    levels, values, codes = _predicted(model, rows, groups, quantiles, new=False)
    if codes[0] >= len(innermost(fits_of(model)[0])._fit_.schema.factors[0].labels):
        raise ValueError(
            f"The model does not know the subject {subject!r}, so it has no forecast for it. Pass "
            "model.condition(its_rows) in its place."
        )
    return pd.DataFrame(values, read_table(rows).columns[place].to_numpy(float), levels)


def _draw_subject(panel: Any, x: Floats, y: Floats, fan: pd.DataFrame, subject: Any) -> None:
    """Bands between matching centiles, which darken toward the middle."""
    curves, color = fan.to_numpy().T, "tab:green"
    for lower, upper in zip(curves[: len(curves) // 2], curves[::-1], strict=False):
        panel.fill_between(fan.index, lower, upper, color=color, alpha=0.25, linewidth=0, zorder=3)
    panel.plot(fan.index, curves.T, color=color, linewidth=0.8, zorder=3)
    panel.plot(x, y, "o-", color="black", markersize=4, linewidth=1.5, zorder=4)
    beside = {"xytext": (0, 7), "textcoords": "offset points", "ha": "right"}
    panel.annotate(f"subject {subject}", (x[-1], y[-1]), **beside, **VERBATIM)


def plot_centiles(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    along: Column,
    by: Column | None = None,
    subject: Any = None,
    quantiles: Sequence[float] | None = None,
    groups: Any = None,
    ax: Any = None,
) -> Display:
    """A new group's centile curves along a numeric column of X, over the data.

    A `MultiQuantile` or a quantile model gives its own quantiles; any other gives `quantiles`,
    by default 0.1, 0.5 and 0.9. Other features are held at their median or commonest level, as
    the title says, unless they follow from `along`, as its square does. `by` names a column that
    gets a panel for each of its levels. The rows of a group are joined, for up to 300 groups.

    `subject`, the label of a group that the model knows, adds its path and the fan of its own
    centiles from its last row on. For a group that was not in training, `condition` the model.
    """
    X, y, groups = observed_part(model, X, y, groups)
    table = read_table(X)
    place, x = numbers_along(table, along)
    response, name = response_of(model, X, y)
    fit = fits_of(model)[0]
    unlabelled = groups is None and innermost(fit)._takes_groups()
    subjects = _rows(fit, transformed(model, X), groups, unlabelled).term.levels
    subsets, curves, held = _subsets(table, by), {}, {}
    for label, members in subsets.items():
        rows, held[label] = typical_rows(model, table, place, x, members)
        levels, values, _ = _predicted(model, rows, None, quantiles, new=True)
        index = pd.Index(numbers_along(read_table(rows), along)[1], name=table.name(place))
        curves[label] = pd.DataFrame(values, index, pd.Index(levels, name="quantile"))
    if subject is not None:
        path = subject_rows(model, table, groups, subject, x)
        fan = _fan(
            model,
            future_rows(model, table, place, x, path[-1]),
            place,
            groups is not None,
            subject,
            quantiles,
        )
    axes = panels(ax, len(subsets), 4.2)
    for panel, (label, members) in zip(axes, subsets.items(), strict=True):
        order = members[np.lexsort((x[members], subjects[members]))]
        if len(breaks := 1 + np.flatnonzero(np.diff(subjects[order]))) < _MOST_JOINED:
            paths = (np.insert(column[order], breaks, np.nan) for column in (x, response))
            panel.plot(*paths, color="0.82", linewidth=0.6, zorder=1)
        panel.plot(x[members], response[members], ".", color="0.55", markersize=2.5, zorder=2)
        index, values = curves[label].index, curves[label].to_numpy()
        for level, curve, color in reversed(
            list(zip(levels, values.T, _colors(levels), strict=True))
        ):
            panel.plot(index, curve, color=color, linewidth=2, label=f"{100 * level:g}")
        if subject is not None and path[-1] in members:
            _draw_subject(panel, x[path], response[path], fan, subject)
        title = ", ".join(held[label][:3]) + ", …" * (len(held[label]) > 3)
        panel.set_title(title, fontsize="medium", **VERBATIM)
        panel.set_xlabel(table.name(place), **VERBATIM)
        panel.set_ylabel(name, **VERBATIM)
    limits = [panel.get_ylim() for panel in axes]
    for panel in axes:
        panel.set_ylim(np.min(limits), np.max(limits))
    axes[0].legend(title="Centile", frameon=False)
    return display_of(axes, curves[None] if by is None else pd.concat(curves, names=[by]))


def plot_calibration(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    along: Column,
    n_bins: int = 5,
    quantiles: Sequence[float] | None = None,
    groups: Any = None,
    ax: Any = None,
) -> Display:
    """The share of y below each predicted quantile, in equally filled bins of a column.

    Categories get a bin each, and `along="fitted"` takes the prediction without the effects.
    Pass rows that the model has not seen, of new groups or of known ones. The quantiles are as
    in `plot_centiles`. The bars are 95% intervals that allow for the groups, and should cross
    their dashed lines. A y equal to its quantile counts half, and widens the bar both ways.
    """
    check_integer("n_bins", n_bins, 1)
    X, y, groups = observed_part(model, X, y, groups)
    axis = read_along(read_table(X), along, lambda: _fitted_values(model, X))
    response, _ = response_of(model, X, y)
    levels, predicted, subjects = _predicted(model, X, groups, quantiles, new=False)
    records = []
    for level, column in zip(levels, predicted.T, strict=True):
        for members in axis.bins(n_bins):
            tied = response[members] == column[members]
            below = (response[members] < column[members]) + tied / 2
            share, totals = below.mean(), np.bincount(subjects[members], below - below.mean())
            error = np.sqrt(max(totals @ totals, len(members) * level * (1 - level))) / len(members)
            margin = ndtri(0.975) * error + tied.mean() / 2
            bounds = np.clip([share - margin, share + margin], 0, 1)
            records.append((level, axis.values[members].mean(), len(members), share, *bounds))
    data = pd.DataFrame(
        records, columns=["quantile", "center", "n_rows", "share", "lower", "upper"]
    )
    (panel,) = axes = panels(ax, 1, 4.2)
    for (level, own), color in zip(data.groupby("quantile"), _colors(levels), strict=True):
        panel.axhline(level, **GUIDE | {"color": color})
        bars = np.abs(own[["lower", "upper"]].to_numpy().T - own["share"].to_numpy())
        panel.errorbar(own["center"], own["share"], bars, fmt="o-", color=color, markersize=4)
    panel.set_yticks(levels, [f"{100 * level:g}%" for level in levels])
    panel.set(ylim=(-0.02, 1.02), ylabel="Share below the predicted quantile")
    axis.label(panel)
    return display_of(axes, data)
