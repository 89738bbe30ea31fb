"""Quasi-Newton ascent within a box, for the spatial algorithms and for the peak of cloning.

SciPy's optimisers need a value that agrees with its gradient. The approximate EM algorithms have
a score but no objective, and a quadrature's score is not quite the derivative of its value. The
latent model's optimiser needs a value, and has no box.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from skmixed.core.typing import Flags, Floats
from skmixed.latent.secants import Objective, Point, bfgs_corrected, positive_definite, score_slope

_MOST_ITERATIONS = 200


@dataclass(frozen=True)
class Box:
    """Bounds, and a step size that is safe for each parameter: `steps` + `growth`·|value|."""

    lower: Floats
    upper: Floats
    steps: Floats
    growth: Floats

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls(np.full(size, -np.inf), np.full(size, np.inf), np.ones(size), np.full(size, 0.5))

    def on_edge(self, parameters: Floats) -> Flags:
        return (parameters <= self.lower) | (parameters >= self.upper)


class Ascent(NamedTuple):
    parameters: Floats
    point: Point
    n_iter: int
    converged: bool


def newton_step(parameters: Floats, score: Floats, curvature: Floats, box: Box) -> Floats:
    """The best point inside the box under a quadratic model."""
    # This damping keeps a parameter of no information to its safe step, and fades at the peak.
    damping = np.abs(score) / (box.steps + box.growth * np.abs(parameters))
    pressed = np.where(score > 0, parameters >= box.upper, parameters <= box.lower)
    damped = positive_definite(curvature + np.diag(damping + 1e-9))
    free, target = ~pressed, parameters.copy()
    target[free] += np.linalg.solve(damped[np.ix_(free, free)], score[free])
    if ((target >= box.lower) & (target <= box.upper)).all():
        return target
    root = np.linalg.cholesky(damped)
    bounds = (box.lower - parameters, box.upper - parameters)
    fit = lsq_linear(root.T, np.linalg.solve(root, score), bounds, method="bvls")
    inside = np.clip(parameters + fit.x, box.lower, box.upper)
    return np.select([fit.active_mask < 0, fit.active_mask > 0], [box.lower, box.upper], inside)


def _is_better(old: Point, new: Point, step: Floats) -> bool:
    if not np.isfinite(new.score).all():
        return False
    gain = (old.score + new.score) @ step / 2  # by the trapezoid rule
    if np.isnan(old.value):
        return bool(gain > 0)
    # Near the peak, the value's own error can outweigh the gain.
    return bool(new.value > old.value or (gain > 0 and new.value > old.value - _slack(old)))


def _slack(point: Point) -> float:
    return 1e-2 + 1e-6 * abs(point.value)


def ascend(
    objective: Objective,
    start: Floats,
    box: Box,
    tolerance: float,
    on_iteration: Callable[[], object] = lambda: None,
    refresh: int = 1,
    most: int = _MOST_ITERATIONS,
) -> Ascent:
    """Stop when a Newton step promises a gain under `tolerance`.

    Differences of the score are taken every `refresh` steps, with BFGS updates in between.
    """
    parameters = np.clip(start, box.lower, box.upper)
    point, history = objective(parameters), list[tuple[Floats, Floats]]()
    for n_iter in range(1, most + 1):
        on_iteration()
        if point.information is not None:
            curvature = bfgs_corrected(point.information, history[-3:])
        elif 0 < len(history) < refresh:
            curvature = bfgs_corrected(curvature, history[-1:])
        else:
            differences = np.full(len(parameters), 1e-6)
            slope = score_slope(objective, parameters, differences, point.score)
            curvature, history = positive_definite(slope), []
        target = newton_step(parameters, point.score, curvature, box)
        promise = point.score @ (target - parameters) / 2
        if promise < tolerance:
            return Ascent(parameters, point, n_iter, True)
        for _ in range(12):
            with np.errstate(all="ignore"):  # a step that overflows is simply shortened
                candidate = objective(target)
            if _is_better(point, candidate, target - parameters):
                break
            target = parameters + (target - parameters) / 3
        else:
            if not history:
                return Ascent(parameters, point, n_iter, bool(promise < 100 * tolerance))
            history = []
            continue
        history.append((target - parameters, point.score - candidate.score))
        parameters, point = target, candidate
    return Ascent(parameters, point, most, False)
