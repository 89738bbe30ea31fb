"""Skew-Laplace errors and effects (Mohammadi and Kazemi).

Each sweep interweaves a draw of (σ², γ) that has the mixing variables integrated out with one
that has the effects integrated out. With slopes, the level that they follow is the centred b − 2γb.

A draw is (θ, σe², γe, σb², γb), and with slopes also κ and Ω.
"""

from typing import Any, NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.mixture import block, slope_covariance
from skmixed.methods.mixture import slopes as slope_block
from skmixed.methods.mixture.block import Panel, Work
from skmixed.methods.mixture.moments import Moments, add_moments, make_moments
from skmixed.methods.mixture.slopes import Slopes
from skmixed.methods.skew_laplace.laws import Model, draw_effect_variances, draw_law, gamma_variance


class Projection(NamedTuple):
    """The slope columns as X @ coefficients' + leftover'. A slope that is a feature leaves none."""

    coefficients: Floats  # (s, k)
    leftover: Floats  # (s, n) in the panel's order


class Data(NamedTuple):
    panel: Panel
    columns: Floats | None  # of the slopes
    projection: Projection | None


def prepare(model: Model, X: Floats, y: Floats, term: Term) -> Data:
    """γe and γb are the coefficients of mixing variables, whose columns follow the features."""
    mixing = [np.zeros(len(y))] * (model.errors.skewed + model.effects.skewed)
    panel = block.make_panel([*X.T, *mixing, y], term.levels)
    if (columns := slope_block.slope_columns(term)) is None:
        return Data(panel, None, None)
    coefficients = np.ascontiguousarray(term.Z[:, 1:].T @ X) / len(y)  # X is orthonormal
    fitted = (coefficients @ X.T)[:, np.argsort(term.levels, kind="stable")]
    return Data(panel, columns, Projection(coefficients, np.ascontiguousarray(columns - fitted)))


@step
def _fill_slope_factor(
    model: Model,
    slopes: Slopes,
    projection: Projection,
    work: Work,
    state: Floats,
    V: Floats,
    slope_factor: Floats,
) -> None:
    """See `draw_law`. With b and v held, a unit rise in γb lowers every group's slopes by 2κ.
    θ rises to cancel that, as far as the slopes' columns are among the features."""
    k, weights = len(model.linear), slopes.weights
    pull, stiffness = 0.0, 0.0
    for j in range(k):
        slope_factor[3 + j] = 0.0
        for a in range(len(slopes.unrolled)):
            slope_factor[3 + j] += 2.0 * weights[a, 0] * projection.coefficients[a, j]
    for j in range(k):
        pull += slope_factor[3 + j] * model.linear[j]
        for i in range(k):
            pull -= slope_factor[3 + j] * model.precision[j, i] * state[i]
            stiffness += slope_factor[3 + j] * model.precision[j, i] * slope_factor[3 + i]
    for i in range(len(V)):
        change = 0.0
        for a in range(len(slopes.unrolled)):
            change += 2.0 * weights[a, 0] * projection.leftover[a, i]
        pull -= work.weights[i] * change * (work.residuals[i] - state[k + 1] * V[i])
        stiffness += work.weights[i] * change * change
    slope_factor[0], slope_factor[1], slope_factor[2] = state[k + 3], pull, stiffness


