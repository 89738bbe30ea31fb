"""The priors of a skew-Laplace part, and the draws of its (σ², γ).

SL(0, σ², γ) is γV + σ√V·Z. It is also a difference of exponentials with means a and b, where
a − b = 2γ and ab = σ², which lets (σ², γ) be drawn with V integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step, summing_step
from skmixed.compiled.linalg import dot
from skmixed.compiled.simd import sum_of_logs
from skmixed.core.typing import Floats
from skmixed.methods.chains.densities import half_t_log_density
from skmixed.methods.chains.variates import draw_by_slice, draw_mixing
from skmixed.methods.mixture.block import Work

# Over √n, some twenty posterior standard deviations. Any wider, and a slice would need more passes
# over the data as they grow.
_SLICE_WIDTH = 40.0
_VARIANCE_WIDTH, _SIDE_WIDTH = 4.0, 3.0  # the widest slices: of log σ², and of log a or log(a/b)
_LARGEST_SQUARE = 5.0  # one group adds at most this to the signal that narrows σb²'s slice


class Law(NamedTuple):
    """The errors or the effects, with their prior: σ² ~ IG(shape, rate), γ ~ N(mean, variance).

    A shape of 0 asks instead for σ ~ half-t with 3 degrees of freedom, and γ ~ N(0, σ²).
    """

    skewed: bool
    shape: float = 0.0
    rate: float = 0.0
    gamma_variance: float = 0.0
    gamma_mean: float = 0.0  # only the search for modes moves it


class Model(NamedTuple):
    errors: Law
    effects: Law
    grouped: bool
    intercept: bool  # whether X's first column is ones
    precision: Floats  # of θ's normal prior
    linear: Floats  # that precision times its mean
    slope_scale: float = 1.0  # of Ω's prior


@step
def gamma_variance(law: Law, sigma2: float) -> float:
    return law.gamma_variance if law.shape else sigma2


@step
def log_prior(law: Law, sigma2: float, gamma: float) -> float:
    """Of (log σ², γ)."""
    if not 1e-24 < sigma2 < 1e24:
        return -np.inf
    if law.shape:
        total = -law.shape * math.log(sigma2) - law.rate / sigma2
    else:
        total = half_t_log_density(sigma2, 1.0) + math.log(sigma2)
    if law.skewed:
        variance = gamma_variance(law, sigma2)
        total -= 0.5 * ((gamma - law.gamma_mean) ** 2 / variance + math.log(variance))
    return total


@step
def _side_density(
    log_mean: float,
    other_mean: float,
    sign: float,
    total: float,
    count: float,
    law: Law,
    slope_factor: Floats,
) -> float:
    """Of one side's log mean, given the summed sizes of the values on that side."""
    mean = math.exp(log_mean)
    gamma = sign * (mean - other_mean) / 2
    prior = log_prior(law, mean * other_mean, gamma)
    prior += (gamma - slope_factor[0]) * (
        slope_factor[1] - slope_factor[2] * (gamma - slope_factor[0]) / 2
    )
    return prior - (count - 1.0) * math.log(mean + other_mean) - total / mean  # 1: the Jacobian


@step
def _normal_density(log_sigma2: float, squares: float, count: float, law: Law) -> float:
    sigma2 = math.exp(log_sigma2)
    return log_prior(law, sigma2, 0.0) - (count * log_sigma2 + squares / sigma2) / 2


@summing_step
def _sizes(values: Floats, shift: float) -> tuple[float, float, float]:
    """Of values − shift: the sums of sizes above and below zero, and of squares."""
    above, total, squares = 0.0, 0.0, 0.0
    for i in range(len(values)):
        value = values[i] - shift
        above += value if value > 0.0 else 0.0
        total += value
        squares += value * value
    return above, max(above - total, 0.0), squares


@step
def _turned(log_odds: float, right: float, left: float) -> tuple[float, float, float]:
    """a and b at this log(a/b) with a² + b² kept, and the shift of location that keeps the mean."""
    odds = math.exp(log_odds)
    new_left = math.sqrt((right**2 + left**2) / (1.0 + odds**2))
    return odds * new_left, new_left, (right - left) - (odds - 1.0) * new_left


@step
def _turn_density(
    log_odds: float,
    sides: tuple[float, float],
    values: Floats,
    law: Law,
    pull: float,
    stiffness: float,
) -> float:
    """Of log(a/b) along `_turned`.

    `pull` and `stiffness` are the slope and curvature of the intercept's log prior.
    """
    right, left, shift = _turned(log_odds, sides[0], sides[1])
    above, below, _ = _sizes(values, shift)
    prior = log_prior(law, right * left, (right - left) / 2)
    prior += shift * (pull - stiffness * shift / 2)
    return prior - (len(values) - 1.0) * math.log(right + left) - above / right - below / left


