"""The errors with which the latent model forecasts each training row from its group's earlier ones.

The filter gives them as if the group's effects were known. It takes the effects' columns too, whose
own errors then form a regression that gains a row at each time (de Jong 1991).
"""

from typing import NamedTuple, Self

import numpy as np

from skmixed.compiled.linalg import covariance_root
from skmixed.core.typing import Floats, Ints
from skmixed.latent.components.process import Path
from skmixed.latent.kalman import Filter
from skmixed.latent.maximum import Maximum

_NO_PROCESS = 1e-10  # of the error's variance: the filter measures all others in the process's


class Variances(NamedTuple):
    effects: Floats  # (q, q)
    process: float
    length_scale: float
    error: float

    @classmethod
    def at(cls, maximum: Maximum) -> Self:
        path, error = maximum.path, maximum.dispersion
        assert path is not None
        process = max(path.variance, _NO_PROCESS * error)
        return cls(maximum.populations[0], process, path.length_scale, error)


class Backtest:
    """Of some columns, (w, n), each taken as effects + process + error."""

    def __init__(self, path: Path, Z: Floats, variances: Variances, columns: Floats) -> None:
        self._nodes, self._variances, self._width = path.nodes, variances, len(columns)
        of_row, gaps = path.nodes.of_row, path.nodes.gaps()
        self._counts, places = np.bincount(of_row), np.arange(len(gaps))
        self._firsts = np.maximum.accumulate(places * np.isinf(gaps))
        self._n_earlier = places - self._firsts

        # The effects are standard normal along these last columns. Rows at one time are averaged.
        columns = np.vstack([columns, (Z @ covariance_root(variances.effects)).T])
        means = np.array([np.bincount(of_row, column) for column in columns]) / self._counts
        self._deviations = columns - means[:, of_row]
        weights = variances.process / variances.error * self._counts
        self._filter = Filter(path.process, gaps, variances.length_scale, weights)
        self._innovations = self._filter.innovations(means)

        loadings = self._innovations[self._width :] * self._filter.precisions / variances.process
        products = self._so_far(loadings.T[:, :, None] * self._innovations.T[:, None, :])
        self._covariances = np.linalg.inv(products[..., self._width :] + np.eye(len(loadings)))
        self._effects = self._covariances @ products[..., : self._width]

    @property
    def n_earlier(self) -> Ints:
        """For each row, its group's times before its own."""
        return self._n_earlier[self._nodes.of_row]

    def errors(self, steps: int) -> tuple[Floats, Floats]:
        """Of each row, from its group's times up to `steps` before its own; and their variances."""
        of_row, variances = self._nodes.of_row, self._variances
        errors, relative = self._filter.forecast_errors(self._innovations, steps)
        own = variances.process * relative + variances.error * (1 - 1 / self._counts)
        return self._with_effects(errors[:, of_row] + self._deviations, own[of_row], of_row, steps)

    def whitened(self) -> Floats:
        """Columns whose cross-products are those of generalised least squares. That is exact unless
        the effects' columns differ among the rows at one time."""
        own, nodes = self._variances.process / self._filter.precisions, np.arange(len(self._counts))
        errors, variances = self._with_effects(self._innovations, own, nodes, 1)
        tied = self._deviations[: self._width, self._counts[self._nodes.of_row] > 1]
        return np.hstack([errors / np.sqrt(variances), tied / np.sqrt(self._variances.error)])

    def _so_far(self, values: Floats) -> Floats:
        """Running sums along the nodes, which start afresh in each group."""
        sums = np.cumsum(values, axis=0)
        return np.asarray(sums - (sums - values)[self._firsts])

    def _with_effects(
        self, errors: Floats, variances: Floats, nodes: Ints, steps: int
    ) -> tuple[Floats, Floats]:
        """From the errors at these nodes were the effects known, those with them estimated."""
        own, loadings = errors[: self._width], errors[self._width :].T
        seen, origins = self._n_earlier[nodes] >= steps, np.maximum(nodes - steps, 0)
        fitted = np.einsum("ia,iaw->wi", loadings, self._effects[origins])
        left = np.einsum("ia,iab,ib->i", loadings, self._covariances[origins], loadings)
        return own - seen * fitted, variances + np.where(seen, left, np.sum(loadings**2, axis=1))
