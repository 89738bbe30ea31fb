"""The group effects that follow from draws of the other parameters.

Given a draw, u ~ N(s m'v, σe² s / n), with v = (−θ, 1) and s = nλ / (1 + nλ). Only moments of s v
are needed, and groups of one size share them.
"""

import numpy as np

from skmixed.compiled.decorators import kernel
from skmixed.compiled.linalg import dot
from skmixed.core.typing import Floats, Ints
from skmixed.latent.group_sums import GroupSums


@kernel
def _fill_class(
    size: float,
    v: Floats,
    centered: Floats,
    variances: Floats,
    means: Floats,
    members: Ints,
    out: Floats,
) -> None:
    """For the groups of one size, whose rows of `out` get the covariances, mean and variance."""
    (width, n_draws), k = v.shape, len(centered)
    work, moments = np.empty((width + 1, n_draws)), np.empty((k + 1 + width, width))
    share, group, residual = work[width], variances[0], variances[1]
    for i in range(n_draws):
        share[i] = size * group[i] / (size * group[i] + residual[i])
    for a in range(width):
        shrunk, row = work[a], v[a]
        center = moments[k, a] = dot(row, share) / n_draws
        for i in range(n_draws):
            shrunk[i] = row[i] * share[i] - center
        for b in range(k):
            moments[b, a] = dot(shrunk, centered[b]) / n_draws
        for b in range(a + 1):
            moments[width + a, b] = moments[width + b, a] = dot(shrunk, work[b]) / n_draws
    given_draw = dot(residual, share) / (size * n_draws)
    for g in members:
        m, variance = means[g], given_draw
        for a in range(width):
            out[g, a] = dot(moments[a], m)
            variance += m[a] * dot(moments[width + a], m)
        out[g, width] = variance


def effect_moments(sums: GroupSums, draws: Floats) -> tuple[Floats, Floats, Floats]:
    """Each effect's posterior mean, variance and covariance with θ, from draws (S, k + 2)."""
    k, columns = draws.shape[1] - 2, np.ascontiguousarray(draws.T)
    v = np.vstack([-columns[:k], np.ones(len(draws))])
    centered = columns[:k] - columns[:k].mean(axis=1, keepdims=True)
    out = np.empty((len(sums.sizes), k + 2))
    for index, size in enumerate(sums.class_sizes):
        members = np.flatnonzero(sums.size_class == index)
        _fill_class(size, v, centered, columns[k:], sums.means, members, out)
    return out[:, k], out[:, k + 1], out[:, :k]
