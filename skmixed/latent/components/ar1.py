"""`ar1(t | g)`: a correlation of exp(−distance / length scale), which is ρ^distance."""

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.components.process import Process


class Autoregressive(Process):
    function = "ar1"
    n_states = 1
    can_be_the_error = True

    def step(self, gaps: Floats) -> tuple[Floats, Floats]:
        return np.exp(-gaps)[:, None, None], -np.expm1(-2 * gaps)[:, None, None]
