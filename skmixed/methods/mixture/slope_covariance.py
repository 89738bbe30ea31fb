"""The draw of κ and Ω, where a group's slopes given its level a are N(κa, Ω).

κ is N(0, 2²I). Ω has Mulder and Pericchi's matrix-F prior: it is inverse Wishart with s + 2
degrees of freedom and scale Ψ = AA', where A's entries are N(0, 3·scale²). No rotation of the
slopes changes that prior, and one slope's standard deviation is half-t with 3 degrees of freedom.

Each sweep interweaves two draws: one given the standard scores v, which moves well where the data
say little of Ω or it is nearly singular, and one given the slopes u, for where they say much.
Both work with R⁻¹ΨR'⁻¹ in place of Ψ, so that R is never inverted.
"""

import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.compiled.linalg import cholesky, solve_lower, solve_upper
from skmixed.core.typing import Floats
from skmixed.methods.chains.variates import draw_normal
from skmixed.methods.mixture.slopes import Slopes

LOADING_VARIANCE = 4.0  # of κ: slopes of standardised columns vary about as much as the levels


class Scratch(NamedTuple):
    psi: Floats  # (s, s)
    factor: Floats  # (s, s)
    small_system: Floats  # (s + 1, s + 1)
    large_system: Floats  # (s(s + 1) + 1, s(s + 1) + 1)
    vector: Floats  # (s(s + 1),)


def make_scratch(s: int) -> Scratch:
    size = s * (s + 1)
    return Scratch(*map(np.zeros, [(s, s), (s, s), (s + 1, s + 1), (size + 1, size + 1), (size,)]))


def log_prior(loadings: Floats, rest: Floats, scale: float) -> float:
    """Of κ and Ω, up to a constant."""
    s = len(loadings)
    sizes = np.linalg.slogdet([rest, np.eye(s) + rest / (3 * scale**2)])[1]
    return float(-loadings @ loadings / (2 * LOADING_VARIANCE) - sizes @ [0.5, s + 1])


@step
def draw_psi(slopes: Slopes, scratch: Scratch, rng: np.random.Generator) -> None:
    """psi ← R⁻¹ΨR'⁻¹, which is Wishart given Ω."""
    weights, s = slopes.weights, len(slopes.unrolled)
    psi, factor, vector = scratch.psi, scratch.factor, scratch.vector
    for a in range(s):
        for b in range(s):
            psi[a, b], factor[a, b] = 0.0, 1.0 if a == b else 0.0
            for c in range(s):
                factor[a, b] += weights[c, a + 1] * weights[c, b + 1] / (3.0 * slopes.scale**2)
    cholesky(factor, s)
    for _ in range(2 * s + 2):
        for a in range(s):
            vector[a] = rng.standard_normal()
        solve_upper(factor, vector, s)
        for a in range(s):
            for b in range(s):
                psi[a, b] += vector[a] * vector[b]


@step
def draw_given_scores(slopes: Slopes, scratch: Scratch, rng: np.random.Generator) -> None:
    """[κ R] are then the coefficients of a regression on each slope column times (a, v).

    `slopes.gradients` must be those at u = 0.
    """
    scores, means, s, m = slopes.scores, slopes.means, len(slopes.unrolled), len(slopes.parts)
    q, size = s + 1, s * (s + 1)
    psi, system, drawn = scratch.psi, scratch.large_system, scratch.vector
    for row in range(size):
        a, c, total = row // q, row % q, 0.0
        for g in range(len(means)):
            total += slopes.gradients[a + 1, g] * scores[c, g]
        system[size, row], drawn[row] = total, 0.0
        for column in range(row + 1):
            b, d, total = column // q, column % q, 0.0
            for g in range(len(means)):
                between = slopes.totals[g] * means[g, m + a] * means[g, m + b]
                total += (slopes.cross[g, m + a, b] + between) * scores[c, g] * scores[d, g]
            if a == b and d:
                total += psi[c - 1, d - 1] / (3.0 * slopes.scale**2)
            elif a == b and not c:
                total += 1.0 / LOADING_VARIANCE
            system[row, column] = total
    draw_normal(system, drawn, 0.0, rng)
    for row in range(size):
        slopes.weights[row // q, row % q] = drawn[row]


@step
def draw_given_slopes(slopes: Slopes, scratch: Scratch, rng: np.random.Generator) -> None:
    """κ + Rδ and then RT, where δ and TT' are the regression of v on a and its residual variance.

    This uses up `psi`, and leaves v out of date: it must be drawn afresh.
    """
    weights, scores, s = slopes.weights, slopes.scores, len(slopes.unrolled)
    psi, system, vector = scratch.psi, scratch.small_system, scratch.vector
    n_groups = scores.shape[1]
    for a in range(s + 1):  # the last row is the linear term
        for b in range(min(a + 1, s)):
            total, vector[b] = 0.0, 0.0
            for c in range(s):
                left = weights[c, a + 1] if a < s else -weights[c, 0]
                total += left * weights[c, b + 1] / LOADING_VARIANCE
            for g in range(n_groups if a in (b, s) else 0):
                total += scores[0, g] * scores[b + 1 if a == s else 0, g]
            system[a, b] = total
    draw_normal(system, vector, 0.0, rng)
    for a in range(s):
        for b in range(s):
            weights[a, 0] += weights[a, b + 1] * vector[b]
        for g in range(n_groups):
            scores[a + 1, g] -= vector[a] * scores[0, g]
        for b in range(a + 1):
            for g in range(n_groups):
                psi[a, b] += scores[a + 1, g] * scores[b + 1, g]
            system[a, b] = rng.standard_normal()  # Bartlett's factor of a standard Wishart
        system[a, a] = math.sqrt(2.0 * rng.standard_gamma((n_groups + s + 2 - a) / 2))
    cholesky(psi, s)
    for a in range(s):
        for b in range(s):
            vector[b] = 0.0
            for c in range(b, s):
                vector[b] += weights[a, c + 1] * psi[c, b]
        solve_lower(system, vector, s)
        for b in range(s):
            weights[a, b + 1] = vector[b]
