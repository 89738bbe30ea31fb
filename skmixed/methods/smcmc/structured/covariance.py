"""The covariances of the effects, relative to σe², and their prior.

A term's effects are N(0, σe² ΛΛ'). Each block of the lower triangular Λ is filled row by row from
parameters: the cube root of a standard deviation, then the inverse tanh of each partial
correlation. The cube root is nearly normal even for a variance near zero, where the log is skewed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import step
from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints

# Of a cube root. Above the second, rounding would outweigh what the levels tell of θ.
_SMALLEST, _LARGEST = 1e-5, 80.0


class CovariancePrior(NamedTuple):
    """θ is flat, and 1/σe² is gamma.

    If `ratio_scale` is positive, each standard deviation over σe is half-t with 3 degrees of
    freedom and that scale, and correlation matrices are uniform (LKJ with shape 1). Otherwise each
    block is inverse Wishart with the scale matrix R R', such that a variance is inverse gamma
    with shape `group_shape`.
    """

    residual_shape: float
    residual_rate: float
    ratio_scale: float
    group_shape: float
    wishart_roots: Floats  # R of each term, laid out as the entries of its Λ


def wishart_shape(terms: Sequence[Term], prior: CovariancePrior) -> float:
    """What the inverse Wishart priors add to the shape of 1/σe²: q·df/2 for each block."""
    widths = np.array([width for term in terms for width in term.blocks])
    return 0.0 if prior.ratio_scale else float(widths @ (prior.group_shape + (widths - 1) / 2))


def identity_parameters(terms: Sequence[Term]) -> Floats:
    """Those of Λ = I."""
    rows = (row for term in terms for width in term.blocks for row in range(width))
    return np.concatenate([np.eye(1, 1 + row)[0] for row in rows])


@step
def fill_factor(
    prior: CovariancePrior,
    first_in_block: Ints,
    q: int,
    parameters: Floats,
    place: int,
    factors: Floats,
    start: int,
) -> float:
    """Write one term's Λ from its parameters, and return their log prior density.

    An inverse Wishart's exponent is left to `wishart_rate`.
    """
    density, end = 0.0, 0
    for a in range(q):
        first = first_in_block[start + a * (q + 1)]
        while end < q and first_in_block[start + end * (q + 1)] <= first:
            end += 1
        width, root = end - first, parameters[place]
        if not _SMALLEST < root < _LARGEST:
            return -np.inf
        sd, log_sd = root**3, 3.0 * math.log(root)
        density -= log_sd / 3.0  # from the density of log sd to that of the root
        remaining, log_remaining = sd, log_sd
        for b in range(first, a):
            place += 1
            decay = math.exp(-abs(parameters[place]))
            secant = 2.0 * decay / (1.0 + decay * decay)  # √(1 − ρ²), where ρ = tanh
            correlation = math.copysign(1.0 - secant * decay, parameters[place])
            factors[start + a * q + b] = remaining * correlation
            log_secant = math.log(max(secant, 1e-300))
            remaining, log_remaining = remaining * secant, log_remaining + log_secant
            density += (width - (b - first)) * log_secant
        factors[start + a * (q + 1)] = remaining
        place += 1
        if prior.ratio_scale:
            density += log_sd - 2.0 * math.log(1.0 + (sd / prior.ratio_scale) ** 2 / 3.0)
        else:
            density += (width + 1) * log_sd - 2.0 * (prior.group_shape + width) * log_remaining
    return density


@step
def wishart_rate(
    prior: CovariancePrior, q: int, factors: Floats, start: int, work: Floats
) -> float:
    """What a term's inverse Wishart prior adds to the rate of 1/σe²: |Λ⁻¹R|²/2."""
    total = 0.0
    for column in range(0 if prior.ratio_scale else q):
        for a in range(q):
            value = prior.wishart_roots[start + a * q + column]
            for b in range(a):
                value -= factors[start + a * q + b] * work[b]
            work[a] = value / max(factors[start + a * (q + 1)], 1e-100)
            total += work[a] ** 2
    return total / 2.0
