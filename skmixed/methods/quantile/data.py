"""The training rows as both quantile models take them: y standardised, without gross outliers."""

from dataclasses import dataclass, replace

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats
from skmixed.design.records import Design
from skmixed.design.response import StandardResponse, standardize_response
from skmixed.latent.group_sums import group_sums, within_variance
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.calibration.outliers import piled_bounds, tame_outliers
from skmixed.methods.quantile.smoothness import choose_smoothness
from skmixed.methods.rough_variance import fixed_effects_variance

_FARTHEST = 1e4  # spreads beyond the fence, which keeps squares finite


@dataclass(frozen=True)
class QuantileData:
    """The training rows, with y in standard form."""

    rows: Rows
    frame: Frame
    tamed: Floats  # y in its own units, with gross outliers at a fence
    response: StandardResponse  # the same, for the fit
    whole: Floats  # with those left out there, for the tails of intervals
    bounds: tuple[float, float]  # in y's units
    room: Floats  # (2, n) y less each bound, in standard form
    precisions: Floats  # (k,) of the prior of a smooth's wiggles; 0 for the free columns

    def error_variance(self) -> float:
        """A rough one: of least squares with a free intercept and slopes for each group."""
        X, term, y = self.rows.X, self.rows.term, self.response.values
        if term.n_slopes:
            return fixed_effects_variance(X, y, [term])
        return within_variance(group_sums(X, y, term.levels, term.n_levels))

    def influence(self, scores: Floats, covariance: Floats) -> Floats:
        """Of each group on θ, by the infinitesimal jackknife (Ji, Lee and Rabe-Hesketh).

        That is the posterior covariance of θ with the group's marginal log-likelihood: to first
        order, θ's posterior covariance times the sum of x·score over the group's rows.
        """
        sums = self.frame.group_sums(scores, self.rows.X)
        return np.asarray((sums - sums.mean(axis=0)) @ covariance)


def quantile_data(design: Design, quantile: float) -> QuantileData:
    rows, basis = design.rows, design.schema.basis
    kept = basis.rotation.any(axis=1)
    # Of the user's columns, in the order of X: the free ones first.
    axes = np.linalg.inv(basis.rotation[kept])[:, np.argsort(basis.penalized[kept], kind="stable")]
    frame = Frame(rows.X, rows.term.levels, axes, basis.n_free)
    y = design.y - rows.offset
    tamed = tame_outliers(frame, y, quantile)
    tame = design if tamed is y else replace(design, y=tamed + rows.offset)
    if basis.penalties:
        response, precisions, followed = choose_smoothness(tame, quantile)
        frame = Frame(rows.X, rows.term.levels, axes[:, followed], basis.n_free)
    else:
        response, precisions = standardize_response(tame), np.zeros(basis.n_free)
    excess = np.clip(y - tamed, -_FARTHEST * response.scale, _FARTHEST * response.scale)
    bounds = piled_bounds(design.y) if rows.term.n_levels else (-np.inf, np.inf)
    return QuantileData(
        rows,
        frame,
        tamed,
        response,
        response.values + excess / response.scale,
        bounds,
        (design.y - np.array(bounds)[:, None]) / response.scale,
        precisions,
    )
