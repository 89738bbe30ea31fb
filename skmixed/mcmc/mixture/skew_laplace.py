"""Skew-Laplace errors and effects (Mohammadi and Kazemi).

SL(0, σ², γ) is γV + σ√V·Z. It is also a difference of exponentials with means a and b, where
a − b = 2γ and ab = σ², which lets (σ², γ) be drawn with V integrated out. Each sweep interweaves
that draw with one in which the effects are integrated out instead.

A draw is (θ, σe², γe, σb², γb).
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.compiled.linalg import dot
from skmixed.compiled.simd import sum_of_logs
from skmixed.core.typing import Floats
from skmixed.mcmc.densities import half_t_log_density
from skmixed.mcmc.mixture import block
from skmixed.mcmc.mixture.block import Moments, Panel, Work
from skmixed.mcmc.variates import draw_by_slice, draw_mixing, draw_normal

# Over √n, some twenty posterior standard deviations. Any wider, and a slice would need more passes
# over the data as they grow.
_SLICE_WIDTH = 40.0


class Law(NamedTuple):
    """The errors or the effects, with their prior: σ² ~ IG(shape, rate), γ ~ N(0, variance).

    A shape of 0 asks instead for σ ~ half-t with 3 degrees of freedom, and γ ~ N(0, σ²).
    """

    skewed: bool
    shape: float = 0.0
    rate: float = 0.0
    gamma_variance: float = 0.0


class Model(NamedTuple):
    errors: Law
    effects: Law
    grouped: bool
    intercept: bool  # whether X's first column is ones
    precision: Floats  # of θ's normal prior
    linear: Floats  # that precision times its mean


@step
def _gamma_variance(law: Law, sigma2: float) -> float:
    return law.gamma_variance if law.shape else sigma2


@step
def _log_prior(law: Law, sigma2: float, gamma: float) -> float:
    """Of (log σ², γ)."""
    if not 1e-24 < sigma2 < 1e24:
        return -np.inf
    if law.shape:
        total = -law.shape * math.log(sigma2) - law.rate / sigma2
    else:
        total = half_t_log_density(sigma2, 1.0) + math.log(sigma2)
    if law.skewed:
        variance = _gamma_variance(law, sigma2)
        total -= 0.5 * (gamma**2 / variance + math.log(variance))
    return total


@step
def _side_density(
    log_mean: float, other_mean: float, total: float, count: float, law: Law
) -> float:
    """Of one side's log mean, given the summed sizes of the values on that side."""
    mean = math.exp(log_mean)
    prior = _log_prior(law, mean * other_mean, (mean - other_mean) / 2)
    return prior - (count - 1.0) * math.log(mean + other_mean) - total / mean  # 1: the Jacobian


@step
def _normal_density(log_sigma2: float, squares: float, count: float, law: Law) -> float:
    sigma2 = math.exp(log_sigma2)
    return _log_prior(law, sigma2, 0.0) - (count * log_sigma2 + squares / sigma2) / 2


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
    """Of that move; `pull` and `stiffness` are the slope and curvature of the intercept's prior."""
    right, left, shift = _turned(log_odds, sides[0], sides[1])
    above, below, _ = _sizes(values, shift)
    prior = _log_prior(law, right * left, (right - left) / 2)
    prior += shift * (pull - stiffness * shift / 2)
    return prior - (len(values) - 1.0) * math.log(right + left) - above / right - below / left


@step
def _draw_law(
    model: Model,
    law: Law,
    values: Floats,
    theta: Floats,
    parameters: Floats,
    mixing: Floats,
    scratch: Floats,
    rng: np.random.Generator,
) -> None:
    """(σ², γ) given the values alone, then each value's mixing variable."""
    above, below, squares = _sizes(values, 0.0)
    count, sigma2, gamma = float(len(values)), parameters[0], parameters[1]
    if not law.skewed:
        sample = (squares, count, law)
        parameters[0] = math.exp(draw_by_slice(_normal_density, math.log(sigma2), 4.0, sample, rng))
        mixing.fill(1.0)
        return
    larger = math.sqrt(sigma2 + gamma**2) + abs(gamma)
    right, left = (larger, sigma2 / larger) if gamma > 0 else (sigma2 / larger, larger)
    for side in range(2):  # the density is symmetric, so the sides swap places, twice
        given = (left, below if side else above, count, law)
        right, left = left, math.exp(draw_by_slice(_side_density, math.log(right), 3.0, given, rng))
    shift = 0.0
    if model.intercept:  # the data fix the mean, so the skew moves freely only with the intercept
        pull = model.linear[0]
        for j in range(len(model.linear)):
            pull -= model.precision[0, j] * theta[j]
        held = ((right, left), values, law, pull, model.precision[0, 0])
        width = min(3.0, _SLICE_WIDTH / math.sqrt(count))
        log_odds = draw_by_slice(_turn_density, math.log(right / left), width, held, rng)
        right, left, shift = _turned(log_odds, right, left)
        theta[0] += shift
    parameters[0], parameters[1] = right * left, (right - left) / 2
    inverse_width = 2.0 / (right + left)  # 1/(ασ)
    for i in range(len(values)):
        mixing[i] = abs(values[i] - shift) * inverse_width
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
    return _log_prior(law, sigma2, gamma) - (dot(scaled, residuals) + sum_of_logs(variances)) / 2


