"""What marginal means need to know of each column of X: its levels, or its training mean."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Objects
from skmixed.design.features import Feature, read_levels
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.formula.expressions import Expression
from skmixed.design.formula.variables import Variable
from skmixed.design.labels import as_objects, sort_order
from skmixed.design.numbers import read_numbers
from skmixed.design.ranges import Range
from skmixed.design.table import Table

_READS_LABELS = ("relabel", "join", "code")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_GLANCE = 100  # rows, in which most numbers show a third value


@saved_as("source")
@dataclass(frozen=True)
class Source:
    """A factor has `levels`, and a number a `span`. A number with just two values has both."""

    levels: Objects | None = None
    span: Range | None = None


def variables_of(features: Iterable[Feature | FormulaTerm]) -> Iterator[Variable]:
    """Those of a formula's terms, and a plain column as the variable that it would be there."""
    for feature in features:
        if isinstance(feature, FormulaTerm):
            yield from feature.variables
        else:
            column = Expression("column", constants=feature.positions)
            yield Variable(feature.name, column, feature.levels)


def plain_factors(features: Iterable[Feature | FormulaTerm]) -> dict[int, Source]:
    """The columns that are factors as they stand. An old model knows no others."""
    return {
        variable.expression.positions[0]: Source(variable.levels)
        for variable in variables_of(features)
        if variable.levels is not None and variable.expression.operation == "column"
    }


def learn_sources(
    features: Iterable[Feature | FormulaTerm],
    table: Table,
    ranges: dict[str, Range],
    weights: Floats | None,
) -> dict[int, Source]:
    """`ranges` spare a second pass over the columns that are variables themselves."""
    sources, variables = plain_factors(features), list(variables_of(features))
    labelled = {p for variable in variables for p in _read_as_labels(variable.expression)}
    spans = {
        variable.expression.positions[0]: ranges[variable.name]
        for variable in variables
        if variable.expression.operation == "column" and variable.levels is None
    }
    for position in {p for v in variables for p in v.expression.positions} - sources.keys():
        column, what = table.columns[position], table.describe(position)
        numeric = column.dtype.kind in "fiu" or pd.api.types.infer_dtype(column) in _NUMBERS
        if position in labelled or not numeric:
            labels = read_levels(column, what)[1]
            sources[position] = Source(labels[sort_order(labels)])
        else:
            span = spans.get(position) if weights is None else None
            sources[position] = _of_numbers(column, what, span, weights)
    return sources


def _read_as_labels(expression: Expression) -> Iterator[int]:
    for argument in expression.arguments:
        if argument.operation == "column" and expression.operation in _READS_LABELS:
            yield argument.positions[0]
        yield from _read_as_labels(argument)


def _of_numbers(column: pd.Series, what: str, span: Range | None, weights: Floats | None) -> Source:
    if span is None:
        values = read_numbers(column, what)
        span = float(values.min()), float(np.average(values, weights=weights)), float(values.max())
    least, _, most = span
    values = np.asarray(column)
    two = least < most and all(
        ((part == least) | (part == most)).all() for part in (values[:_GLANCE], values)
    )
    ends = [int(end) if values.dtype.kind in "iu" else end for end in (least, most)]
    return Source(as_objects(ends) if two else None, span)
