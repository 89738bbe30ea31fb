"""What reading a table gives."""

from dataclasses import dataclass

from skmixed._saving import saved_as
from skmixed._typing import Column, Floats, Ints, Objects
from skmixed.design.basis import Basis
from skmixed.design.features import Feature


@saved_as("roles")
@dataclass(frozen=True)
class Roles:
    """The columns that carry structure, as the user named them."""

    group: Column | None = None
    slopes: tuple[Column, ...] = ()
    coords: tuple[Column, ...] = ()
    offset: Column | None = None
    trials: Column | None = None


@saved_as("schema")
@dataclass(frozen=True)
class Schema:
    """What a fitted model needs in order to read another table as it read its own."""

    roles: Roles
    n_columns: int
    features: list[Feature]
    basis: Basis
    slope_features: list[Feature]
    slope_basis: Basis
    labels: Objects  # in the order of the group codes; empty without groups

    @property
    def group_name(self) -> str | None:
        return self.roles.group if isinstance(self.roles.group, str) else None

    @property
    def coef_names(self) -> list[str]:
        return [name for feature in self.features for name in feature.coef_names]

    @property
    def effect_names(self) -> list[str]:
        return ["intercept", *(name for f in self.slope_features for name in f.coef_names)]


@dataclass(frozen=True)
class Rows:
    """A table as arrays. Do not write to them: some may be the caller's own memory."""

    X: Floats  # (n, k) features in the schema's basis
    Z: Floats  # (n, q) ones, then the slope features in their own basis
    groups: Ints  # (n,) codes; those from `n_groups` on are groups unseen in training
    n_groups: int  # in training; 0 for a model without groups
    coords: Floats  # (n, d); d is 0 without coordinates
    offset: Floats  # (n,) zeros by default
    trials: Floats  # (n,) ones by default

    def __len__(self) -> int:
        return len(self.X)


@dataclass(frozen=True)
class Design:
    """Training data."""

    schema: Schema
    rows: Rows
    y: Floats
