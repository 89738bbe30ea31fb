"""`matern(t | g)`: a correlation of (1 + x)·exp(−x), with x = √3·distance / length scale.

That is Matérn's with ν = 1.5. The state is the value and its derivative in x (Hartikainen and
Särkkä 2010).
"""

import numpy as np
from scipy.special import gammainc

from skmixed.core.typing import Floats
from skmixed.latent.components.process import Process


class Matern(Process):
    function = "matern"
    n_states = 2

    def step(self, gaps: Floats) -> tuple[Floats, Floats]:
        x = np.sqrt(3.0) * gaps
        decay = np.exp(-x)
        transition = decay * np.array([[1 + x, x], [-x, 1 - x]])
        # V = I − A A'. Its first entry is of order x³, which the incomplete gamma keeps exact.
        first, cross = gammainc(3, 2 * x), 2 * (x * decay) ** 2
        innovation = np.array([[first, cross], [cross, first + 4 * x * decay**2]])
        return np.moveaxis(transition, 2, 0).copy(), np.moveaxis(innovation, 2, 0).copy()
