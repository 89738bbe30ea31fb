"""How the size of residuals varies with the features."""

from typing import NamedTuple

import numpy as np

from skmixed.compiled.by_group import weighted_products
from skmixed.core.typing import Floats
from skmixed.methods.quantile.calibration.evidence import Frame, whitened
from skmixed.methods.quantile.calibration.gamma_loss import CAP, LOG_REACH, GammaLoss
from skmixed.methods.quantile.calibration.tails import LongTailed, fit_knees
from skmixed.methods.quantile.spread import Spread, Tails

NORMAL_SIZE = 1.645  # the 90th percentile of |z|, for a standard normal z
_KNEES_COST = 1.0  # in log-likelihood: what Akaike's criterion charges for one more parameter
# The few rows far out in a tail can hardly refute a spread that is many times too large there. So
# the exponential must earn this much for each factor of e by which it anywhere exceeds the power.
_OVERSHOOT_COST = 2.0
_MOST_STEPS = 30


def typical_size(sizes: Floats) -> float:
    """The standard deviation of normal values of these sizes, unmoved by a tenth of outliers."""
    return float(np.quantile(sizes, 0.9)) / NORMAL_SIZE


def robust_spread(values: Floats) -> float:
    return typical_size(np.abs(values - np.median(values)))


class _LogSpread(NamedTuple):
    """linear'w + bend·log(1 + (direction'w)²), for the rows w of some W = [1, V]."""

    linear: Floats
    bend: float
    direction: Floats
    logs: Floats  # its values
    evidence: float  # from 0 to 1, that it is not constant


def fit_spread(frame: Frame, sizes: Floats, least: float) -> tuple[Spread, Floats, float]:
    """A gamma regression of absolute residuals, shrunk to a constant as far as the data allow.

    It is exponential in the features, or a power of those with long tails if that fits better.
    Returns the record, its values in the training rows, and the weight of the evidence.
    `least` is the smallest common spread, for data that are fitted exactly.
    """
    unit = max(typical_size(sizes), float(np.minimum(sizes, 1e3 * least).mean()), least)
    loss = GammaLoss(sizes / unit, float(np.minimum(sizes / unit, CAP).mean()))
    fit, tails, in_features = _fit_logs(frame, frame.W, loss), None, frame.in_x
    if (long_tailed := frame.long_tailed) and (
        fit.evidence or frame.evidence(loss.scores(np.zeros(len(sizes))), frame.tamed)
    ):
        knees = fit_knees(frame.X, long_tailed, loss)
        columns = _Columns(frame.X, long_tailed, knees)
        power = _fit_logs(frame, columns.W, loss)
        overshoot = _OVERSHOOT_COST * np.max(fit.logs - power.logs)
        if (
            power.evidence
            and loss.total(power.logs) + _KNEES_COST < loss.total(fit.logs) + overshoot
        ):
            fit, tails, in_features = power, knees, columns.in_features

    logs = np.clip(fit.logs, -LOG_REACH, LOG_REACH) + np.log(unit)
    values, (slopes, constant) = np.exp(logs), in_features(fit.linear)
    axis, offset = in_features(fit.direction)
    spread = Spread(
        float(constant + np.log(unit)),
        slopes,
        fit.bend,
        axis,
        -float(offset),
        np.array([logs.min(), logs.max()]),
        np.array([frame.X.min(axis=0), frame.X.max(axis=0)]),
        frame.in_x(values @ frame.W / len(values))[0] * (fit.evidence > 0),
        tails,
    )
    return spread, values, fit.evidence


def _fit_logs(frame: Frame, W: Floats, loss: GammaLoss) -> _LogSpread:
    """The trend and the bend each count as far as the evidence for them goes."""
    weight = frame.evidence(loss.scores(np.zeros(len(W))), W)
    linear = weight * _regress(W, loss) if weight else np.zeros(W.shape[1])
    logs, bend = W @ linear, 0.0
    direction, curve = _most_curved(W[:, 1:], left := loss.scores(logs))
    flat = curve @ W / len(W)
    if (length := (curved := curve - W @ flat).std()) > 1e-3:
        # The largest of p eigenvalues is about as large as a χ² of 2p − 1 degrees of freedom.
        column = np.array([W[:, 0], curved / length]).T
        if share := frame.evidence(left, column, 2 * len(direction) - 1):
            joint = _regress(np.vstack([W.T, column[:, 1]]).T, loss)
            bend, weight = share * joint[-1] / length, max(weight, share)
            linear += share * (joint[:-1] - linear) - bend * flat
            logs = W @ linear + bend * curve
    return _LogSpread(linear, float(bend), np.r_[0.0, direction], logs, weight)


def _regress(columns: Floats, loss: GammaLoss) -> Floats:
    """Fisher scoring, whose information is constant because the columns are orthonormal."""
    n, coefficients = len(columns), np.zeros(columns.shape[1])
    for _ in range(_MOST_STEPS):
        step = loss.scores(columns @ coefficients) @ columns / (n * loss.information)
        coefficients += step
        if step @ step < 1e-3 / n:  # 0.03 standard errors
            break
    return coefficients


def _most_curved(V: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The principal Hessian direction d (Li), and log(1 + (d'v)²) for each row v.

    Half of that is the log standard deviation of a + b·d'v, for an independent intercept a and
    slope b of unit variance: the spread of lines that cross in the middle of the data.
    """
    if not V.shape[1]:
        return np.zeros(0), np.zeros(len(V))
    bends, directions = np.linalg.eigh(weighted_products(V, scores - scores.mean(), V))
    direction = directions[:, np.argmax(np.abs(bends))]
    return direction, np.log1p((V @ direction) ** 2)


class _Columns:
    """A W in which the terms of `tails` replace the features that have long tails."""

    def __init__(self, X: Floats, long_tailed: LongTailed, tails: Tails) -> None:
        self.others = long_tailed.others
        self.W, self.means, self.rotation = whitened(np.hstack([X @ self.others, tails.terms(X)]))

    def in_features(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Coefficients of W, as those of x followed by the terms, and a constant."""
        slopes, split = self.rotation @ coefficients[1:], self.others.shape[1]
        constant = coefficients[0] - self.means @ slopes
        return np.r_[self.others @ slopes[:split], slopes[split:]], constant
