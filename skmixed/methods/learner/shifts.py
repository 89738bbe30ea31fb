"""What a known group's effects have taken in of its own fold's error.

They were estimated beside the one learner that had not seen the group. If features give the group
away, the other learners make no such error, so their mean plus the effects would mend it twice.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats


@saved_as("group_shifts")
@dataclass(frozen=True)
class Shifts:
    """To add to the learners' mean in the known groups of one term."""

    term: int
    values: Floats  # (G, q), as effects are

    @classmethod
    def of(cls, rows: Rows, term: int, population: Floats, weights: Floats, gaps: Floats) -> Self:
        """The effects that the model would find in the `gaps`: Σ(I + Z'WZΣ)⁻¹Z'W·gaps."""
        own, width = rows.terms[term], len(population)
        weighted = own.Z * weights[:, None]
        products, totals = np.zeros((own.n_levels, width, width)), np.zeros((own.n_levels, width))
        np.add.at(products, own.levels, weighted[:, :, None] * own.Z[:, None, :])
        np.add.at(totals, own.levels, weighted * gaps[:, None])
        solved = np.linalg.solve(np.eye(width) + products @ population, totals[..., None])
        return cls(term, solved[..., 0] @ population)

    def at(self, rows: Rows) -> Floats:
        term, shifts = rows.terms[self.term], np.zeros(len(rows))
        known = term.levels < len(self.values)
        shifts[known] = np.sum(term.Z[known] * self.values[term.levels[known]], axis=1)
        return shifts
