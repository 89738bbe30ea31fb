"""Priors that several samplers use."""

from typing import Any

import numpy as np

from skmixed.compiled.decorators import step

# Of the automatic normal prior on the coefficients of a standardised response.
WIDE_PRECISION = 1e-8


@step
def half_t_log_density(variance: Any, scale: float) -> Any:
    """Of a variance whose root is half-t with 3 degrees of freedom, up to a constant."""
    relative = variance / scale**2
    return -0.5 * np.log(relative) - 2.0 * np.log1p(relative / 3.0) - 2.0 * np.log(scale)
