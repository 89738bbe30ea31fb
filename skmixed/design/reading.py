"""The one path from the user's X, y and groups to arrays, for fitting and for prediction."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from skmixed.core.messages import warn
from skmixed.core.rows import Rows, Series, Term
from skmixed.core.typing import Floats, Ints
from skmixed.design.alignment import align
from skmixed.design.checks import check_columns
from skmixed.design.formula.calls import Scope
from skmixed.design.grouping import Grouping, match_groups
from skmixed.design.kept import Kept, check_enough_rows, kept_rows
from skmixed.design.labels import read_groups
from skmixed.design.numbers import read_numbers
from skmixed.design.penalties import curve_arguments
from skmixed.design.plan import Plan, plan_of_formula, plan_of_roles, used_positions, with_time
from skmixed.design.predictors import learn_predictors
from skmixed.design.records import Design, Factor, ProcessTerm, Schema
from skmixed.design.roles import Positions, Roles
from skmixed.design.sides import learn_side
from skmixed.design.table import Table, read_table, read_vector
from skmixed.design.target import Target, computed_left_side, given_response, learn_target
from skmixed.design.weights import check_total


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
        if schema.target.trials is not None:
            trials = schema.target.read_trials(table)
    coords = np.column_stack([np.empty((n_rows, 0)), *numbers("coord_cols")])
    return Rows(X, tuple(terms), coords, offset, trials, ones)


def _learn(
    kept: Kept, roles: Roles, positions: Positions, plan: Plan, target: Target
) -> tuple[Schema, Rows]:
    table = kept.table
    fixed, X = learn_predictors(*plan.fixed, table, weights=kept.weights, ridge=roles.ridge)
    structural = {p for located in positions.values() for p in located}
    structural.update(p for offset in plan.offsets for p in offset.expression.positions)
    structural.update(target.trials.positions if target.trials else ())
    factors, terms = list[Factor](), []
    for grouping, blocks in plan.factors:
        learned, matrices = zip(
            *(learn_predictors(*block, table, fixed.positions) for block in blocks), strict=True
        )
        labels = map(table.label, grouping.positions)
        columns = roles.groups[len(factors) : len(factors) + 1] or tuple(labels)
        factors.append(Factor(grouping.name, columns, grouping.labels, list(learned)))
        terms.append(factors[-1].term(list(matrices), grouping.codes))
        structural.update(grouping.positions, *(block.positions for block in learned))
    process, series = None, None
    if plan.process is not None:
        kind, clock, grouping = plan.process
        own = Factor(
            grouping.name, tuple(map(table.label, grouping.positions)), grouping.labels, []
        )
        shared = grouping.positions == plan.factors[0][0].positions
        process = ProcessTerm(kind, clock, None if shared else own)
        series = Series(clock.times(table), grouping.codes, len(grouping.labels))
        structural.update(grouping.positions, clock.expression.positions)
    sides = [learn_side(name, roles, table, kept.weights) for name in roles.sides]
    structural.update(*(side.positions(True) for side, _ in sides))
    names = None if table.names is None else tuple(table.names)
    schema = Schema(
        roles,
        len(table.columns),
        fixed,
        factors,
        tuple(sorted(structural)),
        names,
        plan.offsets,
        target,
        process=process,
        errorless=plan.errorless,
        sides=tuple(side for side, _ in sides),
    )
    matrices_of_sides: dict[str, Any] = {side.name: matrix for side, matrix in sides}
    rows = _assemble(table, schema, positions, X, terms, True)
    return schema, replace(rows, series=series, **matrices_of_sides)


def _plan(estimator: Any, kept: Kept, roles: Roles, positions: Positions) -> Plan:
    table, intercept = kept.table, bool(estimator.fit_intercept)
    ungrouped = np.arange(table.n_rows), np.empty(0, object)
    coded = ungrouped if kept.groups is None else read_groups(kept.groups, "groups")
    given = Grouping("groups", (), *coded)
    time = None if roles.time is None else table.locate(roles.time, "time_col")
    if roles.formula is None:
        return with_time(plan_of_roles(table, positions, given, intercept, time), table, time)
    plan = plan_of_formula(roles.formula, table, positions, given, intercept, kept.weights)
    if plan.offsets and not hasattr(estimator, "offset_col"):
        raise ValueError(
            f"{type(estimator).__name__} takes no {plan.offsets[0].name}. Subtract it from y, or "
            "use MixedGLM or DataCloningGLMM."
        )
    return with_time(plan, table, time)


def read_design(
    estimator: Any, X: Any, y: Any, groups: Any, roles: Roles, sample_weight: Any = None
) -> Design:
    """Training data, less the rows of weight zero and, if asked, those with a missing value.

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
    check_enough_rows(n_rows)
    positions = roles.locate(table)
    validate_data(estimator, table.header(), skip_check_array=True)
    drops, used = estimator.missing == "drop", None
    if drops:
        used = used_positions(roles.formula, table, positions, bool(estimator.fit_intercept))
        used.update(
            *(used_positions(side, table, positions, True) for side in roles.sides.values())
        )
        used |= set() if roles.time is None else {table.locate(roles.time, "time_col")}
    response = given_response(roles.formula, X, y, n_rows)
    kept = kept_rows(table, response, groups, sample_weight, used)
    plan = _plan(estimator, kept, roles, positions)
    target = learn_target(
        computed_left_side(roles.formula),
        Scope(kept.table, kept.weights),
        kept.y,
        binomial=getattr(estimator, "family", None) == "binomial",
        has_trials=roles.trials is not None,
        ordinal=getattr(estimator, "family", None) == "ordinal",
    )
    what = "y" if y is not None else f"y (the left side of {roles.formula!r})"
    schema, rows = _learn(kept, roles, positions, plan, target)
    values = target.values(kept.table, kept.y, what)
    if kept.weights is not None:
        check_total(kept.weights, schema.basis.n_free)
        if len(values) < n_rows - kept.n_dropped and not (np.ptp(values) or rows.trials.max() > 1):
            raise ValueError(
                "y has one value, or one class, in all rows whose sample_weight is above zero. "
                "Give some other rows a weight."
            )
        rows = replace(rows, weights=kept.weights)
    check_columns(schema, rows)
    averages = estimator.handle_unknown == "average"
    schema = replace(
        schema, drops_missing=drops, n_dropped=kept.n_dropped, averages_unknown=averages
    )
    return Design(schema, rows, values, curve_arguments(schema.fixed.features, kept.table))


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
    table = replace(table, averages_unknown=schema.averages_unknown)
    first = schema.factors[0]
    if groups is not None and (first.columns or schema.series_factor.columns):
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

    def levels(factor: Factor) -> Ints:
        if not (len(factor.labels) and needs_groups and (given or factor.columns)):
            return len(factor.labels) + np.arange(table.n_rows)
        held = [(table.columns[p], table.describe(p)) for p in factor.positions(table)]
        return match_groups(given or held, factor.index)

    terms = [f.term([block.matrix(table) for block in f.blocks], levels(f)) for f in schema.factors]
    positions = schema.roles.locate(table)
    rows = _assemble(table, schema, positions, schema.fixed.matrix(table), terms, needs_exposure)
    for side in schema.sides:
        own: dict[str, Any] = {side.name: side.matrix(table, needs_exposure)}
        rows = replace(rows, **own)
    if (process := schema.process) is None:
        return rows
    codes = terms[0].levels if process.factor is None else levels(process.factor)
    series = Series(process.clock.times(table), codes, len(schema.series_factor.labels))
    return replace(rows, series=series)


def read_response(estimator: Any, X: Any, y: Any, schema: Schema) -> Floats:
    """The response of new rows, on the scale of the predictions."""
    table = read_table(X)
    given = given_response(schema.roles.formula, X, y, table.n_rows)
    if schema.target.expression is not None:
        table = align(estimator, table, schema, groups=False, exposure=True, left=True)
    return schema.target.values(table, given)
