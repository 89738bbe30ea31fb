"""The one path from the user's X, y and groups to arrays, for fitting and for prediction."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import validate_data

from skmixed._arguments import is_integer
from skmixed._messages import listed, warn
from skmixed._typing import Column, Floats, Ints
from skmixed.design.basis import Basis, learn_basis
from skmixed.design.features import Feature, encode_features, learn_feature
from skmixed.design.labels import match_groups, read_groups
from skmixed.design.numbers import read_numbers
from skmixed.design.records import Design, Roles, Rows, Schema
from skmixed.design.table import Table, read_table, read_vector

Positions = dict[str, list[int]]


def column_list(columns: Any) -> tuple[Column, ...]:
    """An argument that names no column, one, or several."""
    if columns is None:
        return ()
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return tuple(columns) if several else (columns,)


def _locate_roles(table: Table, roles: Roles) -> Positions:
    single = {"group_col": roles.group, "offset_col": roles.offset, "trials_col": roles.trials}
    named = {argument: () if column is None else (column,) for argument, column in single.items()}
    several = {"slope_cols": roles.slopes, "coord_cols": roles.coords}
    positions = {
        argument: [table.locate(column, argument) for column in columns]
        for argument, columns in {**named, **several}.items()
    }
    role_of: dict[int, str] = {}
    for argument, located in positions.items():
        for position in located:
            if position in role_of:
                raise ValueError(
                    f"{table.describe(position)} is named twice, in {role_of[position]} and in "
                    f"{argument}. A column has one role: add a copy of it for the other."
                )
            role_of[position] = argument
    return positions


def _group_column(table: Table, positions: Positions, groups: Any) -> tuple[pd.Series, str] | None:
    if not positions["group_col"]:
        return None if groups is None else (read_vector(groups, "groups", table.n_rows), "groups")
    (position,) = positions["group_col"]
    return table.columns[position], table.describe(position)


def _assemble(
    table: Table, positions: Positions, X: Floats, Z: Floats, groups: Ints, n_groups: int
) -> Rows:
    def numbers(argument: str) -> list[Floats]:
        return [read_numbers(table.columns[p], table.describe(p)) for p in positions[argument]]

    n_rows = table.n_rows
    (offset,) = numbers("offset_col") or [np.broadcast_to(0.0, n_rows)]
    (trials,) = numbers("trials_col") or [np.broadcast_to(1.0, n_rows)]
    for position in positions["trials_col"]:
        if n_bad := int(((trials < 0) | (trials != np.round(trials))).sum()):
            raise ValueError(
                f"{table.describe(position)} has {n_bad} value(s) that are no number of trials. "
                "Give whole numbers from 0, and keep scalers off it with skmixed.keep_columns."
            )
    coords = np.column_stack([np.empty((n_rows, 0)), *numbers("coord_cols")])
    return Rows(X, Z, groups, n_groups, coords, offset, trials)


def response_column(y: Any, n_rows: int) -> pd.Series:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if not isinstance(y, pd.Series) and np.asarray(y).shape[1:] == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Flatten it with ravel().",
            DataConversionWarning,
        )
    return read_vector(y, "y", n_rows)


def read_response(y: Any, n_rows: int) -> Floats:
    return read_numbers(response_column(y, n_rows), "y")


def _learn_basis(features: list[Feature], table: Table, intercept: bool) -> tuple[Basis, Floats]:
    n_columns = sum(len(feature.coef_names) for feature in features)
    return learn_basis(encode_features(features, table), table.n_rows, n_columns, intercept)


def _check_columns(schema: Schema, n_rows: int) -> None:
    names = schema.coef_names
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Two coefficients would be named {listed(repeated)}. Rename a column.")
    if "intercept" in schema.effect_names[1:]:
        raise ValueError(
            "slope_cols names a column 'intercept', as the random intercept is called. Every "
            "group has that already: remove the column from slope_cols, or rename it."
        )
    if aliased := np.array(schema.effect_names)[schema.slope_basis.aliased].tolist():
        raise ValueError(
            f"The random slope of {listed(aliased)} cannot be estimated, as it is constant or "
            "collinear with the others. Remove it from slope_cols."
        )
    idle = [name for name, gone in zip(names, schema.basis.aliased[1:], strict=True) if gone]
    idle += [feature.name for feature in schema.features if not feature.coef_names]
    if idle:
        cause = " (X has more columns than rows can determine)" if len(names) >= n_rows else ""
        warn(
            f"The feature(s) {listed(idle)} are constant, or collinear with earlier "
            f"columns{cause}. Their coefficients are set to 0; drop them to silence this."
        )
    elif schema.basis.rotation.shape[1] >= n_rows:
        warn("X has as many columns as rows, so no variance is identified. Use fewer features.")


def read_design(estimator: Any, X: Any, y: Any, groups: Any, roles: Roles) -> Design:
    """Training data. Sets the estimator's `n_features_in_` and `feature_names_in_`."""
    table = read_table(X)
    n_rows, n_columns = table.n_rows, len(table.columns)
    if not n_columns and groups is None:
        raise ValueError(
            f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required."
        )
    if n_rows < 2:
        raise ValueError(f"X has {n_rows} sample(s), and a fit needs at least 2 rows.")
    positions = _locate_roles(table, roles)
    validate_data(estimator, table.header(), skip_check_array=True)
    source = _group_column(table, positions, groups)
    codes, labels = read_groups(*source) if source else (np.arange(n_rows), np.empty(0, object))
    taken = {p for role, located in positions.items() if role != "slope_cols" for p in located}
    features = {
        position: learn_feature(table, position, codes if source else None)
        for position in range(n_columns)
        if position not in taken
    }
    fixed, slopes = list(features.values()), [features[p] for p in positions["slope_cols"]]
    basis, X_matrix = _learn_basis(fixed, table, estimator.fit_intercept)
    slope_basis, Z_matrix = _learn_basis(slopes, table, True)
    schema = Schema(roles, n_columns, fixed, basis, slopes, slope_basis, labels)
    rows = _assemble(table, positions, X_matrix, Z_matrix, codes, len(labels))
    response = read_response(y, n_rows)
    _check_columns(schema, n_rows)
    return Design(schema, rows, response)


