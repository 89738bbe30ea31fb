"""The sweep: each nest in turn, jointly with θ and σe² (Papaspiliopoulos, Roberts and Zanella).

A nest's covariances move with its effects, θ and σe² integrated out, and the rest is then drawn
exactly. Both kinds of move use a t distribution fitted to the posterior. A jump is an independence
Metropolis step from it, and costs one evaluation. An elliptical slice step about it (Nishihara,
Murray and Adams) costs two or three, but always moves, however poorly the t fits.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from skmixed.compiled.decorators import kernel, step
from skmixed.compiled.linalg import cholesky, solve_upper
from skmixed.core.typing import Floats, Ints
from skmixed.methods.smcmc.structured.covariance import CovariancePrior, fill_factor, wishart_rate
from skmixed.methods.smcmc.structured.layout import EFFECTS, ENTRIES, PARAMETERS, SIZE, TERM, Layout
from skmixed.methods.smcmc.structured.moments import Sums, add_draw
from skmixed.methods.smcmc.structured.nest import (
    Work,
    draw_effects,
    eliminate,
    make_work,
    subtract_others,
)

_T_FREEDOM = 6.0  # tails heavier than the posterior's, so that a jump can leave them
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
    jump_shares: Floats  # (N,) the chance that a step is a jump


class State(NamedTuple):
    parameters: Floats  # of the covariances
    factors: Floats  # their Λs
    effects: Floats
    rates: Floats  # what each term adds to the rate of 1/σe²
    theta: Floats
    axes: Floats  # (2, m) of a step's ellipse: the current point, and a draw from the t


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
def _whiten(ellipses: Ellipses, nest: int, parameters: Floats, point: Floats) -> float:
    """point ← the nest's parameters in the t's standard coordinates. Returns |point|²."""
    distance = 0.0
    for i in range(ellipses.sizes[nest]):
        value = parameters[ellipses.members[nest, i]] - ellipses.centers[nest, i]
        for j in range(i):
            value -= ellipses.roots[nest, i, j] * point[j]
        point[i] = value / ellipses.roots[nest, i, i]
        distance += point[i] ** 2
    return distance


@step
def _place(ellipses: Ellipses, nest: int, axes: Floats, angle: float, parameters: Floats) -> float:
    """Set the parameters to the point at this angle of the ellipse. Returns |point|²."""
    cosine, sine, distance = math.cos(angle), math.sin(angle), 0.0
    for i in range(ellipses.sizes[nest]):
        value = ellipses.centers[nest, i]
        for j in range(i + 1):
            value += ellipses.roots[nest, i, j] * (axes[0, j] * cosine + axes[1, j] * sine)
        parameters[ellipses.members[nest, i]] = value
        distance += (axes[0, i] * cosine + axes[1, i] * sine) ** 2
    return distance


@step
def _move_covariances(
    model: Model,
    ellipses: Ellipses,
    nest: int,
    n_steps: int,
    state: State,
    work: Work,
    shape: float,
    density: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Leaves the factor of the last point in `work`, and returns its `_log_density`.

    `density` is that of the current point, or NaN if it is not known.
    """
    m, axes, rate, factored = ellipses.sizes[nest], state.axes, 0.0, False
    power = (m + _T_FREEDOM) / 2.0  # the t's log density is −power·log(freedom + distance)
    if math.isnan(density):
        (density, rate), factored = _log_density(model, nest, state, work, shape), True
    for _ in range(n_steps):
        distance = _whiten(ellipses, nest, state.parameters, axes[0])
        level = density + power * math.log(_T_FREEDOM + distance) - rng.standard_exponential()
        # The t is a scale mixture of normals. A slice step draws the scale given the point.
        jump = rng.random() < ellipses.jump_shares[nest]
        mixing = 2.0 * rng.standard_gamma(_T_FREEDOM / 2.0 if jump else power)
        spread = math.sqrt((_T_FREEDOM + (0.0 if jump else distance)) / mixing)
        for i in range(m):
            axes[1, i] = spread * rng.standard_normal()
        high = 2.0 * math.pi * rng.random()
        low = high - 2.0 * math.pi
        for _ in range(1 if jump else _MOST_SHRINKS):
            angle = math.pi / 2.0 if jump else low + (high - low) * rng.random()
            distance = _place(ellipses, nest, axes, angle, state.parameters)
            proposed, rate = _log_density(model, nest, state, work, shape)
            factored = proposed + power * math.log(_T_FREEDOM + distance) >= level
            if factored:
                density = proposed
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
        if not factored:
            _place(ellipses, nest, axes, 0.0, state.parameters)
    return (density, rate) if factored else _log_density(model, nest, state, work, shape)


@step
def _draw_fixed(
    work: Work, shape: float, rate: float, theta: Floats, rng: np.random.Generator
) -> float:
    """σe², which it returns, and θ, with the nest's effects integrated out."""
    variance, k = rate / max(rng.standard_gamma(shape), 1e-30), len(theta)
    for j in range(k):
        theta[j] = work.top[k, j] + math.sqrt(variance) * rng.standard_normal()
    solve_upper(work.top, theta, k)
    return variance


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
    density, variance = math.nan, 0.0
    for sweep in range(len(draws)):
        for nest in range(n_nests):
            first, last = layout.nests[nest], layout.nests[nest + 1]
            n_outside = terms[-1, EFFECTS]
            for s in range(first, last):
                t = layout.stages[s, TERM]
                n_outside -= terms[t + 1, EFFECTS] - terms[t, EFFECTS]
            if n_outside:
                subtract_others(layout, nest, state.effects, work)
                density = math.nan  # it depends on the effects outside
            shape = model.shape + n_outside / 2.0
            n_steps = 0 if sweep < n_settling else ellipses.n_steps[nest]
            density, rate = _move_covariances(
                model, ellipses, nest, n_steps, state, work, shape, density, rng
            )
            variance = _draw_fixed(work, shape, rate, theta, rng)
            sigma = math.sqrt(variance)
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
        sizes = (
            totals[ENTRIES],
            totals[EFFECTS],
            len(layout.terms) - 1,
            k,
            (2, ellipses.sizes.max()),
        )
        self.state = State(starts[rng.integers(len(starts))].copy(), *map(np.zeros, sizes))
        self.sums = copy.deepcopy(sums)
        self._n_settling = _SETTLING_SWEEPS if n_nests > 1 else 0

    def advance(self, draws: Floats, warmup: bool) -> None:
        given = self.model, self.ellipses, self.state, self._work, self.sums
        _sweep(*given, self._n_settling, not warmup, self.rng, draws)
        self._n_settling = max(self._n_settling - len(draws), 0)
