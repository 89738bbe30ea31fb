"""The values at which each variable stands, from a user's `term`, `by`, `at` and `slope`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmixed.core.arguments import is_integer
from skmixed.core.messages import listed
from skmixed.core.typing import Objects
from skmixed.design.formula.variables import Variable
from skmixed.design.labels import as_objects, positions_as_written
from skmixed.design.numbers import read_numbers
from skmixed.design.predictors import Predictors
from skmixed.design.records import Schema
from skmixed.design.roles import column_list
from skmixed.design.sources import Source, plain_factors, variables_of
from skmixed.design.table import Columns, Table

# The position of a column of X, or the name of a factor that a formula computes, such as a cut().
Key = int | str


class Axis(NamedTuple):
    name: Any
    values: Objects


class Grid(NamedTuple):
    """Every combination of the axes' values. Those that are not `shown` are averaged over."""

    axes: dict[Key, Axis]
    by: list[Key]
    term: list[Key]
    slope: int | None  # the position of its column
    variables: "Variables"

    @property
    def shown(self) -> list[Key]:
        """From the slowest to the fastest. As in R, a list's first name varies fastest."""
        return [*self.by[::-1], *self.term[::-1]]

    def size(self, keys: Sequence[Key]) -> int:
        return int(np.prod([len(self.axes[key].values) for key in keys], dtype=float))

    def labels(self, keys: Sequence[Key]) -> list[tuple[Any, ...]]:
        """Every combination of these axes' values, the first varying fastest."""
        places = np.ndindex(*(len(self.axes[key].values) for key in keys[::-1]))
        return [
            tuple(self.axes[key].values[i] for key, i in zip(keys, place[::-1], strict=True))
            for place in places
        ]


class Variables:
    """What some of a model's linear predictors read, found by the names that a user gives."""

    def __init__(self, schema: Schema, predictors: Sequence[Predictors]) -> None:
        names = None if schema.names is None else list(schema.names)
        self.header = Table(Columns(schema.n_columns, lambda _: pd.Series()), names, 0)
        unseen = "zero" in schema.roles.sides and len(predictors) == 1
        self._of_zeros = " The features of zero_formula count only with kind='rate'." * unseen
        self.sources: dict[int, Source] = {}
        self.computed: dict[str, Variable] = {}  # factors that are more than a column
        self._keys: dict[Any, Key] = {}
        for own in predictors[::-1]:  # the first has the say
            self.sources = dict.fromkeys(own.positions, Source()) | self.sources
            self.sources |= own.sources or plain_factors(own.features)
            for variable in variables_of(own.features):
                if variable.levels is not None and variable.expression.operation != "column":
                    self.computed[variable.name] = variable
                    self._keys[variable.name] = variable.name
                elif variable.expression.operation == "column":
                    self._keys[variable.name] = variable.expression.positions[0]
        for position in self.sources:
            self._keys |= dict.fromkeys((self.name(position), self.header.name(position)), position)

    def name(self, key: Key) -> Any:
        if isinstance(key, str):
            return key
        return self.header.name(key) if self.header.names is None else self.header.label(key)

    def key(self, name: Any, argument: str) -> Key:
        if isinstance(name, str) or is_integer(name):
            if name in self._keys:
                return self._keys[name]
            if is_integer(name) and name not in (self.header.names or ()) and name in self.sources:
                return int(name)
        known = [*map(self.name, sorted(self.sources)), *self.computed]
        raise ValueError(
            f"{argument} names {name!r}, which is not among the model's fixed features: "
            f"{listed(known, most=30) or 'it has none'}. Name the column itself, without a "
            "function around it. Groups' effects and offsets always stand at zero." + self._of_zeros
        )

    def keys(self, names: Any, argument: str) -> list[Key]:
        if isinstance(names, str) and names not in self._keys:  # as a term is written
            names = [part.strip() for part in names.replace("*", ":").split(":")]
        return [self.key(name, argument) for name in column_list(names)]

    def source(self, key: Key) -> Source:
        return Source(self.computed[key].levels) if isinstance(key, str) else self.sources[key]

    def is_number(self, key: Key) -> bool:
        source = self.source(key)
        return source.levels is None or source.span is not None


def make_grid(variables: Variables, term: Any, by: Any, at: Any, slope: Any) -> Grid:
    if at is not None and not isinstance(at, Mapping):
        raise ValueError(f"at must be a dict, such as {{'age': [20, 40]}}; got {at!r}.")
    terms, bys = variables.keys(term, "term"), variables.keys(by, "by")
    if len({*terms, *bys}) < len(terms) + len(bys):
        raise ValueError("term and by name a variable twice. Name each once.")
    given = {variables.key(name, "at"): values for name, values in (at or {}).items()}
    along = None if slope is None else variables.key(slope, "slope")
    if along is not None and (isinstance(along, str) or not variables.is_number(along)):
        raise ValueError(f"slope must name a number, and {slope!r} is a factor. Use contrasts.")
    named = {*terms, *bys, *given}
    keys: list[Key] = [*variables.sources, *_own_axes(variables, named)]
    _check_means(variables, [key for key in keys if key not in given])
    axes = {key: Axis(variables.name(key), _values(variables, key, given)) for key in keys}
    return Grid(axes, bys, terms, along, variables)


def _own_axes(variables: Variables, named: set[Key]) -> list[str]:
    """A computed factor follows its columns, unless it is named, or is made of numbers that are
    not: the bands of a cut() are averaged. As in emmeans, a comparison always follows."""
    return [
        name
        for name, variable in variables.computed.items()
        if name in named
        or (
            not variable.expression.logical
            and any(variables.sources[p].levels is None for p in variable.expression.positions)
            and named.isdisjoint(variable.expression.positions)
        )
    ]


def _check_means(variables: Variables, keys: list[Key]) -> None:
    sources = {variables.name(key): variables.source(key) for key in keys}
    if lacking := [name for name, own in sources.items() if own.levels is own.span is None]:
        raise ValueError(
            "This model was saved by an earlier release, which did not keep the training means. "
            f"Give the values of {listed(lacking, most=30)} through at, as in "
            f"at={{{lacking[0]!r}: X[{lacking[0]!r}].mean()}}, or fit it again."
        )


def _values(variables: Variables, key: Key, given: dict[Key, Any]) -> Objects:
    source, what = variables.source(key), f"at[{variables.name(key)!r}]"
    if key not in given:
        if source.levels is not None:
            return source.levels
        assert source.span is not None
        return as_objects([source.span[1]])
    values = as_objects(given[key] if pd.api.types.is_list_like(given[key]) else [given[key]])
    # An old model does not know whether a column that only a function reads holds text.
    is_text = source.span is None and pd.api.types.infer_dtype(values) == "string"
    if source.levels is not None and source.span is None:
        values = source.levels[places_among(source.levels, values, what)]
    elif pd.isna(values).any():
        raise ValueError(f"{what} has a missing value. Give numbers.")
    elif not is_text:
        values = as_objects(read_numbers(pd.Series(values), what).tolist())
    if not len(values) or len(set(values)) < len(values):
        raise ValueError(f"{what} must list one or more values, each once; got {listed(values)}.")
    return values


def places_among(levels: Objects, values: Objects, what: str) -> Any:
    places = positions_as_written(levels, values)
    if (places < 0).any():
        raise ValueError(
            f"{what} has {listed(values[places < 0])}, but the levels are "
            f"{listed(levels, most=20)}. Give one of those."
        )
    return places
