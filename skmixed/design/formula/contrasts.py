"""R's contrasts: the columns that stand for a factor's levels beside an intercept."""

from dataclasses import dataclass

import numpy as np

from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Objects
from skmixed.design.formula.curves import Sample, orthogonal_polynomial

_DEGREE_NAMES = (".L", ".Q", ".C")


@saved_as("contrast")
@dataclass(frozen=True)
class Contrast:
    """A column is built on its own, as the whole matrix is quadratic in the levels."""

    kind: str = "treatment"  # or "sum", "helmert" or "poly"
    baseline: int = 0  # the level that has no column in treatment coding

    def column(self, n_levels: int, index: int) -> Floats:
        """Its value at each level."""
        levels = np.arange(n_levels, dtype=float)
        if self.kind == "treatment":
            return 1.0 * (levels == self._level(index))
        if self.kind == "sum":
            return 1.0 * (levels == index) - (levels == n_levels - 1)
        if self.kind == "helmert":
            return (index + 1.0) * (levels == index + 1) - (levels <= index)
        return orthogonal_polynomial(Sample(levels, None), index + 1).columns(levels, "")[-1]

    def column_name(self, levels: Objects, index: int) -> str:
        if self.kind == "treatment":
            return str(levels[self._level(index)])
        if self.kind == "poly":
            return _DEGREE_NAMES[index] if index < len(_DEGREE_NAMES) else f"^{index + 1}"
        return str(index + 1)

    def _level(self, index: int) -> int:
        return index + (index >= self.baseline)


TREATMENT = Contrast()
