"""Residuals within and between groups, beside those of data simulated from the model."""

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.predictive import Predictive

_MOST_POINTS, _REPLICATES = 1000, 200


def fresh_replicates(model: Predictive, rows: Rows, y: Floats, rng: np.random.Generator) -> Floats:
    """y in column 0, beside draws for the same rows in which every group has new effects."""
    parameters = model.draw_parameters(_REPLICATES, rng)
    return np.column_stack([y, model.sample(rows.in_new_levels(), parameters, rng)])


def _against_replicates(values: Floats) -> dict[str, Floats]:
    ranks = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).round().astype(int))
    ordered = np.sort(values, axis=0)[ranks]
    lower, expected, upper = np.quantile(ordered[:, 1:], [0.025, 0.5, 0.975], axis=1)
    return {"expected": expected, "observed": ordered[:, 0], "lower": lower, "upper": upper}


def residual_checks(residuals: Floats, groups: Ints) -> dict[str, dict[str, Floats]]:
    """Column 0 of `residuals` is observed, and the others are simulated.

    Both pass through the same arithmetic, so neither shrinkage nor unequal groups distort the
    comparison. A level that the groups cannot show is left out.
    """
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.zeros((len(sizes), residuals.shape[1]))
    np.add.at(means, codes, residuals / sizes[codes, None])
    levels = {
        "within": (residuals - means[codes])[sizes[codes] > 1],
        "between": means - means.mean(axis=0),
    }
    return {
        level: _against_replicates(values) for level, values in levels.items() if len(values) > 1
    }