@step
def _draw_effect_variances(
    law: Law, parameters: Floats, mixing: Floats, work: Work, rng: np.random.Generator
) -> None:
    """σb² given `work.group_residuals`, and from it each effect's prior variance."""
    residuals, precisions, variances = work.group_residuals, work.precisions, work.variances
    given = (parameters[1], law, mixing, residuals, precisions, work.group_scratch, variances)
    signal = 0.0  # of the effects over the noise. Without it the posterior is wide at any size
    for g in range(len(mixing)):
        square = residuals[g] ** 2 * precisions[g]
        signal += (square if square < 5.0 else 5.0) - 1.0
    width = 4.0
    if signal > 0.0:
        width = min(width, 2.0 * _SLICE_WIDTH * math.sqrt(len(mixing)) / signal)
    log_sigma2 = draw_by_slice(_marginal_density, math.log(parameters[0]), width, given, rng)
    sigma2 = parameters[0] = math.exp(log_sigma2)
    for g in range(len(mixing)):
        variances[g] = sigma2 * mixing[g]


@kernel
def _sweeps(
    model: Model,
    panel: Panel,
    work: Work,
    state: Floats,
    effects: Floats,
    moments: Moments,
    rng: np.random.Generator,
    draws: Floats,
    warmup: bool,
) -> None:
    k, size = len(model.linear), len(panel.deviations) - 1
    error, effect = state[k : k + 2], state[k + 2 :]
    # γe and γb are the coefficients of V and W, which take the columns after the features.
    V = panel.deviations[k] if model.errors.skewed else np.empty(len(work.weights))
    W = panel.centers[size - 1] if model.effects.skewed else np.ones(len(effects))
    coefficients, memory = np.empty(k + 2), block.OVERRELAXATION if model.errors.skewed else 0.0
    for s in range(len(draws)):
        block.fill_errors(panel, state, k, effects, work)
        _draw_law(model, model.errors, work.residuals, state, error, V, work.scratch, rng)
        if model.grouped:
            _draw_law(model, model.effects, effects, state, effect, W, work.scratch, rng)
        for i in range(len(V)):
            work.weights[i] = 1.0 / (error[0] * V[i])
        block.summarize_rows(panel, work)

        for j in range(k + 2):
            coefficients[j] = state[j] if j < k else error[1]
        if model.effects.skewed:
            coefficients[size - 1] = effect[1]
        if model.grouped:
            block.fill_residuals(work.means, coefficients, size, work.group_residuals)
            _draw_effect_variances(model.effects, effect, W, work, rng)

        block.fill_system(work, model.precision, model.linear)
        if model.errors.skewed:
            work.system[k, k] += 1.0 / _gamma_variance(model.errors, error[0])
        if model.effects.skewed:
            work.system[size - 1, size - 1] += 1.0 / _gamma_variance(model.effects, effect[0])
        draw_normal(work.system, coefficients, memory, rng)
        error[1] = coefficients[k] if model.errors.skewed else 0.0
        effect[1] = coefficients[size - 1] if model.effects.skewed else 0.0
        block.fill_residuals(work.means, coefficients, size, work.group_residuals)
        block.draw_effects(work, effects, rng)
        for g in range(len(effects)):
            effects[g] += effect[1] * W[g]

        for j in range(k + 4):
            draws[s, j] = state[j] = coefficients[j] if j < k else state[j]
        if not warmup:
            coefficients[k] = 2.0 * (error[1] + effect[1])
            block.add_moments(moments, coefficients, effects, 2.0 * effect[1])


def make_panel(model: Model, X: Floats, y: Floats, groups: np.ndarray) -> Panel:
    mixing = [np.zeros(len(y))] * (model.errors.skewed + model.effects.skewed)
    return block.make_panel([*X.T, *mixing, y], groups)


class SkewLaplaceChain:
    """`moments` pairs the centred effects with (θ, 2γe + 2γb)."""

    def __init__(self, model: Model, panel: Panel, rng: np.random.Generator) -> None:
        k, n_groups = len(model.linear), panel.centers.shape[1]
        self.model, self.rng, self.width, self.work = model, rng, k + 4, block.make_work(panel)
        # The sweeps write their mixing variables into the panel, which the chains share.
        self.panel = panel._replace(
            deviations=panel.deviations.copy(), centers=panel.centers.copy()
        )
        variances = 0.25 * np.exp(rng.standard_normal(2)) * [1, model.grouped]
        self.state = np.r_[0.1 * rng.standard_normal(k), variances[0], 0.0, variances[1], 0.0]
        self.effects = panel.centers[-1] * model.grouped
        self.moments = block.make_moments(k + 1, n_groups)

    def advance(self, draws: Floats, warmup: bool) -> None:
        arguments = (self.state, self.effects, self.moments, self.rng, draws, warmup)
        _sweeps(self.model, self.panel, self.work, *arguments)
