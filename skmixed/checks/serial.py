"""Residuals that are serially correlated along a random slope, as a process in time leaves.

Fitting a line to each group makes neighbouring residuals correlate negatively. What is judged is
the excess of their correlation over that, with an error that is clustered by group.
"""

import numpy as np
from scipy.special import stdtrit

from skmixed.compiled.linalg import covariance_root
from skmixed.core.messages import warn
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.design.records import Design
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.prediction.latent import GroupedPredictor
from skmixed.results.records import Fit

_MOST_ROWS = 3000  # of whole groups, or of the first group if that is larger
_LEAST_GROUPS = 6  # with fewer, pairs of rows are taken as the independent units
_FALSE_ALARMS = 1e-3
# What a random walk leaves in five visits. With less, a forecast from the line loses little.
_LEAST_EXCESS = 0.2


def check_serial_correlation(design: Design, fit: Fit) -> None:
    predictor, schema = fit.predictive.predictor, design.schema
    if not isinstance(predictor, GroupedPredictor) or schema.process or schema.errorless:
        return
    for index, (factor, whole) in enumerate(zip(schema.factors, design.rows.terms, strict=True)):
        if not whole.n_slopes:
            continue
        n_groups = np.searchsorted(np.cumsum(np.bincount(whole.levels)), _MOST_ROWS, "right")
        chosen = np.flatnonzero(whole.levels < max(n_groups, 1))[: 10 * _MOST_ROWS]
        rows = design.rows.take(chosen)
        if (found := _standardized(fit, rows, design.y[chosen])) is None:
            return
        (residuals, roots), term = found, rows.terms[index]
        slopes = np.linalg.solve(factor.to_user.T, term.Z.T)[term.intercept :]
        Z, effects = roots[:, None] * term.Z, predictor.effects[index]
        covariance = _given_all_else(effects.population, Z, term.levels)
        totals = residuals + np.sum(Z * effects.mean[term.levels], axis=1)
        given = _linear_residuals(totals, Z, covariance, term.levels), Z, covariance, term.levels
        for name, along in zip(factor.effect_names[term.intercept :], slopes, strict=True):
            if (excess := _excess(*given, along)) > _LEAST_EXCESS:
                warn(
                    f"The residuals of each {factor.name!r} are serially correlated along "
                    f"{name!r}, by {excess:.2f} more than the model allows. A known group's "
                    "forecasts then ignore its latest rows, and their intervals are too narrow. If "
                    "the mean bends, add a curve. Otherwise use MixedGLM with ar1() or "
                    f"matern(time | {factor.name}), or BayesENQuantile with time_col."
                )
                return


def _standardized(fit: Fit, rows: Rows, y: Floats) -> tuple[Floats, Floats] | None:
    """Pearson's residuals, and the roots of the rows' weights; None for a model of a quantile."""
    model, variance = fit.predictive, fit.attributes.get("residual_variance_")
    eta = model.predictor.latent(rows, with_variance=False).mean + rows.offset
    if not isinstance(model, GeneralizedPredictive):
        return (
            ((y - eta) / np.sqrt(variance), np.sqrt(rows.weights / variance)) if variance else None
        )
    observation = model.observation_at(rows)
    scores, weights = (
        observation.terms(y, rows.trials, eta)[1],
        observation.information(rows.trials, eta),
    )
    return scores / np.sqrt(weights + 1e-300), np.sqrt(rows.weights * weights)


def _given_all_else(population: Floats, Z: Floats, levels: Ints) -> Floats:
    """Each group's covariance. The fit's own includes doubt that other effects cancel."""
    root, q = covariance_root(population), len(population)
    white, information = Z @ root, np.tile(np.eye(q), (levels.max() + 1, 1, 1))
    np.add.at(information, levels, white[:, :, None] * white[:, None, :])
    return np.asarray(root @ np.linalg.solve(information, root.T[None]))


def _linear_residuals(totals: Floats, Z: Floats, covariance: Floats, levels: Ints) -> Floats:
    """Of the best linear predictor: their correlations are known for errors of any shape."""
    sums = np.column_stack([np.bincount(levels, column * totals) for column in Z.T])
    effects = np.einsum("gab,gb->ga", covariance, sums)
    return np.asarray(totals - np.sum(Z * effects[levels], axis=1))


def _excess(residuals: Floats, Z: Floats, covariance: Floats, levels: Ints, along: Floats) -> float:
    """Of the correlation of neighbours, or 0 if chance explains it. `covariance` is each group's,
    given its rows, and Z is scaled by the roots of the weights."""
    along = np.round((along - along.min()) / (np.ptp(along) or 1.0), 9)  # rounding breaks no tie
    order = np.lexsort((along, levels))
    first, second = order[:-1], order[1:]
    paired = (levels[first] == levels[second]) & (along[first] < along[second])
    first, second = first[paired], second[paired]
    pulled = np.einsum("iab,ib->ia", covariance[levels], Z)
    free = np.maximum(1 - np.sum(pulled * Z, axis=1), 1e-6)  # 1 − leverage
    expected = -np.sum(pulled[first] * Z[second], axis=1) / np.sqrt(free[first] * free[second])
    scaled = residuals / np.sqrt(free)
    sizes = (scaled[first] ** 2 + scaled[second] ** 2) / 2
    excesses = scaled[first] * scaled[second] - np.clip(expected, -1, 1) * sizes
    if len(groups := np.unique(levels[first])) >= _LEAST_GROUPS:
        excesses = np.bincount(levels[first], excesses)[groups]
    if len(excesses) < _LEAST_GROUPS:
        return 0.0
    error = np.sqrt(len(excesses)) * excesses.std(ddof=1)
    clear = excesses.sum() > stdtrit(len(excesses) - 1, 1 - _FALSE_ALARMS) * error
    return float(excesses.sum() / sizes.sum()) if clear else 0.0
