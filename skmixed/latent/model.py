"""The latent Gaussian model: observations of η = offset + Xθ + the components' effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.families.observation import ObservationModel
from skmixed.latent.components.process import Path
from skmixed.latent.covariances import Covariances
from skmixed.latent.observations import Observations
from skmixed.latent.solver.border import BorderedLayout
from skmixed.latent.solver.iterative import IterativeSystem
from skmixed.latent.solver.pattern import Pattern, find_cells, make_pattern
from skmixed.latent.solver.serial import SerialLayout, chain_of
from skmixed.latent.solver.system import Layout, System

AnyLayout: TypeAlias = Layout | SerialLayout | BorderedLayout


@dataclass(frozen=True)
class LatentModel:
    """To the solver a component is of one of three kinds.

    A `Term` has effects for each level, and a row meets those of one level. A penalised block has
    a few columns that every row meets, whose coefficients share one variance. A `Path` has an
    effect for each time of each series, tied to the one before it.
    """

    observations: Observations
    X: Floats  # (n, k) the free columns, whose coefficients θ have no prior
    offset: Floats
    terms: tuple[Term, ...]
    penalized: tuple[Floats, ...] = ()  # (n, m) for each block
    path: Path | None = None
    # For a Gaussian y whose only error is a term or the path, as with us() or nugget=FALSE.
    errorless: bool = False

    @classmethod
    def gaussian(cls, X: Floats, y: Floats, terms: Sequence[Term]) -> "LatentModel":
        ones = np.broadcast_to(1.0, len(y))
        observations = Observations(ObservationModel.named("gaussian"), y, ones, ones)
        return cls(observations, X, 0 * ones, tuple(term for term in terms if term.n_levels))

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(block.shape[1] for block in self.penalized)

    def covariances(self, with_error: bool = False) -> Covariances:
        """The error, if asked for, comes last, with the rows as its levels."""
        n_nodes = () if self.path is None else (len(self.path.nodes.times),)
        return Covariances(self.terms, (*n_nodes, *self.widths, *[len(self.X)] * with_error))

    def starting_shape(self) -> Floats:
        """The priors' parameters beside their variances: the path's log length scale, if any."""
        return np.log([self.path.starting_length()] if self.path else [])

    def term_columns(self) -> list[Floats]:
        """Those of Z: each term's, and then the path's ones."""
        return [column for term in self._with_path() for column in term.Z.T]

    def is_singular(self, vanished: Flags) -> bool:
        """From the rows of Σ without variance. A smooth without any is simply straight."""
        start = len(self.term_columns())
        return bool(np.delete(vanished, np.s_[start : start + len(self.penalized)]).any())

    def cells(self) -> tuple[Ints, Pattern]:
        """The cell of each row, and where the equations of the effects are stored."""
        cells, members = find_cells(self._with_path(), len(self.X))
        chain = self.path and chain_of(self.path, members)
        return cells, make_pattern(self.terms, members, chain)

    def layout(self, pattern: Pattern, cells: Ints, Z: Floats, border: Floats) -> AnyLayout:
        """For these rows, or for fewer with the same likelihood."""
        plain = Layout.of(pattern, cells, Z, IterativeSystem if pattern.remainder else System)
        inner = plain if self.path is None else SerialLayout.of(plain, self.path)
        return BorderedLayout(inner, border, self.widths) if self.penalized else inner

    def _with_path(self) -> tuple[Term, ...]:
        if self.path is None:
            return self.terms
        nodes = self.path.nodes
        return (*self.terms, Term(np.ones((len(self.X), 1)), nodes.of_row, len(nodes.times)))

    def penalized_columns(self) -> Floats:
        """(M, n), block after block."""
        return np.vstack([np.empty((0, len(self.X))), *(block.T for block in self.penalized)])
