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
        self._effects, self._coupling = predictor.effects, predictor.coupling
        known, widths = np.array([effects.mean.shape for effects in predictor.effects]).T
        n_shared = 0 if self._coupling is None else self._coupling.shared.shape[1]
        self._starts = np.r_[0, np.cumsum(known * widths)]
        added = np.r_[0, np.cumsum((np.array(n_levels) - known) * widths)]
        self._added_starts = self._starts[-1] + n_shared + added[:-1] - known * widths

    def loadings(self, terms: dict[int, Term]) -> Loadings:
        """Of the sum of these terms' effects in each row. A new level has none."""
        parts = [part for t, term in terms.items() for part in self._entries(t, term)]
        rows, numbers, values = map(np.concatenate, zip(*parts, strict=True))
        variables, columns = np.unique(numbers, return_inverse=True)
        signs, n_rows = np.ones(len(variables)), len(next(iter(terms.values())).levels)
        if self._coupling is not None:
            signs = np.where(padded(self._coupling.pivots, variables) < 0, -1.0, 1.0)
        matrix = csr_array((values, (rows, columns)), (n_rows, len(variables)))
        return Loadings(matrix, variables, signs)

    def own(self, t: int, levels: Ints) -> Ints:
        """The variables, (len(levels), q), that these levels do not share with coarser ones."""
        n_known, q = self._effects[t].mean.shape
        known, places = levels < n_known, levels.astype(np.intp)[:, None] * q + np.arange(q)
        numbers = places + np.where(known, self._starts[t], self._added_starts[t])[:, None]
        if self._coupling is not None:
            numbers[known] = self._coupling.ranks[numbers[known]]
        return numbers

    def _entries(self, t: int, term: Term) -> Iterator[Entries]:
        effects, coupling = self._effects[t], self._coupling
        (n_known, q), coupled = effects.mean.shape, np.zeros(len(term.levels), dtype=bool)
        if coupling is not None:
            coupled = term.levels < n_known
            rows = np.flatnonzero(coupled)
            levels, n_shared = term.levels[rows].astype(np.intp), coupling.shared.shape[1]
            for a, ranks in enumerate(self.own(t, levels).T):
                held, owners = ranges(coupling.starts[ranks], coupling.starts[ranks + 1])
                columns, z = coupling.columns[held], term.Z[rows, a]
                stds = np.sqrt(np.abs(coupling.pivots[columns]))
                yield rows[owners], columns, z[owners] * coupling.values[held] * stds
                shared = z[:, None] * coupling.shared[self._starts[t] + levels * q + a]
                numbers = np.tile(self._starts[-1] + np.arange(n_shared), len(rows))
                yield np.repeat(rows, n_shared), numbers, shared.ravel()
        rows = np.flatnonzero(~coupled & (term.levels < term.n_levels))
        levels, places = np.unique(term.levels[rows], return_inverse=True)
        roots = covariance_root(padded(effects.covariance, levels, effects.population))
        values = np.sum(term.Z[rows, :, None] * roots[places], axis=1)
        yield np.repeat(rows, q), self.own(t, levels)[places].ravel(), values.ravel()
