"""Rules that average a function under the standard normal: nodes, and weights that add up to 1."""

from functools import cache

import numpy as np

from skmixed.core.typing import Floats


@cache
def gauss_hermite(n_nodes: int) -> tuple[Floats, Floats]:
    """For a function that is close to a polynomial. Do not write to the result."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    return nodes, weights / weights.sum()


def trapezoid(reach: float, n_nodes: int) -> tuple[Floats, Floats]:
    """For one that turns sharply somewhere, which even steps resolve better."""
    nodes = np.linspace(-reach, reach, n_nodes)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
