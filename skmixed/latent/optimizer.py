"""The optimiser of every integrator. It moves free parameters, and a positive semidefinite Σ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from skmixed.core.typing import Floats
from skmixed.latent.covariances import Covariances
from skmixed.latent.information import FLOOR, Metric

_MOST_ITERATIONS, _MOST_PROJECTIONS, _MOST_SHORTENINGS = 200, 500, 25
_LEAST_CURVATURE = 0.02  # of the predicted one: a secant with less is not trusted
# A search that is still going after the first number of steps is taken to creep. Then one step in
# so many is extended; the others let the well-determined directions settle again.
_PATIENCE, _EXTEND_EVERY, _MOST_DOUBLINGS = 20, 3, 20
_STEADY = 0.3  # the largest relative change of the information along a step that gives a secant


class State(ABC):
    """An integrator's likelihood at one point. All but the value is computed on first use."""

    parameters: Floats  # the free ones, then the entries of Σ
    value: float
    rounding: float  # about how far the value may be off
    # Where the score is not quite the value's derivative: the loss that the score may overrule.
    slack: float = 0.0
    # The secants that correct `information`, and the least and most share left of a failed step.
    memory: ClassVar[int] = 6
    shortening: ClassVar[tuple[float, float]] = (0.15, 0.5)

    @property
    @abstractmethod
    def score(self) -> Floats: ...

    @property
    @abstractmethod
    def information(self) -> Floats:
        """An approximation that is positive semidefinite."""

    @property
    def metric(self) -> Metric:
        """Of Σ, if its entries are among the parameters."""
        raise NotImplementedError

    @property
    def limits(self) -> Floats | None:
        """Rows g, for each of which a step must keep |g·step| ≤ 1."""
        return None

    @abstractmethod
    def moved(self, parameters: Floats) -> Self:
        """Raises LinAlgError where the likelihood cannot be computed."""


AnyState = TypeVar("AnyState", bound=State)


class Peak(NamedTuple, Generic[AnyState]):
    state: AnyState
    n_iter: int
    converged: bool


def tolerance_for(n_rows: float) -> float:
    """Of the gain that is left. At 1e-5, an estimate is within 0.005 standard errors."""
    return float(np.clip(1e-15 * n_rows**2, 1e-13, 1e-5))


def floored_information(state: State, covariances: Covariances) -> Floats:
    if not len(covariances):
        return state.information
    information, free = state.information.copy(), len(state.parameters) - len(covariances)
    whiten = covariances.congruence(state.metric.whiten)
    information[free:, free:] += FLOOR * (whiten.T * covariances.multiplicity) @ whiten
    return information


def _best_feasible(state: State, covariances: Covariances, information: Floats) -> Floats:
    """The maximum of the quadratic model over positive semidefinite Σ, by the alternating
    direction method of multipliers, in coordinates in which that is well conditioned."""
    if not len(covariances):
        return state.parameters + np.linalg.solve(information, state.score)
    free = len(state.parameters) - len(covariances)
    lengths = np.sqrt(covariances.multiplicity)  # with these, distance is the Frobenius norm
    back = np.diag(1 / np.sqrt(information.diagonal() + 1e-300))
    back[free:, free:] = covariances.congruence(state.metric.color) / lengths
    curvature, score = back.T @ information @ back, back.T @ state.score
    curvature += 1e-12 * np.eye(len(score))  # under separation, θ's part is singular
    here = lengths * (covariances.congruence(state.metric.whiten) @ state.parameters[free:])

    def project(entries: Floats) -> Floats:
        return lengths * covariances.project(entries / lengths)

    step = np.linalg.solve(curvature, score)
    wanted = here + step[free:]
    inside = project(wanted)
    if np.abs(inside - wanted).max(initial=0.0) > 1e-13 * (1 + np.abs(wanted).max(initial=0.0)):
        sizes = np.abs(np.linalg.eigvalsh(curvature[free:, free:]))
        pull = np.sqrt(sizes.max() * max(sizes.min(), 1e-4 * sizes.max()))
        penalty = np.r_[np.zeros(free), np.full(len(here), pull)]
        inverse = np.linalg.inv(curvature + np.diag(penalty))
        base, response = inverse @ score, pull * inverse[:, free:]
        # Exact if this is the maximum already, so that little is left to do near it.
        inside, excess = here, score[free:] / pull
        for _ in range(_MOST_PROJECTIONS):
            step = base + response @ (inside - here - excess)
            wanted, before = here + step[free:] + excess, inside
            inside = project(wanted)
            change = np.abs(wanted - inside - excess).max() + np.abs(inside - before).max()
            excess = wanted - inside
            if change <= 1e-3 * np.abs(inside - here).max() + 1e-12:
                break
    target = back @ np.concatenate([step[:free], inside])
    target[:free] += state.parameters[:free]
    return target


