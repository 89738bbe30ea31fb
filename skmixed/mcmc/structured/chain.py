"""The sweep: each nest in turn, jointly with θ and σe² (Papaspiliopoulos, Roberts and Zanella).

A nest's covariances move with its effects, θ and σe² integrated out, by elliptical slice steps
about a fitted t distribution (Nishihara, Murray and Adams). The rest is then drawn exactly.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.typing import Floats, Ints
from skmixed.mcmc.structured.covariance import CovariancePrior, fill_factor, wishart_rate
from skmixed.mcmc.structured.layout import EFFECTS, ENTRIES, PARAMETERS, SIZE, TERM, Layout
from skmixed.mcmc.structured.moments import Sums, add_draw
from skmixed.mcmc.structured.nest import (
    Work,
    draw_effects,
    eliminate,
    make_work,
    subtract_others,
)

_T_FREEDOM = 6.0
_MOST_SHRINKS = 100
# A new chain's effects are zero. Crossed ones get this many sweeps before the covariances see them.
_SETTLING_SWEEPS = 5


class Model(NamedTuple):
    layout: Layout
    prior: CovariancePrior
    shape: float  # of 1/σe²'s gamma posterior, were all effects integrated out


class Ellipses(NamedTuple):
    """The t distributions, one a nest. Each array is padded to the largest nest."""

    sizes: Ints  # (N,) covariance parameters
    members: Ints  # (N, m) their places among all the parameters
    centers: Floats  # (N, m)
    roots: Floats  # (N, m, m) lower triangular
    n_steps: Ints  # (N,) in each sweep


class State(NamedTuple):
    parameters: Floats  # of the covariances
    factors: Floats  # their Λs
    effects: Floats
    rates: Floats  # what each term adds to the rate of 1/σe²
    theta: Floats


@step
def _log_density(
    model: Model, nest: int, state: State, work: Work, shape: float
) -> tuple[float, float]:
    """Of the nest's covariance parameters, and the rate of 1/σe² given them."""
    layout, prior, terms, k = model.layout, model.prior, model.layout.terms, len(state.theta)
    density = 0.0
    for s in range(layout.nests[nest], layout.nests[nest + 1]):
        t = layout.stages[s, TERM]
        q, place, entry = terms[t, SIZE], terms[t, PARAMETERS], terms[t, ENTRIES]
        density += fill_factor(
            prior, layout.first_in_block, q, state.parameters, place, state.factors, entry
        )
        state.rates[t] = wishart_rate(prior, q, state.factors, entry, work.levels)
    density += eliminate(layout, nest, state.factors, work)
    cholesky(work.top, k)
    squares = work.top[k, k]
    for j in range(k):
        squares -= work.top[k, j] ** 2
        density -= math.log(work.top[j, j])
    rate = prior.residual_rate + max(squares, 1e-15 * work.fixed[k, k]) / 2.0
    for t in range(len(state.rates)):
        rate += state.rates[t]
    return density - shape * math.log(rate), rate


@step
def _move_covariances(
    model: Model,
    ellipses: Ellipses,
    nest: int,
    n_steps: int,
    state: State,
    work: Work,
    shape: float,
    axes: Floats,
    rng: np.random.Generator,
) -> float:
    """Leaves the factor of the accepted point in `work`, and returns its rate of 1/σe²."""
    m, members, centers, roots = (
        ellipses.sizes[nest],
        ellipses.members,
        ellipses.centers,
        ellipses.roots,
    )
    parameters, power, distance = state.parameters, (m + _T_FREEDOM) / 2.0, 0.0
    for i in range(m):  # whitened: axes[0] is the current point, and axes[2] the candidate
        value = parameters[members[nest, i]] - centers[nest, i]
        for j in range(i):
            value -= roots[nest, i, j] * axes[2, j]
        axes[2, i] = value / roots[nest, i, i]
        distance += axes[2, i] ** 2
    # The first pass only evaluates the current point.
    level, angle, low, high, rate = -np.inf, 0.0, 0.0, 0.0, 0.0
    for remaining in range(n_steps, -1, -1):
        for shrinks in range(_MOST_SHRINKS + 1):
            if remaining < n_steps:
                cosine, sine, distance = math.cos(angle), math.sin(angle), 0.0
                for i in range(m):
                    axes[2, i] = axes[0, i] * cosine + axes[1, i] * sine
                    distance += axes[2, i] ** 2
                    value = centers[nest, i]
                    for j in range(i + 1):
                        value += roots[nest, i, j] * axes[2, j]
                    parameters[members[nest, i]] = value
            density, rate = _log_density(model, nest, state, work, shape)
            density += power * math.log(_T_FREEDOM + distance)  # over the t's own density
            if density >= level or remaining == n_steps:
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random() if shrinks + 1 < _MOST_SHRINKS else 0.0
        if remaining:
            level = density - rng.standard_exponential()
            spread = math.sqrt((_T_FREEDOM + distance) / (2.0 * rng.standard_gamma(power)))
            for i in range(m):
                axes[0, i], axes[1, i] = axes[2, i], spread * rng.standard_normal()
            angle = 2.0 * math.pi * rng.random()
            low, high = angle - 2.0 * math.pi, angle
            angle = low + (high - low) * rng.random()
    return rate


