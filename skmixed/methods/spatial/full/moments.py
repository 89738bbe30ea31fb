"""A site's likelihood times its normal cavity, matched by its moments or at its mode."""

from typing import NamedTuple

import numpy as np

from skmixed.core.parallel import in_blocks
from skmixed.core.typing import Floats
from skmixed.families.observation import ObservationModel
from skmixed.latent.cells import Cells
from skmixed.latent.integrators.quadrature.integrals import (
    Integrand,
    find_modes,
    integrate,
    product_rule,
)

LEAST_PRECISION = 1e-8  # of a site without information, so that its noise stays finite
# The adaptive Gauss-Hermite rule. With so many nodes, its centre need be only near the mode.
_NODES, _MODE_TOLERANCE = 15, 1e-3
_NODES_IF_LINEAR = 3  # which are exact
_EXACT_MODE = 1e-7  # the tolerance where the mode itself is the result
_BLOCK = 4096


class Match(NamedTuple):
    """The Gaussian pseudo-observations that give the same posterior means and variances."""

    sites: Floats  # (2, n) their precisions, and those times their values
    log_masses: Floats  # of each site's data under the cavity, without their constants
    cell_scores: Floats  # the derivatives of those in each cell's η
    cell_slopes: Floats  # and in each of its `moving` parameters


def match_moments(
    cells: Cells,
    model: ObservationModel,
    eta: Floats,
    mean: Floats,
    variance: Floats,
    n_jobs: int | None = None,
) -> Match:
    """The cavity is N(mean, variance), for each site on its own."""
    std, loops, table = np.sqrt(np.maximum(variance, 1e-12)), model.loops(), model.table(cells.y)
    rule = product_rule(_NODES_IF_LINEAR if model.linear else _NODES, 1)

    def block(sites: slice) -> tuple[Floats, ...]:
        starts = cells.starts[sites.start : sites.stop + 1]
        rows = slice(starts[0], starts[-1])
        site = cells.groups[rows]
        groups = (site - sites.start).astype(np.uint32)
        data = (loops, cells.y[rows], cells.sizes[rows], groups)
        integrand = Integrand(*data, eta[rows] + mean[site], std[None, site], table)
        modes = np.zeros((1, len(starts) - 1))
        roots = find_modes(integrand, modes, _MODE_TOLERANCE)
        found = integrate(integrand, modes, roots, rule, True)
        return found.moments, found.values, found.scores[-1], found.slopes

    parts = zip(*in_blocks(block, len(mean), _BLOCK, n_jobs), strict=True)
    (shift, share), log_masses, *by_cell = (np.concatenate(part, axis=-1) for part in parts)
    # `shift` and `share` are the posterior mean and variance of the standardised field.
    precision = np.maximum((1 / share - 1) / std**2, LEAST_PRECISION)
    sites = np.array([precision, precision * (mean + std * shift) + shift / std])
    if model.linear:  # the same, without the rounding error of a narrow cavity
        sites = np.add.reduceat(cells.terms(eta, model)[:0:-1], cells.starts[:-1], axis=1)
    return Match(sites, log_masses, *by_cell)


def match_modes(
    cells: Cells,
    model: ObservationModel,
    eta: Floats,
    mean: Floats,
    variance: Floats,
    n_jobs: int | None = None,
) -> Match:
    """The same by each site's mode and curvature. The fixed point is Laplace's approximation.

    The cells' derivatives are those at the mode, with its weights held.
    """
    std, table, site = np.sqrt(np.maximum(variance, 1e-12)), model.table(cells.y), cells.groups
    data = model.loops(), cells.y, cells.sizes, site.astype(np.uint32)
    modes = np.zeros((1, len(mean)))
    find_modes(Integrand(*data, eta + mean[site], std[None, site], table), modes, _EXACT_MODE)
    peak = mean + std * modes[0]
    terms = cells.terms(eta + peak[site], model)
    values, scores, weights = np.add.reduceat(terms, cells.starts[:-1], axis=1)
    precision = np.maximum(weights, LEAST_PRECISION)
    log_masses = values - (modes[0] ** 2 + np.log1p(precision * std**2)) / 2
    slopes = model.slopes(cells.y, cells.sizes, eta + peak[site], table)[0]
    return Match(np.array([precision, precision * peak + scores]), log_masses, terms[1], slopes)
