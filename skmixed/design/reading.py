"""The one path from the user's X, y and groups to arrays, for fitting and for prediction."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import validate_data

from skmixed.core.arguments import is_integer
from skmixed.core.messages import listed, warn
from skmixed.core.rows import Rows, Term
from skmixed.core.typing import Column, Floats
from skmixed.design.basis import learn_basis
from skmixed.design.features import Feature, encode_features, learn_feature
from skmixed.design.labels import match_groups, read_groups
from skmixed.design.numbers import read_numbers
from skmixed.design.records import Design, Factor, Predictors, Roles, Schema
from skmixed.design.table import Table, read_table, read_vector

Positions = dict[str, list[int]]


def column_list(columns: Any) -> tuple[Column, ...]:
    """An argument that names no column, one, or several."""
    if columns is None:
        return ()
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return tuple(columns) if several else (columns,)


def _locate_roles(table: Table, roles: Roles) -> Positions:
    single = {"offset_col": roles.offset, "trials_col": roles.trials}
    named = {argument: () if column is None else (column,) for argument, column in single.items()}
    several = {"group_col": roles.groups, "slope_cols": roles.slopes, "coord_cols": roles.coords}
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


def _group_columns(table: Table, positions: Positions, groups: Any) -> list[tuple[pd.Series, str]]:
    if groups is not None:
        return [(read_vector(groups, "groups", table.n_rows), "groups")]
    return [(table.columns[p], table.describe(p)) for p in positions["group_col"]]


def _assemble(table: Table, positions: Positions, X: Floats, terms: list[Term]) -> Rows:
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
    return Rows(X, tuple(terms), coords, offset, trials, np.broadcast_to(1.0, n_rows))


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


def _learn_predictors(
    features: list[Feature], table: Table, intercept: bool
) -> tuple[Predictors, Floats]:
    n_columns = sum(len(feature.coef_names) for feature in features)
    columns = encode_features(features, table)
    basis, matrix = learn_basis(columns, table.n_rows, n_columns, intercept)
    return Predictors(features, basis, intercept), matrix


def _check_columns(schema: Schema, n_rows: int) -> None:
    names = schema.coef_names
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Two coefficients would be named {listed(repeated)}. Rename a column.")
    slopes = schema.factors[0].blocks[0]
    if "intercept" in slopes.coef_names:
        raise ValueError(
            "slope_cols names a column 'intercept', as the random intercept is called. Every "
            "group has that already: remove the column from slope_cols, or rename it."
        )
    if aliased := np.array(slopes.coef_names)[slopes.basis.aliased[1:]].tolist():
        raise ValueError(
            f"The random slope of {listed(aliased)} cannot be estimated, as it is constant or "
            "collinear with the others. Remove it from slope_cols."
        )
    idle = [name for name, gone in zip(names, schema.basis.aliased[1:], strict=True) if gone]
    idle += [feature.name for feature in schema.fixed.features if not feature.coef_names]
    if idle:
        cause = " (X has more columns than rows can determine)" if len(names) >= n_rows else ""
        warn(
            f"The feature(s) {listed(idle)} are constant, or collinear with earlier "
            f"columns{cause}. Their coefficients are set to 0; drop them to silence this."
        )
    elif schema.basis.rotation.shape[1] >= n_rows:
        warn("X has as many columns as rows, so no variance is identified. Use fewer features.")


def read_design(
    estimator: Any, X: Any, y: Any, groups: Any, roles: Roles, sample_weight: Any = None
) -> Design:
    """Training data. Sets the estimator's `n_features_in_` and `feature_names_in_`."""
    if roles.formula is not None:
        raise ValueError("formula must be None. Name the columns by their roles.")
    if groups is not None and roles.names_groups:
        raise ValueError("group_col is set and groups= was passed as well. Use one of the two.")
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
    read = [read_groups(*source) for source in _group_columns(table, positions, groups)]
    taken = {p for role, located in positions.items() if role != "slope_cols" for p in located}
    features = {
        position: learn_feature(table, position, read[0][0] if read else None)
        for position in range(n_columns)
        if position not in taken
    }
    fixed, X_matrix = _learn_predictors(
        list(features.values()), table, bool(estimator.fit_intercept)
    )
    factors, terms = [], []
    for index, (codes, labels) in enumerate(read or [(np.arange(n_rows), np.empty(0, object))]):
        slopes = [] if index else [features[p] for p in positions["slope_cols"]]
        block, Z = _learn_predictors(slopes, table, True)
        name = table.name(positions["group_col"][index]) if roles.groups else "groups"
        factors.append(Factor(name, roles.groups[index : index + 1], labels, [block]))
        terms.append(factors[-1].term([Z], codes))
    structural = tuple(sorted(p for located in positions.values() for p in located))
    schema = Schema(roles, n_columns, fixed, factors, structural)
    rows = _assemble(table, positions, X_matrix, terms)
    if sample_weight is not None:
        weights = read_numbers(read_vector(sample_weight, "sample_weight", n_rows), "sample_weight")
        rows = replace(rows, weights=weights)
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
    if groups is not None and schema.factors[0].columns:
        raise ValueError(
            "This model reads its groups from X, and groups= was passed as well. Use one of the "
            "two, at fit and afterwards."
        )
    sources, grouped = _group_columns(table, positions, groups), len(schema.factors[0].labels) > 0
    if sources and not grouped:
        warn("groups= is ignored, as this model was fitted without groups. Pass them to fit too.")
    elif grouped and needs_groups and not sources:
        warn(
            "This model was fitted with groups but was given none, so every row is treated as a "
            "new group. Pass groups=, or use group_col, which also reaches scorers."
        )
    terms = []
    for index, factor in enumerate(schema.factors):
        levels = len(factor.labels) + np.arange(table.n_rows)
        if sources and grouped and needs_groups:
            levels = match_groups(sources[index][0], factor.labels, sources[index][1])
        terms.append(factor.term([block.matrix(table) for block in factor.blocks], levels))
    return _assemble(table, positions, schema.fixed.matrix(table), terms)
