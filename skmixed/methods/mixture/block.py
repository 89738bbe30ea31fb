"""The Gaussian step that remains once the mixing variables are given.

Rows have their own precisions and effects their own variances. The coefficients are drawn with
the effects integrated out, then the effects, at a cost linear in rows and groups.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step, summing_step
from skmixed.core.typing import Floats, Ints
from skmixed.methods.chains.variates import draw_normal

# The correlation of successive draws of the coefficients, given the rest (Adler). Being negative,
# it offsets the autocorrelation that the mixing variables cause.
OVERRELAXATION = -0.8

_BLOCK = 512  # rows that stay in the first-level cache


class Panel(NamedTuple):
    """Columns, the response last, split so that nothing cancels when groups differ greatly."""

    deviations: Floats  # (m, n) from the group's plain mean
    centers: Floats  # (m, G) those means
    groups: Ints  # (n,) sorted
    starts: Ints  # (G + 1,) each group's first row, and the end


class Work(NamedTuple):
    """One chain's scratch space."""

    weights: Floats  # (n,) precisions of the rows
    residuals: Floats  # (n,)
    means: Floats  # (m, G) weighted means
    precisions: Floats  # (G,) of those means
    variances: Floats  # (G,) prior variances of the effects
    group_residuals: Floats  # (G,)
    group_scratch: Floats  # (G,)
    within: Floats  # (m, m)
    system: Floats  # (m, m)
    scratch: Floats  # (2, _BLOCK)


def make_panel(columns: list[Floats], groups: Ints) -> Panel:
    """A model without groups passes a code for each row, and gives the effects no variance."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    centers = np.array([np.bincount(groups, column) / sizes for column in columns])
    deviations = np.empty((len(columns), len(groups)))
    for index, column in enumerate(columns):
        deviations[index] = (column - centers[index, groups])[order]
    starts = np.r_[0, np.cumsum(sizes)].astype(np.uint64)
    return Panel(deviations, centers, groups[order].astype(np.uint32), starts)


def make_work(panel: Panel) -> Work:
    (m, n), n_groups = panel.deviations.shape, panel.centers.shape[1]
    shapes = [n, n, (m, n_groups), *[n_groups] * 4, (m, m), (m, m), (2, _BLOCK)]
    return Work(*(np.zeros(shape) for shape in shapes))  # type: ignore[call-overload]


@kernel
def fill_residuals(columns: Floats, coefficients: Floats, size: int, out: Floats) -> None:
    """out ← the last column less the first `size` columns times their coefficients."""
    for start in range(0, len(out), 4 * _BLOCK):
        part = out[start : start + 4 * _BLOCK]
        response = columns[-1, start : start + 4 * _BLOCK]
        for i in range(len(part)):
            part[i] = response[i]
        for j in range(size):
            value, column = coefficients[j], columns[j, start : start + 4 * _BLOCK]
            for i in range(len(part)):
                part[i] -= value * column[i]


@step
def fill_errors(panel: Panel, theta: Floats, k: int, effects: Floats, work: Work) -> None:
    """work.residuals ← y − x'θ − effect."""
    errors, between, groups = work.residuals, work.group_scratch, panel.groups
    fill_residuals(panel.deviations, theta, k, errors)
    fill_residuals(panel.centers, theta, k, between)
    for i in range(len(errors)):
        errors[i] += between[groups[i]] - effects[groups[i]]


@summing_step
def add_cross_product(columns: Floats, weights: Floats, weighted: Floats, out: Floats) -> None:
    """Into the lower triangle. Two columns by two, because loads limit this loop."""
    last, upper, lower = len(columns) - 1, weighted[0], weighted[1]
    for start in range(0, len(weights), _BLOCK):
        weight, stop = weights[start : start + _BLOCK], start + _BLOCK
        for a in range(0, last + 1, 2):
            first, second = columns[a, start:stop], columns[a + (a < last), start:stop]
            for i in range(len(weight)):
                upper[i], lower[i] = weight[i] * first[i], weight[i] * second[i]
            for b in range(0, a + 1, 2):
                left, right = columns[b, start:stop], columns[b + (b < last), start:stop]
                t00, t01, t10, t11 = 0.0, 0.0, 0.0, 0.0
                for i in range(len(weight)):
                    t00, t01 = t00 + upper[i] * left[i], t01 + upper[i] * right[i]
                    t10, t11 = t10 + lower[i] * left[i], t11 + lower[i] * right[i]
                out[a, b] += t00
                if b < a:
                    out[a, b + 1] += t01
                if a < last:
                    out[a + 1, b] += t10
                    out[a + 1, b + 1] += t11


@step
def _fill_means(
    columns: Floats, weights: Floats, starts: Ints, means: Floats, totals: Floats
) -> None:
    """Each group's weighted means and total weight. Four columns at once stay in registers."""
    last = len(columns) - 1
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        first, second, third, fourth = columns[a], columns[b], columns[c], columns[d]
        for g in range(len(totals)):
            total, t0, t1, t2, t3 = 0.0, 0.0, 0.0, 0.0, 0.0
            for i in range(starts[g], starts[g + 1]):
                weight = weights[i]
                total, t0, t1 = total + weight, t0 + weight * first[i], t1 + weight * second[i]
                t2, t3 = t2 + weight * third[i], t3 + weight * fourth[i]
            totals[g], inverse = total, 1.0 / total
            means[a, g], means[b, g] = t0 * inverse, t1 * inverse
            means[c, g], means[d, g] = t2 * inverse, t3 * inverse


@step
def summarize_rows(panel: Panel, work: Work) -> None:
    """From the rows' weights: each group's mean and precision, and the cross-product within."""
    deviations, weights = panel.deviations, work.weights
    means, precisions = work.means, work.precisions
    _fill_means(deviations, weights, panel.starts, means, precisions)
    for g in range(len(precisions)):
        work.group_scratch[g] = -precisions[g]
    work.within.fill(0.0)
    add_cross_product(deviations, weights, work.scratch, work.within)
    add_cross_product(means, work.group_scratch, work.scratch, work.within)
    for j in range(len(means)):
        for g in range(len(precisions)):
            means[j, g] += panel.centers[j, g]


@step
def fill_system(work: Work, precision: Floats, linear: Floats) -> None:
    """The coefficients' normal equations, with a normal prior on the first len(linear)."""
    system, m = work.system, len(work.system)
    for i in range(m):
        for j in range(i + 1):
            system[i, j] = work.within[i, j]
    for g in range(len(work.variances)):
        work.group_scratch[g] = 1.0 / (work.variances[g] + 1.0 / work.precisions[g])
    add_cross_product(work.means, work.group_scratch, work.scratch, system)
    for i in range(len(linear)):
        system[m - 1, i] += linear[i]
        for j in range(i + 1):
            system[i, j] += precision[i, j]


@step
def draw_coefficients(work: Work, theta: Floats, memory: float, rng: np.random.Generator) -> None:
    """After `fill_system`: the head of `theta`, and from it `work.group_residuals`."""
    draw_normal(work.system, theta, memory, rng)
    fill_residuals(work.means, theta, len(work.system) - 1, work.group_residuals)


@step
def draw_effects(work: Work, effects: Floats, rng: np.random.Generator) -> None:
    """Effects about their prior mean, given `work.group_residuals`."""
    for g in range(len(effects)):
        variance = work.variances[g] / (1.0 + work.variances[g] * work.precisions[g])
        mean = variance * work.precisions[g] * work.group_residuals[g]
        effects[g] = mean + math.sqrt(variance) * rng.standard_normal()
