"""Adaptive Gauss-Hermite quadrature over standard normal effects, for many groups at once.

A cell's linear predictor is η + Λ'u, where u ~ N(0, I) belongs to its group. A group may be a
cluster with random slopes, or a pair of sites. Loops run across groups and cells, innermost, so
that they vectorise however small a group is.
"""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, step
from skmixed.compiled.pointers import call
from skmixed.core.rules import gauss_hermite
from skmixed.core.typing import Floats, Ints
from skmixed.families.loops import Loops, run
from skmixed.families.observation import ObservationModel

_TURNED_BACK = 0.8  # of the last step: to undo more is to go round in circles


class Integrand(NamedTuple):
    loops: Loops  # of the observation model
    y: Floats  # (n,)
    sizes: Floats  # (n,)
    groups: Ints  # (n,) unsigned, from 0
    eta: Floats  # (n,)
    loadings: Floats  # (q, n) Λ
    table: Floats  # its parameters


class Rule(NamedTuple):
    nodes: Floats  # (M, q); the first is the origin
    log_weights: Floats  # (M,) for integrating against dx/√(2π)^q


class Integrals(NamedTuple):
    values: Floats  # (G,) logs of the integrals
    scores: Floats  # (q + 1, n) their derivatives in Λ, then in η
    moments: Floats  # (2, G) posterior mean and variance of the first effect
    slopes: Floats  # (n_slopes, n) their derivatives in the parameters of each cell


@cache
def product_rule(n_nodes: int, n_effects: int) -> Rule:
    """`n_nodes`, an odd number, along each effect. One node is the Laplace approximation."""
    points, weights = gauss_hermite(n_nodes)
    order = np.argsort(np.abs(points), kind="stable")
    indices = np.array(list(product(order, repeat=n_effects)))
    log_weights = np.log(weights) + points**2 / 2
    return Rule(points[indices], log_weights[indices].sum(axis=1))


@kernel
def fill_linear(integrand: Integrand, effects: Floats, out: Floats) -> None:
    groups, loadings, eta = integrand.groups, integrand.loadings, integrand.eta
    for i in range(len(out)):
        out[i] = eta[i]
    for a in range(len(effects)):
        for i in range(len(out)):
            out[i] += loadings[a, i] * effects[a, groups[i]]


@step
def fill_roots(precisions: Floats, roots: Floats) -> None:
    """For each group, the upper triangular R with R R' = precision⁻¹. Destroys `precisions`."""
    q, n_groups = len(roots), roots.shape[2]
    for a in range(q):
        for g in range(n_groups):
            # A precision is I plus the data's share, so in exact arithmetic a pivot is ≥ 1.
            roots[a, a, g] = 1.0 / math.sqrt(max(precisions[a, a, g], 1.0))
        for b in range(a + 1, q):
            for g in range(n_groups):
                precisions[b, a, g] *= roots[a, a, g]
            for c in range(a + 1, b + 1):
                for g in range(n_groups):
                    precisions[b, c, g] -= precisions[b, a, g] * precisions[c, a, g]
        for b in range(a):
            for g in range(n_groups):
                total = 0.0
                for c in range(b, a):
                    total += roots[b, c, g] * precisions[a, c, g]
                roots[b, a, g] = -total * roots[a, a, g]


@kernel
def find_modes(integrand: Integrand, modes: Floats, tolerance: float) -> Floats:
    """Move `modes` (q, G) to the integrands' peaks; return the roots of their covariances.

    Newton steps are cut to 1 on the link scale: at full length they diverge on rare events.
    That limit is halved whenever a group's search turns back, as it may where a density is convex.
    """
    loops, y, sizes, groups, _, loadings, table = integrand
    (q, n_groups), n = modes.shape, len(y)
    roots, precisions = np.zeros((q, q, n_groups)), np.empty((q, q, n_groups))
    cell, group = np.empty((4, n)), np.zeros((3 * q + 2, n_groups))
    linear, terms, scores, weights = cell[0], cell[1:], cell[2], cell[3]
    steps, whitened, before = group[:q], group[q : 2 * q], group[2 * q : 3 * q]
    reach, turns = group[3 * q], group[3 * q + 1]
    for _ in range(200):
        fill_linear(integrand, modes, linear)
        call(loops.with_weights, (table, y, sizes, linear, terms))
        for a in range(q):
            for g in range(n_groups):
                steps[a, g], whitened[a, g], reach[g] = -modes[a, g], 0.0, 0.0
            for i in range(n):
                steps[a, groups[i]] += scores[i] * loadings[a, i]
            for b in range(a + 1):
                for g in range(n_groups):
                    precisions[a, b, g] = 1.0 if a == b else 0.0
                for i in range(n):
                    precisions[a, b, groups[i]] += weights[i] * loadings[a, i] * loadings[b, i]
        fill_roots(precisions, roots)
        largest = 0.0
        for a in range(q):
            for b in range(a + 1):
                for g in range(n_groups):
                    whitened[a, g] += roots[b, a, g] * steps[b, g]
        for a in range(q):
            for g in range(n_groups):
                steps[a, g], largest = 0.0, max(largest, abs(whitened[a, g]))
            for b in range(a, q):
                for g in range(n_groups):
                    steps[a, g] += roots[a, b, g] * whitened[b, g]
        if not loops.linear and largest > tolerance:
            fill_linear(integrand, steps, linear)
            for i in range(n):
                reach[groups[i]] = max(reach[groups[i]], abs(linear[i] - integrand.eta[i]))
        for g in range(n_groups):
            along, last = 0.0, 0.0
            for a in range(q):
                along, last = along + steps[a, g] * before[a, g], last + before[a, g] ** 2
            turns[g] = 2.0 * turns[g] + 1.0 if along < -_TURNED_BACK * last else turns[g]
            for a in range(q):
                before[a, g] = steps[a, g] / max(reach[g] * (1.0 + turns[g]), 1.0)
                modes[a, g] += before[a, g]
        if loops.linear or largest <= tolerance:
            break
    return roots


