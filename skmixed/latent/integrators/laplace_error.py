"""Whether Laplace's approximation has led the estimate of a variance astray.

Take one effect of each level, with all others at their modes. The score of its log standard
deviation is Σ (E u² − 1) over the levels. Quadrature gives each E u², and Laplace's approximation
implies another value. The difference is the score that the fit has missed.
"""

import numpy as np

from skmixed.core.rules import gauss_hermite
from skmixed.core.typing import Floats, Ints
from skmixed.latent.integrators.modes import Mode, RowTerms

_NODES, _WEIGHTS = gauss_hermite(15)
# With less variance than this in every row's η, a level's posterior is as good as normal.
_HARMLESS_VARIANCE = 0.5
# The bias must be this many standard errors, and this much in the log of the variance.
_ERRORS, _LOG_RATIO = 3.0, 0.2
# A variance past this, in levels that say little, is where Laplace's estimate runs away.
_RUNAWAY_VARIANCE = 30.0


def misleading_columns(
    mode: Mode, terms: RowTerms, weight_slopes: Floats, stretches: Ints | None
) -> list[int]:
    """The columns of ZΛ whose variance is clearly and materially off.

    A path, which is the last, is judged as if each of its `stretches` had one effect.
    """
    loadings, found = mode.system.loadings, []
    for column, (places, z) in enumerate(zip(loadings.layout.places, loadings.matrix, strict=True)):
        is_path = stretches is not None and column == len(loadings.matrix) - 1
        levels = stretches if stretches is not None and is_path else places.astype(np.intp)
        variances = 1 / (1 + np.bincount(levels, mode.weights * z**2))
        if (z**2 * variances[levels]).max() < _HARMLESS_VARIANCE:
            continue
        centers, spread = mode.effects[0, : len(variances)], np.sqrt(variances)
        centers = np.bincount(levels, z * mode.scores).astype(float) if is_path else centers
        logs = [np.bincount(levels, terms(mode.eta + t * spread[levels] * z)[0]) for t in _NODES]
        squares = (centers + np.outer(_NODES, spread)) ** 2
        densities = np.array(logs) - (squares - _NODES[:, None] ** 2) / 2
        shares = _WEIGHTS[:, None] * np.exp(densities - densities.max(axis=0))
        exact = (shares * squares).sum(axis=0) / shares.sum(axis=0)
        skew = -np.bincount(levels, weight_slopes * z**3) * variances**2
        own = np.bincount(levels) > 0
        missed = abs(np.sum((exact - (centers**2 + variances + centers * skew))[own]))
        information = np.sum((exact[own] - 1) ** 2)
        biased = missed > max(_ERRORS * np.sqrt(information), _LOG_RATIO * information / 2)
        if biased or np.mean(z**2) > _RUNAWAY_VARIANCE:
            found.append(column)
    return found
