"""The GLM without effects: it gives starting values, and reveals separation."""

from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells
from skmixed.latent.observations import Densities

_WEAK_RIDGE = 0.01  # a prior standard deviation of 10 on the link scale
_TOLERANCE = 1e-7  # of twice the gain that a Newton step promises
_RUNAWAY_STEP = 0.2  # on the link scale; under separation the steps stay about 1


class PooledFit(NamedTuple):
    null: Floats  # the coefficients that come nearest to a constant rate
    theta: Floats  # under a weak ridge, so that it is finite
    runaway: Floats | None  # a direction in which the likelihood rises forever


def _newton(
    cells: Cells, model: ObservationModel, theta: Floats, center: Floats, ridge: float
) -> tuple[Floats, Floats]:
    """The maximiser, as far as the likelihood still changes, and the last step toward it."""

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        values, scores, weights = cells.terms(cells.linear_predictor(theta), model)
        return values.sum() - ridge * np.sum((theta - center) ** 2) / 2, scores, weights

    value, scores, weights = evaluate(theta)
    for _ in range(60):
        scaled = cells.columns * np.sqrt(np.maximum(weights, 0.0))
        information = scaled @ scaled.T + ridge * np.eye(len(theta))
        score = np.einsum("ji,i->j", cells.columns, scores) - ridge * (theta - center)
        step = np.linalg.lstsq(information, score, rcond=1e-15)[0]
        if score @ step < _TOLERANCE:
            break
        for _ in range(40):
            trial = evaluate(theta + step)
            if trial[0] >= value - 1e-12 * abs(value):
                break
            step = step / 2
        theta, (value, scores, weights) = theta + step, trial
    return theta, step


def fit_pooled(cells: Cells) -> PooledFit:
    k = len(cells.columns)
    if cells.observation.linear or not k:  # a Gaussian y arrives less its pooled fit
        return PooledFit(np.zeros(k), np.zeros(k), None)
    level = cells.observation.link.constant(cells.y, cells.sizes, cells.offset)
    gram = cells.columns @ cells.columns.T
    null = np.linalg.lstsq(gram, level * cells.columns.sum(axis=1), rcond=1e-12)[0]
    model, given = cells.observation, cells.observations
    # A precision of 1 will do, unless it has units or the rows have other parameters.
    if given.by_row or not (cells.family.discrete or cells.family.positive):
        model = Densities(given, cells.start(null)).model
    theta, _ = _newton(cells, model, null, null, ridge=_WEAK_RIDGE)
    # Under separation the gain vanishes, but Newton's steps do not.
    _, step = _newton(cells, model, theta, null, ridge=0.0)
    runs_away = np.abs(step @ cells.columns)[cells.sizes > 0].max() > _RUNAWAY_STEP
    return PooledFit(null, theta, step if runs_away else None)
