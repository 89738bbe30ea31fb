"""The cross-products that the sampler needs, in flat arrays so that one kernel serves all models.

Terms are sampled in nests: runs of terms in which each level lies within one level of the next.
A nest's precision matrix factors without fill-in, from its finest term to its coarsest and then
the coefficients. A *stage* is one term's place in one nest; a term may be in several.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmixed.core.rows import Term
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.latent.solver.nesting import parent_levels
from skmixed.latent.stacks import group_products

# Columns of `Layout.terms`: effects a level, levels, and where the term starts among the effects,
# the covariance parameters, and the entries of the covariance factors.
SIZE, LEVELS, EFFECTS, PARAMETERS, ENTRIES = range(5)
# Columns of `Layout.stages`: the term, the width of its products, and where it starts among the
# products and the ancestors.
TERM, WIDTH, PRODUCTS, ANCESTORS = range(4)


class Entries(NamedTuple):
    """Where a sparse matrix has entries, as compressed rows."""

    starts: Ints
    columns: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array, chosen: Flags) -> "Entries":
        starts = np.r_[0, np.cumsum(chosen)][matrix.indptr]
        return cls(starts.astype(np.uint64), matrix.indices[chosen].astype(np.uint32))


class Layout(NamedTuple):
    n_rows: int
    terms: Ints  # (T + 1, 5); the last row holds the totals
    first_in_block: Ints  # for each covariance factor's diagonal entry, its block's first column
    stages: Ints  # (S, 4)
    nests: Ints  # (N + 1,) the stages at which nests start
    # For each stage, (q, width, G): each level's Z'[Z, the coarser terms' Z, X, y].
    products: Floats
    ancestors: Ints  # for each stage, (coarser terms, G): the level that each level lies in
    fixed: Floats  # (k + 1, k + 1) [X, y]'[X, y]
    with_fixed: Floats  # (k + 1, D) [X, y]'Z, for all D effects
    # A sparse (N·D, D) matrix; see `_couplings`. Between crossed intercepts most entries are 1.
    # Those are stored without values, since reading the matrix is what limits a large sweep.
    unit_couplings: Entries
    other_couplings: Entries
    coupling_values: Floats  # of the others


def find_nests(terms: Sequence[Term]) -> list[list[int]]:
    """Nests that cover every term, each from its finest term to its coarsest.

    Each is as long as it can be: a term drawn apart from one nested in it would mix slowly.
    """
    order = sorted(range(len(terms)), key=lambda t: -terms[t].n_levels)
    related = {
        frozenset((fine, coarse))
        for place, fine in enumerate(order)
        for coarse in order[place + 1 :]
        if parent_levels(terms[fine], terms[coarse]) is not None
    }
    nests: list[list[int]] = []
    while waiting := [t for t in order if not any(t in nest for nest in nests)]:
        members: list[int] = []
        for candidate in dict.fromkeys([*waiting, *order]):
            if all(frozenset((candidate, member)) in related for member in members):
                members.append(candidate)
        nests.append(sorted(members, key=order.index))
    return nests


def n_parameters(term: Term) -> int:
    return sum(width * (width + 1) // 2 for width in term.blocks)


def level_sums(term: Term, columns: Sequence[Floats]) -> Floats:
    """(q, len(columns), G)."""
    products = group_products(term.Z, np.asarray(columns).T, term.levels)
    return np.ascontiguousarray(np.moveaxis(products, 0, 2))


def _couplings(terms: Sequence[Term], nests: list[list[int]], starts: Ints) -> sparse.csr_array:
    """For each nest, a (D, D) matrix C such that, with u the effects and o those outside the nest,
    Cu holds Z'Z_o u_o in the nest's own rows, and u_o'(Cu)_o = |Z_o u_o|²."""
    n_rows, n_effects = len(terms[0].levels), starts[-1]
    if len(nests) == 1:
        return sparse.csr_array((n_effects, n_effects))
    places = [
        start + a * term.n_levels + term.levels
        for term, start in zip(terms, starts, strict=False)
        for a in range(term.Z.shape[1])
    ]
    values, ends = np.hstack([term.Z for term in terms]), len(places) * np.arange(n_rows + 1)
    Z = sparse.csr_array((values.ravel(), np.column_stack(places).ravel(), ends))
    gram = sparse.coo_array(Z.T @ Z)
    (row, column), owner = gram.coords, np.repeat(np.arange(len(terms)), np.diff(starts))
    parts = []
    for nest in nests:
        inside = np.isin(owner, nest)
        kept = ~inside[column] & (inside[row] | (column <= row))
        # Only the lower triangle of the quadratic form is kept, so its entries count twice.
        entries = (gram.data * np.where(inside[row] | (column == row), 1.0, 2.0))[kept]
        parts.append(sparse.csr_array((entries, (row[kept], column[kept])), shape=gram.shape))
    return sparse.vstack(parts, format="csr")


def make_layout(X: Floats, y: Floats, terms: Sequence[Term]) -> Layout:
    nests, fixed_columns = find_nests(terms), [*X.T, y]
    sizes = np.array([(term.Z.shape[1], term.n_levels, n_parameters(term)) for term in terms])
    lengths = np.column_stack([sizes[:, 0] * sizes[:, 1], sizes[:, 2], sizes[:, 0] ** 2])
    starts = np.vstack([np.zeros(3, dtype=int), np.cumsum(lengths, axis=0)])
    table = np.column_stack([np.vstack([sizes[:, :2], [0, 0]]), starts])
    first_in_block = np.zeros(starts[-1, 2], dtype=np.int64)
    for term, start in zip(terms, starts[:, 2], strict=False):
        firsts = np.repeat(np.cumsum(term.blocks) - term.blocks, term.blocks)
        first_in_block[start + (len(firsts) + 1) * np.arange(len(firsts))] = firsts

    with_fixed = [level_sums(term, fixed_columns) for term in terms]
    stages, products, ancestors = [], list[Floats](), [np.empty(0, dtype=np.intp)]
    for nest in nests:
        for place, t in enumerate(nest):
            among = level_sums(terms[t], [z for other in nest[place:] for z in terms[other].Z.T])
            block = np.concatenate([among, with_fixed[t]], axis=1)
            stages.append((t, block.shape[1], sum(map(len, products)), sum(map(len, ancestors))))
            products.append(block.ravel())
            for other in nest[place + 1 :]:
                ancestors.append(np.asarray(parent_levels(terms[t], terms[other])))
    couplings, stacked = _couplings(terms, nests, starts[:, 0]), np.array(fixed_columns)
    by_column = [sums.transpose(1, 0, 2).reshape(len(stacked), -1) for sums in with_fixed]
    return Layout(
        len(y),
        np.ascontiguousarray(table, dtype=np.int64),
        first_in_block,
        np.array(stages, dtype=np.int64),
        np.cumsum([0, *map(len, nests)], dtype=np.int64),
        np.concatenate(products),
        np.concatenate(ancestors).astype(np.uint32),
        stacked @ stacked.T,
        np.ascontiguousarray(np.hstack(by_column)),
        Entries.of(couplings, couplings.data == 1),
        Entries.of(couplings, couplings.data != 1),
        couplings.data[couplings.data != 1].astype(float),
    )
