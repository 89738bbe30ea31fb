"""A shortcut to the pair integrals of sites that hold little information.

By Mehler's formula, a pair's likelihood is the product of its sites' own, times Σ ρⁿ hₙ h'ₙ, where
hₙ is a site's posterior mean of the n-th orthonormal Hermite polynomial of its standardised field.
The same hₙ give the derivatives. So the quadrature is done once a site, not once a pair. A pair
for which the series has not converged is left to the adaptive rule.
"""

import math

import numpy as np
from scipy.special import factorial

from skmixed.compiled import simd
from skmixed.compiled.decorators import kernel, summing_step
from skmixed.compiled.pointers import call
from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Flags, Floats, Ints
from skmixed.latent.cells import CellArrays, Cells

# The series serves a pair if the terms after so many are under this share of its sum.
_TERMS, _TOLERANCE = 24, 1e-6
# The sites share one trapezoid rule over ±8 prior standard deviations, so that their hₙ are one
# matrix product. It serves a posterior that is wider than its step and centred within `_FURTHEST`.
_STEP, _FURTHEST = 0.4, 3
_GRID = _STEP * np.arange(-20.0, 20.0) + _STEP / 2
_HERMITE = np.polynomial.hermite_e.hermevander(_GRID, _TERMS + 1)
_HERMITE = np.ascontiguousarray(_HERMITE / np.sqrt(factorial(np.arange(_TERMS + 2))))
_ROOTS = np.sqrt(np.arange(_TERMS + 2.0))
_BLOCK = 1024


@kernel
def _fill_posteriors(cells: CellArrays, eta: Floats, first: int, std: float, out: Floats) -> Floats:
    """Unnormalised, on the grid, for each site's first cell. Returns the logs of their peaks."""
    n = out.shape[1]
    work, peaks, table = np.empty((6, n)), np.empty(n), np.zeros((2, 1))
    y, sizes, center, linear, terms = work[0], work[1], work[2], work[3], work[4:]
    for s in range(n):
        i = cells.starts[first + s]
        y[s], sizes[s], center[s], peaks[s] = cells.y[i], cells.sizes[i], eta[i], -np.inf
    for node in range(len(_GRID)):
        z, values = _GRID[node], out[node]
        for s in range(n):
            linear[s] = center[s] + std * z
        call(cells.loops.with_slopes, (table, y, sizes, linear, terms))
        for s in range(n):
            values[s] = terms[0, s] - z * z / 2
            peaks[s] = values[s] if values[s] > peaks[s] else peaks[s]
    for node in range(len(_GRID)):
        values = out[node]
        for s in range(n):
            values[s] = simd.exp(max(values[s] - peaks[s], -200.0))
    return peaks


def site_series(cells: Cells, eta: Floats, std: float, n_jobs: int | None) -> Floats:
    """A row a site: h₀, h₁, …, then its log-likelihood, which is NaN if the series cannot serve."""
    table = np.empty((len(cells.starts) - 1, _TERMS + 3))

    def fill(sites: slice) -> None:
        posteriors = np.empty((len(_GRID), sites.stop - sites.start))
        peaks = _fill_posteriors(cells.arrays(), eta, sites.start, std, posteriors)
        sums = posteriors.T @ _HERMITE
        h = table[sites, :-1] = sums / sums[:, :1]
        mean, variance = h[:, 1], 1 + np.sqrt(2) * h[:, 2] - h[:, 1] ** 2
        resolved = (variance > _STEP**2) & (np.abs(mean) < _FURTHEST)
        single = np.diff(cells.starts[sites.start : sites.stop + 1]) == 1
        values = peaks + np.log(sums[:, 0] * (_STEP / np.sqrt(2 * np.pi)))
        table[sites, -1] = np.where(resolved & single, values, np.nan)

    in_blocks(fill, len(table), _BLOCK, n_jobs)
    return table


@summing_step
def _sums(a: Floats, b: Floats, powers: Floats) -> tuple[float, float, float, float, float]:
    """Σ ρⁿ aₙ bₙ, and its derivatives in a shift of either site, in log ρ, and in log s.

    A shift turns hₙ into √(n + 1)·hₙ₊₁. The last lacks twice the derivative in log ρ.
    """
    total, first, second, by_rho, by_scale = 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(_TERMS):
        left, right = powers[n] * a[n], powers[n] * b[n]
        total += left * b[n]
        by_rho += n * left * b[n]
        first += _ROOTS[n + 1] * a[n + 1] * right
        second += _ROOTS[n + 1] * b[n + 1] * left
        by_scale += _ROOTS[n + 1] * _ROOTS[n + 2] * (a[n + 2] * right + b[n + 2] * left)
    return total, first, second, by_rho, by_scale


@kernel
def fill_pair_terms(
    cells: CellArrays,
    table: Floats,
    first: Ints,
    second: Ints,
    std: float,
    correlations: Floats,
    out: Floats,
    remaining: Flags,
) -> None:
    """Rows of `out`: the derivatives in θ, in log s and in ρ, then the log-likelihood."""
    columns, starts, k, powers = cells.columns, cells.starts, len(cells.columns), np.ones(_TERMS)
    for p in range(len(first)):
        a, b, rho = table[first[p]], table[second[p]], max(correlations[p], 1e-10)
        if math.isnan(a[-1] + b[-1]):
            continue
        powers[1], powers[2], powers[3], stride = rho, rho**2, rho**3, rho**4
        for n in range(4, _TERMS):
            powers[n] = powers[n - 4] * stride
        total, by_first, by_second, by_rho, by_scale = _sums(a, b, powers)
        tail = (abs(a[-2]) + abs(a[-3])) * (abs(b[-2]) + abs(b[-3])) * powers[-1]
        if not tail + 1e-9 < _TOLERANCE * total:
            continue
        i, j, inverse = starts[first[p]], starts[second[p]], 1.0 / total
        for c in range(k):
            out[c, p] = (by_first * columns[c, i] + by_second * columns[c, j]) * (inverse / std)
        out[k, p], out[k + 1, p] = (by_scale + 2.0 * by_rho) * inverse, by_rho * inverse / rho
        out[k + 2, p], remaining[p] = a[-1] + b[-1] + math.log(total), False
