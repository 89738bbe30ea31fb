"""Maximum likelihood for a GLMM with one grouping factor, by adaptive quadrature."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from skmixed.core.rows import Term
from skmixed.core.typing import Floats, Ints
from skmixed.latent.ascent import Box, ascend, positive_definite, score_slope
from skmixed.latent.cells import Cells
from skmixed.latent.integrators.quadrature import grouped
from skmixed.latent.integrators.quadrature.grouped import Model

_TOLERANCE = 1e-8  # of the gain that a Newton step still promises
_VALUE_TOLERANCE = 5e-3  # of the log-likelihood, between two rules
_MOST_ROUNDS = 20
_NEWTON_REACH = 1e-3  # a smaller move of the peak is left to the final Newton steps
_BOUNDARY_LOSS = 1e-6  # what setting a parameter to zero may cost


@dataclass(frozen=True)
class Maximum:
    model: Model
    psi: Floats
    # Of θ, population[entries], and the log precision if there is one. A variance of zero has
    # zeros here, and an infinite precision has NaN.
    covariance: Floats
    log_likelihood: float
    n_iter: int
    converged: bool
    error: float  # how far the finest rule moved the log-likelihood, if it did not settle

    @property
    def theta(self) -> Floats:
        return self.psi[: len(self.model.cells.columns)]

    @property
    def population(self) -> Floats:
        """The covariance of a group's effects."""
        factor = grouped.effect_factor(self.model, self.psi)
        return factor @ factor.T

    @property
    def entries(self) -> tuple[Ints, Ints]:
        """The rows and columns of the free entries in its lower triangle."""
        return self.model.entries[0], self.model.entries[1]

    @property
    def precision(self) -> float:
        return float(grouped.precision_of(self.model, self.psi))

    @property
    def singular(self) -> bool:
        diagonal = np.diag(grouped.effect_factor(self.model, self.psi))
        return bool(self.model.q and not diagonal.all())

    @property
    def n_parameters(self) -> int:
        return len(self.psi)

    @property
    def n_nodes(self) -> int:
        return grouped.n_nodes(self.model)


def maximize(cells: Cells, term: Term, theta: Floats) -> Maximum:
    """From the pooled fit's coefficients. The cells' groups are the term's levels."""
    model = grouped.term_model(cells, term)
    psi, n_iter, error = grouped.starting_point(model, theta), 0, 0.0
    # With many groups an error in the log-likelihood adds up long before it moves the peak.
    tolerance = 0.01 * max(1.0, model.modes.shape[1] / 500)
    # On too coarse a rule the search wanders, so the rule is checked after every few steps.
    for _ in range(_MOST_ROUNDS):
        objective, box = partial(grouped.evaluate, model), Box.unbounded(len(psi))
        steps = len(psi) + 8
        ascent = ascend(objective, psi, box, _TOLERANCE, refresh=steps, most=steps)
        psi, n_iter = ascent.parameters, n_iter + ascent.n_iter
        if finer := grouped.finer_rule(model, psi, tolerance, 0.01):
            model, error = finer
            # Each group holds about one unit of information, so this is about the peak's move.
            move = np.linalg.norm(grouped.evaluate(model, psi).score) / model.modes.shape[1]
            if ascent.converged and move < _NEWTON_REACH:
                break
        elif ascent.converged or ascent.n_iter < steps:
            break
    psi = _onto_boundary(model, psi)
    value, score, _ = grouped.evaluate(model, psi)
    covariance = _inverse_information(model, psi, score)
    for _ in range(3):  # full Newton steps, so that the result does not depend on the path
        step = covariance @ score * (psi != 0)
        if not 1e-9 < np.abs(step).max(initial=0) < 0.3:
            break
        moved = grouped.evaluate(model, psi + step)
        if not moved.score @ covariance @ moved.score < score @ covariance @ score:
            break
        psi, (value, score, _) = psi + step, moved
    converged = bool(score @ covariance @ score < 1e-3)
    value, error = _settled_value(model, psi, value, error)
    return Maximum(model, psi, _reported(model, psi, covariance), value, n_iter, converged, error)


def _settled_value(model: Model, psi: Floats, value: float, error: float) -> tuple[float, float]:
    """The log-likelihood by finer rules, and its last change if that is not negligible."""
    for rung in grouped.node_ladder(model):
        if rung > grouped.n_nodes(model):
            finer = grouped.log_likelihoods(grouped.with_nodes(model, rung), psi[None], 1e-4)[0]
            value, error = finer, abs(finer - value)
            if error < _VALUE_TOLERANCE:
                return value, 0.0
    return value, error


def _onto_boundary(model: Model, psi: Floats) -> Floats:
    """Set to zero each row of L, diagonal entry and signed scale that the search left near it."""
    k, (rows, columns) = len(model.cells.columns), model.entries
    candidates = [k + np.flatnonzero(rows == a) for a in range(model.q)]
    candidates += list(k + np.flatnonzero(rows == columns)[1:, None])
    candidates += [np.array([len(psi) - 1])] * model.cells.family.signed_scale
    if not (near := [places for places in candidates if np.abs(psi[places]).max() < 0.05]):
        return psi
    best = grouped.evaluate(model, psi).value
    for places in near:
        moved = psi.copy()
        moved[places] = 0.0
        if grouped.evaluate(model, moved).value > best - _BOUNDARY_LOSS:
            psi = moved
    return psi


def _inverse_information(model: Model, psi: Floats, score: Floats) -> Floats:
    k = len(model.cells.columns)
    steps = 1e-4 * np.r_[np.ones(k), np.clip(np.abs(psi[k:]), 0.01, 1.0)]
    slope = score_slope(partial(grouped.evaluate, model), psi, steps, score)
    # Below a zero on L's diagonal, a rotation changes nothing. The ridge pins it.
    ridge = np.diag(np.r_[np.zeros(k), np.full(len(psi) - k, 1e-4)])
    return np.linalg.inv(positive_definite(slope + ridge))


def _reported(model: Model, psi: Floats, covariance: Floats) -> Floats:
    """By the delta method, from L to L L' and from the scale to the log precision."""
    k, (rows, columns), jacobian = len(model.cells.columns), model.entries, np.eye(len(psi))
    factor, own = grouped.effect_factor(model, psi), slice(k, k + len(rows))
    # ∂(L L')[i, j] / ∂L[a, b] = [i = a] L[j, b] + [j = a] L[i, b]
    jacobian[own, own] = (rows[:, None] == rows) * factor[np.ix_(columns, columns)]
    jacobian[own, own] += (columns[:, None] == rows) * factor[np.ix_(rows, columns)]
    if grouped.has_scale(model):
        jacobian[-1, -1] = model.cells.family.precision_at(psi[-1])[1] or np.nan
    return jacobian @ covariance @ jacobian.T
