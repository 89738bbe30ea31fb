"""The errors of the effects, given θ, as sums of independent standard normal variables."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from skmixed.compiled.linalg import covariance_root
from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.conditioning.by_level import padded, ranges
from skmixed.prediction.latent import GroupedPredictor

Entries = tuple[Ints, Ints, Floats]  # rows, variables and loadings


class Loadings(NamedTuple):
    """Of some rows, on just the variables that they involve."""

    matrix: csr_array
    variables: Ints  # sorted
    signs: Floats  # of the variances; −1 for a negative pivot of a `Coupling`


class Variables:
    """Their numbers run through the fit's stacked effects, in the order of a coupling's factor;
    then the coupling's shared variables; and then the effects of the levels that were added."""

    def __init__(self, predictor: GroupedPredictor, n_levels: Sequence[int]) -> None:
        self._effects, coupling = predictor.effects, predictor.coupling
        known, widths = np.array([effects.mean.shape for effects in predictor.effects]).T
        self._starts = np.r_[0, np.cumsum(known * widths)]
        # Without a sparse factor, the levels are independent given the shared variables.
        self._shared: Floats = np.empty((self._starts[-1], 0))
        self._factor = coupling if coupling and coupling.exact is None else None
        if coupling:
            self._shared = coupling.shared if coupling.exact is None else coupling.exact
        n_shared = self._shared.shape[1]
        added = np.r_[0, np.cumsum((np.array(n_levels) - known) * widths)]
        self._added_starts = self._starts[-1] + n_shared + added[:-1] - known * widths

    def loadings(self, terms: dict[int, Term]) -> Loadings:
        """Of the sum of these terms' effects in each row. A new level has none."""
        parts = [part for t, term in terms.items() for part in self._entries(t, term)]
        rows, numbers, values = map(np.concatenate, zip(*parts, strict=True))
        variables, columns = np.unique(numbers, return_inverse=True)
        signs, n_rows = np.ones(len(variables)), len(next(iter(terms.values())).levels)
        if self._factor is not None:
            signs = np.where(padded(self._factor.pivots, variables) < 0, -1.0, 1.0)
        matrix = csr_array((values, (rows, columns)), (n_rows, len(variables)))
        return Loadings(matrix, variables, signs)

    def own(self, t: int, levels: Ints) -> Ints:
        """The variables, (len(levels), q), that these levels do not share with coarser ones."""
        n_known, q = self._effects[t].mean.shape
        known, places = levels < n_known, levels.astype(np.intp)[:, None] * q + np.arange(q)
        numbers = places + np.where(known, self._starts[t], self._added_starts[t])[:, None]
        if self._factor is not None:
            numbers[known] = self._factor.ranks[numbers[known]]
        return numbers

    def _entries(self, t: int, term: Term) -> Iterator[Entries]:
        effects, factor = self._effects[t], self._factor
        (n_known, q), n_shared = effects.mean.shape, self._shared.shape[1]
        rows = np.flatnonzero(term.levels < term.n_levels)
        levels, places = np.unique(term.levels[rows], return_inverse=True)
        Z, own = term.Z[rows], self.own(t, levels)[places]
        of_term = self._shared[self._starts[t] : self._starts[t + 1]]
        shared = padded(of_term.reshape(n_known, q, n_shared), levels)
        numbers = np.tile(self._starts[-1] + np.arange(n_shared), len(rows))
        yield np.repeat(rows, n_shared), numbers, _times(Z, shared[places])
        alone = np.ones(len(rows), dtype=bool) if factor is None else levels[places] >= n_known
        rest = padded(effects.covariance, levels, effects.population)
        roots = covariance_root(rest - shared @ np.swapaxes(shared, 1, 2))[places[alone]]
        yield np.repeat(rows[alone], q), own[alone].ravel(), _times(Z[alone], roots)
        if factor is not None:
            ranks = own[~alone].ravel()
            held, owners = ranges(factor.starts[ranks], factor.starts[ranks + 1])
            columns = factor.columns[held]
            values = factor.values[held] * np.sqrt(np.abs(factor.pivots[columns]))
            yield rows[~alone][owners // q], columns, Z[~alone].ravel()[owners] * values


def _times(Z: Floats, matrices: Floats) -> Floats:
    """Each row with its own matrix, end to end."""
    return np.sum(Z[:, :, None] * matrices, axis=1).ravel()
