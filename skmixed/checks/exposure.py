"""Whether an offset is an exposure whose logarithm was not taken."""

import numpy as np
from scipy.special import stdtrit

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import make_cells
from skmixed.latent.observations import Observations
from skmixed.latent.pooled import fit_pooled

_MOST_ROWS = 20_000  # ample for so gross a fault
_FEWEST_CLUSTERS = 10  # for a sandwich estimate of the error
# Over a narrow range an offset is linear in its logarithm, and the two cannot be told apart.
_LEAST_CURVATURE = 1e-3
_MOST_LEVERAGE = 0.99  # keeps the error finite where one group decides γ
_LEAST_SHARE_WITHIN = 1 / 3  # of its variance, for an offset to count as varying within groups
# The test's level. A logarithm is hardly ever whole, and an offset that belongs to the groups
# can mimic their effects, whose skewed scores make false alarms far more frequent than this.
_LEVEL_IF_WHOLE, _LEVEL_WITHIN, _LEVEL_BETWEEN = 0.01, 2e-4, 1e-5


def is_raw_exposure(given: Observations, rows: Rows, groups: Ints) -> bool:
    """Fit η = x'θ + (1 − γ)·offset + γ·log offset, with errors that are robust within groups.

    It is raw if γ is nearer to 1 than to 0, and clearly above 0.
    """
    family, y = given.model.family, given.y
    if (
        given.model.in_units
        or not family.additive
        or rows.offset.min() < 0
        or np.ptp(rows.offset) == 0
    ):
        return False
    kept = np.flatnonzero((rows.offset > 0) & ((y != 0) | (not given.model.is_hurdle)))
    if len(kept) > _MOST_ROWS:  # a fixed scatter, as a stride could match a period of the rows
        kept = np.random.default_rng(0).choice(kept, _MOST_ROWS, replace=False)
    labels, groups = np.unique(groups[kept], return_inverse=True)
    X, offset, y, trials = rows.X[kept], rows.offset[kept], y[kept], rows.trials[kept]
    level = _level(offset, groups)
    if len(labels) < _FEWEST_CLUSTERS:  # so few groups can have a coefficient each
        X, groups = np.column_stack([X, np.eye(len(labels))[groups]]), np.arange(len(kept))
    X, gap = np.column_stack([X, np.ones(len(kept))]), np.log(offset) - offset
    gap -= X @ np.linalg.lstsq(X, gap)[0]
    if (unit := gap.std()) < _LEAST_CURVATURE or family.at_limit(y, trials):
        return False
    X = np.column_stack([X, gap / unit])
    # With robust errors, any family with the right mean will do.
    plain = ObservationModel.named(family.name if family.discrete or family.positive else "poisson")
    y = y if family.discrete else np.maximum(y, 0.0) / np.abs(y).mean()
    cells = make_cells(
        Observations(plain, y, trials, rows.weights[kept]), X, X[:, :0], np.log(offset), groups
    )
    theta = fit_pooled(cells).theta
    _, scores, weights = cells.terms(cells.linear_predictor(theta))
    inverse = np.linalg.pinv((cells.columns * weights) @ cells.columns.T, 1e-12, hermitian=True)
    influence = inverse[-1] @ cells.columns
    pulls, leverages = (
        np.add.reduceat(influence * part, cells.starts[:-1])
        for part in (scores, weights * influence / max(inverse[-1, -1], 1e-300))
    )
    pulls /= 1 - np.minimum(leverages, _MOST_LEVERAGE)  # as if each group were left out
    if (freedom := min(len(pulls) - 1, len(kept) - X.shape[1])) < 1:
        return False
    variance = max(pulls @ pulls * len(pulls) / freedom, inverse[-1, -1] * family.discrete)
    share, error = 1 + theta[-1] / unit, np.sqrt(variance) / unit
    return bool(share > max(0.5, stdtrit(freedom, 1 - level) * error))


def _level(offset: Floats, groups: Ints) -> float:
    if (offset == np.round(offset)).all():
        return _LEVEL_IF_WHOLE
    means = np.bincount(groups, offset) / np.bincount(groups)
    varies_within = np.var(offset - means[groups]) > _LEAST_SHARE_WITHIN * offset.var()
    return _LEVEL_WITHIN if varies_within else _LEVEL_BETWEEN
