"""How the errors of known levels of different factors depend on one another, given θ.

The data fix the sum of a class's effect and its school's far better than either, so their errors
cancel. The whole covariance matrix is too large to keep. What is kept is linear in the levels:

- the covariances with the mean effect of each crossed factor, which are all there is between
  the factors of a balanced design;
- beyond those, the covariances of linked levels, which share many rows.

A row's variance is exact if its known levels are linked, as nested ones always are. Effects are
stacked in one vector: term by term, and in a term level by level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import row_products
from skmixed.core.rows import Term
from skmixed.core.saving import saved_as
from skmixed.core.typing import Floats, Ints
from skmixed.latent.solver.nesting import combined_levels, effect_starts

# Two factors get this many links for each of their levels, and at least `_LEAST_LINKS`.
_LINKS_PER_LEVEL, _LEAST_LINKS = 6, 4096
# Up to these, the whole covariance adds little to a fit's time, and a megabyte to its size.
_MOST_COARSER, _MOST_LOADINGS = 128, 2**17


class LevelPairs(NamedTuple):
    terms: tuple[int, int]
    levels: Sequence[Ints]  # of each of the two
    columns: Sequence[Ints] | Ints  # the pairs of effects that are wanted of each pair of levels


@dataclass(frozen=True)
class Links:
    """The covariances that a fit must supply."""

    first: Ints  # (P,) with `second`, pairs of stacked effects
    second: Ints
    summaries: Floats  # (N, s) weights of the mean effects of crossed factors
    levels: tuple[LevelPairs, ...]  # the same pairs, by levels
    shapes: tuple[tuple[int, int], ...]  # each term's levels, and effects for each
    ranks: Ints  # (N,) places in an order in which coarser factors come first

    def by_term(self, stacked: Floats) -> list[Floats]:
        """(N, ...) as a (G, q, ...) for each term."""
        ends = np.cumsum([levels * q for levels, q in self.shapes])
        parts = zip(np.split(stacked, ends[:-1]), self.shapes, strict=True)
        return [part.reshape(*shape, *stacked.shape[1:]) for part, shape in parts]

    def coarser_effects(self) -> Floats | None:
        """As summaries, (N, m): all but the finest factor's, if factors cross and these are few."""
        n_coarser = len(self.ranks) - np.prod(sorted(self.shapes, key=lambda shape: shape[0])[-1])
        few = n_coarser <= _MOST_COARSER and n_coarser * len(self.ranks) <= _MOST_LOADINGS
        if not (few and self.summaries.shape[1]):
            return None
        return 1.0 * (self.ranks[:, None] == np.arange(n_coarser))

    def within_levels(self, covariances: Floats) -> list[Floats]:
        """Each term's (G, q, q), from the pairs, which begin with these lower triangles."""
        blocks, start = list[Floats](), 0
        for levels, q in self.shapes:
            a, b = np.tril_indices(q)
            own = covariances[start : (start := start + levels * len(a))].reshape(levels, len(a))
            blocks.append(np.empty((levels, q, q)))
            blocks[-1][:, a, b] = blocks[-1][:, b, a] = own
        return blocks


def find_links(terms: Sequence[Term], weights: Floats) -> Links:
    starts, widths = effect_starts(terms), [term.Z.shape[1] for term in terms]
    first, second, pairs, crossed = [], [], [], set()

    def link(s: int, t: int, levels: Sequence[Ints], columns: Sequence[Ints] | Ints) -> None:
        pairs.append(LevelPairs((s, t), levels, columns))
        first.append((starts[s] + levels[0][:, None] * widths[s] + columns[0]).ravel())
        second.append((starts[t] + levels[1][:, None] * widths[t] + columns[1]).ravel())

    for t, term in enumerate(terms):
        link(t, t, [np.arange(term.n_levels)] * 2, np.tril_indices(widths[t]))
    coarse_first = sorted(range(len(terms)), key=lambda t: terms[t].n_levels)
    for t, s in combinations(coarse_first, 2):
        levels = _linked_levels(terms[s], terms[t], weights)
        link(s, t, levels, np.indices((widths[s], widths[t])).reshape(2, -1))
        if len(levels[0]) > terms[s].n_levels:
            crossed.add(t)
    averaged = [(t, a) for t in sorted(crossed) for a in range(widths[t])]
    summaries = np.zeros((starts[-1], len(averaged)))
    for column, (t, a) in enumerate(averaged):
        sizes = np.bincount(terms[t].levels, weights, terms[t].n_levels)
        summaries[starts[t] + a : starts[t + 1] : widths[t], column] = sizes / sizes.sum()
    ranks = np.empty(starts[-1], dtype=np.intp)
    order = np.concatenate([np.arange(starts[t], starts[t + 1]) for t in coarse_first])
    ranks[order] = np.arange(len(order))
    shapes = tuple((term.n_levels, q) for term, q in zip(terms, widths, strict=True))
    return Links(
        np.concatenate(first), np.concatenate(second), summaries, tuple(pairs), shapes, ranks
    )


def _linked_levels(fine: Term, coarse: Term, weights: Floats) -> tuple[Ints, Ints]:
    """The pairs of levels that hold the largest share of the rows of either."""
    own, other, pairs = combined_levels(fine.levels, coarse.levels, coarse.n_levels)
    most = max(_LINKS_PER_LEVEL * (fine.n_levels + coarse.n_levels), _LEAST_LINKS)
    if len(own) <= most:
        return own, other
    counts = np.bincount(pairs, weights)
    totals = np.minimum(np.bincount(own, counts)[own], np.bincount(other, counts)[other])
    kept = np.sort(np.argpartition(-counts / np.maximum(totals, 1e-300), most)[:most])
    return own[kept], other[kept]