def _within_limits(state: State, covariances: Covariances, information: Floats) -> Floats:
    """The best target, with each limit that it would pass held by a penalty (Levenberg)."""
    target, limits = _best_feasible(state, covariances, information), state.limits
    if limits is None:
        return target
    for _ in range(2 * len(limits)):
        reaches = np.abs(limits @ (target - state.parameters))
        if reaches.max() <= 1:
            return target
        limit, scales = limits[reaches.argmax()], np.sqrt(information.diagonal())
        give = (
            limit / scales @ np.linalg.solve(information / np.outer(scales, scales), limit / scales)
        )
        information = information + (1.05 * reaches.max() - 1) / give * np.outer(limit, limit)
        target = _best_feasible(state, covariances, information)
    step = target - state.parameters
    return state.parameters + step / max(np.abs(limits @ step).max(), 1.0)


def _corrected(information: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates, from those steps along which the likelihood was concave."""
    for step, fall in secants:
        expected = information @ step
        if step @ fall > _LEAST_CURVATURE * (predicted := step @ expected) > 0:
            information = information + np.outer(fall, fall / (step @ fall))
            information -= np.outer(expected, expected / predicted)
    return information


def _tried(state: AnyState, parameters: Floats) -> AnyState | None:
    try:
        with np.errstate(all="ignore"):  # a step that overflows fails like any other
            return state.moved(parameters)
    except np.linalg.LinAlgError:
        return None


def _search(state: AnyState, target: Floats, slope: float) -> AnyState | None:
    """The first point toward the target that is no worse."""
    step, share = target - state.parameters, 1.0
    for _ in range(_MOST_SHORTENINGS):
        moved = _tried(state, target if share == 1 else state.parameters + share * step)
        gain = -np.inf if moved is None else moved.value - state.value
        if gain > -10 * state.rounding:
            return moved
        if moved is not None and gain > -state.slack and (state.score + moved.score) @ step > 0:
            return moved
        parabola = slope * share / (2 * (slope * share - gain)) if np.isfinite(gain) else 0.0
        share *= min(max(parabola, state.shortening[0]), state.shortening[1])
    return None


def _extended(start: State, state: AnyState, covariances: Covariances) -> AnyState:
    """Double the step while that gains. A singular Σ that has to turn needs this: the likelihood
    is convex in the turn, which no information matrix can say, so its steps are far too short."""
    free = len(state.parameters) - len(covariances)
    for _ in range(_MOST_DOUBLINGS):
        target = 2 * state.parameters - start.parameters
        target[free:] = covariances.project(target[free:])
        moved = _tried(state, target)
        if moved is None or not moved.value > state.value + 10 * state.rounding + state.slack:
            break
        state = moved
    return state


def maximize(
    state: AnyState,
    covariances: Covariances,
    tolerance: float,
    on_iteration: Callable[[], object],
    most: int = _MOST_ITERATIONS,
) -> Peak[AnyState]:
    """Stop when a step promises a gain under `tolerance`, or under what rounding hides."""
    secants: list[tuple[Floats, Floats]] = []
    information = floored_information(state, covariances)
    for n_iter in range(1, most + 1):
        on_iteration()
        target = _within_limits(state, covariances, _corrected(information, secants))
        slope = float(state.score @ (target - state.parameters))
        if abs(slope) / 2 < max(tolerance, min(100 * state.rounding**2, 1e-2)):
            return Peak(state, n_iter, True)
        moved = _search(state, target, slope) if slope > 0 else None
        if moved is None:
            if not secants:
                return Peak(state, n_iter, abs(slope) < 1e-3)
            secants = []
            continue
        if n_iter > _PATIENCE and not n_iter % _EXTEND_EVERY and len(covariances):
            moved = _extended(state, moved, covariances)
        step, fall = moved.parameters - state.parameters, state.score - moved.score
        state, before, information = moved, information, floored_information(moved, covariances)
        # A secant tells of the curvature here only if that changed little along the step.
        change = (information - before) @ step
        steady = abs(step @ change) < _STEADY * (step @ information @ step)
        secants = [*secants, (step, fall + change / 2)] if steady else []
        del secants[: max(len(secants) - state.memory, 0)]
    return Peak(state, most, abs(slope) < 1e-5)
