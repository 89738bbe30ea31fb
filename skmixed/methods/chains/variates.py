"""Random variates for compiled sweeps."""

import math
from typing import Any

import numpy as np

from skmixed.compiled import simd
from skmixed.compiled.decorators import inline_step, step
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.typing import Floats

_SINE_TERMS = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(12))


@step
def draw_normal(system: Floats, state: Floats, memory: float, rng: np.random.Generator) -> None:
    """Draw from N(Q⁻¹b, Q⁻¹) into the head of `state`, destroying `system`.

    `system` holds Q's lower triangle, and b as one more row. The draw has correlation `memory`
    with the last one: 0 is a Gibbs step, and a negative value is Adler's over-relaxation.
    """
    size = len(system) - 1
    cholesky(system, size)
    for j in range(size):
        last = -system[size, j]
        for i in range(j, size):
            last += system[i, j] * state[i]
        fresh = math.sqrt(1.0 - memory**2) * rng.standard_normal()
        state[j] = system[size, j] + memory * last + fresh
    solve_upper(system, state, size)


@step
def draw_mixing(values: Floats, shape: float, scratch: Floats, rng: np.random.Generator) -> None:
    """Replace each m by V, where 1/V is inverse Gaussian with mean 1/m and this shape.

    This is the method of Michael, Schucany and Haas written for V, so that m = 0 (a tie) needs
    no special case. It takes a squared normal and a uniform for each value. Random numbers are
    most of the cost, so three serve two values: Box and Muller's radius and angle give two
    squared normals, and the two halves of a double give two uniforms.
    """
    squares, uniforms, spread = scratch[0], scratch[1], 0.5 / shape
    for start in range(0, len(values), len(squares)):
        block = values[start : start + len(squares)]
        half = (len(block) + 1) // 2
        angles, spare = squares[half:], uniforms[half:]
        for i in range(half):
            squares[i], angles[i], spare[i] = rng.standard_exponential(), rng.random(), rng.random()
        for i in range(half):
            angle, radius, bits = math.pi * (angles[i] - 0.5), squares[i], spare[i] * 2.0**26
            sine = angle * simd.polynomial(angle * angle, _SINE_TERMS)
            squares[i], angles[i] = radius * abs(1.0 + sine), radius * abs(1.0 - sine)
            uniforms[i], spare[i] = (np.floor(bits) + 0.5) / 2.0**26, bits - np.floor(bits)
        for i in range(len(block)):
            size, shift = block[i], squares[i] * spread
            root = size + shift + math.sqrt(shift * (shift + 2.0 * size))
            drawn = root if uniforms[i] * (root + size) <= root else size * size / root
            block[i] = drawn if drawn > 1e-12 * spread else 1e-12 * spread


@inline_step
def draw_by_slice(
    log_density: Any, current: float, width: float, arguments: Any, rng: np.random.Generator
) -> float:
    """One step of Neal's slice sampler, by shrinkage alone, on log_density(x, *arguments).

    Being inlined, it leaves no function argument behind to defeat the cache.
    """
    level = log_density(current, *arguments) - rng.standard_exponential()
    low = current - width * rng.random()
    high, drawn = low + width, current
    for _ in range(100):
        candidate = low + (high - low) * rng.random()
        if log_density(candidate, *arguments) >= level:
            drawn = candidate
            break
        if candidate < current:
            low = candidate
        else:
            high = candidate
    return drawn
