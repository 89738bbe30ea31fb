"""The series behind Tweedie's density and distribution function. Both run over N; see `tweedie`."""

import math

import numpy as np
from scipy.special import gammainc, gammaln, ndtr

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step
from skmixed.compiled.special import log_gamma
from skmixed.core.typing import ByRow, Floats

_NEGLIGIBLE_LOG = 32.0  # a term this far below the largest changes no digit that matters
_TABULATED = 64  # terms whose log-gammas all rows share
# Terms that vary so slowly are summed at a stride of their width over this, with an error of
# exp(−2π²·1.5²). The cost of a row is then bounded.
_STEPS_PER_WIDTH = 1.5
_NEGLIGIBLE_CHANCE = 1e-12
# From this λ the saddlepoint approximation is within 1e-4, unless α is so large that the density
# still has a peak for each N. Near the gamma, it is the total's shape λ(2 − power) that counts.
_SADDLEPOINT_FROM, _SADDLEPOINT_SHAPE = 25.0, 12.0
_REACH = 8.0  # of N below its mean, in standard deviations


def parts(mean: Floats, precision: ByRow, power: float) -> tuple[Floats, float, Floats]:
    """λ, and the shape and the scale of each gamma variable."""
    rate = precision * mean ** (2 - power) / (2 - power)
    return rate, (2 - power) / (power - 1), (power - 1) * mean ** (power - 1) / precision


def deviances(y: Floats, mean: Floats, power: float) -> Floats:
    a, b = 1 - power, 2 - power
    return 2 * (y**b / (a * b) - y * mean**a / a + mean**b / b)


@step
def _log_gammas(j: float, shape: float) -> tuple[float, float]:
    """log j! + log Γ(jα), and its derivative in α."""
    value, slope, _ = log_gamma(j * shape)
    return log_gamma(j + 1.0)[0] + value, j * slope


@kernel
def _fill_series(log_z: Floats, peaks: Floats, shape: float, out: Floats) -> None:
    """log Σ zʲ/(j! Γ(jα)), outward from its largest term; and its derivatives in log z and α."""
    table = np.empty((_TABULATED, 2))
    for k in range(1, _TABULATED):
        table[k, 0], table[k, 1] = _log_gammas(float(k), shape)
    for i in range(len(log_z)):
        peak = max(np.floor(peaks[i] + 0.5), 1.0)
        stride = max(np.floor(math.sqrt(peak / (1 + shape)) / _STEPS_PER_WIDTH), 1.0)
        stride = stride if peak > _TABULATED else 1.0  # a stride needs room on both sides
        top, total, by_z, by_shape = 0.0, 0.0, 0.0, 0.0
        for direction in (stride, -stride):
            j = peak + min(direction, 0.0)
            for _ in range(4 * _TABULATED):
                if j < 1.0:
                    break
                if j < _TABULATED:
                    own, slope = table[int(j), 0], table[int(j), 1]
                else:
                    own, slope = _log_gammas(j, shape)
                term = j * log_z[i] - own
                top = top if total else term
                if not term > top - _NEGLIGIBLE_LOG:
                    break
                share = simd.exp(term - top)
                total, by_z, by_shape = total + share, by_z + share * j, by_shape - share * slope
                j += direction
        out[0, i], out[1, i], out[2, i] = (
            top + math.log(stride * total),
            by_z / total,
            by_shape / total,
        )


def log_series(y: Floats, precision: ByRow, power: float) -> Floats:
    """The log of Dunn and Smyth's W, which is 1 at y = 0, and its derivatives in the log precision
    and in the power."""
    y, precision = np.broadcast_arrays(y, precision)
    out, seen, shape = np.zeros((3, *y.shape)), y > 0, (2 - power) / (power - 1)
    log_y, log_precision = np.log(y[seen]), np.log(precision[seen])
    scaled = log_y + log_precision - np.log(power - 1)
    peaks = np.exp(np.minimum((2 - power) * log_y + log_precision, 300.0)) / (2 - power)
    found = np.empty((3, len(peaks)))
    _fill_series(shape * scaled + log_precision - np.log(2 - power), peaks, shape, found)
    value, by_z, by_shape = found
    by_power = (
        by_z * (1 / (2 - power) - shape / (power - 1))
        - (by_z * scaled + by_shape) / (power - 1) ** 2
    )
    out[:, seen] = value, (1 + shape) * by_z, by_power
    return out


def distribution(y: Floats, mean: Floats, precision: ByRow, power: float) -> Floats:
    y, mean, precision = np.broadcast_arrays(y, mean, precision)
    rate, shape, scale = parts(mean, precision, power)
    out, amount = np.exp(-rate), y / scale
    smooth = (rate > max(_SADDLEPOINT_FROM, shape, _SADDLEPOINT_SHAPE / (2 - power))) & (y > 0)
    out[smooth] = _saddlepoint(y[smooth], mean[smooth], precision[smooth], power)
    summed = ~smooth & (y > 0)
    out[summed] += _positive_part(amount[summed], rate[summed], shape)
    return out


def _positive_part(amount: Floats, rate: Floats, shape: float) -> Floats:
    """Σ P(N = j)·P(Gamma(jα) ≤ amount), over j from 1, until either factor has vanished."""
    total, left, log_rate = np.zeros(len(rate)), np.arange(len(rate)), np.log(rate + 1e-300)
    j = np.maximum(np.floor(rate - _REACH * np.sqrt(rate)), 1.0)
    while len(left):
        chance = np.exp(j * log_rate[left] - rate[left] - gammaln(j + 1))
        below = gammainc(j * shape, amount[left])
        total[left] += chance * below
        going = below * np.where(j > rate[left], chance, 1.0) > _NEGLIGIBLE_CHANCE
        left, j = left[going], j[going] + 1
    return total


def _saddlepoint(y: Floats, mean: Floats, precision: Floats, power: float) -> Floats:
    """Barndorff-Nielsen's Φ(r + log(u/r)/r). At the mean, the correction is a sixth of the skew."""
    logs, a, b = np.log(y / mean), 1 - power, 2 - power
    size = precision * y**b
    r = np.sign(logs) * np.sqrt(
        2 * size * np.abs(np.expm1(-b * logs) / b - np.expm1(-a * logs) / a)
    )
    u, near = -np.sqrt(size) * np.expm1(-a * logs) / a, np.abs(logs) < 1e-4
    with np.errstate(all="ignore"):
        return ndtr(r + np.where(near, power / 6 / np.sqrt(size), np.log(u / r) / r))
