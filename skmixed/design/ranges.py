"""The training range of each numeric variable, and a warning for values far outside it."""

import math
from collections.abc import Collection, Iterable, Iterator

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


def _range_of(values: Floats) -> Range:
    """Its ends ignore NaN, and allow for no values at all."""
    least, most = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    return float(least), float(values.sum()) / max(len(values), 1), float(most)


def encode_features(
    features: Iterable[Feature | FormulaTerm], table: Table, ranges: dict[str, Range] | None = None
) -> Iterator[Floats]:
    """The features' columns. On the way, `ranges` gains that of each numeric variable, as to
    read a large table again would slow a prediction by a third."""
    ranges = {} if ranges is None else ranges
    for feature in features:
        if isinstance(feature, Feature) and feature.levels is None:
            yield (values := np.ascontiguousarray(_values(feature, table)))
            ranges[feature.name] = _range_of(values)
            continue
        yield from feature.encode(table)
        for name, part in _numeric([feature]).items():
            if name not in ranges:
                ranges[name] = _range_of(_values(part, table))


def ranges_to_watch(
    features: Iterable[Feature | FormulaTerm], ranges: dict[str, Range], watched: Collection[int]
) -> dict[str, Range]:
    """Less the variables that read only columns already `watched`, or those of a `bs()`."""
    parts = _numeric(features)
    watched = set(watched).union(*map(_positions, filter(_warns_by_itself, parts.values())))
    return {
        name: (least, mean, most)
        for name, (least, mean, most) in ranges.items()
        # To depart from a constant is a matter of estimability.
        if least < mean < most and not _positions(parts[name]) <= watched
    }


def trusted_limits(training: Range, degree: int = 1) -> tuple[float, float]:
    """Between which a polynomial of this degree may be extrapolated.

    The next record of a long tail can be several times the last. So the reach on that side
    grows with the square root of how many times longer it is than the other.
    """
    least, mean, most = training
    skew = math.sqrt((most - mean) / (mean - least))
    below, above = ((1 + _REACH * max(1.0, side)) ** (1 / degree) - 1 for side in (1 / skew, skew))
    return least - below * (most - least), most + above * (most - least)


def _describe_far(name: str, far: Floats, training: Range) -> str:
    least, mean, most = training
    digits = 3 + int(math.log10(1 + abs(mean) / (most - least)))  # enough to tell the ends apart
    ends = f"{least:.{digits}g} to {most:.{digits}g}"
    return (
        f"{name!r} has {len(far)} value(s) far outside its training range, {ends}, such as "
        f"{far[np.abs(far - mean).argmax()]:.{digits}g}. "
    )


def warn_of_far_values(
    features: Iterable[Feature | FormulaTerm],
    table: Table,
    training: dict[str, Range],
    measured: dict[str, Range],
) -> None:
    parts, found = _numeric(features), []
    for name, known in training.items():
        curve, (least, _, most) = getattr(parts[name], "curve", None), measured[name]
        lower, upper = trusted_limits(known, curve.width if isinstance(curve, Polynomial) else 1)
        if least < lower or most > upper:
            values = _values(parts[name], table)
            found.append(_describe_far(name, values[(values < lower) | (values > upper)], known))
    if found:
        warn(
            f"{''.join(found[:5])}Predictions there rest on the model's form alone, and their "
            "intervals do not allow for that. Check the units, and clip the values or leave "
            "those rows out."
        )