@kernel
def integrate(
    integrand: Integrand, centers: Floats, roots: Floats, rule: Rule, derivatives: bool
) -> Integrals:
    """With the rule's nodes x placed at u = center + R x. Derivatives are posterior means of
    the complete-data scores (Fisher's identity), which is the E step of EM."""
    loops, y, sizes, groups, _, loadings, table = integrand
    (q, n_groups), n = centers.shape, len(y)
    cell, group = np.zeros((q + 4 + loops.n_slopes, n)), np.zeros((5, n_groups))
    slopes, base, linear, terms = cell[:q], cell[q], cell[q + 1], cell[q + 2 :]
    values, scores = terms[0], terms[1]
    joint, peak, total, effect = group[0], group[1], group[2], group[3]
    sums, moments = np.zeros((q + 1, n)), np.zeros((2, n_groups))
    means = np.zeros((loops.n_slopes if derivatives else 0, n))
    fill_linear(integrand, centers, base)
    for a in range(q):
        for b in range(a + 1):
            for i in range(n):
                slopes[a, i] += loadings[b, i] * roots[b, a, groups[i]]
    for m in range(len(rule.nodes)):
        for i in range(n):
            linear[i] = base[i]
        joint.fill(rule.log_weights[m])
        for a in range(q - 1, -1, -1):
            x = rule.nodes[m, a]
            for i in range(n):
                linear[i] += x * slopes[a, i]
            effect.fill(0.0)
            for b in range(a, q):
                x = rule.nodes[m, b]
                for g in range(n_groups):
                    effect[g] += x * roots[a, b, g]
            for g in range(n_groups):
                joint[g] -= 0.5 * (centers[a, g] + effect[g]) ** 2
        call(loops.with_slopes, (table, y, sizes, linear, terms))
        for i in range(n):
            joint[groups[i]] += values[i]
        if m == 0:
            for g in range(n_groups):
                peak[g] = joint[g]
        for g in range(n_groups):
            joint[g] = simd.exp(joint[g] - peak[g])
            total[g] += joint[g]
        if derivatives:
            for g in range(n_groups):
                moments[0, g] += joint[g] * effect[g]
                moments[1, g] += joint[g] * effect[g] ** 2
            for i in range(n):
                scores[i] *= joint[groups[i]]
            for a in range(len(means)):
                for i in range(n):
                    means[a, i] += joint[groups[i]] * terms[2 + a, i]
            for a in range(q + 1):
                x = rule.nodes[m, a] if a < q else 1.0
                for i in range(n):
                    sums[a, i] += x * scores[i]
    if derivatives:
        for i in range(n):
            g = groups[i]
            for a in range(q):  # from E[score·x] to E[score·u]
                value = centers[a, g] * sums[q, i]
                for b in range(a, q):
                    value += roots[a, b, g] * sums[b, i]
                sums[a, i] = value / total[g]
            sums[q, i] /= total[g]
        for a in range(len(means)):
            for i in range(n):
                means[a, i] /= total[groups[i]]
        for g in range(n_groups):
            shift = moments[0, g] / total[g]
            moments[0, g] = centers[0, g] + shift
            moments[1, g] = moments[1, g] / total[g] - shift**2
    for g in range(n_groups):
        for a in range(q):
            total[g] *= roots[a, a, g]
        peak[g] += math.log(total[g])
    return Integrals(peak, sums, moments, means)


def linearized(integrand: Integrand, modes: Floats) -> Integrand:
    """The Gaussian likelihood that matches this one at the modes."""
    loops, y, sizes, groups, eta, loadings, table = integrand
    linear, terms = np.empty(len(y)), np.empty((3, len(y)))
    fill_linear(integrand, modes, linear)
    run(loops.with_weights, table, y, sizes, linear, terms)
    gaussian, weights = ObservationModel.named("gaussian"), np.maximum(terms[2], 1e-8)
    totals = weights * linear + terms[1]
    return Integrand(gaussian.loops(), totals, weights, groups, eta, loadings, gaussian.table(y))
