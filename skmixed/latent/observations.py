"""The training rows' densities, given η and the observation model's own parameters α."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmixed.core.typing import Floats
from skmixed.families.by_row import ByRow
from skmixed.families.observation import ObservationModel

# A continuous y is taken to have this much squared error, relative to its size, so that even a
# perfect fit has a maximum.
_LEAST_ERROR = 1e-10


@dataclass(frozen=True)
class Observations:
    """α is the family's scale (see `Family.precision_at`), or nothing if it has no precision.

    With `dispersion_columns`, each row has a dispersion of its own, whose log is α times those.
    """

    model: ObservationModel
    y: Floats
    trials: Floats
    weights: Floats  # how many times each row counts
    dispersion_columns: Floats | None = None  # (p, n)

    @property
    def n_parameters(self) -> int:
        if self.dispersion_columns is not None:
            return len(self.dispersion_columns)
        return int(bool(self.model.family.precision_name))

    def start(self, eta: Floats) -> Floats:
        """α, for rows whose linear predictor is about `eta`."""
        if not self.n_parameters:
            return np.empty(0)
        family = self.model.family
        precision = family.starting_precision(self.y, self.model.link.inverse(eta))
        if self.dispersion_columns is None:
            return np.array([family.scale_at(precision)])
        return np.linalg.lstsq(self.dispersion_columns.T, np.full(len(eta), -np.log(precision)))[0]

    @cached_property
    def cells(self) -> tuple[Floats, Floats]:
        """Each row as a cell: y and the trials, times the weight."""
        return self.weights * self.y, self.weights * self.trials

    @cached_property
    def constant(self) -> float:
        return float(np.sum(self.weights * self.model.family.constants(self.y, self.trials)))

    @cached_property
    def tally(self) -> tuple[Floats, Floats]:
        """See `Family.tally`. Rows of different dispersion do not pool."""
        if self.dispersion_columns is not None:
            return self.y, self.weights
        return self.model.family.tally(self.y, self.weights)


class Densities:
    """The observations at one α."""

    def __init__(self, observations: Observations, alpha: Floats) -> None:
        self.observations, self.alpha = observations, alpha
        family, columns = observations.model.family, observations.dispersion_columns
        self.precision: ByRow = 1.0
        self.jacobian: Floats = np.empty((0, 1))  # (p, n) or (p, 1), of the log precision in α
        if columns is not None:
            self.precision, self.jacobian = np.exp(-alpha @ columns), -columns
        elif len(alpha):
            self.precision, slope = family.precision_at(alpha[0])
            self.jacobian = np.array([[slope]])
        self._least_error = 0.0 if family.discrete else _LEAST_ERROR / 2
        values, counts = observations.tally
        normalizers = family.normalizers(values, self.precision)[0]
        # The part of the log-likelihood that η does not touch.
        self.constant = observations.constant + float(
            counts @ (normalizers - self._least_error * self.precision)
        )

    def terms(self, eta: Floats) -> Floats:
        """Each row's log-likelihood less `constant`, its score and its weight."""
        return self.observations.model.terms(*self.observations.cells, eta, self.precision)

    def weight_slopes(self, eta: Floats, terms: Floats) -> Floats:
        cells = self.observations.cells
        return self.observations.model.weight_slopes(*cells, eta, terms, self.precision)

    def precision_slopes(self, eta: Floats) -> Floats:
        """Of each row's log-likelihood, score and weight, for a single copy of it."""
        given = self.observations
        slopes = given.model.precision_slopes(given.y, given.trials, eta, self.precision)
        slopes[0] -= self._least_error * self.precision
        return slopes

    def in_alpha(self, slopes: Floats) -> Floats:
        """The sum of single rows' derivatives in their log precision, as one in α."""
        return np.sum(self.jacobian * (self.observations.weights * slopes), axis=1)

    def information(self, slopes: Floats) -> Floats:
        """About α, from the squares of the rows' scores in their log precision."""
        scores = self.jacobian * slopes
        return (scores * self.observations.weights) @ scores.T

    @property
    def safe_steps(self) -> Floats:
        """A signed scale moves by no more than its size, and a logarithm by one."""
        given = self.observations
        signed = given.model.family.signed_scale and given.dispersion_columns is None
        return np.abs(self.alpha) + 1e-100 if signed else np.ones(len(self.alpha))

    def log_dispersion(self) -> tuple[Floats, Floats]:
        """Its coefficients, which are one number if the rows share it; and their slopes in α."""
        if self.observations.dispersion_columns is not None:
            return self.alpha, np.eye(len(self.alpha))
        slopes = -self.jacobian if len(self.alpha) else np.zeros((1, 0))
        return -np.log(np.atleast_1d(self.precision)), slopes
