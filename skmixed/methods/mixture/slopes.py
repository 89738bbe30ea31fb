"""Random slopes for both mixture samplers.

Z's slope columns are centred, so a group's level a is its effect at their mean, and has the
paper's prior. Its slopes are u = κa + Rv with v standard normal, and so N(κa, Ω) for Ω = RR'.
With v integrated out, a group's rows amount to one mean and one precision for a, as they do
without slopes. `absorb` makes that reduction, and the samplers then run unchanged.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.rows import Term
from skmixed.core.typing import Floats
from skmixed.methods.mixture.block import Panel, Work, add_cross_product

MOST_SLOPES = 8  # a sweep's work for each group grows as the fourth power


class Slopes(NamedTuple):
    """One chain's state and scratch space, for s slopes and a panel of m columns."""

    # s zeros. A tuple's length is part of its type, so the loops over slopes are unrolled.
    unrolled: tuple[int, ...]
    scale: float  # of Ω's prior
    columns: Floats  # (s, n) in the panel's order
    weights: Floats  # (s, 1 + s) κ beside R, which is any square root of Ω
    scores: Floats  # (1 + s, G) a, then v
    effects: Floats  # (1 + s, G) a, then u
    gradients: Floats  # (1 + s, G) Z'W·errors
    totals: Floats  # (G,) of the rows' weights
    means: Floats  # (G, m + s) weighted, of the panel's columns and then the slopes'
    cross: Floats  # (G, m + s, s) those columns times the slopes', about the means
    factors: Floats  # (G, s + m + 2, s) see `absorb`
    parts: Floats  # (m, (s + 2) G) rank-one changes to the cross-product within groups
    part_weights: Floats  # ((s + 2) G,)
    spread: Floats  # (s + 1, s) scratch space
    vector: Floats  # (m + s,) the same


def slope_columns(term: Term) -> Floats | None:
    if not term.n_slopes:
        return None
    if term.n_slopes > MOST_SLOPES:
        raise ValueError(
            f"Each group would have {term.n_slopes} random slopes, and this sampler's limit is "
            f"{MOST_SLOPES}. A categorical column counts once for each level after its first. Give "
            "fewer, or use MixedGLM."
        )
    return np.ascontiguousarray(term.Z[np.argsort(term.levels, kind="stable"), 1:].T)


def make_slopes(columns: Floats, panel: Panel, scale: float, rng: np.random.Generator) -> Slopes:
    s, (m, n_groups) = len(columns), panel.centers.shape
    root = 0.3 * np.diag(np.exp(rng.standard_normal(s) / 2))
    shapes = [*[(1 + s, n_groups)] * 3, (n_groups,), (n_groups, m + s), (n_groups, m + s, s)]
    shapes += [(n_groups, s + m + 2, s), (m, (s + 2) * n_groups), ((s + 2) * n_groups,)]
    shapes += [(s + 1, s), (m + s,)]
    weights = np.column_stack([np.zeros(s), root])
    slopes = Slopes((0,) * s, float(scale), columns, weights, *map(np.zeros, shapes))
    slopes.scores[1:] = rng.standard_normal((s, n_groups))  # zeros would draw Ω toward 0
    return slopes


def joint_covariance(level_variance: Floats, draws: Floats, s: int) -> Floats:
    """Of (a, u), from a's variance and what `record` wrote."""
    weights = draws.reshape(*level_variance.shape, s, 1 + s)
    loadings = np.concatenate([np.ones((*level_variance.shape, 1)), weights[..., 0]], axis=-1)
    covariance = level_variance[..., None, None] * loadings[..., None] * loadings[..., None, :]
    covariance[..., 1:, 1:] += weights[..., 1:]
    return covariance


@step
def record(slopes: Slopes, draws: Floats, row: int) -> None:
    """κ beside Ω, at the end of that row."""
    weights, s = slopes.weights, len(slopes.unrolled)
    for a in range(s):
        start = draws.shape[1] - (s - a) * (s + 1)
        draws[row, start] = weights[a, 0]
        for b in range(s):
            total = 0.0
            for c in range(1, s + 1):
                total += weights[a, c] * weights[b, c]
            draws[row, start + 1 + b] = total


@step
def subtract(slopes: Slopes, panel: Panel, errors: Floats) -> None:
    columns, effects, groups = slopes.columns, slopes.effects, panel.groups
    for a in range(len(slopes.unrolled)):
        for i in range(len(errors)):
            errors[i] -= columns[a, i] * effects[a + 1, groups[i]]


@step
def summarize(slopes: Slopes, panel: Panel, work: Work) -> None:
    """After `block.summarize_rows`: each group's means, and cross-products with the slopes."""
    columns, weights, means, cross = slopes.columns, work.weights, slopes.means, slopes.cross
    deviations, weighted = panel.deviations, work.residuals
    s, m = len(slopes.unrolled), len(deviations)
    for a in range(s):
        for g in range(len(means)):
            start, stop, mean = panel.starts[g], panel.starts[g + 1], 0.0
            for i in range(start, stop):
                mean += weights[i] * columns[a, i]
            mean /= work.precisions[g]
            for i in range(start, stop):
                weighted[i] = weights[i] * (columns[a, i] - mean)
            slopes.totals[g], means[g, m + a] = work.precisions[g], mean
            for j in range(m):
                total, means[g, j] = 0.0, work.means[j, g]
                for i in range(start, stop):
                    total += weighted[i] * deviations[j, i]
                cross[g, j, a] = total
            for b in range(a + 1):
                total, center = 0.0, means[g, m + b]
                for i in range(start, stop):
                    total += weighted[i] * (columns[b, i] - center)
                cross[g, m + a, b] = cross[g, m + b, a] = total


