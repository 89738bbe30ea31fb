"""Fast quantile regressions without groups, by smoothing the pinball loss."""

import numpy as np

from skmixed.compiled.by_group import weighted_products
from skmixed.core.typing import Floats

_MOST_STEPS, _MOST_HALVINGS = 30, 12
# This share of reweighted least squares' curvature bounds Newton's step in a direction in which no
# row is near the quantile.
_LEAST_CURVATURE = 0.02
_ROUGH = 0.2  # a last move of the median line, in median residuals


def smooth_scores(errors: Floats, level: float, widths: Floats) -> tuple[Floats, Floats]:
    """The slope and curvature of the pinball loss convolved with Epanechnikov's kernel."""
    inside = np.clip(errors / widths, -1.0, 1.0)
    room = 1 - inside * inside
    return inside * (0.5 + 0.25 * room) + (level - 0.5), 0.75 * room / widths


def fit_smooth_quantile(X: Floats, y: Floats, level: float, widths: Floats) -> Floats:
    """Newton's method from zero, on the smoothed loss (Fernandes, Guerre and Horta)."""
    theta, errors = np.zeros(X.shape[1]), y
    scores, curvatures = smooth_scores(errors, level, widths)
    for _ in range(_MOST_STEPS):
        weights = curvatures + _LEAST_CURVATURE * min(level, 1 - level) / (np.abs(errors) + widths)
        gradient = scores @ X
        step = _solve(X, weights, gradient)
        change, gain = X @ step, gradient @ step
        if gain <= 1e-3 * level * (1 - level) * len(y) / weights.sum():  # 0.03 standard errors
            return np.asarray(theta + step)
        # The slope along the step judges it: the loss itself would drown in a huge outlier.
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            scores, curvatures = smooth_scores(errors - share * change, level, widths)
            if scores @ change > -0.5 * gain:
                break
        theta, errors = theta + share * step, errors - share * change
    return theta


def median_line(X: Floats, y: Floats) -> Floats:
    """Fitted values of a rough median regression, by least squares reweighted a few times."""
    fitted = np.full(len(y), np.median(y))
    for _ in range(_MOST_STEPS):
        sizes = np.abs(y - fitted)
        width = np.median(sizes) or np.median(sizes[sizes > 0] if sizes.any() else 1.0)
        weights = 1 / (sizes + width / 2)
        change = X @ _solve(X, weights, (weights * (y - fitted)) @ X)
        fitted += change
        if np.abs(change).max() < _ROUGH * width:
            break
    return fitted


def _solve(X: Floats, weights: Floats, right: Floats) -> Floats:
    system = weighted_products(X, weights, X)
    system[np.diag_indices(len(system))] *= 1 + 1e-12
    return np.linalg.solve(system, right)
