"""From averaged rows to estimates, on the scale of the link or of the rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Flags, Floats, Ints
from skmixed.design.basis import Basis
from skmixed.design.predictors import Predictors
from skmixed.families.links import Link
from skmixed.prediction.generalized import GeneralizedPredictive
from skmixed.results.marginal.axes import Grid
from skmixed.results.marginal.grid import averaged_rows
from skmixed.results.records import Fit

Function = Callable[[Floats], Floats]
_STEP = 1e-4  # of central differences in a linear predictor; two in turn leave seven digits


class Estimands(NamedTuple):
    """Estimates on the scale where they are nearest to normal, with their gradients."""

    values: Floats
    gradients: Floats
    estimable: Flags
    back: Function | None = None  # to the scale that is shown; it rises

    def shown(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return values if self.back is None else self.back(values)

    def shown_errors(self, errors: Floats) -> Floats:
        """By the delta method."""
        return errors if self.back is None else errors * _derivative(self.back)(self.values)


def _derivative(function: Function) -> Function:
    return lambda x: (function(x + _STEP) - function(x - _STEP)) / (2 * _STEP)


def predictors_of(fit: Fit, kind: str) -> list[Predictors]:
    return [fit.schema.fixed]


def covariance_of(fit: Fit) -> Floats:
    return fit.predictive.predictor.coefficients.covariance


def _link(fit: Fit, kind: str) -> Link | None:
    """None if the estimates are linear in the coefficients."""
    model = fit.predictive
    if kind == "link" or not isinstance(model, GeneralizedPredictive):
        return None
    return None if model.observation.link.name == "identity" else model.observation.link


def _linear(fit: Fit, rows: Floats) -> Estimands:
    basis: Basis = fit.schema.basis
    known = ~np.isnan(rows.sum(axis=1))
    rows = np.where(known[:, None], rows, 0.0)
    gradients = (rows - rows[:, :1] * basis.center) @ basis.rotation
    values = gradients @ fit.predictive.predictor.coefficients.mean
    return Estimands(values, gradients, known & basis.estimable(rows))


def _rates(fit: Fit, grid: Grid, link: Link) -> Estimands:
    """The rates themselves, or their slopes."""
    eta, first = _linear(fit, averaged_rows(fit.schema.fixed, grid)), _derivative(link.inverse)
    rise = first(eta.values)
    if grid.slope is None:
        return Estimands(link.inverse(eta.values), rise[:, None] * eta.gradients, eta.estimable)
    slope = _linear(fit, averaged_rows(fit.schema.fixed, grid, slopes=True))
    bend = _derivative(first)(eta.values) * slope.values
    gradients = rise[:, None] * slope.gradients + bend[:, None] * eta.gradients
    return Estimands(rise * slope.values, gradients, eta.estimable & slope.estimable)


def means(fit: Fit, grid: Grid, kind: str) -> Estimands:
    link = _link(fit, kind)
    if link is not None and grid.slope is not None:
        return _rates(fit, grid, link)
    found = _linear(fit, averaged_rows(fit.schema.fixed, grid, grid.slope is not None))
    return found._replace(back=link.inverse if link else None)


def differences(fit: Fit, grid: Grid, kind: str, first: Ints, second: Ints) -> Estimands:
    """They are shown as ratios if `back` is set. One may be estimable where its means are not."""
    link = _link(fit, kind)
    if link is None or (grid.slope is None and link.name in ("log", "logit")):
        rows = averaged_rows(fit.schema.fixed, grid, grid.slope is not None)
        return _linear(fit, rows[first] - rows[second])._replace(back=np.exp if link else None)
    values, gradients, estimable, _ = _rates(fit, grid, link)
    return Estimands(
        values[first] - values[second],
        gradients[first] - gradients[second],
        estimable[first] & estimable[second],
    )
