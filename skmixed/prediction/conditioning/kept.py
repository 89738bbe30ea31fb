"""The training rows of small groups, in a model of one term that is not normal.

A normal summary of a few rows cannot say how far later ones should move their group. So such a
group is solved again from all its rows, with θ fixed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmixed.core.rows import Rows, Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.prediction.conditioning.by_level import overlaid, padded, ranges
from skmixed.prediction.latent import Coefficients, GroupedPredictor, GroupEffects

# A larger group is near enough to normal, and a model's size must not grow with its rows.
_MOST_ROWS = 30


@saved_as("kept_rows")
@dataclass(frozen=True)
class KeptRows:
    """Group g has the rows from starts[g] to starts[g + 1]: all of its own, or none."""

    starts: Ints
    slopes: Floats  # Z, without a first column of ones
    values: Floats  # (n, ...) what the likelihood needs, such as y − x'θ

    @classmethod
    def of(cls, term: Term, values: Floats, most: float = _MOST_ROWS) -> "KeptRows":
        sizes = np.bincount(term.levels)
        small = (sizes <= most) & (term.n_levels > 0)
        rows = np.flatnonzero(small[term.levels])
        rows = rows[np.argsort(term.levels[rows], kind="stable")]
        starts = np.r_[0, np.cumsum((sizes * small)[: term.n_levels])]
        return cls(starts, term.Z[rows, int(term.intercept) :], values[rows])


class Groups(NamedTuple):
    """Those of some further rows, as a model of their own in which θ is fixed."""

    levels: Ints  # their sorted codes in the whole model
    whole: Flags  # whether all of a group's rows are here; otherwise the fit sums up the earlier
    term: Term  # of the kept rows and then the further ones, with the groups numbered from 0
    values: Floats

    @classmethod
    def of(cls, term: Term, values: Floats, n_known: int, kept: KeptRows | None) -> "Groups":
        """A model of an older release kept no rows."""
        levels, places = np.unique(term.levels, return_inverse=True)
        known, whole, Z = levels[levels < n_known], levels >= n_known, term.Z
        if kept is not None:
            held, owners = ranges(kept.starts[known], kept.starts[known + 1])
            ones = np.ones((len(held), Z.shape[1] - kept.slopes.shape[1]))
            Z, places = np.vstack([np.hstack([ones, kept.slopes[held]]), Z]), np.r_[owners, places]
            values, whole[owners] = np.concatenate([kept.values[held], values]), True
        return cls(levels, whole, replace(term, Z=Z, levels=places, n_levels=len(levels)), values)

    def rows(self) -> Rows:
        nothing, ones = np.empty((len(self.values), 0)), np.ones(len(self.values))
        return Rows(nothing, (self.term,), nothing, 0 * ones, ones, ones)

    def prior(self, own: GroupEffects, population: Floats) -> GroupedPredictor:
        """The population's for a group that is whole, and the fit's posterior for another."""
        mean, covariance = padded(own.mean, self.levels), padded(own.covariance, self.levels)
        mean[self.whole], covariance[self.whole] = 0.0, population
        effects = GroupEffects(mean, np.empty((*mean.shape, 0)), covariance, population)
        return GroupedPredictor(Coefficients(np.empty(0), np.empty((0, 0))), (effects,))

    def laid_over(self, rough: GroupedPredictor, found: GroupedPredictor) -> GroupedPredictor:
        """`rough` is the whole model, updated from its normal summaries. It keeps only its tilt."""
        (before,), (after,), size = rough.effects, found.effects, len(rough.effects[0].mean)
        mean, covariance = (
            overlaid(own, size, self.levels, np.asarray(new))
            for own, new in ((before.mean, after.mean), (before.covariance, after.covariance))
        )
        return replace(rough, effects=(replace(before, mean=mean, covariance=covariance),))