def _restore_exposure(estimator: Any, table: Table, schema: Schema) -> Table:
    """Put back an offset or trials column that the caller left out."""
    fitted_names = getattr(estimator, "feature_names_in_", None)
    names = None if fitted_names is None else list(fitted_names)
    absent = []
    for column, neutral in ((schema.roles.offset, 0.0), (schema.roles.trials, 1.0)):
        if column is None or len(table.columns) >= schema.n_columns:
            continue
        position = int(column) % schema.n_columns if is_integer(column) else None
        if names is not None and table.names is not None:
            position = names.index(column) if position is None else position
            if names[position] not in table.names:
                absent.append((position, names[position], neutral))
        elif position is not None:
            absent.append((position, column, neutral))
    for position, name, neutral in sorted(absent):
        table = table.with_constant(position, name, neutral)
    return table


def read_rows(
    estimator: Any,
    X: Any,
    groups: Any,
    schema: Schema,
    *,
    needs_groups: bool = True,
    needs_exposure: bool = True,
) -> Rows:
    """Rows to predict, read as the training rows were."""
    table = read_table(X)
    if not needs_exposure:
        table = _restore_exposure(estimator, table, schema)
    positions = _locate_roles(table, schema.roles)
    validate_data(estimator, table.header(), skip_check_array=True, reset=False)
    source, n_groups = _group_column(table, positions, groups), len(schema.labels)
    codes = n_groups + np.arange(table.n_rows)
    if source and not n_groups:
        warn("groups= is ignored, as this model was fitted without groups. Pass them to fit too.")
    elif source and needs_groups:
        codes = match_groups(source[0], schema.labels, source[1])
    elif n_groups and needs_groups:
        warn(
            "This model was fitted with groups but was given none, so every row is treated as a "
            "new group. Pass groups=, or use group_col, which also reaches scorers."
        )
    X_matrix = schema.basis.apply(encode_features(schema.features, table), table.n_rows)
    Z_matrix = schema.slope_basis.apply(encode_features(schema.slope_features, table), table.n_rows)
    return _assemble(table, positions, X_matrix, Z_matrix, codes, n_groups)
