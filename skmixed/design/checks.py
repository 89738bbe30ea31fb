"""What is wrong with the columns of a model, once they are known."""

from collections import Counter

import numpy as np

from skmixed.core.messages import listed, warn
from skmixed.core.rows import Rows
from skmixed.design.features import Feature
from skmixed.design.predictors import Predictors
from skmixed.design.records import Factor, Schema

_ROUNDING = 1e-9  # of a sum of squares that is 1


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _idle(block: Predictors) -> list[str]:
    aliased = zip(block.coef_names, block.basis.aliased[1:], strict=True)
    return [name for name, gone in aliased if gone] + [
        feature.name for feature in block.features if not feature.width
    ]


def _check_effects(factor: Factor, source: str) -> None:
    if any("intercept" in block.coef_names for block in factor.blocks):
        raise ValueError(
            f"{source} names a column 'intercept', as the random intercept is called. Every "
            f"group has that already: remove the column from {source}, or rename it."
        )
    if repeated := _repeated(factor.effect_names):
        raise ValueError(
            f"{factor.name!r} is given the random slope of {listed(repeated)} more than once. "
            f"Remove the repeat from {source}."
        )
    for block in factor.blocks:
        if block.basis.aliased[1:].any() or not block.basis.rotation.size:
            raise ValueError(
                f"The random slope of {listed(_idle(block))} cannot be estimated, as it is "
                f"constant or collinear with the others. Remove it from {source}."
            )


def _check_baselines(fixed: Predictors, rows: Rows) -> None:
    """Without an intercept, treatment coding pins the mean of a first level at 0."""
    features = [f for f in fixed.features if isinstance(f, Feature) and f.levels is not None]
    factors = [feature.name for feature in features if feature.width]
    # X'X = nI, so the squares of X's means add up to 1 if its columns span the constant.
    if factors and np.sum(rows.X.mean(axis=0) ** 2) < 1 - _ROUNDING:
        warn(
            f"With fit_intercept=False, the first level of {listed(factors)} has no coefficient, "
            "so its effect is fixed at 0. Fit the intercept, or give every level its own with a "
            f"formula such as '0 + {factors[0]}'."
        )


def check_columns(schema: Schema, rows: Rows) -> None:
    names, n_rows = schema.coef_names, len(rows)
    if repeated := _repeated(names):
        raise ValueError(f"Two coefficients would be named {listed(repeated)}. Rename a column.")
    for factor in schema.factors:
        _check_effects(factor, "slope_cols" if schema.roles.formula is None else "the formula")
    if idle := _idle(schema.fixed):
        cause = " (X has more columns than rows can determine)" if len(names) >= n_rows else ""
        warn(
            f"The feature(s) {listed(idle)} are constant, or collinear with earlier "
            f"columns{cause}. Their coefficients are set to 0, and those of the columns that "
            "they repeat include their effects. Drop them to silence this."
        )
    elif schema.basis.n_free >= n_rows:
        warn("X has as many columns as rows, so no variance is identified. Use fewer features.")
    for side in schema.sides:
        if idle := _idle(side.predictors):
            warn(
                f"In {side.name}_formula, {listed(idle)} are constant, or collinear with earlier "
                "columns. Their coefficients are set to 0. Drop them to silence this."
            )
    if not (schema.fixed.intercept or schema.roles.ridge):
        _check_baselines(schema.fixed, rows)
