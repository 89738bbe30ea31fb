"""Whether one model is a special case of another.

Names do not tell: `x` lies within `ns(x, 3)`, and an array's `x1` may be another column in each
model. So a fit keeps a `Sketch` of each set of its columns. Only models whose rows differ in order,
very wide ones and those of earlier releases are judged by their names.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skmixed.core.arguments import generator
from skmixed.core.messages import listed
from skmixed.core.rows import Series, Term
from skmixed.core.typing import Floats, Ints
from skmixed.design.predictors import Predictors
from skmixed.design.records import Design, Factor, Schema
from skmixed.families import FAMILIES
from skmixed.results.records import Fit, Sketch, computed, fingerprint
from skmixed.results.variances import variance_rows

_SUMS = 401  # of rows, in a sketch; a prime, which no period of a balanced design divides
# The cosine up to which two vectors are at right angles. It allows for columns in single precision.
_ROUNDING = 1e-7
_INTERCEPT = frozenset(["intercept"])


class Part(NamedTuple):
    """Some columns of a model."""

    role: str  # "mean", "penalty", "effects", "process", "dispersion" or "zero"
    label: str  # for messages
    names: set[frozenset[str]]  # of the columns, each as the variables that it multiplies
    setting: object = None  # what else must be the same, by name
    sketch: Sketch | None = None


class Folded(NamedTuple):
    """A part's columns and offset, as a few sums of rows; and what else must be the same."""

    columns: Floats
    offset: Floats
    setting: Floats


def folded_parts(design: Design) -> list[Folded]:
    """One for each of `_parts`, in their order. Sums keep every linear relation among the columns,
    and unlike a sample of the rows they miss no rare level. They are part of the saved format."""
    rows, (n_layers, n_left) = design.rows, divmod(len(design.rows), _SUMS)
    weights = np.sin(np.arange(1.0, n_layers + 1) ** 2)  # arbitrary, and without a pattern
    sampled = slice(None, None, n_layers + 1)

    def fold(column: Floats) -> Floats:
        sums = weights @ column[n_left:].reshape(n_layers, _SUMS)
        sums[:n_left] += column[:n_left]
        return sums[: len(rows)]

    def part(columns: Floats, setting: Any = (), offset: Floats | None = None) -> Folded:
        sums = np.reshape([fold(column) for column in columns.T], (-1, min(len(rows), _SUMS))).T
        shift = np.zeros(len(sums)) if offset is None else fold(offset)
        return Folded(sums, shift, np.array(setting, float))

    def groups(own: Term | Series) -> Ints:
        return np.append(own.levels[sampled], own.n_levels)

    free, *penalized = design.schema.basis.blocks(rows.X)
    parts = [part(free, rows.trials[sampled], rows.offset), *map(part, penalized)]
    for term in (term for term in rows.terms if term.n_levels):
        blocks = np.split(term.Z, np.cumsum(term.blocks)[:-1], axis=1)
        parts += [part(block, groups(term)) for block in blocks]
    ones = np.ones((len(rows), 1))
    if series := rows.series:
        times = series.times - series.times.mean()
        parts.append(part(np.c_[ones, times / (np.abs(times).max() or 1.0)], groups(series)))
    if rows.dispersion is None:
        parts.append(part(ones))
    sides = (side for side in (rows.dispersion, rows.zero) if side is not None)
    return parts + [part(side[:, 1:], offset=side[:, 0]) for side in sides]


