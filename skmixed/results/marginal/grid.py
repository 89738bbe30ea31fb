"""A model's columns, averaged over a grid of values.

Each term is averaged over its own variables alone, so twenty factors cost twenty small tables,
and not one of all their combinations.
"""

import numpy as np
import pandas as pd

from skmixed.core.arguments import check_size
from skmixed.core.typing import Floats, Ints
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.labels import positions_in
from skmixed.design.predictors import Predictors
from skmixed.design.ranges import Range, encode_features, warn_of_far_values
from skmixed.design.sources import variables_of
from skmixed.design.table import Columns, Table
from skmixed.results.marginal.axes import Grid, Key

# Of a central difference, in widths of the training range. It leaves some ten digits of a slope.
_STEP = 1e-5
_FEWER = "Name fewer variables, or fewer values in at."


def averaged_rows(predictors: Predictors, grid: Grid, slopes: bool = False) -> Floats:
    """A row over [intercept, coef] for each combination of the shown axes, or its derivative in
    the grid's `slope`. It is NaN where a computed factor has no such level."""
    shape = [len(grid.axes[key].values) for key in grid.shown]
    n_rows = grid.size(grid.shown)
    check_size("The marginal means", n_rows * len(predictors.basis.center), _FEWER)
    blocks = [np.full((n_rows, 1), 0.0 if slopes else 1.0)]
    for feature in (feature for feature in predictors.features if feature.width):
        if slopes and grid.slope not in feature.positions:
            blocks.append(np.zeros((n_rows, feature.width)))
            continue
        own = _keys_of(feature, grid)
        keys = [key for key in grid.shown if key in own] + [k for k in own if k not in grid.shown]
        check_size("The grid of a term", grid.size(keys) * feature.width, _FEWER)
        table = _table(grid, keys)
        columns = _slopes(feature, table, grid) if slopes else _columns(feature, table, predictors)
        columns[_lacks_a_level(feature, table)] = np.nan
        kept = [size if key in own else 1 for key, size in zip(grid.shown, shape, strict=True)]
        means = columns.reshape(*kept, -1, feature.width).mean(axis=-2)
        blocks.append(np.broadcast_to(means, (*shape, feature.width)).reshape(n_rows, -1))
    return np.hstack(blocks)


def _keys_of(feature: Feature | FormulaTerm, grid: Grid) -> list[Key]:
    keys: list[Key] = []
    for variable in variables_of([feature]):
        keys += [variable.name] if variable.name in grid.axes else variable.expression.positions
    return list(dict.fromkeys(keys))


def _table(grid: Grid, keys: list[Key]) -> Table:
    """Every combination of these axes, the last varying fastest."""
    places = np.indices([len(grid.axes[key].values) for key in keys]).reshape(len(keys), -1)
    values = {key: grid.axes[key].values[own] for key, own in zip(keys, places, strict=True)}
    header, derived = grid.variables.header, dict[Key, Ints]()
    for name in (key for key in keys if isinstance(key, str)):
        levels = grid.variables.computed[name].levels
        assert levels is not None
        derived[name] = positions_in(levels, values[name])
    columns = Columns(len(header.columns), lambda p: pd.Series(values[p]).infer_objects())
    return Table(columns, header.names, places.shape[1], derived=derived, averages_unknown=True)


def _columns(feature: Feature | FormulaTerm, table: Table, predictors: Predictors) -> Floats:
    ranges: dict[str, Range] = {}
    columns = np.column_stack(list(encode_features([feature], table, ranges)))
    watched = {name: span for name, span in predictors.ranges.items() if name in ranges}
    warn_of_far_values([feature], table, watched, ranges)
    return columns


def _level_codes(feature: Feature | FormulaTerm, table: Table) -> dict[Key, Ints]:
    factors = [variable for variable in variables_of([feature]) if variable.levels is not None]
    for variable in factors:
        variable.column(table)
    return {variable.name: table.derived[variable.name] for variable in factors}


def _lacks_a_level(feature: Feature | FormulaTerm, table: Table) -> Ints:
    return np.flatnonzero(np.any([own < 0 for own in _level_codes(feature, table).values()], 0))


def _slopes(feature: Feature | FormulaTerm, table: Table, grid: Grid) -> Floats:
    """A factor that is computed from the number stays as it is: a step has no slope."""
    assert grid.slope is not None
    if grid.slope not in _keys_of(feature, grid):
        return np.zeros((table.n_rows, feature.width))
    x, span = table.columns[grid.slope].to_numpy(float), grid.variables.sources[grid.slope].span
    sizes = np.where(x == 0, 1.0, np.abs(x))
    if span is not None and span[0] < span[2]:  # a positive x stays so, for the sake of log(x)
        sizes = np.minimum(span[2] - span[0], sizes if span[0] > 0 else np.inf)
    steps = np.maximum(_STEP * sizes, np.spacing(np.abs(x)))

    def columns_at(moved: Floats) -> Floats:
        columns = Columns(
            len(table.columns), lambda p: pd.Series(moved) if p == grid.slope else table.columns[p]
        )
        own = Table(columns, table.names, table.n_rows, derived=_level_codes(feature, table))
        return np.column_stack(list(feature.encode(own)))

    above, below = x + steps, x - steps
    return (columns_at(above) - columns_at(below)) / (above - below)[:, None]
