"""The one path from the user's X, y and groups to arrays, for fitting and for prediction."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import DataConversionWarning
from sklearn.utils.validation import validate_data

from skmixed.core.messages import warn
from skmixed.core.rows import Rows, Term
from skmixed.core.typing import Floats
from skmixed.design.alignment import align
from skmixed.design.checks import check_columns
from skmixed.design.formula.terms import response_of
from skmixed.design.formula.unknown import absent_column
from skmixed.design.grouping import Grouping, match_groups
from skmixed.design.labels import read_groups
from skmixed.design.numbers import read_numbers
from skmixed.design.plan import Plan, plan_of_formula, plan_of_roles
from skmixed.design.predictors import learn_predictors
from skmixed.design.records import Design, Factor, Schema
from skmixed.design.roles import Positions, Roles
from skmixed.design.table import Table, read_table, read_vector


def response_or_column(formula: Any, X: Any, y: Any) -> Any:
    """y if it is given, and otherwise the column of X that the formula's left side names."""
    if y is not None or not isinstance(formula, str) or (left := response_of(formula)) is None:
        return y
    table = read_table(X)
    names = [table.name(position) for position in range(len(table.columns))]
    if left.value not in names:
        raise left.mistake(f"y was not passed, and {absent_column(left.value, table)}")
    return table.columns[names.index(left.value)]


def response_column(y: Any, n_rows: int) -> pd.Series:
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None. Pass it, or name "
            "its column on the left of a formula."
        )
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if tuple(shape[1:]) == (1,):
        warn(
            "A column-vector y was passed when a 1d array was expected. Flatten it with ravel().",
            DataConversionWarning,
        )
    return read_vector(y, "y", n_rows)


def read_response(y: Any, n_rows: int) -> Floats:
    return read_numbers(response_column(y, n_rows), "y")


def read_weights(sample_weight: Any, n_rows: int) -> Floats:
    """How many times each row counts."""
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = read_numbers(read_vector(sample_weight, "sample_weight", n_rows), "sample_weight")
    if n_negative := int((weights < 0).sum()):
        raise ValueError(
            f"sample_weight has {n_negative} negative value(s). A weight says how many times its "
            "row counts: give 0 or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a positive weight.")
    return weights


def _assemble(
    table: Table, schema: Schema, positions: Positions, X: Floats, terms: list[Term], exposure: bool
) -> Rows:
    def numbers(argument: str) -> list[Floats]:
        return [read_numbers(table.columns[p], table.describe(p)) for p in positions[argument]]

    n_rows = table.n_rows
    offset, ones = np.broadcast_to(0.0, n_rows), np.broadcast_to(1.0, n_rows)
    trials = ones
    if exposure:
        if offsets := numbers("offset_col") + [part.column(table) for part in schema.offsets]:
            offset = sum(offsets[1:], offsets[0])
        for position, trials in zip(positions["trials_col"], numbers("trials_col"), strict=True):
            if n_bad := int(((trials < 0) | (trials != np.round(trials))).sum()):
                raise ValueError(
                    f"{table.describe(position)} has {n_bad} value(s) that are no number of "
                    "trials. Give whole numbers from 0, and keep scalers off it with "
                    "skmixed.keep_columns."
                )
    coords = np.column_stack([np.empty((n_rows, 0)), *numbers("coord_cols")])
    return Rows(X, tuple(terms), coords, offset, trials, ones)


def _learn(table: Table, roles: Roles, positions: Positions, plan: Plan) -> tuple[Schema, Rows]:
    fixed, X = learn_predictors(*plan.fixed, table)
    structural = {p for located in positions.values() for p in located}
    structural.update(p for offset in plan.offsets for p in offset.expression.positions)
    factors, terms = list[Factor](), []
    for grouping, blocks in plan.factors:
        learned, matrices = zip(*(learn_predictors(*block, table) for block in blocks), strict=True)
        labels = map(table.label, grouping.positions)
        columns = roles.groups[len(factors) : len(factors) + 1] or tuple(labels)
        factors.append(Factor(grouping.name, columns, grouping.labels, list(learned)))
        terms.append(factors[-1].term(list(matrices), grouping.codes))
        structural.update(grouping.positions, *(block.positions for block in learned))
    names = None if table.names is None else tuple(table.names)
    schema = Schema(
        roles, len(table.columns), fixed, factors, tuple(sorted(structural)), names, plan.offsets
    )
    return schema, _assemble(table, schema, positions, X, terms, exposure=True)


