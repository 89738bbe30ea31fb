"""The plain GLM, for data without two distinct sites."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.ascent import Box, Point, ascend
from skmixed.latent.cells import Cells
from skmixed.methods.spatial.problem import Solution, Uncertainty, sandwich


def fit(cells: Cells, start: Floats) -> Solution:
    def objective(theta: Floats) -> Point:
        eta = cells.linear_predictor(theta)
        values, scores, weights = cells.terms(eta)
        information = (cells.columns * weights) @ cells.columns.T
        return Point(values.sum() + cells.constant, cells.columns @ scores, information)

    theta, point, n_iter, converged = ascend(objective, start, Box.unbounded(len(start)), 1e-10)
    information = np.asarray(point.information)
    covariance = sandwich(information, information, np.zeros(len(theta), dtype=bool))
    return Solution(theta, point.value, n_iter, converged, Uncertainty(covariance, len(theta)))
