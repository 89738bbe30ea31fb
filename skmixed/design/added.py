"""The rows that `condition` adds to a fit, and the schema that knows their groups too."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from skmixed.core.rows import Rows, Series
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints, Objects
from skmixed.design.alignment import align
from skmixed.design.grouping import read_grouping
from skmixed.design.labels import LabelIndex, as_objects, read_groups
from skmixed.design.missing import Selection, gaps_in, gaps_in_words
from skmixed.design.records import Factor, Schema
from skmixed.design.table import read_table, read_vector
from skmixed.prediction.conditioning.by_level import overlaid


@dataclass(frozen=True)
class _JoinedIndex:
    """As a `LabelIndex`. The added labels follow the fit's own, whose tables are shared."""

    own: LabelIndex
    added: LabelIndex

    def __len__(self) -> int:
        return len(self.own) + len(self.added)

    def find(self, labels: Objects) -> Ints:
        found, later = self.own.find(labels), self.added.find(labels)
        return np.where((found < 0) & (later >= 0), len(self.own) + later, found)

    def warn_of_lookalikes(self, new: Objects, what: str, noun: str = "group") -> None:
        self.own.warn_of_lookalikes(new, what, noun)
        self.added.warn_of_lookalikes(new, what, noun)


def _factors(schema: Schema) -> list[Factor]:
    """Those of the terms, and then that of a process, if it has its own."""
    process = schema.process
    return [*schema.factors, process.factor] if process and process.factor else schema.factors


def _extended(factor: Factor, added: Objects) -> Factor:
    if not len(added):
        return factor
    n_own, n_all = len(factor.labels), len(factor.labels) + len(added)
    joined = replace(factor, labels=overlaid(factor.labels, n_all, np.arange(n_own, n_all), added))
    vars(joined)["index"] = _JoinedIndex(factor.index, LabelIndex(added))  # a cached property
    return joined


def extended_schema(schema: Schema, labels: tuple[Objects, ...]) -> Schema:
    """With these further labels of each of `_factors`."""
    factors, process = list(map(_extended, _factors(schema), labels)), schema.process
    if process and process.factor:
        process = replace(process, factor=factors.pop())
    return replace(schema, factors=factors, process=process)


def prepare_search(schema: Schema) -> None:
    """Build the tables of the labels now, so that no later call grows with their number."""
    for factor in _factors(schema):
        first = factor.labels[:1]
        factor.index.find(first)
        parts = first[0] if len(first) and isinstance(first[0], tuple) else first
        if any(isinstance(part, str) for part in parts):
            factor.index.warn_of_lookalikes(as_objects([repr(factor.index)]), factor.name)


@saved_as("added_rows")
@dataclass(frozen=True)
class AddedRows:
    """Of all calls of `condition`, in their order. The tuples have an entry for each factor."""

    labels: tuple[Objects, ...]  # of the groups that the fit lacks
    levels: tuple[Ints, ...]
    Z: tuple[Floats, ...]
    X: Floats
    offset: Floats
    trials: Floats
    y: Floats
    times: Floats  # with `series`, empty without a process
    series: Ints
    sides: tuple[Floats, ...] = ()  # in the schema's order

    @classmethod
    def of(
        cls, earlier: "AddedRows | None", labels: tuple[Objects, ...], rows: Rows, y: Floats
    ) -> "AddedRows":
        """These rows after the earlier ones. They are copied, as the caller may reuse its own."""
        levels, Z = zip(*((term.levels, term.Z) for term in rows.terms), strict=True)
        times, series, _ = astuple(rows.series or Series(np.empty(0), np.empty(0, np.intp), 0))
        sides = tuple(side for side in (rows.dispersion, rows.zero) if side is not None)
        parts = [cls(labels, levels, Z, rows.X, rows.offset, rows.trials, y, times, series, sides)]
        parts[:0] = [earlier] if earlier else []
        joined = {name: _joined([vars(part)[name] for part in parts]) for name in vars(parts[0])}
        return replace(cls(**joined), labels=labels)

    def rows(self, schema: Schema) -> Rows:
        """`schema` is the extended one."""
        parts, n = zip(schema.factors, self.Z, self.levels, strict=True), len(self.y)
        terms = tuple(factor.term([Z], levels) for factor, Z, levels in parts)
        rows = Rows(self.X, terms, np.empty((n, 0)), self.offset, self.trials, np.ones(n))
        sides: dict[str, Any] = {
            side.name: own for side, own in zip(schema.sides, self.sides, strict=True)
        }
        rows = replace(rows, **sides)
        series = Series(self.times, self.series, len(schema.series_factor.labels))
        return replace(rows, series=series) if schema.process else rows


def _joined(parts: list[Any]) -> Any:
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(own) for own in zip(*parts, strict=True))
    return np.concatenate(parts)


def labelled_rows(estimator: Any, X: Any, groups: Any, schema: Schema) -> Selection:
    """All rows, unless the model drops those with a missing value, here in their groups."""
    if not schema.drops_missing:
        return Selection()
    table = align(estimator, read_table(X), schema, groups=True, exposure=True)
    positions = {position for factor in _factors(schema) for position in factor.positions(table)}
    selection = Selection.without(gaps := gaps_in(table, positions, groups=groups))
    if selection.chosen is not None and not selection.chosen.any():
        raise ValueError(f"No row has its groups: {gaps_in_words(gaps)}. Give them a label.")
    return selection


def added_labels(
    estimator: Any, X: Any, groups: Any, schema: Schema, earlier: AddedRows | None
) -> tuple[Objects, ...]:
    """For each factor, the earlier rows' new labels and then those of X."""
    table, found = align(estimator, read_table(X), schema, groups=True, exposure=True), []
    for place, factor in enumerate(_factors(schema)):
        if not len(factor.labels):  # a process is the model's only random part
            labels = factor.labels
        elif factor.columns:
            labels = read_grouping(table, tuple(factor.positions(table))).labels
        elif groups is None:
            raise ValueError(
                "This model was fitted with groups=, so pass them to condition too: rows tell "
                "only of their own group."
            )
        else:
            labels = read_groups(read_vector(groups, "groups", table.n_rows), "groups")[1]
        new = labels[factor.index.find(labels) < 0]
        factor.index.warn_of_lookalikes(new, repr(factor.name))
        found.append(new if earlier is None else np.concatenate([earlier.labels[place], new]))
    return tuple(found)
