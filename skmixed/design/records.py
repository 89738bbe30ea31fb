"""What reading a table gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.rows import Rows, Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Column, Floats, Ints, Objects
from skmixed.design.basis import Basis
from skmixed.design.formula.variables import Variable
from skmixed.design.labels import LabelIndex
from skmixed.design.predictors import Predictors
from skmixed.design.roles import Roles
from skmixed.design.sides import Side
from skmixed.design.table import Table
from skmixed.design.target import Target
from skmixed.design.times import Clock


@saved_as("factor")
@dataclass(frozen=True)
class Factor:
    """A grouping factor, with the blocks of effects that each of its levels has."""

    name: str  # such as "school" or "school:class"
    columns: tuple[Column, ...]  # that hold the labels; none if they come from `groups=`
    labels: Objects  # in the order of the codes; tuples if there are several columns
    blocks: list[Predictors]  # only the first may have an intercept

    @property
    def effect_names(self) -> list[str]:
        slopes = [name for block in self.blocks for name in block.coef_names]
        return ["intercept"] * self.blocks[0].intercept + slopes

    @property
    def to_user(self) -> Floats:
        """Maps effects of the term's Z to those of `effect_names`, in the user's units."""
        return block_diag(*(block.basis.to_user[1 - block.intercept :] for block in self.blocks))

    @cached_property
    def index(self) -> LabelIndex:
        return LabelIndex(self.labels)

    def positions(self, table: Table) -> list[int]:
        return [table.locate(column, "group_col") for column in self.columns]

    def term(self, matrices: list[Floats], levels: Ints) -> Term:
        """From the matrix of each block."""
        Z = matrices[0] if len(matrices) == 1 else np.asfortranarray(np.hstack(matrices))
        widths = tuple(matrix.shape[1] for matrix in matrices)
        return Term(Z, levels, len(self.labels), widths, self.blocks[0].intercept)


@saved_as("process_term")
@dataclass(frozen=True)
class ProcessTerm:
    """A process in time, with a series for each level of a factor."""

    kind: str
    clock: Clock
    factor: Factor | None = None  # without effects; None if it is the model's first


@saved_as("schema")
@dataclass(frozen=True)
class Schema:
    """What a fitted model needs in order to read another table as it read its own."""

    roles: Roles
    n_columns: int
    fixed: Predictors
    factors: list[Factor]  # one for each term; a model without groups has one with no labels
    structural: tuple[int, ...]  # positions of the columns that the model cannot do without
    names: tuple[Any, ...] | None = None  # the labels of the columns; None for an array
    offsets: list[Variable] = field(default_factory=list)  # of a formula; they add up
    target: Target = field(default_factory=Target)
    drops_missing: bool = False  # missing="drop"
    n_dropped: int = 0  # training rows that were left out for a missing value
    averages_unknown: bool = False  # handle_unknown="average"
    process: ProcessTerm | None = None
    errorless: bool = False  # whether us() or a process is the whole error
    sides: tuple[Side, ...] = ()

    @property
    def series_factor(self) -> Factor:
        """The one within whose levels the process runs."""
        return (self.process and self.process.factor) or self.factors[0]

    @property
    def basis(self) -> Basis:
        return self.fixed.basis

    @property
    def coef_names(self) -> list[str]:
        return self.fixed.coef_names

    @property
    def offset_name(self) -> Column | None:
        """For messages: `offset_col`, or the formula's offsets."""
        return " + ".join(offset.name for offset in self.offsets) or self.roles.offset

    def read_positions(self, table: Table, groups: bool, exposure: bool) -> set[int]:
        """Of the columns that the terms read, with or without the groups and the exposure."""
        found = self.fixed.positions
        for factor in self.factors:
            found.update(*(block.positions for block in factor.blocks))
            found.update(factor.positions(table) if groups else ())
        if self.process:
            found.update(self.process.clock.expression.positions)
            found.update(self.series_factor.positions(table) if groups else ())
        found.update(*(side.positions(exposure) for side in self.sides))
        parts = [*(offset.expression for offset in self.offsets), self.target.trials]
        return found.union(*(part.positions for part in parts if part and exposure))


@dataclass(frozen=True)
class Design:
    """Training data."""

    schema: Schema
    rows: Rows
    y: Floats
    # For each penalised curve: the rows' x, and what multiplies the curve in each.
    curve_arguments: tuple[tuple[Floats, Floats], ...] = ()
