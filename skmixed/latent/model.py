"""The latent Gaussian model: observations of η = offset + Xθ + the components' effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.latent.covariances import Covariances
from skmixed.latent.observations import Observations


@dataclass(frozen=True)
class LatentModel:
    """To the solver a component is of one of two kinds.

    A `Term` has effects for each level, and a row meets those of one level. A penalised block has
    a few columns that every row meets, whose coefficients share one variance.
    """

    observations: Observations
    X: Floats  # (n, k) the free columns, whose coefficients θ have no prior
    offset: Floats
    terms: tuple[Term, ...]
    penalized: tuple[Floats, ...] = ()  # (n, m) for each block

    @classmethod
    def gaussian(cls, X: Floats, y: Floats, terms: Sequence[Term]) -> "LatentModel":
        ones = np.broadcast_to(1.0, len(y))
        observations = Observations(ObservationModel.named("gaussian"), y, ones, ones)
        return cls(observations, X, 0 * ones, tuple(term for term in terms if term.n_levels))

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(block.shape[1] for block in self.penalized)

    def covariances(self) -> Covariances:
        return Covariances(self.terms, self.widths)

    def term_columns(self) -> list[Floats]:
        return [column for term in self.terms for column in term.Z.T]

    def penalized_columns(self) -> Floats:
        """(M, n), block after block."""
        return np.vstack([np.empty((0, len(self.X))), *(block.T for block in self.penalized)])
