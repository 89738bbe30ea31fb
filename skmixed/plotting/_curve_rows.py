"""The rows at which a chart's curves are predicted: a typical group's, and one subject's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Schema
from skmixed.design.table import Table, read_vector
from skmixed.plotting._canvas import fits_of
from skmixed.results.unwrapping import innermost

_CURVE_POINTS = 200
_LEAST_FAN = 0.15  # of the chart's width, for a subject whose rows reach its end


def _schema(model: Any) -> Schema:
    schema: Schema = innermost(fits_of(model)[0])._fit_.schema
    return schema


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column) in ("integer", "floating")


def _like(table: Table, columns: dict[Any, Any]) -> Any:
    rows = pd.DataFrame(columns)
    return rows if table.names is not None else rows.to_numpy()


def _follows(values: Floats, along: Floats) -> bool:
    """Whether a column is a smooth function of `along`, such as its square."""
    order = np.argsort(along, kind="stable")
    steps = np.abs(np.diff(values[order]))
    smooth = steps.sum() <= min(8, len(values) / 10 + 1) * np.ptp(values)
    return bool(smooth and steps.any() and not steps[np.diff(along[order]) == 0].any())


def typical_rows(
    model: Any, table: Table, place: int, along: Floats, members: Ints
) -> tuple[Any, list[str]]:
    """Rows that span `along`, with the other features held; and the values at which they are."""
    schema = _schema(model)
    labels = {table.locate(c, "group_col") for factor in schema.factors for c in factor.columns}
    read = None
    if schema.roles.formula is not None and schema.names is not None:
        read = {schema.names[position] for position in schema.structural}
        read |= {schema.names[position] for position in schema.fixed.positions}
    ordered = members[np.argsort(along[members], kind="stable")]
    ordered = ordered[np.unique(along[ordered], return_index=True)[1]]
    chosen = ordered[np.unique(np.linspace(0, len(ordered) - 1, _CURVE_POINTS).round().astype(int))]
    columns, held = {}, []
    for position in range(len(table.columns)):
        column, picks = table.columns[position], chosen
        used = position not in {place, *labels} and (read is None or table.label(position) in read)
        own = column.iloc[members]
        numeric = used and _is_numeric(own)
        if used and not (numeric and _follows(own.to_numpy(float), along[members])):
            codes = pd.factorize(own, sort=numeric, use_na_sentinel=False)[0]
            typical = np.sort(codes)[len(codes) // 2] if numeric else np.bincount(codes).argmax()
            picks = np.full(len(chosen), members[np.argmax(codes == typical)])
            value = column.iloc[picks[0]]
            held.append(f"{table.name(position)} = {f'{value:.4g}' if numeric else value}")
        columns[table.label(position)] = column.iloc[picks].reset_index(drop=True)
    return _like(table, columns), held


def subject_rows(model: Any, table: Table, groups: Any, subject: Any, along: Floats) -> Ints:
    """Those with this label in the first factor, in order."""
    if groups is None:
        columns = [table.columns[p] for p in _schema(model).factors[0].positions(table)]
    else:
        columns = [read_vector(groups, "groups", table.n_rows)]
    wanted = subject if isinstance(subject, tuple) else (subject,)
    matches = [column.isin([part]) for column, part in zip(columns, wanted, strict=False)]
    if len(columns) != len(wanted) or not len(own := np.flatnonzero(np.all(matches, axis=0))):
        raise ValueError(f"subject must be the label of a group in X or groups; got {subject!r}.")
    return np.asarray(own[np.argsort(along[own], kind="stable")])


def future_rows(model: Any, table: Table, place: int, along: Floats, last: int) -> Any:
    """The row `last`, carried on to the end of the chart, with the columns that follow `along`."""
    end = max(along.max(), along[last] + _LEAST_FAN * np.ptp(along))
    grid, (knots, firsts) = np.linspace(along[last], end, _CURVE_POINTS), np.unique(along, True)
    schema, columns = _schema(model), {}
    labels = {position for factor in schema.factors for position in factor.positions(table)}
    time = None if schema.roles.time is None else table.locate(schema.roles.time, "time_col")
    for position in range(len(table.columns)):
        column, label = table.columns[position], table.label(position)
        numeric = position not in labels and _is_numeric(column)
        if position == place:
            columns[label] = grid
        elif numeric and _follows(values := column.to_numpy(float), along):
            columns[label] = CubicSpline(knots, values[firsts])(grid)
        elif position == time:
            raise ValueError(
                f"A subject's forecast runs along time_col, {table.describe(position)}. Give "
                "that column as along, in numbers, or leave subject unset."
            )
        else:
            columns[label] = column.iloc[np.full(len(grid), last)].reset_index(drop=True)
    return _like(table, columns)
