"""X shared between a model, which reads the columns that have a role, and a learner."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats
from skmixed.design.alignment import align
from skmixed.design.basis import learn_basis
from skmixed.design.features import Feature
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.syntax import Node
from skmixed.design.formula.terms import columns_named, expand, left_side
from skmixed.design.frames import is_instance
from skmixed.design.kept import check_enough_rows
from skmixed.design.predictors import Predictors
from skmixed.design.records import Schema
from skmixed.design.roles import Roles
from skmixed.design.table import Table, read_table
from skmixed.design.times import Clock


@saved_as("shares")
@dataclass(frozen=True)
class Shares:
    """Positions in X. A feature with a random slope, or in a written term, is in both shares."""

    schema: Schema  # of X as a whole, for `align`; its features are the learner's columns
    of_model: tuple[int, ...]
    written: tuple[int, ...]  # those that the model has fixed terms for

    @property
    def of_learner(self) -> list[int]:
        return sorted(self.schema.fixed.positions)

    def read(self, estimator: Any, X: Any, exposure: bool = True) -> tuple[pd.DataFrame, Any]:
        """The model's columns and the learner's, of a table to predict.

        Absent columns of the model's are left for it to miss, as it knows when it needs them.
        """
        given, schema = read_table(X), self.schema
        table = align(estimator, given, schema, groups=False, exposure=exposure)
        positions, own = schema.roles.locate(table), set(self.of_model)
        if not exposure:
            own -= {*positions["offset_col"], *positions["trials_col"]}
        by_name = table is given or (_has_text_names(table) and _has_text_names(given))
        if by_name and table is not given:
            own = {p for p in own if table.label(p) in (given.names or ())}
        frame = as_frame(table, sorted(own))
        if not by_name:
            return frame, _rebuilt(table, self.of_learner)
        places = self.of_learner
        if table is not given:
            places = [given.locate(table.label(position), "X") for position in places]
        return frame, _selected(X, given, places)


def read_training_table(X: Any) -> Table:
    table = read_table(X)
    if not len(table.columns):
        raise ValueError(
            f"X has 0 feature(s) (shape=({table.n_rows}, 0)) while a minimum of 1 is required."
        )
    check_enough_rows(table.n_rows)
    return table


def learn_shares(estimator: Any, table: Table, roles: Roles) -> Shares:
    """Sets the estimator's `n_features_in_` and `feature_names_in_`."""
    roles.check()
    positions, width = roles.locate(table), len(table.columns)
    validate_data(estimator, table.header(), skip_check_array=True)
    of_model = {position for located in positions.values() for position in located}
    written = set(positions["slope_cols"])
    withheld = of_model - written
    if roles.formula is not None:
        others = [name for name, p in table.places().items() if p not in of_model]
        named, written, structure = _columns_of_formula(roles.formula, table, others)
        of_model, withheld = of_model | named, withheld | (structure - written)
    for side in roles.sides.values():
        named, _, offsets = _columns_of_formula(side, table, [])
        if roles.formula is None:  # then the model has a fixed term for each column that it gets
            written |= named - of_model
        of_model, withheld = of_model | named, withheld | (offsets - written)
    features = [Feature(p, table.name(p), None) for p in range(width) if p not in withheld]
    fixed = Predictors(features, learn_basis(iter(()), table.n_rows, 0, True)[0], True)
    names = None if table.names is None else tuple(table.names)
    schema = Schema(roles, width, fixed, [], tuple(sorted(of_model)), names)
    return Shares(schema, tuple(sorted(of_model)), tuple(sorted(written)))


def _columns_of_formula(
    formula: str, table: Table, others: list[str]
) -> tuple[set[int], set[int], set[int]]:
    """All that it names, those of its fixed terms, and those that are no features.

    A dot stands for the `others`.
    """
    places, expansion, left = table.places(), expand(formula, others, True), left_side(formula)

    def columns(nodes: Iterable[Node | None]) -> set[int]:
        names = {name.value for node in nodes if node for name in columns_named(node)}
        return {places[name] for name in names & places.keys()}

    groups = [column for product, _ in expansion.factors for column in product]
    structure = columns([left, *expansion.offsets, *groups])
    if serial := expansion.serial:
        structure |= columns(serial.columns)
        structure |= {p for p in columns([serial.time]) if _holds_dates(table, p)}
    written = columns(node for term in expansion.fixed.terms for node in term)
    return columns([left, *expansion.variables]), written, structure


def _holds_dates(table: Table, position: int) -> bool:
    column = Expression("column", constants=(position,))
    return Clock.learn(table.name(position), column, table).dated


def as_frame(table: Table, positions: Iterable[int]) -> pd.DataFrame:
    """Some columns, under the names that a formula calls them."""
    columns = {table.name(p): table.columns[p].reset_index(drop=True) for p in positions}
    return pd.DataFrame(columns, index=pd.RangeIndex(table.n_rows), copy=False)


def with_columns(X: Any, columns: dict[int, Floats]) -> Any:
    """A copy of X, in its own kind of table, with these numbers at their positions."""
    table = read_table(X)
    if table.frame is not None or table.names is None:
        whole = as_frame(table, range(len(table.columns))) if table.frame is None else table.frame
        whole = whole.copy()
        for position, values in columns.items():
            whole.isetitem(position, values)
        return np.asarray(whole.infer_objects()) if table.frame is None else whole
    if is_instance(X, "polars", "DataFrame"):
        return X.with_columns(**{table.name(p): values for p, values in columns.items()})
    import pyarrow as pa

    for position, values in columns.items():
        X = X.set_column(position, table.name(position), pa.array(values))
    return X


def _has_text_names(table: Table) -> bool:
    return table.names is not None and all(isinstance(name, str) for name in table.names)


def _selected(X: Any, table: Table, positions: list[int]) -> Any:
    """In X's own kind of table."""
    if table.frame is not None:
        return table.frame.iloc[:, positions]
    if is_instance(X, "polars", "DataFrame"):
        return X.select(X.to_series(position) for position in positions)
    return X.select(positions) if table.names is not None else _rebuilt(table, positions)


def _rebuilt(table: Table, positions: list[int]) -> Any:
    """With the labels that X had at `fit`, or as an array if it had none."""
    frame = as_frame(table, positions).infer_objects()
    if table.names is None:
        return np.asarray(frame)
    return frame.set_axis([table.label(position) for position in positions], axis=1)
