"""Whether one model is a special case of another.

Names do not tell: `x` lies within `ns(x, 3)`, and an array's `x1` may be another column in each
model. So a fit keeps a `Sketch` of each set of its columns. Only models whose rows differ in order,
very wide ones and those of earlier releases are judged by their names.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmixed.core.arguments import generator
from skmixed.core.messages import listed
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.design.predictors import Predictors
from skmixed.design.records import Factor, Schema
from skmixed.results.records import Fit, Sketch, computed, fingerprint
from skmixed.results.variances import variance_rows

_SKETCHED_ROWS = 400  # with `sketched_rows`, part of the saved format
_GOLDEN = (5**0.5 - 1) / 2  # its multiples follow no period of a balanced design
# The cosine up to which two vectors are at right angles. It allows for columns in single precision.
_ROUNDING = 1e-7


class Part(NamedTuple):
    """Some columns of a model."""

    role: str  # "mean", "penalty", "effects" or "process"
    label: str  # for messages
    names: set[frozenset[str]]  # of the columns, each as the variables that it multiplies
    setting: object = None  # what else must be the same, by name
    sketch: Sketch | None = None


def sketched_rows(rows: Rows) -> Rows:
    if len(rows) <= _SKETCHED_ROWS:
        return rows.take(np.arange(len(rows)))
    return rows.take((np.arange(_SKETCHED_ROWS) * _GOLDEN % 1 * len(rows)).astype(np.intp))


def make_sketches(schema: Schema, rows: Rows) -> tuple[Sketch, ...]:
    """One for each of `_parts`, in their order."""
    rng, zeros = generator(0), np.zeros(len(rows))

    def sketch(columns: Floats, setting: Floats | Ints = zeros, offset: Floats = zeros) -> Sketch:
        normal = rng.standard_normal(len(rows))
        normal -= columns @ np.linalg.lstsq(columns, normal)[0]
        has_room = columns.shape[1] < min(len(rows), _SKETCHED_ROWS // 2)
        unit = normal / np.linalg.norm(normal) if has_room else None
        member = columns @ rng.standard_normal(columns.shape[1])
        return Sketch(member, unit, offset, fingerprint(np.ravel(setting).astype(float)))

    free, *penalized = schema.basis.blocks(rows.X)
    sketches = [sketch(free, rows.trials, rows.offset), *map(sketch, penalized)]
    for term in (term for term in rows.terms if term.n_levels):
        blocks = np.split(term.Z, np.cumsum(term.blocks)[:-1], axis=1)
        sketches += [sketch(block, np.r_[term.n_levels, term.levels]) for block in blocks]
    if series := rows.series:
        times = np.column_stack([np.ones(len(rows)), series.times - series.times.mean()])
        times /= np.maximum(np.abs(times).max(axis=0), 1e-300)
        sketches.append(sketch(times, np.r_[series.n_levels, series.levels]))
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


def _parts_of(fit: Fit, sketched: bool) -> list[Part]:
    parts, sketches = list(_parts(fit.schema)), computed(fit.sketches) if sketched else ()
    return [p._replace(sketch=s) for p, s in zip(parts, sketches, strict=False)] or parts


def _holds(large: Part, small: Part) -> bool:
    outer, inner = large.sketch, small.sketch
    if outer is None or inner is None or outer.normal is None:
        return small.names <= large.names and small.setting == large.setting
    # An offset is a coefficient that is held at 1.
    sizes = (
        np.linalg.norm(inner.member),
        np.linalg.norm(inner.offset) + np.linalg.norm(outer.offset),
    )
    gaps = np.abs(outer.normal @ np.column_stack([inner.member, inner.offset - outer.offset]))
    return inner.setting == outer.setting and bool((gaps <= _ROUNDING * np.array(sizes)).all())


def is_unstructured(schema: Schema) -> bool:
    """Whether its first factor is a us(), which holds any covariance over the same visits."""
    return schema.errorless and schema.process is None


def other_parameters(fit: Fit) -> set[str]:
    """The names of those beside the coefficients and the effects' covariances."""
    own = {row.name for row in variance_rows(fit.schema)} | {"icc", "residual_variance"}
    own |= {block.variance_name for block in fit.schema.basis.penalties}
    return set(fit.estimates.names[len(fit.schema.basis.center) :]) - own


def what_is_lacking(small: Fit, large: Fit) -> str:
    """Something of `small` that `large` cannot stand for, or nothing if it is nested."""
    assert small.likelihood is not None
    assert large.likelihood is not None
    same_order = small.likelihood.response[0] == large.likelihood.response[0]
    outer, free = _parts_of(large, same_order), is_unstructured(large.schema)
    for part in _parts_of(small, same_order):
        role = "effects" if part.role == "process" and free else part.role
        holders = [own for own in outer if own.role == role and _holds(own, part)]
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