@kernel
def _sweep(
    model: Model,
    ellipses: Ellipses,
    state: State,
    work: Work,
    sums: Sums,
    n_settling: int,
    counting: bool,
    rng: np.random.Generator,
    draws: Floats,
) -> None:
    layout, theta, k = model.layout, state.theta, len(state.theta)
    terms, n_nests = layout.terms, len(layout.nests) - 1
    axes, variance = np.empty((3, ellipses.members.shape[1])), 0.0
    for sweep in range(len(draws)):
        for nest in range(n_nests):
            first, last = layout.nests[nest], layout.nests[nest + 1]
            n_outside = terms[-1, EFFECTS]
            for s in range(first, last):
                t = layout.stages[s, TERM]
                n_outside -= terms[t + 1, EFFECTS] - terms[t, EFFECTS]
            if n_outside:
                subtract_others(layout, nest, state.effects, work)
            shape = model.shape + n_outside / 2.0
            n_steps = 0 if sweep < n_settling else ellipses.n_steps[nest]
            rate = _move_covariances(model, ellipses, nest, n_steps, state, work, shape, axes, rng)
            variance = rate / max(rng.standard_gamma(shape), 1e-30)
            sigma = math.sqrt(variance)
            for j in range(k):
                theta[j] = work.top[k, j] + sigma * rng.standard_normal()
            solve_upper(work.top, theta, k)
            for s in range(last - 1, first - 1, -1):
                squares = draw_effects(
                    layout, s, last, state.factors, theta, sigma, state.effects, work, rng
                )
                state.rates[layout.stages[s, TERM]] += squares / 2.0
        if counting:
            add_draw(sums, theta, state.effects)
        for j in range(k):
            draws[sweep, j] = theta[j]
        draws[sweep, k] = variance
        for j in range(len(state.factors)):
            draws[sweep, k + 1 + j] = state.factors[j]
        for j in range(len(state.parameters)):
            draws[sweep, k + 1 + len(state.factors) + j] = state.parameters[j]


class StructuredChain:
    """A draw is (θ, σe², the entries of each Λ, the covariance parameters)."""

    def __init__(
        self, model: Model, ellipses: Ellipses, starts: Floats, sums: Sums, rng: np.random.Generator
    ) -> None:
        """It begins at one row of `starts`, a stack of covariance parameters, and at `sums`."""
        layout = model.layout
        totals, k, n_nests = layout.terms[-1], len(layout.fixed) - 1, len(layout.nests) - 1
        self.model, self.ellipses, self.rng, self._work = model, ellipses, rng, make_work(layout)
        self.width = k + 1 + totals[ENTRIES] + totals[PARAMETERS]
        sizes = totals[ENTRIES], totals[EFFECTS], len(layout.terms) - 1, k
        self.state = State(starts[rng.integers(len(starts))].copy(), *map(np.zeros, sizes))
        self.sums = copy.deepcopy(sums)
        self._n_settling = _SETTLING_SWEEPS if n_nests > 1 else 0

    def advance(self, draws: Floats, warmup: bool) -> None:
        given = self.model, self.ellipses, self.state, self._work, self.sums
        _sweep(*given, self._n_settling, not warmup, self.rng, draws)
        self._n_settling = max(self._n_settling - len(draws), 0)
