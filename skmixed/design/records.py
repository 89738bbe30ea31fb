"""What reading a table gives."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from skmixed.core.rows import Rows, Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Column, Floats, Ints, Objects
from skmixed.design.basis import Basis
from skmixed.design.features import Feature, encode_features
from skmixed.design.table import Table


@saved_as("roles")
@dataclass(frozen=True)
class Roles:
    """The structure of the model, as the user named it."""

    formula: str | None = None
    groups: tuple[Column, ...] = ()
    slopes: tuple[Column, ...] = ()
    coords: tuple[Column, ...] = ()
    offset: Column | None = None
    trials: Column | None = None

    @property
    def names_groups(self) -> bool:
        """Whether the groups come from columns of X, and not from `groups=`."""
        return bool(self.groups)


@saved_as("predictors")
@dataclass(frozen=True)
class Predictors:
    """The columns of a model matrix: the fixed part, or one block of correlated effects."""

    features: list[Feature]
    basis: Basis
    intercept: bool

    @property
    def coef_names(self) -> list[str]:
        return [name for feature in self.features for name in feature.coef_names]

    def matrix(self, table: Table) -> Floats:
        return self.basis.apply(encode_features(self.features, table), table.n_rows)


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

    def term(self, matrices: list[Floats], levels: Ints) -> Term:
        """From the matrix of each block."""
        Z = matrices[0] if len(matrices) == 1 else np.asfortranarray(np.hstack(matrices))
        widths = tuple(matrix.shape[1] for matrix in matrices)
        return Term(Z, levels, len(self.labels), widths, self.blocks[0].intercept)


@saved_as("schema")
@dataclass(frozen=True)
class Schema:
    """What a fitted model needs in order to read another table as it read its own."""

    roles: Roles
    n_columns: int
    fixed: Predictors
    factors: list[Factor]  # one for each term; a model without groups has one with no labels
    structural: tuple[int, ...]  # positions of the columns that the model cannot do without

    @property
    def basis(self) -> Basis:
        return self.fixed.basis

    @property
    def coef_names(self) -> list[str]:
        return self.fixed.coef_names


@dataclass(frozen=True)
class Design:
    """Training data."""

    schema: Schema
    rows: Rows
    y: Floats