@step
def fill_gradients(
    slopes: Slopes, theta: Floats, levels: Floats, center: float, share: float
) -> None:
    """Z'W·errors, where a is levels − center and `share` of the slopes is taken off.

    θ holds the coefficients of the panel's columns. This also puts a into `slopes.scores`.
    """
    effects, means, cross, m = slopes.effects, slopes.means, slopes.cross, len(slopes.parts)
    multipliers, s = slopes.vector, len(slopes.unrolled)
    for j in range(m):
        multipliers[j] = -theta[j] if j < m - 1 else 1.0
    for g in range(len(means)):
        for a in range(s):
            multipliers[m + a] = -share * effects[a + 1, g]
        mean = center - levels[g]
        slopes.scores[0, g] = -mean
        for j in range(len(multipliers)):
            mean += means[g, j] * multipliers[j]
        slopes.gradients[0, g] = slopes.totals[g] * mean
        for a in range(s):
            total = slopes.totals[g] * mean * means[g, m + a]
            for j in range(len(multipliers)):
                total += cross[g, j, a] * multipliers[j]
            slopes.gradients[a + 1, g] = total


@step
def absorb(slopes: Slopes, work: Work) -> None:
    """Integrate v out of `work.within`, `work.means` and `work.precisions`.

    With S a group's cross-product of the slope columns, a factor holds L, for LL' = I + R'SR.
    Its other rows are L⁻¹R' times: each column's cross-product, Sκ, and the slope columns' mean.
    """
    weights, means, cross = slopes.weights, slopes.means, slopes.cross
    parts, part_weights = slopes.parts, slopes.part_weights
    s, m, n_groups = len(slopes.unrolled), len(parts), len(means)
    spread = slopes.spread  # (S·[κ R])'
    for g in range(n_groups):
        factor, loading, curvature = slopes.factors[g], 1.0, 0.0
        for a in range(s):
            for c in range(s + 1):
                total = 0.0
                for b in range(s):
                    total += cross[g, m + a, b] * weights[b, c]
                spread[c, a] = total
            loading += weights[a, 0] * means[g, m + a]
            curvature += weights[a, 0] * spread[0, a]
        for row in range(s + m + 2):
            for c in range(s):
                factor[row, c] = 1.0 if row == c else 0.0
            for a in range(s):
                if s <= row < s + m:
                    value = cross[g, row - s, a]
                elif row <= s + m:
                    value = spread[row + 1 if row < s else 0, a]
                else:
                    value = means[g, m + a]
                for c in range(s):
                    factor[row, c] += value * weights[a, c + 1]
        cholesky(factor, s)

        # The level a is estimated from the rows' mean, and also from their slopes, as E[u] = κa.
        variance, floor = 1.0 / slopes.totals[g], 1e-15 * curvature + 1e-20 * slopes.totals[g]
        for c in range(s):
            variance += factor[s + m + 1, c] ** 2
            loading -= factor[s + m + 1, c] * factor[s + m, c]
            curvature -= factor[s + m, c] ** 2
            part_weights[c * n_groups + g] = -1.0
        curvature = max(curvature, floor)
        precision = work.precisions[g] = loading**2 / variance + curvature
        part_weights[s * n_groups + g] = -1.0 / curvature
        part_weights[(s + 1) * n_groups + g] = curvature / (variance * precision)
        for j in range(m):
            mean, trend = means[g, j], 0.0
            for c in range(s):
                mean -= factor[s + j, c] * factor[s + m + 1, c]
                trend += cross[g, j, c] * weights[c, 0] - factor[s + j, c] * factor[s + m, c]
                parts[j, c * n_groups + g] = factor[s + j, c]
            work.means[j, g] = (loading * mean / variance + trend) / precision
            parts[j, s * n_groups + g] = trend
            parts[j, (s + 1) * n_groups + g] = mean - loading * trend / curvature
    add_cross_product(parts, part_weights, work.scratch, work.within)


@step
def draw_slopes(
    slopes: Slopes,
    theta: Floats,
    levels: Floats,
    center: float,
    noise: float,
    rng: np.random.Generator,
) -> None:
    """After `absorb`: v and u given θ and a = levels − center. No `noise` gives their means."""
    weights, scores, means = slopes.weights, slopes.scores, slopes.means
    s, m, drawn = len(slopes.unrolled), len(slopes.parts), slopes.vector
    for g in range(len(means)):
        # L'v is drawn given the trend, then conditioned on a perturbed mean (Matheron's rule).
        factor, level, variance = slopes.factors[g], levels[g] - center, 1.0 / slopes.totals[g]
        surprise = math.sqrt(variance) * rng.standard_normal() if noise else 0.0
        surprise += means[g, m - 1] - level
        for j in range(m - 1):
            surprise -= theta[j] * means[g, j]
        for c in range(s):
            total = rng.standard_normal() if noise else 0.0
            total += factor[s + m - 1, c] - factor[s + m, c] * level
            for j in range(m - 1):
                total -= theta[j] * factor[s + j, c]
            surprise -= factor[s + m + 1, c] * total + weights[c, 0] * means[g, m + c] * level
            drawn[c], variance = total, variance + factor[s + m + 1, c] ** 2
        for c in range(s):
            drawn[c] += factor[s + m + 1, c] * surprise / variance
        solve_upper(factor, drawn, s)
        slopes.effects[0, g] = level
        for a in range(s):
            total, scores[a + 1, g] = weights[a, 0] * level, drawn[a]
            for c in range(s):
                total += weights[a, c + 1] * drawn[c]
            slopes.effects[a + 1, g] = total
