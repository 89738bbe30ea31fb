"""The structure of a model as the user named it, and the columns that it points to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from skmixed.core.saving import saved_as
from skmixed.core.typing import Column
from skmixed.design.formula.terms import has_bars
from skmixed.design.table import Table

Positions = dict[str, list[int]]  # by the name of the argument


@saved_as("roles")
@dataclass(frozen=True)
class Roles:
    formula: str | None = None
    groups: tuple[Column, ...] = ()
    slopes: tuple[Column, ...] = ()
    coords: tuple[Column, ...] = ()
    offset: Column | None = None
    trials: Column | None = None
    ridge: bool = False
    # Of a Matérn process within the first factor; it may be a feature too.
    time: Column | None = None
    dispersion: str | None = None  # the side formulas
    zero: str | None = None

    @property
    def sides(self) -> dict[str, str]:
        given = {"dispersion": self.dispersion, "zero": self.zero}
        return {name: formula for name, formula in given.items() if formula is not None}

    @property
    def names_groups(self) -> bool:
        """Whether the groups come from columns of X, and not from `groups=`."""
        return bool(self.groups) or has_bars(self.formula)

    @property
    def by_argument(self) -> dict[str, tuple[Column, ...]]:
        single = {"offset_col": self.offset, "trials_col": self.trials}
        named = {name: () if column is None else (column,) for name, column in single.items()}
        return named | {
            "group_col": self.groups,
            "slope_cols": self.slopes,
            "coord_cols": self.coords,
        }

    def check(self) -> None:
        for name, formula in self.sides.items():
            if not isinstance(formula, str):
                raise ValueError(
                    f"{name}_formula must be text, such as '1' or 'sex + age', or None; "
                    f"got {formula!r}."
                )
        if self.formula is None:
            return
        if not isinstance(self.formula, str):
            raise ValueError(
                "formula must be text, such as 'y ~ x + (1 | group)', or None; got "
                f"{type(self.formula).__name__}. Give the other arguments by keyword."
            )
        written = {
            "group_col": "(1 | group)",
            "slope_cols": "(x | group)",
            "offset_col": "offset(x)",
        }
        for argument, term in written.items():
            if self.by_argument[argument]:
                raise ValueError(
                    f"formula must be None if {argument} is set, as it replaces that argument. "
                    f"Use one of the two: in a formula, write {term}."
                )

    def locate(self, table: Table) -> Positions:
        positions = {
            argument: [table.locate(column, argument) for column in columns]
            for argument, columns in self.by_argument.items()
        }
        role_of: dict[int, str] = {}
        for argument, located in positions.items():
            for position in located:
                if position in role_of:
                    raise ValueError(
                        f"{table.describe(position)} is named twice, in {role_of[position]} and in "
                        f"{argument}. A column has one role: add a copy of it for the other."
                    )
                role_of[position] = argument
        return positions


def column_list(columns: Any) -> tuple[Column, ...]:
    """An argument that names no column, one, or several."""
    if columns is None:
        return ()
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return tuple(columns) if several else (columns,)
