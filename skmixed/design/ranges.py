"""The training range of each numeric variable, and a warning for values far outside it."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from skmixed.core.messages import warn
from skmixed.core.typing import Floats
from skmixed.design.features import Feature
from skmixed.design.formula.coding import FormulaTerm
from skmixed.design.formula.curves import Polynomial, Spline
from skmixed.design.formula.variables import Variable
from skmixed.design.table import Table

Range = tuple[float, float, float]  # the least training value, the mean, and the greatest

# How many widths of its range a value may lie beyond it. That allows a forecast three visits
# after the second, and held-out rows of all but the heaviest tails.
_REACH = 3.0


def _numeric(features: Iterable[Feature | FormulaTerm]) -> dict[str, Feature | Variable]:
    found: dict[str, Feature | Variable] = {}
    for feature in features:
        parts = feature.variables if isinstance(feature, FormulaTerm) else (feature,)
        found |= {part.name: part for part in parts if part.levels is None}
    return found


def _positions(part: Feature | Variable) -> set[int]:
    return set(part.expression.positions if isinstance(part, Variable) else part.positions)


def _values(part: Feature | Variable, table: Table) -> Floats:
    """For a curve, those of its argument."""
    if isinstance(part, Feature):
        return next(part.encode(table))
    return part.column(table) if part.curve is None else part.expression.numbers(table)


def _warns_by_itself(part: Feature | Variable) -> bool:
    curve = getattr(part, "curve", None)
    return isinstance(curve, Spline) and not curve.natural and curve.degree > 1


def learn_ranges(
    features: Iterable[Feature | FormulaTerm], table: Table, watched: Collection[int]
) -> dict[str, Range]:
    """Of the variables that read a column other than those `watched`, or those of a `bs()`."""
    parts, ranges = _numeric(features), {}
    watched = set(watched).union(*map(_positions, filter(_warns_by_itself, parts.values())))
    for name, part in parts.items():
        if not _positions(part) <= watched:
            values = _values(part, table)
            least, mean, most = float(values.min()), float(values.mean()), float(values.max())
            if least < mean < most:  # to depart from a constant is a matter of estimability
                ranges[name] = least, mean, most
    return ranges


def trusted_limits(training: Range, degree: int = 1) -> tuple[float, float]:
    """Between which a polynomial of this degree may be extrapolated.

    The next record of a long tail can be several times the last. So the reach on that side
    grows with the square root of how many times longer it is than the other.
    """
    least, mean, most = training
    skew = math.sqrt((most - mean) / (mean - least))
    below, above = ((1 + _REACH * max(1.0, side)) ** (1 / degree) - 1 for side in (1 / skew, skew))
    return least - below * (most - least), most + above * (most - least)


def warn_of_far_values(
    features: Iterable[Feature | FormulaTerm], ranges: dict[str, Range], table: Table
) -> None:
    parts, found = _numeric(features), []
    for name, training in ranges.items():
        values, curve = _values(parts[name], table), getattr(parts[name], "curve", None)
        lower, upper = trusted_limits(training, curve.width if isinstance(curve, Polynomial) else 1)
        if len(far := values[(values < lower) | (values > upper)]):
            least, mean, most = training
            found.append(
                f"{name!r} has {len(far)} value(s) far outside its training range, {least:.10g} "
                f"to {most:.10g}, such as {far[np.abs(far - mean).argmax()]:.10g}. "
            )
    if found:
        warn(
            f"{''.join(found[:5])}Predictions there rest on the model's form alone, and their "
            "intervals do not allow for that. Check the units, and clip the values or leave "
            "those rows out."
        )
