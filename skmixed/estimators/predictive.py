"""Intervals and draws for new observations, alike for every model that has a distribution."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from skmixed._arguments import check_fraction, check_integer, generator
from skmixed._typing import Floats, Ints, Seed
from skmixed.design.records import Rows
from skmixed.estimators.base import MixedModel

_REPLICATES = 200


class PredictiveModel(MixedModel):
    """A model with a predictive distribution."""

    def predict_interval(self, X: Any, coverage: float = 0.9, *, groups: Any = None) -> Floats:
        """Equal-tailed intervals for new observations, of shape (n_rows, 2).

        They are wider for a new group. For counts they cover at least `coverage`.
        """
        check_fraction("coverage", coverage)
        rows = self._read(X, groups)
        return self._quantiles(rows, np.array([0.5 - coverage / 2, 0.5 + coverage / 2]))

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Seed = 0, *, groups: Any = None
    ) -> Floats:
        """Joint draws of new observations, of shape (n_rows, n_samples).

        In each draw the rows share the coefficients, and the rows of a group share its effect.
        """
        check_integer("n_samples", n_samples, 1)
        return self._sample(self._read(X, groups), n_samples, generator(random_state))

    def _residual_replicates(self, rows: Rows, y: Floats) -> tuple[Floats, Ints]:
        """Residuals from the coefficients alone, of y and then of draws with fresh effects."""
        fresh = replace(rows, groups=rows.groups + rows.n_groups)
        replicates = np.column_stack([y, self._sample(fresh, _REPLICATES, generator(0))])
        return self._residuals(rows, replicates), rows.groups

    def _residuals(self, rows: Rows, y: Floats) -> Floats:
        return y - (self._latent(rows, random_effects=False).mean + rows.offset)[:, None]

    @abstractmethod
    def _quantiles(self, rows: Rows, levels: Floats) -> Floats: ...

    @abstractmethod
    def _sample(self, rows: Rows, n_samples: int, rng: np.random.Generator) -> Floats: ...