@kernel
def _sweeps(
    model: Model,
    panel: Panel,
    work: Work,
    state: Floats,
    effects: Floats,
    V: Floats,
    W: Floats,
    slope_factors: tuple[Floats, Floats],
    slopes: Slopes | None,
    covariance_scratch: slope_covariance.Scratch,
    projection: Projection,
    recorded: Floats,
    moments: Moments,
    rng: np.random.Generator,
    draws: Floats,
    warmup: bool,
) -> None:
    k, size = len(model.linear), len(panel.deviations) - 1
    error, effect, scratch = state[k : k + 2], state[k + 2 :], work.scratch
    coefficients, memory = np.empty(k + 2), block.OVERRELAXATION if model.errors.skewed else 0.0
    for s in range(len(draws)):
        block.fill_errors(panel, state, k, effects, work)
        if slopes is not None:
            slope_block.subtract(slopes, panel, work.residuals)
        draw_law(
            model, model.errors, work.residuals, state, error, V, slope_factors[0], scratch, rng
        )
        for i in range(len(V)):
            work.weights[i] = 1.0 / (error[0] * V[i])
        if slopes is not None and model.effects.skewed:
            _fill_slope_factor(model, slopes, projection, work, state, V, slope_factors[1])
        if model.grouped:
            draw_law(
                model, model.effects, effects, state, effect, W, slope_factors[1], scratch, rng
            )
        block.summarize_rows(panel, work)

        for j in range(k + 2):
            coefficients[j] = state[j] if j < k else error[1]
        if model.effects.skewed:
            coefficients[size - 1] = effect[1]
        if slopes is not None:
            slope_block.summarize(slopes, panel, work)
            slope_block.fill_gradients(slopes, coefficients, effects, 2.0 * effect[1], 0.0)
            slope_covariance.draw_psi(slopes, covariance_scratch, rng)
            slope_covariance.draw_given_scores(slopes, covariance_scratch, rng)
            slope_covariance.draw_given_slopes(slopes, covariance_scratch, rng)
            slope_block.absorb(slopes, work)
        if model.effects.skewed:  # γb's column is 2 in every row, and W − 2 in the centred level
            for g in range(len(effects)):
                work.means[size - 1, g] += W[g] - 2.0
        if model.grouped:
            block.fill_residuals(work.means, coefficients, size, work.group_residuals)
            draw_effect_variances(model.effects, effect, W, work, rng)

        block.fill_system(work, model.precision, model.linear)
        for law, j, sigma2 in ((model.errors, k, error[0]), (model.effects, size - 1, effect[0])):
            if law.skewed:
                work.system[j, j] += 1.0 / gamma_variance(law, sigma2)
                work.system[size, j] += law.gamma_mean / gamma_variance(law, sigma2)
        block.draw_coefficients(work, coefficients, memory, rng)
        error[1] = coefficients[k] if model.errors.skewed else 0.0
        effect[1] = coefficients[size - 1] if model.effects.skewed else 0.0
        block.draw_effects(work, effects, rng)
        for g in range(len(effects)):
            effects[g] += effect[1] * W[g]
        if slopes is not None:
            slope_block.draw_slopes(slopes, coefficients, effects, 2.0 * effect[1], 1.0, rng)
            slope_block.record(slopes, draws, s)

        for j in range(k + 4):
            draws[s, j] = state[j] = coefficients[j] if j < k else state[j]
        if not warmup:
            coefficients[k] = 2.0 * (error[1] + effect[1])
            add_moments(moments, coefficients, recorded, 2.0 * effect[1] if slopes is None else 0.0)


class SkewLaplaceChain:
    """`moments` pairs the centred effects with (θ, 2γe + 2γb)."""

    def __init__(self, model: Model, data: Data, rng: np.random.Generator) -> None:
        panel, k = data.panel, len(model.linear)
        (m, n), n_groups = panel.deviations.shape, panel.centers.shape[1]
        self.model, self.rng, self.width, self.work = model, rng, k + 4, block.make_work(panel)
        # The sweeps write V into the panel, which the chains share.
        self.panel = panel._replace(
            deviations=panel.deviations.copy(), centers=panel.centers.copy()
        )
        if model.effects.skewed:
            self.panel.centers[m - 2] = 2.0
        variances = 0.25 * np.exp(rng.standard_normal(2)) * [1, model.grouped]
        self.state = np.r_[0.1 * rng.standard_normal(k), variances[0], 0.0, variances[1], 0.0]
        self.effects, self.slopes, q = panel.centers[-1] * model.grouped, None, 1
        if data.columns is not None:
            self.slopes = slope_block.make_slopes(data.columns, panel, model.slope_scale, rng)
            self.width, q = k + 4 + self.slopes.weights.size, 1 + len(data.columns)
        self.scratch = slope_covariance.make_scratch(q - 1) if q > 1 else None
        self.moments, self.projection = make_moments(k + 1, q, n_groups), data.projection
        V = self.panel.deviations[k] if model.errors.skewed else np.empty(n)
        self.space = V, np.ones(n_groups), (np.zeros(3), np.zeros(3 + k * (q > 1)))

    def advance(self, draws: Floats, warmup: bool) -> None:
        recorded = self.effects[None] if self.slopes is None else self.slopes.effects
        own = self.state, self.effects, *self.space, self.slopes, self.scratch, self.projection
        arguments: tuple[Any, ...] = (*own, recorded, self.moments, self.rng, draws, warmup)
        _sweeps(self.model, self.panel, self.work, *arguments)

    def position(self) -> list[Floats]:
        """The arrays that the next sweep starts from."""
        slopes = self.slopes
        own = [] if slopes is None else [slopes.weights, slopes.scores, slopes.effects]
        return [self.state, self.effects, *own]
