"""The training rows' densities, given η and the observation model's own parameters α."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from skmixed.core.rows import Rows, side_values
from skmixed.core.typing import ByRow, Floats, Ints
from skmixed.families.observation import ObservationModel

_LARGEST_LOG = 150.0  # of a row's precision, which leaves room for its square


class Parts(NamedTuple):
    """Of α, in their order."""

    extras: slice  # see `Family.extras_at`
    zero: slice  # the coefficients of that side formula
    dispersion: slice  # the same; or the one scale of `Family.precision_at`; or nothing


@dataclass(frozen=True)
class Observations:
    model: ObservationModel
    y: Floats
    trials: Floats
    weights: Floats  # how many times each row counts
    dispersion: Floats | None = None  # as in `Rows`
    zero: Floats | None = None

    @classmethod
    def of(cls, model: ObservationModel, rows: Rows, y: Floats) -> "Observations":
        zero = None if rows.zero is None else 0.0
        model = replace(model, family=model.family.given(y, rows.weights), zero=zero)
        return cls(model, y, rows.trials, rows.weights, rows.dispersion, rows.zero)

    def take(self, rows: Ints) -> "Observations":
        parts = self.y, self.trials, self.weights, self.dispersion, self.zero
        return Observations(self.model, *(p if p is None else p[rows] for p in parts))  # type: ignore[arg-type]

    def in_unit(self, unit: float) -> "Observations":
        """With y over `unit`. The coefficients of a Gaussian's log variance keep their values."""
        dispersion = self.dispersion
        if dispersion is not None and self.model.linear:
            dispersion = dispersion - 2 * np.log(unit) * np.eye(1, dispersion.shape[1])
        return replace(self, y=self.y / unit, dispersion=dispersion)

    @property
    def by_row(self) -> bool:
        return self.model.by_row or self.dispersion is not None

    @property
    def has_scale(self) -> bool:
        """Whether the rows share a precision, whose scale ends α."""
        return bool(self.model.family.precision_name) and self.dispersion is None

    @property
    def has_signed_scale(self) -> bool:
        return self.has_scale and self.model.family.signed_scale

    @cached_property
    def parts(self) -> Parts:
        zero, dispersion = (
            0 if s is None else s.shape[1] - 1 for s in (self.zero, self.dispersion)
        )
        a, b, c = np.cumsum(
            [len(self.model.family.free_extras()), zero, dispersion + self.has_scale]
        ).tolist()
        return Parts(slice(0, a), slice(a, b), slice(b, c))

    @property
    def n_parameters(self) -> int:
        return int(self.parts.dispersion.stop)

    def start(self, eta: Floats) -> Floats:
        """α, for rows whose linear predictor is about `eta`."""
        family, alpha = self.model.family, np.empty(self.n_parameters)
        alpha[self.parts.extras] = family.free_extras()
        if self.zero is not None:  # the family itself may account for half of the zeros
            share = np.average(self.y == 0, weights=self.weights) / (1 if family.positive else 2)
            alpha[self.parts.zero] = _nearest(self.zero, logit(share))
        if family.precision_name:
            own = (self.trials > 0) & ((self.y != 0) | (self.zero is None))
            means = self.trials * self.model.link.inverse(eta)
            precision = family.starting_precision(self.y[own], means[own])
            alpha[self.parts.dispersion] = (
                family.scale_at(precision)
                if self.dispersion is None
                else _nearest(self.dispersion, -np.log(precision))
            )
        return alpha

    @cached_property
    def cells(self) -> tuple[Floats, Floats]:
        """y and the trials as the likelihood takes them: times the weight, where rows add up."""
        if self.by_row:
            return np.array(self.y), np.array(self.trials)
        return self.weights * self.y, self.weights * self.trials

    @cached_property
    def constant(self) -> float:
        return float(np.sum(self.weights * self.model.constants(self.y, self.trials)))

    @cached_property
    def tally(self) -> tuple[Floats, Floats]:
        """See `Family.tally`. Rows with parameters of their own do not pool."""
        if self.by_row:
            return self.y, self.weights
        return self.model.family.tally(self.y, self.weights)

    @cached_property
    def _largest_precision(self) -> float:
        """Under a link, a Gaussian y keeps its units."""
        family = self.model.family
        unit = float(np.mean(self.y**2)) if family.linear and not self.model.linear else 1.0
        return family.largest_precision / unit

    def excess(self, precision: ByRow) -> ByRow:
        """A penalty on each row, which gives even a perfect fit a maximum. Below the family's
        largest precision it is negligible."""
        return (precision / self._largest_precision) ** 2 / 4

    def tables(self, alphas: Floats) -> tuple[Floats, Floats]:
        """For a stack of α: the `table` and the `normalizer` of each `Densities`."""
        family = self.model.family
        if self.by_row or family.extras:
            each = [Densities(self, alpha) for alpha in alphas]
            return np.array([d.table for d in each]), np.array([d.normalizer for d in each])
        tables, (y, counts) = np.zeros((len(alphas), 2, 1)), self.tally
        if not self.has_scale:
            return tables, np.zeros(len(alphas))
        precisions = family.precision_at(alphas)[0]
        tables[:, 0] = np.log(precisions)
        values = family.normalizers(y, precisions)[0] - self.excess(precisions)
        return tables, np.sum(values * counts, axis=1)


