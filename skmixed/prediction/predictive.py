"""What a fitted model must answer in order to predict. One record does so for each kind."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Ints
from skmixed.prediction.latent import Predictor


class Draws(NamedTuple):
    """The parameters behind S joint draws of y."""

    errors: Floats  # (k, S) θ − E θ
    indices: Ints  # (S,) of the posterior draws that give the other parameters


class Predictive(Protocol):
    @property
    def predictor(self) -> Predictor: ...

    def predict(
        self, rows: Rows, random_effects: bool = True, with_std: bool = False
    ) -> tuple[Floats, Floats | None]:
        """On the scale of y, and if asked the standard deviation of that estimate."""

    def quantiles(self, rows: Rows, levels: Floats) -> Floats:
        """Of a new observation in each row, shaped (n, len(levels))."""

    def cdf(self, rows: Rows, y: Floats) -> Floats:
        """The chance that a new observation is at most y, which may lie outside the support."""

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws: ...

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats:
        """Joint draws of new observations, shaped (n, S)."""

    def conditioned(self, rows: Rows, y: Floats) -> Self:
        """Knowing these rows too, at a cost that is free of the number of training groups.

        It is asked of the fit's own record, with all the rows so far, and its result is never
        saved. In these rows and in later ones, `n_levels` counts the added levels. A record of an
        older release that lacks the data raises NotImplementedError.
        """

    def replicates(self, rows: Rows, y: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Residuals from the coefficients alone: in column 0 those of y, and then those of draws
        with fresh effects. Also the group of each row."""
