"""A table to predict, with its columns where they stood at `fit`."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from skmixed.core.messages import listed
from skmixed.design.formula.unknown import absent_column
from skmixed.design.records import Schema
from skmixed.design.table import Table
from skmixed.design.target import lacks_left_side


def _are_text(names: list[Any]) -> bool:
    return all(isinstance(name, str) for name in names)


def reordered_error(fitted: list[Any], given: list[Any]) -> ValueError:
    return ValueError(
        f"X has the columns {listed(given, most=30)}, but they were {listed(fitted, most=30)} at "
        "fit. Labels that are not text must be the same, and in the same order: select them so."
    )


def align(
    estimator: Any, table: Table, schema: Schema, groups: bool, exposure: bool, left: bool = False
) -> Table:
    """`groups`, `exposure` and `left` say whether those columns, and a left side's, are read."""
    fitted = None if schema.names is None else list(schema.names)
    if table.names == fitted and len(table.columns) == schema.n_columns:
        return table
    if fitted is None or table.names is None or _are_text(fitted) != _are_text(table.names):
        return _by_position(estimator, table, schema, exposure)
    places = {name: position for position, name in enumerate(table.names)}
    aligned = table.arranged([places.get(name) for name in fitted], fitted)
    positions = schema.roles.locate(aligned)
    spare = set() if exposure else {*positions["offset_col"], *positions["trials_col"]}
    if schema.roles.formula is None:
        expected = [name for p, name in enumerate(fitted) if name in places or p not in spare]
        given = table.names
    else:
        needed = schema.read_positions(aligned, groups, exposure)
        needed |= {p for located in positions.values() for p in located} - spare
        for name in (fitted[position] for position in schema.target.positions if left):
            if name not in places:
                raise ValueError(lacks_left_side(schema.target.name, name, table))
        expected = [fitted[position] for position in sorted(needed)]
        if absent := [name for name in expected if name not in places]:
            exposed = (
                needed - schema.read_positions(aligned, groups, False) - {*positions["coord_cols"]}
            )
            remedy = " With kind='rate' it is not needed." * (fitted.index(absent[0]) in exposed)
            raise ValueError(
                f"X does not suit the model: {absent_column(absent[0], table)}{remedy}"
            )
        given = expected if _are_text(fitted) else sorted(expected, key=places.__getitem__)
    if given != expected:
        for argument, located in positions.items():
            for name in (fitted[p] for p in located if p not in spare):
                if isinstance(name, str):
                    table.locate(name, argument)
        validate_data(estimator, table.header(), skip_check_array=True, reset=False)
        raise reordered_error(expected, given)
    return aligned


def _by_position(estimator: Any, table: Table, schema: Schema, exposure: bool) -> Table:
    """One of the two tables has no names, so scikit-learn checks the width, and warns."""
    width, names = schema.n_columns, None if schema.names is None else list(schema.names)
    numbered = table.names is not None and not _are_text(table.names)
    if names is None and numbered and len(table.columns) == width:
        return _numbered_after_array(table, schema)
    sources: list[int | None] = list(range(len(table.columns)))
    if not exposure and len(sources) < width:
        blank = table.arranged([None] * width, names)
        positions = schema.roles.locate(blank)
        spare = {*positions["offset_col"], *positions["trials_col"]}
        spare |= schema.read_positions(blank, True, True) - schema.read_positions(
            blank, True, False
        )
        for position in sorted(spare) if len(sources) + len(spare) == width else ():
            sources.insert(position, None)
    header = table.header() if None not in sources else np.zeros((1, width))
    validate_data(estimator, header, skip_check_array=True, reset=False)
    return table.arranged(sources, names)


def _numbered_after_array(table: Table, schema: Schema) -> Table:
    """Format 1 kept no integer labels, so its roles may be labels of this table."""
    assert table.names is not None
    in_order = list(range(schema.n_columns))
    if table.names == in_order:
        return table.arranged(list(in_order), None)
    located = {p for positions in schema.roles.locate(table).values() for p in positions}
    if schema.roles.formula is not None or located != set(schema.structural):
        raise reordered_error(in_order, table.names)
    return table