def _nearest(side: Floats, value: float) -> Floats:
    return np.linalg.lstsq(side[:, 1:], value - side[:, 0])[0]


class Densities:
    """The observations at one α."""

    def __init__(self, observations: Observations, alpha: Floats) -> None:
        self.observations, self.alpha = observations, alpha
        parts, family = observations.parts, observations.model.family
        precision: ByRow = 1.0
        zero: Floats | None = None
        # How α moves the parameters of the rows: its part, the place of the parameter among the
        # model's `moving` ones, and the derivatives, (p, n) or (p, 1).
        self._moves: list[tuple[slice, int, Floats]] = []
        if family.extras:
            extras, slopes = family.extras_at(alpha[parts.extras])
            family = replace(family, extras=tuple(extras.tolist()))
            moved = family.extra_slopes(observations.y, slopes)
            self._moves += [(parts.extras, *pair) for pair in moved.items()]
        if (side := observations.zero) is not None:
            zero = side_values(side, alpha[parts.zero])
            self._moves.append((parts.zero, -1, side.T[1:]))
        if (side := observations.dispersion) is not None:
            logs = side_values(side, alpha[parts.dispersion])
            precision = np.exp(-np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))
            self._moves.append((parts.dispersion, 0, -side.T[1:]))
        elif observations.has_scale:
            precision, slope = family.precision_at(alpha[-1])
            self._moves.append((parts.dispersion, 0, np.array([[slope]])))
        counts = observations.weights if observations.by_row else 1.0
        self.model = replace(
            observations.model, family=family, precision=precision, zero=zero, counts=counts
        )
        self.table = self.model.table(observations.y)
        y, counts = observations.tally
        self._normalizers = counts * self._normalizers_of(y)
        self.normalizer = float(self._normalizers[0].sum())  # what depends on α, but not on η

    def _normalizers_of(self, y: Floats) -> Floats:
        found = self.model.normalizers(y)
        if self.model.family.precision_name:
            found[:2] -= np.outer([1.0, 2.0], self.observations.excess(self.model.precision))
        return found

    @property
    def constant(self) -> float:
        """The part of the log-likelihood that η does not touch."""
        return self.observations.constant + self.normalizer

    def terms(self, eta: Floats) -> Floats:
        """Each row's log-likelihood less `constant`, its score and its weight."""
        return self.model.terms(*self.observations.cells, eta, self.table)

    def weight_slopes(self, eta: Floats, weights: Floats) -> Floats:
        return self.model.weight_slopes(*self.observations.cells, eta, weights, self.table)

    def slopes(self, eta: Floats) -> Floats:
        return self.model.slopes(*self.observations.cells, eta, self.table)

    def score(self, slopes: Floats) -> Floats:
        """In α, from the derivatives of the rows' or cells' values in each of their parameters."""
        score = np.zeros(len(self.alpha))
        for part, place, moves in self._moves:
            for own in (slopes[place], self._normalizers[1:][place]):
                score[part] += moves @ own if moves.shape[1] > 1 else moves[:, 0] * own.sum()
        return score

    def information(self, slopes: Floats) -> Floats:
        """About α, from the squares of the rows' scores. `slopes` are those of their values."""
        given = self.observations
        single = slopes / given.weights + self._normalizers_of(given.y)[1:]
        scores = np.zeros((len(self.alpha), len(given.y)))
        for part, place, moves in self._moves:
            scores[part] += moves * single[place]
        return (scores * given.weights) @ scores.T

    @property
    def safe_steps(self) -> Floats:
        """A signed scale moves by no more than its size, and a logarithm by one."""
        steps = np.ones(len(self.alpha))
        if self.observations.has_signed_scale:
            steps[-1] = abs(self.alpha[-1]) + 1e-100
        return steps

    def log_dispersion(self) -> tuple[Floats, Floats]:
        """That which the rows share, or else zero; and its slopes in α. Each has one row."""
        slopes = np.zeros((1, len(self.alpha)))
        if not self.observations.has_scale:
            return np.zeros(1), slopes
        slopes[0, -1] = -self._moves[-1][2].item()
        return -np.log(np.atleast_1d(self.model.precision)), slopes