def _check_size(n_rows: int) -> None:
    if n_rows < 2:
        raise ValueError(f"X has {n_rows} sample(s), and a fit needs at least 2 rows.")


def read_design(
    estimator: Any, X: Any, y: Any, groups: Any, roles: Roles, sample_weight: Any = None
) -> Design:
    """Training data, less the rows of weight zero.

    Sets the estimator's `n_features_in_` and `feature_names_in_`.
    """
    roles.check()
    if groups is not None and roles.names_groups:
        source = "group_col is set" if roles.groups else "The formula names the groups,"
        raise ValueError(f"{source} and groups= was passed as well. Use one of the two.")
    table = read_table(X)
    n_rows = table.n_rows
    if not len(table.columns) and groups is None:
        raise ValueError(
            f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required."
        )
    _check_size(n_rows)
    positions = roles.locate(table)
    validate_data(estimator, table.header(), skip_check_array=True)
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
    kept: Any = slice(None)
    if weights is not None and not weights.all():
        kept = np.flatnonzero(weights)
        table, weights = table.take(kept), weights[kept]
        _check_size(table.n_rows)
    coded = np.arange(table.n_rows), np.empty(0, object)
    if groups is not None:
        coded = read_groups(read_vector(groups, "groups", n_rows).iloc[kept], "groups")
    given, intercept = Grouping("groups", (), *coded), bool(estimator.fit_intercept)
    if roles.formula is None:
        plan = plan_of_roles(table, positions, given, intercept)
    else:
        plan = plan_of_formula(roles.formula, table, positions, given, intercept, weights)
    if plan.offsets and not hasattr(estimator, "offset_col"):
        raise ValueError(
            f"{type(estimator).__name__} takes no {plan.offsets[0].name}. Subtract it from y, or "
            "use MixedGLM or DataCloningGLMM."
        )
    schema, rows = _learn(table, roles, positions, plan)
    response = response_column(response_or_column(roles.formula, X, y), n_rows)
    what = "y" if y is not None else f"y (the left side of {roles.formula!r})"
    values = read_numbers(response if table.n_rows == n_rows else response.iloc[kept], what)
    check_columns(schema, rows)
    return Design(schema, rows if weights is None else replace(rows, weights=weights), values)


def read_rows(
    estimator: Any,
    X: Any,
    groups: Any,
    schema: Schema,
    *,
    needs_groups: bool = True,
    needs_exposure: bool = True,
) -> Rows:
    """Rows to predict, read as the training rows were.

    Without `needs_exposure` the offset is 0 and the trials 1, and their columns may be absent.
    """
    table = align(estimator, read_table(X), schema, needs_groups, needs_exposure)
    first = schema.factors[0]
    if groups is not None and first.columns:
        raise ValueError(
            "This model reads its groups from X, and groups= was passed as well. Use one of the "
            "two, at fit and afterwards."
        )
    given = [] if groups is None else [(read_vector(groups, "groups", table.n_rows), "groups")]
    grouped = len(first.labels) > 0
    if given and not grouped:
        warn("groups= is ignored, as this model was fitted without groups. Pass them to fit too.")
    elif grouped and needs_groups and not (given or first.columns):
        warn(
            "This model was fitted with groups but was given none, so every row is treated as a "
            "new group. Pass groups=, or use group_col, which also reaches scorers."
        )
    terms = []
    for factor in schema.factors:
        if grouped and needs_groups and (given or factor.columns):
            held = [(table.columns[p], table.describe(p)) for p in factor.positions(table)]
            levels = match_groups(given or held, factor.index)
        else:
            levels = len(factor.labels) + np.arange(table.n_rows)
        terms.append(factor.term([block.matrix(table) for block in factor.blocks], levels))
    positions = schema.roles.locate(table)
    return _assemble(table, schema, positions, schema.fixed.matrix(table), terms, needs_exposure)
