"""Curvature from differences of a score, where no information matrix is at hand."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skmixed.core.typing import Floats

# Powell's rule: an update keeps at least this share of the curvature along its step.
_LEAST_KEPT = 0.2


class Point(NamedTuple):
    value: float  # NaN if there is no objective
    score: Floats
    information: Floats | None = None  # None asks for differences of the score


Objective = Callable[[Floats], Point]


def score_slope(objective: Objective, parameters: Floats, steps: Floats, score: Floats) -> Floats:
    """Minus the Jacobian of the score, by forward differences."""
    moved = [objective(parameters + step).score for step in np.diag(steps)]
    return (score[:, None] - np.reshape(moved, (len(steps), len(steps))).T) / steps


def positive_definite(matrix: Floats) -> Floats:
    """Symmetric, with the eigenvalues' sizes and none negligible, whatever the rows' scales."""
    scale = np.sqrt(np.abs(np.diag(matrix)) + 1e-100)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / (2 * np.outer(scale, scale)))
    vectors *= scale[:, None]
    return (vectors * np.maximum(np.abs(values), 1e-12)) @ vectors.T


def bfgs_corrected(information: Floats, history: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates from the last steps, damped as Powell does to stay positive definite."""
    for step, fall in history:
        expected = information @ step
        predicted, seen = step @ expected, step @ fall
        if predicted > 1e-200:
            trust = (
                1.0
                if seen > _LEAST_KEPT * predicted
                else (1 - _LEAST_KEPT) * predicted / (predicted - seen)
            )
            fall = trust * fall + (1 - trust) * expected
            information = information - np.outer(expected, expected) / predicted
            information = information + np.outer(fall, fall) / (step @ fall)
    return information