def make_sketches(parts: list[Folded]) -> tuple[Sketch, ...]:
    rng, sketches = generator(0), []
    for columns, offset, setting in parts:
        normal = rng.standard_normal(len(columns))
        normal -= columns @ np.linalg.lstsq(columns, normal)[0]
        has_room = columns.shape[1] < min(len(columns), _SUMS // 2)
        unit = normal / np.linalg.norm(normal) if has_room else None
        member = columns @ rng.standard_normal(columns.shape[1])
        sketches.append(Sketch(member, unit, offset, fingerprint(setting)))
    return tuple(sketches)


def _names(predictors: Predictors) -> set[frozenset[str]]:
    names = ["intercept"] * predictors.intercept + predictors.coef_names
    return {frozenset(name.split(":")) for name in names}


def _parts(schema: Schema) -> Iterator[Part]:
    def groups(factor: Factor) -> frozenset[str]:
        return frozenset(factor.name.split(":"))

    exposure = schema.offset_name, schema.roles.trials
    yield Part("mean", "its fixed terms, offset or trials", _names(schema.fixed), exposure)
    for block in schema.basis.penalties:
        yield Part("penalty", f"its penalised term {block.name!r}", {frozenset([block.name])})
    for factor in (factor for factor in schema.factors if len(factor.labels)):
        for own in factor.blocks:
            label = f"its effects of {factor.name!r}, or their correlations"
            yield Part("effects", label, _names(own), groups(factor))
    if process := schema.process:
        names = {frozenset([process.clock.name])}
        yield Part("process", f"its {process.kind}()", names, groups(schema.series_factor))
    sides = {side.name: side for side in schema.sides}
    if "dispersion" not in sides:
        yield Part("dispersion", "its constant dispersion", {_INTERCEPT}, [])
    for name, side in sorted(sides.items()):
        offsets = [offset.name for offset in side.offsets]
        yield Part(name, f"the terms of its {name}_formula", _names(side.predictors), offsets)


def _parts_of(fit: Fit, sketched: bool) -> list[Part]:
    parts, sketches = list(_parts(fit.schema)), computed(fit.sketches) if sketched else ()
    return [p._replace(sketch=s) for p, s in zip(parts, sketches, strict=False)] or parts


def _holds(large: Part, small: Part) -> bool:
    outer, inner = large.sketch, small.sketch
    across = (small.role, large.role) == ("dispersion", "effects")  # which has no groups to match
    if outer is None or inner is None or outer.normal is None:
        if across:
            return small.names - {_INTERCEPT} <= large.names and not small.setting
        return small.names <= large.names and small.setting == large.setting
    # An offset is a coefficient that is held at 1.
    sizes = (
        np.linalg.norm(inner.member),
        np.linalg.norm(inner.offset) + np.linalg.norm(outer.offset),
    )
    gaps = np.abs(outer.normal @ np.column_stack([inner.member, inner.offset - outer.offset]))
    return (across or inner.setting == outer.setting) and bool(
        (gaps <= _ROUNDING * np.array(sizes)).all()
    )


def is_unstructured(schema: Schema) -> bool:
    """Whether its first factor is a us(), which holds any covariance over the same visits."""
    return schema.errorless and schema.process is None


def other_parameters(fit: Fit) -> set[str]:
    """The names of those beside the coefficients, the dispersion and the effects' covariances."""
    own = {row.name for row in variance_rows(fit.schema)} | {"icc", "residual_variance"}
    own |= {block.variance_name for block in fit.schema.basis.penalties}
    own |= {name for side in fit.schema.sides for name in side.row_names}
    own |= {family.precision_name for family in FAMILIES.values()}
    return set(fit.estimates.names[len(fit.schema.basis.center) :]) - own


def what_is_lacking(small: Fit, large: Fit) -> str:
    """Something of `small` that `large` cannot stand for, or nothing if it is nested."""
    assert small.likelihood is not None
    assert large.likelihood is not None
    same_order = small.likelihood.response[0] == large.likelihood.response[0]
    outer, free = _parts_of(large, same_order), is_unstructured(large.schema)
    for part in _parts_of(small, same_order):
        role = "effects" if free and part.role in ("process", "dispersion") else part.role
        rivals = [own for own in outer if own.role == role][: None if role == part.role else 1]
        holders = [own for own in rivals if _holds(own, part)]
        if role in ("penalty", "process"):  # these have no coefficients to set to zero
            holders = [own for own in holders if _holds(part, own) and own.label == part.label]
        if not holders:
            return part.label
    lacking = set() if free else other_parameters(small) - other_parameters(large)
    if lacking:
        return f"its parameter(s) {listed(sorted(lacking))}"
    if large.schema.errorless and not (free or small.schema.errorless) and small.schema.process:
        return "its independent error"
    return ""
