"""Random variates for compiled sweeps."""

import math
from typing import Any

import numpy as np

from skmixed._compile import inline_kernel, kernel, vector_kernel
from skmixed._linalg import cholesky, solve_upper
from skmixed._typing import Floats


@kernel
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


@vector_kernel
def _transform_to_mixing(values: Floats, normals: Floats, uniforms: Floats, shape: float) -> None:
    for i in range(len(values)):
        size, half = values[i], normals[i] ** 2 / (2.0 * shape)
        root = size + half + math.sqrt(half * (half + 2.0 * size))
        values[i] = max(
            root if uniforms[i] * (root + size) <= root else size**2 / root, 1e-12 / shape
        )


@kernel
def draw_mixing(values: Floats, shape: float, scratch: Floats, rng: np.random.Generator) -> None:
    """Replace each m by V, where 1/V is inverse Gaussian with mean 1/m and this shape.

    This is the method of Michael, Schucany and Haas written for V, so that m = 0 (a tie) needs
    no special case. `scratch` has two rows.
    """
    for start in range(0, len(values), scratch.shape[1]):
        block = values[start : start + scratch.shape[1]]
        for i in range(len(block)):
            scratch[0, i], scratch[1, i] = rng.standard_normal(), rng.random()
        _transform_to_mixing(block, scratch[0], scratch[1], shape)


@inline_kernel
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
