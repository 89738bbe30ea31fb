"""The effects given the parameters: their joint mode by Newton's method, and their mean."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from skmixed.core.rules import gauss_hermite, trapezoid
from skmixed.core.typing import Floats
from skmixed.latent.solver.system import Loadings, System

# Each row's log-likelihood, score and weight, (3, n), from its η.
RowTerms = Callable[[Floats], Floats]

_MOST_STEPS = 100
# Of the change in any η. A safe step is taken whatever rounding does to the value.
_LONGEST_STEP, _SAFE_STEP = 5.0, 1e-3
# Below this, Newton's steps shrink quadratically, so one that does not halve is rounding error.
_QUADRATIC = 1e-6
# Of the distance from the last mode: the search need be no more precise, as the next point will
# move it as far again.
_RELATIVE_TOLERANCE = 1e-4
_MEAN_TOLERANCE = 1e-2  # in η, of the posterior means, which are approximate anyway


class Mode(NamedTuple):
    effects: Floats  # (1, N) u
    eta: Floats
    value: float  # of the rows and of u's prior
    terms: Floats  # (3, n) the rows' log-likelihoods, scores and weights
    system: System

    @property
    def scores(self) -> Floats:
        return self.terms[1]

    @property
    def weights(self) -> Floats:
        return self.terms[2]


def _factored(loadings: Loadings, weights: Floats) -> System:
    """Away from the mode, convex rows can leave H indefinite. They then count for nothing."""
    try:
        return loadings.system(weights)
    except np.linalg.LinAlgError:
        if not weights.min() < 0:
            raise
        return loadings.system(np.maximum(weights, 0.0))


def find_mode(
    loadings: Loadings,
    terms: RowTerms,
    base: Floats,
    near: Mode | None,
    tolerance: float = 1e-10,
) -> Mode:
    """Of η = base + ZΛu, until a step would change no η by more than `tolerance`. `near` is the
    mode at other parameters, and the farther it turns out to be, the less precision is needed."""

    def evaluate(effects: Floats) -> tuple[Floats, Floats, float]:
        found = terms(eta := loadings.to_rows(effects, base[None].copy())[0])
        white = loadings.whitened(effects)
        return eta, found, float(found[0].sum() - np.vdot(white, white) / 2)

    effects: Floats = np.zeros((1, loadings.n_effects))
    if near is not None:  # the mode of the quadratic that approximated the rows there
        system = (
            near.system if near.system.loadings is loadings else _factored(loadings, near.weights)
        )
        working = near.scores + cast(Floats, system.weights) * (near.eta - base)
        effects = system.solve(loadings.to_effects(working[None]))
    eta, found, value = evaluate(effects)
    if near is not None:
        tolerance = max(tolerance, _RELATIVE_TOLERANCE * min(np.abs(eta - near.eta).max(), 1.0))
    length = np.inf
    for _ in range(_MOST_STEPS):
        system = _factored(loadings, weights := found[2])
        step = system.solve(loadings.to_effects(found[1:2]) - loadings.prior_times(effects))
        before, length = length, np.abs(loadings.to_rows(step)).max()
        if length <= max(tolerance, system.rounding) or before / 2 < length < _QUADRATIC:
            if system.weights is not weights:
                break  # a saddle
            return Mode(effects + step, eta, value, found, system)
        step *= min(1.0, _LONGEST_STEP / length)
        for _ in range(30):
            trial = evaluate(effects + step)
            if trial[2] >= value - 1e-12 * abs(value) or length < _SAFE_STEP:
                break
            step /= 2
        effects, (eta, found, value) = effects + step, trial
    raise np.linalg.LinAlgError("The modes of the effects were not found.")


def _averaging_rule(spread: float) -> tuple[Floats, Floats]:
    """For a function that turns within one unit of η, under a normal of this spread."""
    return gauss_hermite(7) if spread < 1.5 else trapezoid(5.0, min(2 * int(4 * spread) + 7, 101))


def posterior_means(
    mode: Mode, terms: RowTerms, base: Floats, variances: Floats, exponential: bool
) -> Floats:
    """The centre, (N,), of a normal with the variances at the mode, under which the expected
    score of the effects is zero, as it is under their posterior. Expected counts then add up,
    which for rare events they do neither at the mode nor under a normal centred there.

    `exponential` says that the score is linear in e^η, whose mean is known exactly.
    """
    spread = np.sqrt(np.maximum(variances, 0.0))
    nodes, shares = _averaging_rule(spread.max())

    def averaged(eta: Floats) -> Floats:
        if exponential:
            return terms(eta + spread**2 / 2)
        total = np.zeros((3, len(eta)))
        for node, share in zip(nodes, shares, strict=True):
            total += share * terms(eta + node * spread)
        return total

    try:
        return find_mode(mode.system.loadings, averaged, base, mode, _MEAN_TOLERANCE).effects[0]
    except np.linalg.LinAlgError:  # variances in the hundreds, of which the fit warns
        return mode.effects[0]