@step
def draw_law(
    model: Model,
    law: Law,
    values: Floats,
    theta: Floats,
    parameters: Floats,
    mixing: Floats,
    slope_factor: Floats,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    """(σ², γ) given the values, then each value's mixing variable.

    With slopes, γb also enters the likelihood of the rows, by a normal factor. `slope_factor` then
    holds a value of γ, the slope and curvature of that factor's log there, and ∂θ/∂γ.
    """
    above, below, squares = _sizes(values, 0.0)
    count, sigma2, gamma = float(len(values)), parameters[0], parameters[1]
    if not law.skewed:
        sample = (squares, count, law)
        parameters[0] = math.exp(
            draw_by_slice(_normal_density, math.log(sigma2), _VARIANCE_WIDTH, sample, rng)
        )
        mixing.fill(1.0)
        return
    larger = math.sqrt(sigma2 + gamma**2) + abs(gamma)
    right, left = (larger, sigma2 / larger) if gamma > 0 else (sigma2 / larger, larger)
    for side in range(2):  # a, then b: each pass draws `right` and swaps the two
        given = (left, 1.0 - 2.0 * side, below if side else above, count, law, slope_factor)
        right, left = (
            left,
            math.exp(draw_by_slice(_side_density, math.log(right), _SIDE_WIDTH, given, rng)),
        )
    for j in range(len(slope_factor) - 3):
        theta[j] += slope_factor[3 + j] * ((right - left) / 2 - gamma)
    shift = 0.0
    if model.intercept:  # the data fix the mean, so the skew moves freely only with the intercept
        pull = model.linear[0]
        for j in range(len(model.linear)):
            pull -= model.precision[0, j] * theta[j]
        held = ((right, left), values, law, pull, model.precision[0, 0])
        width = min(_SIDE_WIDTH, _SLICE_WIDTH / math.sqrt(count))
        log_odds = draw_by_slice(_turn_density, math.log(right / left), width, held, rng)
        right, left, shift = _turned(log_odds, right, left)
        theta[0] += shift
    parameters[0], parameters[1] = right * left, (right - left) / 2
    inverse_width = 2.0 / (right + left)  # 1/(ασ)
    for i in range(len(values)):
        values[i] -= shift
    for i in range(len(values)):
        mixing[i] = abs(values[i]) * inverse_width
    draw_mixing(mixing, 1.0 + parameters[1] ** 2 / parameters[0], scratch, rng)


@step
def _marginal_density(
    log_sigma2: float,
    gamma: float,
    law: Law,
    mixing: Floats,
    residuals: Floats,
    precisions: Floats,
    scaled: Floats,
    variances: Floats,
) -> float:
    """Of log σb², with the effects integrated out. The last two are scratch space."""
    sigma2 = math.exp(log_sigma2)
    for g in range(len(mixing)):
        spread = 1.0 + sigma2 * mixing[g] * precisions[g]  # the variance, in units of 1/precision
        variances[g], scaled[g] = spread, residuals[g] * precisions[g] / spread
    return log_prior(law, sigma2, gamma) - (dot(scaled, residuals) + sum_of_logs(variances)) / 2


@step
def draw_effect_variances(
    law: Law, parameters: Floats, mixing: Floats, work: Work, rng: np.random.Generator
) -> None:
    """σb² given `work.group_residuals`, and from it each effect's prior variance."""
    residuals, precisions, variances = work.group_residuals, work.precisions, work.variances
    given = (parameters[1], law, mixing, residuals, precisions, work.group_scratch, variances)
    # Σ (z² − 1) over the groups' standardised residuals. The sd of log σb² is about √G over that,
    # so where the groups hardly differ the slice stays wide, however many there are.
    signal = 0.0
    for g in range(len(mixing)):
        square = residuals[g] ** 2 * precisions[g]
        signal += (square if square < _LARGEST_SQUARE else _LARGEST_SQUARE) - 1.0
    width = _VARIANCE_WIDTH
    if signal > 0.0:
        width = min(width, 2.0 * _SLICE_WIDTH * math.sqrt(len(mixing)) / signal)
    log_sigma2 = draw_by_slice(_marginal_density, math.log(parameters[0]), width, given, rng)
    sigma2 = parameters[0] = math.exp(log_sigma2)
    for g in range(len(mixing)):
        variances[g] = sigma2 * mixing[g]
