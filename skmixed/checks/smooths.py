"""A smooth whose basis is too small for the curve in the data."""

from typing import cast

import numpy as np
from scipy.special import chdtri

from skmixed.core.messages import warn
from skmixed.core.typing import Floats
from skmixed.design.penalties import placed_curves
from skmixed.design.records import Design
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.records import Fit

_BINS_PER_COLUMN = 3  # which resolves wiggles a few times finer than the basis does
_FALSE_ALARMS = 1e-3  # for each curve
_LEAST_SHARE = 0.1  # of the curve's standard deviation: less is hard to see in a plot


def check_smooths(design: Design, fit: Fit) -> None:
    """Warn if the residuals, in bins along x, show a part of the curve that matters."""
    if not design.curve_arguments:
        return
    model, rows, basis = cast(GeneralizedPredictive, fit.predictive), design.rows, fit.schema.basis
    eta, observation = model.link(rows, True, False)[0], model.observation_at(rows)
    _, scores, weights = rows.weights * observation.terms(design.y, rows.trials, eta)
    weights = np.maximum(weights, 0.0)
    scores = scores / np.sqrt(max(np.sum(scores**2 / rows.weights) / weights.sum(), 1.0))
    coefficients = basis.to_user @ model.predictor.coefficients.mean
    curves = placed_curves(fit.schema.fixed.features)
    for curve, (x, by) in zip(curves, design.curve_arguments, strict=True):
        places, used = np.r_[curve.free, curve.penalized], by != 0
        size = len(curve.penalized) + 2
        excess = _excess(x[used], (by * scores)[used], (by**2 * weights)[used], size)
        if not excess:
            continue
        own = np.where(np.isin(np.arange(len(coefficients)), places), coefficients, 0.0)
        if excess > _LEAST_SHARE**2 * weights @ (rows.X @ basis.from_user(own)) ** 2:
            warn(
                f"The smooth {curve.name!r} is too stiff: the residuals still follow its variable, "
                f"so it is biased and its band too narrow. Raise k to {2 * size} or more, or "
                "transform a skewed variable, as in s(log(x))."
            )


def _excess(x: Floats, scores: Floats, weights: Floats, size: int) -> float:
    """The bins' χ² less its expectation, if that is significant and exceeds the whole basis's
    sampling variance; otherwise 0."""
    edges = np.unique(np.quantile(x, np.linspace(0, 1, _BINS_PER_COLUMN * size + 1)[1:-1]))
    bins = np.searchsorted(edges, x)
    totals = np.bincount(bins, weights)
    # A bin that expects under about five events has no normal score.
    statistic = np.sum(np.bincount(bins, scores) ** 2 / np.maximum(totals, min(5.0, totals.mean())))
    n_bins = len(totals)
    return float(statistic - n_bins) * (
        statistic > max(chdtri(n_bins, _FALSE_ALARMS), n_bins + size)
    )