def loadings_on(summaries: Floats, covariances: Floats) -> Floats:
    """Of each effect on standard variables that span some summaries, from its covariances with
    those. Both are (N, s)."""
    spread = summaries.T @ covariances
    scale = np.sqrt(np.maximum(np.diag(spread), 1e-300))
    sizes, directions = np.linalg.eigh(spread / scale / scale[:, None])
    kept = sizes > 1e-10
    return covariances / scale @ (directions[:, kept] / np.sqrt(sizes[kept]))


@kernel
def _factor_on_pattern(
    starts: Ints, columns: Ints, values: Floats, pivots: Floats, row: Floats
) -> None:
    """Incomplete L D L' in place, by rows that end on the diagonal. It reproduces every given
    entry, for which a pivot may have to be negative. `row` is scratch space, of zeros."""
    for i in range(len(pivots)):
        last = starts[i + 1] - 1
        pivot = values[last]
        for p in range(starts[i], last):
            j, total = columns[p], values[p]
            for m in range(starts[j], starts[j + 1] - 1):
                total -= row[columns[m]] * values[m]
            values[p] = total / pivots[j] if pivots[j] != 0.0 else 0.0
            row[j] = values[p] * pivots[j]
            pivot -= row[j] * values[p]
        for p in range(starts[i], last):
            row[columns[p]] = 0.0
        pivots[i] = pivot if abs(pivot) > 1e-13 * abs(values[last]) else 0.0
        values[last] = 1.0


@saved_as("coupling")
@dataclass(frozen=True)
class Coupling:
    """Given θ, the stacked effects have the covariance S S' + L D L', with L sparse."""

    shared: Floats  # (N, s) S
    ranks: Ints  # (N,) each effect's row of L
    starts: Ints  # L, as compressed rows
    columns: Ints
    values: Floats
    pivots: Floats  # D
    # For `condition`, in a small crossed model: (N, m) the loadings on all the coarser factors'
    # effects, given which the finest factor's levels are independent. That is the whole covariance.
    exact: Floats | None = None

    @classmethod
    def from_covariances(cls, links: Links, pairs: Floats, with_summaries: Floats) -> "Coupling":
        """Both given θ: of the linked pairs (P,), and of each effect with the summaries (N, s)."""
        shared = loadings_on(links.summaries, with_summaries)
        rest = pairs - np.einsum("ps,ps->p", shared[links.first], shared[links.second])
        size, rows, columns = len(shared), links.ranks[links.first], links.ranks[links.second]
        order = np.argsort(rows * size + columns, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(rows))].astype(np.int32)
        columns, values, pivots = columns[order].astype(np.int32), rest[order], np.zeros(size)
        _factor_on_pattern(starts, columns, values, pivots, np.zeros(size))
        return cls(shared, links.ranks.astype(np.int32), starts, columns, values, pivots)

    def variances(self, terms: Sequence[Term]) -> Floats:
        """Of the sum of each row's known effects."""
        shared, local = self._loadings(terms)
        own = np.maximum(_weighted_squares(local, self.pivots), 0.0)
        return row_products(shared**2, np.ones(shared.shape[1])) + own

    def draw(self, terms: Sequence[Term], n_samples: int, rng: np.random.Generator) -> Floats:
        """Joint draws of the errors in those sums, (n, S)."""
        shared, local = self._loadings(terms)
        positive = np.maximum(self.pivots, 0.0)
        # A negative pivot cannot be drawn. Scaling a row gives it its variance all the same.
        wanted, drawn = (_weighted_squares(local, pivots) for pivots in (self.pivots, positive))
        scale = np.sqrt(np.maximum(wanted, 0.0) / np.maximum(drawn, 1e-300))
        used = np.unique(local.indices)
        scores = np.sqrt(positive[used, None]) * rng.standard_normal((len(used), n_samples))
        errors = scale[:, None] * (local[:, used] @ scores)
        return errors + shared @ rng.standard_normal((shared.shape[1], n_samples))

    def _loadings(self, terms: Sequence[Term]) -> tuple[Floats, csr_array]:
        """Z S and Z L, where Z is zero for a new level."""
        places, values = [], []
        for term, start in zip(terms, effect_starts(terms), strict=False):
            known, q = (term.levels < term.n_levels)[:, None], term.Z.shape[1]
            places.append(start + np.where(known, term.levels[:, None], 0) * q + np.arange(q))
            values.append(np.where(known, term.Z, 0.0))
        effects, z, size = np.hstack(places), np.hstack(values), len(self.pivots)
        shared = np.zeros((len(z), self.shared.shape[1]))
        for column in range(z.shape[1]):
            shared += z[:, column, None] * self.shared[effects[:, column]]
        starts = np.arange(0, z.size + 1, z.shape[1], dtype=np.int32 if z.size < 2**31 else None)
        Z = csr_array((z.ravel(), self.ranks[effects].ravel(), starts), (len(z), size))
        return shared, Z @ csr_array((self.values, self.columns, self.starts), (size, size))


def _weighted_squares(matrix: csr_array, weights: Floats) -> Floats:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    squares = matrix.data**2 * weights[matrix.indices]
    return np.bincount(rows, squares, matrix.shape[0]).astype(float)
