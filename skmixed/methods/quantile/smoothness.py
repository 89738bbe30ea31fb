"""How wiggly a quantile's smooths may be, as the Gaussian latent model finds it.

A quantile is the mean plus a multiple of the spread, so its curve bends where either does. One fit
to y and one to the sizes of its residuals give the two parts of the wiggles' prior variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skmixed.checks.smooths import check_smooths
from skmixed.core.typing import Flags, Floats
from skmixed.design.penalties import placed_curves
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse
from skmixed.families.observation import ObservationModel
from skmixed.latent.integrators.exact.maximum import fit_exact
from skmixed.methods.maximum_likelihood.fit import maximized_fit
from skmixed.methods.maximum_likelihood.solving import Settings, latent_model, solve
from skmixed.results.records import PenalizedTerm

_SPREAD_PER_SIZE = np.sqrt(np.pi / 2)  # a normal's standard deviation over its mean size
_STRAIGHT = 1e-6  # over n: a prior variance that leaves a wiggle no freedom worth the name
_LEAST_SCALE = 1e-10  # of y's spread: smaller residuals are rounding
# The calibration's regressions have no penalty. So they take only those wiggles of which the fit to
# the residuals' sizes keeps more than this share.
_FOLLOWED = 0.5


class Smoothness(NamedTuple):
    response: StandardResponse  # about the mean's curves
    precisions: Floats  # (k,) of the prior, for the standard response; 0 for a free column
    followed: Flags  # (k,) the columns along which the spread and the centiles may vary


def choose_smoothness(design: Design, quantile: float) -> Smoothness:
    """For a y without gross outliers."""
    # Like the coefficients that it serves, it does not depend on `time_col`.
    design = replace(design, schema=replace(design.schema, process=None))
    X, basis = design.rows.X, design.schema.basis
    settings = Settings(ObservationModel.named("gaussian"), True, "auto", None, lambda: None)
    solution = solve(design, settings)
    check_smooths(design, maximized_fit(design, solution))
    mean = solution.maximum
    residuals = design.y - design.rows.offset - X @ mean.theta
    scale = float(max(np.sqrt(np.mean(residuals**2)), _LEAST_SCALE * design.y.std()))
    response = StandardResponse(residuals / scale, mean.theta, scale)

    sizes = latent_model(replace(design, y=np.abs(response.values)), settings.observation)
    size = fit_exact(sizes, reml=True).penalized
    multiple = _SPREAD_PER_SIZE * ndtri(quantile)
    variances = mean.penalized.variances / scale**2 + multiple**2 * size.variances
    widths = [basis.n_free, *(block.width for block in basis.penalties)]
    precisions = np.repeat(np.r_[0.0, 1 / np.maximum(variances, _STRAIGHT / len(X))], widths)
    return Smoothness(response, precisions, size.freedom > _FOLLOWED)


def effective_freedom(
    design: Design, precisions: Floats, covariance: Floats
) -> tuple[PenalizedTerm, ...]:
    """Of each smooth, from θ's prior precisions and its posterior covariance."""
    basis = design.schema.basis
    _, *blocks = basis.blocks(1 - (precisions * covariance.diagonal())[None])
    return tuple(
        PenalizedTerm(curve.name, float(np.maximum(own, 0).sum() + sum(~basis.aliased[curve.free])))
        for curve, own in zip(placed_curves(design.schema.fixed.features), blocks, strict=True)
    )
