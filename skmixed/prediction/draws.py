"""Intervals, chances and draws, alike for every model that has a distribution."""

from typing import Protocol

import numpy as np

from skmixed.core.arguments import check_fraction, check_integer, check_size, generator
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Seed
from skmixed.prediction.predictive import Draws


class Distribution(Protocol):
    """The part of a `Predictive` that these need."""

    def quantiles(self, rows: Rows, levels: Floats) -> Floats: ...

    def cdf(self, rows: Rows, y: Floats) -> Floats: ...

    def draw_parameters(self, n_samples: int, rng: np.random.Generator) -> Draws: ...

    def sample(self, rows: Rows, parameters: Draws, rng: np.random.Generator) -> Floats: ...


def interval(model: Distribution, rows: Rows, coverage: float) -> Floats:
    check_fraction("coverage", coverage)
    return model.quantiles(rows, np.array([0.5 - coverage / 2, 0.5 + coverage / 2]))


def sample(model: Distribution, rows: Rows, n_samples: int, random_state: Seed) -> Floats:
    check_integer("n_samples", n_samples, 1)
    n_values = max(len(rows), rows.X.shape[1], 1) * int(n_samples)
    check_size("The draws", n_values, "Ask for fewer, in several calls with different seeds.")
    rng = generator(random_state)
    return model.sample(rows, model.draw_parameters(n_samples, rng), rng)
