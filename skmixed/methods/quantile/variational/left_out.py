"""Each row's effects, as the other rows of its group would give them.

A row's cavity is nearly that. But the other sites of its group were fitted with the row
present, and partly cancel it, which in a small group overstates its residual by a tenth or more.
"""

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.sites import Sites
from skmixed.core.typing import Floats, Ints
from skmixed.methods.quantile.variational.effects import EffectsPrior
from skmixed.methods.quantile.variational.normal import NormalSolver
from skmixed.methods.quantile.variational.sites import update_rows

_LARGEST_GROUP = 15  # beyond it, a row's cavity is close enough
_PASSES, _DAMPING = 6, 0.6  # few, since a copy starts from the sites of the whole group
# The larger a group, the less its cavities err. So groups up to size m are refitted only if that
# takes at most _COPIES / m² copies of rows, or so many for each row of the data.
_COPIES, _COPIES_PER_ROW = 2e6, 3


def small_group_rows(term: Term) -> Ints:
    """The rows of groups small enough to refit without each row in turn, sorted by group."""
    sizes = np.bincount(term.levels)[term.levels]
    copies = np.cumsum(np.bincount(sizes, sizes - 1.0)[: _LARGEST_GROUP + 1])
    worth = np.maximum(
        _COPIES / np.maximum(np.arange(len(copies)), 1) ** 2, _COPIES_PER_ROW * len(sizes)
    )
    rows = np.flatnonzero(sizes < np.sum(copies <= worth))
    return rows[np.argsort(term.levels[rows], kind="stable")]


def refit_without(
    rows: Ints, y: Floats, term: Term, sites: Sites, prior: EffectsPrior, tau: float, scale: float
) -> Floats:
    """z'effects for each of `rows`, from a copy of its group that lacks it.

    θ, σ and the prior stay as they are; y and the sites are of y − x'θ.
    """
    groups = term.levels[rows]
    counts = np.bincount(groups)[groups] - 1
    copy = np.repeat(np.arange(len(rows)), counts)
    other = np.searchsorted(groups, groups)[copy] + np.arange(len(copy))
    other -= (np.cumsum(counts) - counts)[copy]
    kept = rows[other + (other >= copy)]

    nothing = np.zeros((0, 0))
    solver = NormalSolver(
        np.zeros((len(kept), 0)), Term(term.Z[kept], copy, len(rows)), nothing, np.zeros(0)
    )
    y, sites, scratch = y[kept], sites.of(kept), np.empty((2, len(kept)))
    intercepts = prior.net.sites.of(groups)
    for _ in range(_PASSES):
        normal = solver.solve(sites, *prior.factors(intercepts))
        update_rows(y, normal.fitted, normal.variances, tau, scale, _DAMPING, sites, scratch)
        prior.net.move(intercepts, normal.effects[:, 0], normal.covariances[:, 0, 0], _DAMPING)
    effects = solver.solve(sites, *prior.factors(intercepts)).effects
    return np.asarray(np.einsum("ia,ia->i", term.Z[rows], effects) * (counts > 0))
