"""The plain GLM, for data without two distinct sites."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.cells import Cells
from skmixed.latent.secants import Point
from skmixed.methods.ascent import Box, ascend
from skmixed.methods.spatial.problem import Solution, Uncertainty, sandwich

_TOLERANCE = 1e-10  # of the log-likelihood; Newton's steps are exact here, so it costs little


def fit(cells: Cells, start: Floats) -> Solution:
    def objective(theta: Floats) -> Point:
        eta = cells.linear_predictor(theta)
        values, scores, weights = cells.terms(eta)
        information = (cells.columns * weights) @ cells.columns.T
        return Point(values.sum() + cells.constant, cells.columns @ scores, information)

    theta, point, n_iter, converged = ascend(
        objective, start, Box.unbounded(len(start)), _TOLERANCE
    )
    information = np.asarray(point.information)
    covariance = sandwich(information, information, np.zeros(len(theta), dtype=bool))
    return Solution(theta, point.value, n_iter, converged, Uncertainty(covariance, len(theta)))
