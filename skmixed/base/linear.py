"""Bayesian models of the form y = x'β + effect + error."""

from typing import Any

from skmixed.base.sampler import Sampler
from skmixed.core.rows import Rows
from skmixed.core.typing import Floats, Seed
from skmixed.prediction.draws import interval, sample


class LinearSampler(Sampler):
    """A sampler whose predictions are on the scale of the linear predictor."""

    def predict(
        self, X: Any, groups: Any = None, *, random_effects: bool = True, return_std: bool = False
    ) -> Any:
        """Predict on the scale of y.

        Parameters
        ----------
        X : table of shape (n_rows, n_columns)
            The same columns as at `fit`.
        groups : array-like of shape (n_rows,), optional
            Group labels, if they were passed to `fit` this way.
        random_effects : bool, default=True
            If True, a known group gets its effect and a new group has it integrated out. If
            False, all effects are zero.
        return_std : bool, default=False
            Also return the standard deviation of the estimate. It covers the coefficients and
            the group's effect, known or new, but not the error of a new observation.

        Returns
        -------
        ndarray of shape (n_rows,), or two of them
        """

        def compute(rows: Rows) -> Any:
            mean, std = self._predictive().predict(rows, random_effects, return_std)
            return (mean, std) if return_std else mean

        return self._by_row(compute, X, groups, random_effects)

    def predict_interval(self, X: Any, coverage: float = 0.9, *, groups: Any = None) -> Floats:
        """Equal-tailed intervals for new observations, of shape (n_rows, 2).

        They are wider for a new group.
        """
        return self._by_row(lambda rows: interval(self._distribution(), rows, coverage), X, groups)

    def predict_cdf(self, X: Any, y: Any = None, *, groups: Any = None) -> Floats:
        """The chance that a new observation is at most y: the inverse of `predict_interval`.

        y is one number or one for each row, on the scale of the predictions. If it is omitted,
        the formula's left side is read from X, which gives each measurement's centile.
        """
        return self._cdf(X, y, groups)

    def sample_y(
        self, X: Any, n_samples: int = 1, random_state: Seed = 0, *, groups: Any = None
    ) -> Floats:
        """Joint draws of new observations, of shape (n_rows, n_samples).

        In each draw the rows share the coefficients, and the rows of a group share its effect.
        """
        return self._by_row(
            lambda rows: sample(self._distribution(), rows, n_samples, random_state), X, groups
        )
