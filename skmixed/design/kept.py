"""The rows that count: at `fit` those with some weight, and if asked only the complete ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmixed.core.typing import Floats
from skmixed.design.alignment import align
from skmixed.design.missing import Selection, gaps_in, gaps_in_words
from skmixed.design.records import Schema
from skmixed.design.table import Table, read_table, read_vector
from skmixed.design.target import given_response
from skmixed.design.weights import read_weights


class Kept(NamedTuple):
    table: Table
    y: pd.Series | None
    groups: pd.Series | None
    weights: Floats | None
    n_dropped: int  # for a missing value


def check_enough_rows(n_rows: int, cause: str = "") -> None:
    if n_rows < 2:
        raise ValueError(f"X has {n_rows} sample(s){cause}, and a fit needs at least 2 rows.")


def kept_rows(
    table: Table, y: pd.Series | None, groups: Any, sample_weight: Any, complete: set[int] | None
) -> Kept:
    """`complete` has the positions of the columns that are used, if missing values are dropped.

    Nothing is learned before this, so the other rows leave no trace in levels, knots or scales.
    """
    groups = None if groups is None else read_vector(groups, "groups", table.n_rows)
    rows = np.arange(table.n_rows)
    if complete is not None:
        gaps = gaps_in(table, complete, y=y, groups=groups, sample_weight=sample_weight)
        if (selection := Selection.without(gaps)).chosen is not None:
            rows = rows[selection.chosen]
            check_enough_rows(len(rows), f" without a missing value ({gaps_in_words(gaps)})")
            sample_weight = selection.of_vector(sample_weight, "sample_weight")
    n_dropped = table.n_rows - len(rows)
    weights = None if sample_weight is None else read_weights(sample_weight, len(rows))
    if weights is not None and not weights.all():
        rows, weights = rows[weights > 0], weights[weights > 0]
        check_enough_rows(len(rows), " with a weight above zero")
    if len(rows) < table.n_rows:
        table = table.take(rows)
        y, groups = (None if values is None else values.iloc[rows] for values in (y, groups))
    return Kept(table, y, groups, weights, n_dropped)


def _needed(table: Table, schema: Schema, exposure: bool) -> set[int]:
    """The columns without which a row cannot be predicted. A missing group is a new one."""
    positions = schema.roles.locate(table)
    roles = ("coord_cols", "offset_col", "trials_col") if exposure else ("coord_cols",)
    return schema.read_positions(table, False, exposure).union(*(positions[r] for r in roles))


def predictable_rows(estimator: Any, X: Any, schema: Schema, exposure: bool) -> Selection:
    """All rows, unless the model drops those with a missing value."""
    if not schema.drops_missing:
        return Selection()
    table = align(estimator, read_table(X), schema, groups=False, exposure=exposure)
    return Selection.without(gaps_in(table, _needed(table, schema, exposure)))


def observed_rows(estimator: Any, X: Any, y: Any, sample_weight: Any, schema: Schema) -> Selection:
    """Of the predictable rows, those that also have their response and their weight."""
    if not schema.drops_missing:
        return Selection()
    table = align(estimator, read_table(X), schema, groups=False, exposure=True, left=True)
    y = given_response(schema.roles.formula, X, y, table.n_rows)
    used = _needed(table, schema, exposure=True) | schema.target.positions
    selection = Selection.without(gaps := gaps_in(table, used, y=y, sample_weight=sample_weight))
    if selection.chosen is not None and not selection.chosen.any():
        raise ValueError(f"Every row has a missing value: {gaps_in_words(gaps)}. Give other rows.")
    return selection
