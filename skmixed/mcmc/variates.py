"""Random variates for compiled sweeps."""

import numpy as np

from skmixed._compile import kernel
from skmixed._linalg import cholesky, solve_upper
from skmixed._typing import Floats


@kernel
def draw_normal(system: Floats, out: Floats, rng: np.random.Generator) -> None:
    """Draw from N(Q⁻¹b, Q⁻¹) into the head of `out`, destroying `system`.

    `system` holds Q's lower triangle, and b as one more row.
    """
    size = len(system) - 1
    cholesky(system, size)
    for j in range(size):
        out[j] = system[size, j] + rng.standard_normal()
    solve_upper(system, out, size)
