"""How the size of residuals varies with the features."""

import numpy as np

from skmixed.compiled.by_group import weighted_products
from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.evidence import Frame
from skmixed.methods.quantile.centiles import Spread

CAP = 3.0  # a larger residual counts as this many spreads
_LOG_REACH = 7.0  # no spread is further than this from the common one


def typical_size(sizes: Floats) -> float:
    """The standard deviation of normal values of these sizes, unmoved by a tenth of outliers."""
    return float(np.quantile(sizes, 0.9)) / 1.645


def robust_spread(values: Floats) -> float:
    return typical_size(np.abs(values - np.median(values)))


def fit_spread(frame: Frame, sizes: Floats, least: float) -> tuple[Spread, Floats, float]:
    """A gamma regression of absolute residuals, shrunk to a constant as far as the data allow.

    Returns the record, its values in the training rows, and the weight of the evidence.
    `least` is the smallest common spread, for data that are fitted exactly.
    """
    unit = max(typical_size(sizes), float(np.minimum(sizes, 1e3 * least).mean()), least)
    sizes, W = sizes / unit, frame.W
    level = float(np.minimum(sizes, CAP).mean())

    def scores(logs: Floats) -> Floats:
        return np.minimum(sizes * np.exp(-np.clip(logs, -_LOG_REACH, _LOG_REACH)), CAP) - level

    def regress(columns: Floats) -> Floats:
        """Fisher scoring, whose information is constant because the columns are orthonormal."""
        coefficients = np.zeros(columns.shape[1])
        for _ in range(30):
            step = scores(columns @ coefficients) @ columns / (len(sizes) * max(level, 0.5))
            coefficients += step
            if step @ step < 1e-3 / len(sizes):
                break
        return coefficients

    weight = frame.evidence(scores(np.zeros(len(sizes))))
    linear = weight * regress(W) if weight else np.zeros(W.shape[1])
    logs, bend = W @ linear, 0.0
    direction, curve = _most_curved(frame, left := scores(logs))
    flat = curve @ W / len(W)
    if (length := (curved := curve - W @ flat).std()) > 1e-3:
        # The largest of p eigenvalues is about as large as a χ² of 2p − 1 degrees of freedom.
        column = np.array([W[:, 0], curved / length]).T
        if share := frame.evidence(left, column, 2 * len(direction) - 1):
            joint = regress(np.vstack([W.T, column[:, 1]]).T)
            bend, weight = share * joint[-1] / length, max(weight, share)
            linear += share * (joint[:-1] - linear) - bend * flat
            logs = W @ linear + bend * curve

    logs = np.clip(logs, -_LOG_REACH, _LOG_REACH) + np.log(unit)
    values, (slopes, constant) = np.exp(logs), frame.in_x(linear)
    axis, offset = frame.in_x(np.r_[0.0, direction])
    spread = Spread(
        float(constant + np.log(unit)),
        slopes,
        float(bend),
        axis,
        -float(offset),
        np.array([logs.min(), logs.max()]),
        np.array([frame.X.min(axis=0), frame.X.max(axis=0)]),
        frame.in_x(values @ W / len(W))[0] * (weight > 0),
    )
    return spread, values, weight


def _most_curved(frame: Frame, scores: Floats) -> tuple[Floats, Floats]:
    """The principal Hessian direction (Li), and a curve along it like the log of an hourglass."""
    V = frame.V
    if not V.shape[1]:
        return np.zeros(0), np.zeros(len(V))
    bends, directions = np.linalg.eigh(weighted_products(V, scores - scores.mean(), V))
    direction = directions[:, np.argmax(np.abs(bends))]
    return direction, np.log1p((V @ direction) ** 2)
